"""Checking a budget and quotas. It takes only the numbers from `Limits`."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from kcref.check.claims import require
from kcref.check.costs import Instance
from kcref.model.result import Result, counts_cost
from kcref.model.rules import Limits
from kcref.model.service import Service
from kcref.model.tolerance import PROMISE
from kcref.rows.arrays import Array

SEARCHED_PAIRS, SEARCH_WORK = 2**22, 2**30
"""The most in the table of the checker's own search, and the cells that it looks at in all."""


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

    limits: Limits
    fixed: Array
    free: int

    def is_possible(self, chosen: Array) -> bool:
        """Whether the `chosen` can be filled up to the quotas."""
        limits, units = self.limits, self.limits.costs.units
        counts = np.bincount(limits.groups[chosen], minlength=len(limits.least))
        lack = np.maximum(limits.least - counts, 0)
        cost = sum(units[chosen].tolist())
        for group in np.flatnonzero(lack):
            others = np.setdiff1d(np.flatnonzero(limits.groups == group), chosen)
            cost += sum(np.sort(units[others])[: lack[group]].tolist())
        has_room = len(chosen) + lack.sum() <= len(self.fixed) + self.free and cost <= limits.room
        return bool(has_room and (counts <= limits.most).all())

    def most_collected(self, values: Array) -> int:
        """At least the sum of the `values` of any choice, by weak duality for the budget."""
        limits = self.limits
        shares = (np.minimum(limits.costs.units, 2 * limits.room + 1) / max(1, limits.room)).astype(
            float
        )
        is_usable = limits.costs.units <= limits.room
        is_usable[self.fixed] = False
        members = [
            np.flatnonzero(is_usable & (limits.groups == g)) for g in range(len(limits.least))
        ]
        best = int(values[self._top(members, values.astype(float))].sum())
        low, high = 0.0, 2.0**80
        for _ in range(130 * bool(shares.any())):
            rate = (low + high) / 2
            chosen = self._top(members, values - rate * shares)
            worth, used = float(values[chosen].sum()), math.fsum(shares[chosen])
            best = min(best, int(worth * (1 + 1e-11) + rate * (1 - used + 1e-11 * (1 + used))))
            low, high = (rate, high) if used > 1 - 1e-11 else (low, rate)
        return best

    def _top(self, members: list[Array], net: Array) -> Array:
        limits = self.limits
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

    def can_serve(
        self, data: Instance, service: Service, ids: Array, radius: float, spare: int
    ) -> bool | None:
        """Whether some choice leaves at most `spare` of the worth of the rows `ids` without its
        centers. It knows no capacities. None if the search gives up."""
        rows, worth = data.take_rows(ids), service.worth[ids]
        parts = [
            data.are_within(ids, rows, sites, radius) for _, sites in data.parts(data.sites, 1)
        ]
        counts = np.hstack(parts).astype(np.int64)
        if service.exempts_centers:
            counts[np.arange(len(ids)), ids] = service.neighbors
        units = self.limits.costs.units
        waiting = [(self.fixed, np.setdiff1d(np.arange(data.n_sites), self.fixed))]
        work = 0
        while waiting and work < SEARCH_WORK:
            chosen, others = waiting.pop()
            lack = service.neighbors - counts[:, chosen].sum(axis=1)
            short = np.flatnonzero(lack > 0)
            work += 50_000 + len(short) * len(others)
            if not self.is_possible(chosen):
                continue
            if worth[short].sum() <= spare:
                return True
            others = others[units[others] <= self.limits.room - units[chosen].sum()]
            table = counts[np.ix_(short, others)]
            options, places = table.sum(axis=1), len(self.fixed) + self.free - len(chosen)
            gains = worth[short] @ (table > 0)
            most = np.sort(gains)[::-1][:places].sum()
            if max(worth[short][options < lack[short]].sum(), worth[short].sum() - most) > spare:
                continue
            row = np.where((options >= lack[short]) & (worth[short] > 0), options, np.inf).argmin()
            site = others[np.where(table[row] > 0, gains, -1).argmax()]
            others = others[others != site]
            waiting += [(chosen, others), (np.append(chosen, site), others)]
        return None if waiting else False
