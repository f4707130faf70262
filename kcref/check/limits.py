"""Checking a budget and quotas. It takes only the numbers from `Limits`."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from kcref.check.claims import require
from kcref.model.result import Result, counts_cost
from kcref.model.rules import Limits
from kcref.model.tolerance import PROMISE
from kcref.rows.arrays import Array


def check_limit_fields(result: Result) -> None:
    has_costs, has_budget = "opening_cost" in result.inputs, result.budget is not None
    is_sound = has_costs == (has_budget or counts_cost(result)) and (result.budget or 0) >= 0
    require(is_sound, "the result's budget does not belong to it")
    has_limit = has_budget and result.radius_limit is None
    require(
        (result.center_limit or 0) >= len(result.centers)
        if has_limit
        else result.center_limit is None,
        "the result has more centers than its center_limit, or should have no such limit",
    )


def check_centers(limits: Limits, centers: Array) -> float:
    """Returns what they cost."""
    units = sum(limits.costs.units[centers].tolist())
    cost = limits.costs.amount(units)
    require(units <= limits.room, f"the centers cost {cost!r}, over the budget")
    counts = Counter(limits.groups[centers].tolist())
    for group, (least, most) in enumerate(zip(limits.least, limits.most, strict=True)):
        if not least <= counts[group] <= most:
            label = limits.given["groups"][(limits.groups == group).argmax()]
            require(False, f"group {label!r} has {counts[group]} centers, against its quota")
    return cost


def cheaper_than(limits: Limits, cost: float) -> Limits:
    units = Fraction(min(cost, 1e300)) * (1 - Fraction(PROMISE)) / limits.costs.unit
    return replace(limits, room=min(limits.room, math.ceil(units) - 1))


@dataclass(frozen=True)
class RuledChoice:
    """The `fixed` sites and up to `free` more, within the limits."""

    limits: Limits | None
    fixed: Array
    free: int

    def is_possible(self, chosen: Array) -> bool:
        """Whether the `chosen` can be filled up to the quotas."""
        if (limits := self.limits) is None:
            return len(chosen) <= len(self.fixed) + self.free
        units = limits.costs.units
        counts = np.bincount(limits.groups[chosen], minlength=len(limits.least))
        lack = np.maximum(limits.least - counts, 0)
        cost = sum(units[chosen].tolist())
        for group in np.flatnonzero(lack):
            others = np.setdiff1d(np.flatnonzero(limits.groups == group), chosen)
            cost += sum(np.sort(units[others])[: lack[group]].tolist())
        has_room = len(chosen) + lack.sum() <= len(self.fixed) + self.free and cost <= limits.room
        return bool(has_room and (counts <= limits.most).all())

    def most_collected(self, values: Array) -> int:
        """At least the sum of the `values` of any choice, by weak duality for the budget.

        Any rate for a unit of the budget gives a bound. Floats find a good one, and whole
        numbers give its bound.
        """
        limits = self.limits
        assert limits is not None
        units = limits.costs.units
        room = limits.room - sum(units[self.fixed].tolist())
        is_usable = units <= room
        is_usable[self.fixed] = False
        members = [
            np.flatnonzero(is_usable & (limits.groups == g)) for g in range(len(limits.least))
        ]
        shares = (np.where(is_usable, units, 0) / max(1, room)).astype(float)

        def overspends(rate: float) -> bool:
            return sum(units[self._top(members, values - rate * shares)].tolist()) > limits.room

        low, high = 0.0, 2.0**80 if overspends(0.0) else 0.0
        while high > max(low * (1 + 1e-14), 1e-9):
            middle = (low + high) / 2
            low, high = (middle, high) if overspends(middle) else (low, middle)
        rate, scale = (Fraction(high) / max(1, room)).as_integer_ratio()
        net = values.astype(object) * scale - units.astype(object) * rate
        return (sum(net[self._top(members, net)]) + rate * limits.room) // scale

    def _top(self, members: list[Array], net: Array) -> Array:
        limits = self.limits
        assert limits is not None
        taken = np.bincount(limits.groups[self.fixed], minlength=len(members))
        needed, welcome = [self.fixed], [self.fixed[:0]]
        for sites, least, most in zip(
            members, limits.least - taken, limits.most - taken, strict=True
        ):
            ranked = sites[np.argsort(-net[sites], kind="stable")]
            needed.append(ranked[: max(0, least)])
            welcome.append(ranked[max(0, least) : max(0, most)])
        chosen, others = np.concatenate(needed), np.concatenate(welcome)
        others = others[net[others] > 0]
        places = max(0, len(self.fixed) + self.free - len(chosen))
        return np.append(chosen, others[np.argsort(-net[others], kind="stable")[:places]])
