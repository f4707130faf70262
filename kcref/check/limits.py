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
class Choice:
    """Up to `free` of some sites, within what the centers already taken leave of the limits."""

    costs: Array
    groups: Array
    is_open: Array
    """Which sites may still be taken."""
    least: Array
    most: Array
    room: int
    free: int

    @classmethod
    def of(cls, limits: Limits | None, n_sites: int, fixed: Array, free: int) -> "Choice":
        is_open, k = np.ones(n_sites, bool), len(fixed) + free
        if limits is None:
            zeros = np.zeros(n_sites, np.int64)
            return cls(zeros, zeros, is_open, np.array([0]), np.array([k]), 0, k).taking(fixed)
        quotas = limits.least, limits.most
        return cls(limits.costs.units, limits.groups, is_open, *quotas, limits.room, k).taking(
            fixed
        )

    def taking(self, sites: Array) -> "Choice":
        taken = np.bincount(self.groups[sites], minlength=len(self.least))
        return replace(
            self.without(sites),
            least=np.maximum(self.least - taken, 0),
            most=self.most - taken,
            room=self.room - sum(self.costs[sites].tolist()),
            free=self.free - len(sites),
        )

    def without(self, sites: Array) -> "Choice":
        is_open = self.is_open.copy()
        is_open[sites] = False
        return replace(self, is_open=is_open)

    def among(self, sites: Array) -> "Choice":
        parts = {name: getattr(self, name)[sites] for name in ("costs", "groups", "is_open")}
        return replace(self, **parts)

    @property
    def usable(self) -> Array:
        return np.flatnonzero(
            self.is_open & (self.costs <= self.room) & (self.most[self.groups] > 0)
        )

    @property
    def fillers(self) -> Array:
        """The cheapest sites that bring each group up to its least."""
        sites = np.flatnonzero(self.is_open & (self.least[self.groups] > 0))
        sites, ranks = self._ranked(sites, -self.costs[sites])
        return sites[ranks < self.least[self.groups[sites]]]

    @property
    def is_possible(self) -> bool:
        fillers = self.fillers
        is_filled = len(fillers) == self.least.sum() <= self.free
        return bool(
            is_filled and self.most.min() >= 0 and sum(self.costs[fillers].tolist()) <= self.room
        )

    def most_collected(self, values: Array) -> int:
        """At least the sum of the `values` of any choice, if one is possible.

        Any rate for a unit of the budget gives a bound, by weak duality. Floats find a good one,
        and whole numbers give its bound.
        """
        sites = np.union1d(np.intersect1d(self.usable, np.flatnonzero(values), True), self.fillers)
        values, costs = values[sites], self.costs[sites]
        shares = (costs / max(1, self.room)).astype(float)

        def line(rate: float) -> tuple[float, float]:
            best = self._best(sites, values - rate * shares)
            return float(values[best].sum()), (sum(costs[best].tolist()) - self.room) / max(
                1, self.room
            )

        rate, over = 0.0, line(0.0)
        if over[1] > 0:
            # The bound is convex in the rate. Two of its tangents meet nearer and nearer its least.
            fillers = sites.searchsorted(self.fillers)
            left = (sum(costs[fillers].tolist()) - self.room) / max(1, self.room)
            under = float(values[fillers].sum()), left
            for _ in range(100):
                rate = max(0.0, (over[0] - under[0]) / (over[1] - under[1]))
                if (found := line(rate)) in (over, under):
                    break
                over, under = (found, under) if found[1] > 0 else (over, found)
        price, scale = (Fraction(rate) / max(1, self.room)).as_integer_ratio()
        net = values.astype(object) * scale - costs.astype(object) * price if price else values
        return (sum(net[self._best(sites, net)].tolist()) + price * self.room) // scale

    def _best(self, sites: Array, values: Array) -> Array:
        """Positions of the most valuable of `sites` under the quotas, for which greedy is exact."""
        order, ranks = self._ranked(np.arange(len(sites)), values, self.groups[sites])
        groups = self.groups[sites[order]]
        is_needed = ranks < self.least[groups]
        welcome = order[~is_needed & (ranks < self.most[groups]) & (values[order] > 0)]
        welcome = welcome[np.argsort(-values[welcome], kind="stable")]
        return np.append(order[is_needed], welcome[: self.free - is_needed.sum()])

    def _ranked(
        self, items: Array, values: Array, groups: Array | None = None
    ) -> tuple[Array, Array]:
        """`items` by group and then by falling value, and the place of each in its group."""
        groups = self.groups[items] if groups is None else groups
        order = np.argsort(-values, kind="stable")
        order = order[np.argsort(groups[order], kind="stable")]
        return items[order], np.arange(len(order)) - groups[order].searchsorted(groups[order])
