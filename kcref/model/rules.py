"""Linear rules on which sites may be centers together, besides their number.

With a budget the problem is known as knapsack center, and with quotas as fair k-center.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kcref.model.amounts import Amounts
from kcref.model.points import Points
from kcref.rows.arrays import Array, among, largest, ranks_within

MARGIN = 1e-9
"""Far more than a sum of k floats is off by."""


class LinearRule(NamedTuple):
    """The whole `factors` of those of the `sites` that are centers sum to `least` up to `most`."""

    sites: Array
    factors: Array
    least: int
    most: int


class Relaxed(NamedTuple):
    """The best fractional choice of sites."""

    sites: Array
    shares: Array
    bound: int
    multiplier: float
    """Lagrange's, of the whole budget."""


@dataclass(frozen=True, eq=False)
class Limits:
    """A budget and quotas. Without the one all sites are free, and without the other one group."""

    costs: Amounts
    room: int
    """The budget, in the units of `costs`."""
    groups: Array
    least: Array
    most: Array
    given: Mapping[str, Any]
    """The caller's four keywords, checked."""

    @cached_property
    def budget_shares(self) -> Array:
        return (np.minimum(self.costs.units, 2 * self.room + 1) / max(1, self.room)).astype(float)

    @cached_property
    def least_share(self) -> float:
        return float(self.budget_shares.min())

    @cached_property
    def cheapest(self) -> Array:
        """So many of each group as it needs, by group and then by cost."""
        order = np.flatnonzero(self.least[self.groups])
        order = order[np.argsort(self.costs.units[order], kind="stable")]
        order = order[np.argsort(self.groups[order], kind="stable")]
        return order[ranks_within(self.groups[order]) < self.least[self.groups[order]]]

    def among(self, sites: Array) -> "Limits":
        """On these sites alone, numbered from 0."""
        costs = replace(self.costs, units=self.costs.units[sites])
        return replace(self, costs=costs, groups=self.groups[sites])

    def beside(self, fixed: Array, sites: Array) -> "Limits":
        """What the `fixed` centers leave for `sites`. They form a last group, with a quota of 0."""
        taken, left = self.counts(fixed), self.among(sites)
        return replace(
            left,
            room=self.room - self.cost(fixed),
            groups=np.where(among(sites, fixed), len(taken), left.groups),
            least=np.append(np.maximum(self.least - taken, 0), 0),
            most=np.append(self.most - taken, 0),
        )

    def counts(self, sites: Array) -> Array:
        return np.bincount(self.groups[sites], minlength=len(self.least))

    def cost(self, sites: Array) -> int:
        return int(self.costs.units[sites].sum())

    def reserved(self, chosen: Array) -> Array:
        """The cheapest sites that bring every group up to its least."""
        if not len(self.cheapest):
            return self.cheapest
        others = self.cheapest[~np.isin(self.cheapest, chosen)]
        groups = self.groups[others]
        return others[ranks_within(groups) < (self.least - self.counts(chosen))[groups]]

    def welcome(self, sites: Array, chosen: Array) -> Array:
        """Those of `sites` for which the quotas have room beside the `chosen`, cheapest first."""
        sites = sites[~among(sites, chosen)]
        sites = sites[np.argsort(self.costs.units[sites], kind="stable")]
        by_group = np.argsort(groups := self.groups[sites], kind="stable")
        has_room = (
            ranks_within(groups[by_group]) < (self.most - self.counts(chosen))[groups[by_group]]
        )
        return sites[np.sort(by_group[has_room])]

    def allow(self, chosen: Array, k: int) -> bool:
        """Whether some k sites or fewer, the `chosen` among them, keep the rules."""
        whole = np.append(chosen, self.reserved(chosen))
        is_within = len(whole) <= k and self.cost(whole) <= self.room
        return is_within and bool((self.counts(chosen) <= self.most).all())

    def ceilings(self, chosen: Array, k: int) -> Array:
        """For each group, the most that a site may cost and still join the `chosen`; or -1."""
        reserved = self.reserved(chosen)
        left = self.room - self.cost(chosen) - self.cost(reserved)
        ceilings = np.full(len(self.least), left, self.costs.units.dtype)
        ceilings[(self.counts(chosen) >= self.most) | (len(chosen) + len(reserved) >= k)] = -1
        # In a group that is still short, it takes the place of the costliest reserved.
        np.maximum.at(ceilings, self.groups[reserved], left + self.costs.units[reserved])
        return ceilings

    def swaps(self, entering: Array, centers: Array) -> Array:
        """(entering, centers): whether that site may replace that center."""
        units, counts = self.costs.units, self.counts(centers)
        theirs, ours = self.groups[entering, None], self.groups[centers]
        has_room = (counts < self.most)[theirs] & (counts > self.least)[ours]
        fits = units[entering, None] - units[centers] <= self.room - self.cost(centers)
        return fits & (has_room | (theirs == ours))

    def relaxed(self, values: Array, fixed: Array, k: int) -> Relaxed:
        """Quotas are a matroid, so greedy is exact. The budget gets a multiplier, which is found
        by intersecting the lines of two choices (Eisner and Severance, 1976)."""
        if not self.allow(fixed, k):
            return Relaxed(fixed, np.ones(len(fixed)), 0, 0.0)
        is_useful = (values > 0) & (self.costs.units <= self.room - self.cost(fixed))
        is_useful[fixed] = is_useful[self.cheapest] = True
        useful = np.flatnonzero(is_useful)
        worths, shares = values[useful].astype(float), self.budget_shares[useful]
        worths[useful.searchsorted(fixed)] = np.inf

        def line(sites: Array) -> tuple[float, float, Array]:
            return float(values[sites].sum()), float(self.budget_shares[sites].sum()), sites

        over = line(self._greedy(useful, worths, k))
        under = line(np.append(fixed, self.reserved(fixed)))
        if self.cost(over[2]) <= self.room or over[1] <= max(1, under[1]) + MARGIN:
            return Relaxed(over[2], np.ones(len(over[2])), int(values[over[2]].sum()), 0.0)
        for _ in range(40):
            multiplier = max(0.0, (over[0] - under[0]) / max(over[1] - under[1], MARGIN))
            worth, share, _ = best = line(self._greedy(useful, worths - multiplier * shares, k))
            if worth - multiplier * share <= over[0] - multiplier * over[1] + MARGIN * worth:
                break
            over, under = (best, under) if share > 1 else (over, best)
        bound = worth * (1 + MARGIN) + multiplier * (1 - share + MARGIN * (1 + share))
        mix = float(np.clip((1 - under[1]) / max(over[1] - under[1], MARGIN), 0, 1))
        sites = np.union1d(over[2], under[2])
        mixed = mix * np.isin(sites, over[2]) + (1 - mix) * np.isin(sites, under[2])
        return Relaxed(sites, mixed, int(bound), multiplier)

    def _greedy(self, sites: Array, worths: Array, k: int) -> Array:
        order = largest(worths, k if len(self.least) == 1 else len(worths))
        groups = self.groups[sites[order]]
        ranks = np.empty(len(order), np.int64)
        by_group = np.argsort(groups, kind="stable")
        ranks[by_group] = ranks_within(groups[by_group])
        is_needed = (ranks < self.least[groups]) | (worths[order] == np.inf)
        welcome = order[~is_needed & (ranks < self.most[groups]) & (worths[order] > 0)]
        return sites[np.append(order[is_needed], welcome[: k - is_needed.sum()])]


@dataclass(frozen=True)
class CenterRules:
    fixed: Points
    """They ascend."""
    fixed_order: tuple[int, ...] = ()
    """As the caller listed them."""
    limits: Limits | None = None

    @property
    def has_budget(self) -> bool:
        """If so, a solution may have fewer than k centers."""
        return self.limits is not None and self.limits.given["budget"] is not None

    def within(self, room: int | None) -> "CenterRules":
        """With that budget too."""
        if room is None or self.limits is None:
            return self
        return replace(self, limits=replace(self.limits, room=min(room, self.limits.room)))

    def allow(self, chosen: Array, k: int) -> bool:
        return len(chosen) <= k if self.limits is None else self.limits.allow(chosen, k)

    def linear(self) -> Iterator[LinearRule]:
        count = len(self.fixed)
        yield LinearRule(self.fixed.ids, np.ones(count, np.int64), count, count)
        if limits := self.limits:
            yield LinearRule(np.arange(len(limits.groups)), limits.costs.units, 0, limits.room)
            for group, quota in enumerate(
                zip(limits.least.tolist(), limits.most.tolist(), strict=True)
            ):
                members = np.flatnonzero(limits.groups == group)
                yield LinearRule(members, np.ones(len(members), np.int64), *quota)

    def candidates(self, chosen: Array, k: int, n_sites: int) -> Array:
        """Whether each site can join the `chosen`, on the way to k that keep the rules."""
        taken = np.union1d(chosen, self.fixed.ids).astype(np.int64)
        can_join = np.full(n_sites, len(taken) < k)
        if limits := self.limits:
            can_join = limits.costs.units <= limits.ceilings(taken, k)[limits.groups]
        can_join[self.fixed.ids] = True
        can_join[chosen] = False
        return can_join

    def repaired(self, sites: Array, spares: Array, fewest: int, most: int) -> Array:
        """Those of `sites` that can join in their turn, and the `spares` that are still needed."""
        limits, chosen = self.limits, self.fixed.ids
        assert limits is not None
        sites = np.array([*dict.fromkeys(sites[~among(sites, chosen)].tolist())], np.int64)
        for some in [sites] if limits.allow(np.append(chosen, sites), most) else sites[:, None]:
            chosen = joined if limits.allow(joined := np.append(chosen, some), most) else chosen
        chosen = np.append(chosen, limits.reserved(chosen))
        lacking = (1 if self.has_budget else fewest) - len(chosen)
        return np.append(chosen, limits.welcome(spares, chosen)[: max(0, lacking)])

    def spares(self, k: int) -> Array:
        """Sites from which any choice that can keep the rules can be filled up."""
        if (limits := self.limits) is None:
            return np.arange(k)
        by_cost = np.argsort(limits.costs.units, kind="stable")
        return np.union1d(limits.cheapest, limits.welcome(by_cost, by_cost[:0])[: 2 * k])
