"""Plans under capacities, for many rows: a price on each full center, and centers that follow.

A row chooses by a high power of its cost plus the price, so far rows count for most. Centers with
room take the edges of their full neighbours, move toward those rows, and so drift to the demand.
"""

import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kcjax.siting.candidates import Candidates
from kcjax.siting.capacities.allocation import Allocation, raise_prices, settle
from kcjax.tuning import tuning
from kcref.formulations.siting.capacity import allocate_largest_first
from kcref.model.amounts import coarsened
from kcref.model.goals import MostDemand
from kcref.model.points import Points
from kcref.rows.arrays import Array, largest, ranks_within


class Trial(NamedTuple):
    score: float
    sites: Array
    prices: Array
    labels: Array
    """Each row's center, or the dummy one if it is left out. Loads may be a little over."""
    lengths: Array
    feasible: Array | None
    """Labels that keep every capacity, unless the trial was not worth repairing."""


class Balancer:
    def __init__(self, costs: Candidates, random: np.random.Generator) -> None:
        assert costs.problem.service is not None
        self._costs = costs
        self._service = costs.problem.service
        self._random = random
        self._problem = costs.problem
        amounts = self._service.amounts
        # What fits in these fits in truth.
        self._units = coarsened(amounts.units, amounts.total, 2**60, upward=True)
        self._rooms = coarsened(self._service.rooms, amounts.total, 2**60)
        self._total_worth = int(self._service.worth.sum())
        self._worth = coarsened(self._service.worth, self._total_worth, 2**60, upward=True)
        self.best: Trial | None = None
        """Of the last run."""

    def allocated(self, sites: Array) -> Array:
        trial = self._tried(
            sites, np.zeros(len(sites) + 1), self._service.wanted, self._within, np.inf
        )
        return np.append(sites, -1)[trial.feasible]

    def apportioned(self, picks: Array) -> Array:
        """As many of the first `picks` as leave enough centers for the demand.

        The others go to the clusters that are most overloaded, by Adams's divisor method.
        """
        k, units = len(picks), self._units.astype(float)
        room = max(1.0, float(np.sort(self._rooms)[-k:].mean()))
        # The rows that may be left out take no room.
        units *= self._service.wanted / max(1, self._total_worth)

        def clusters(count: int) -> tuple[Array, Array]:
            labels = self._nearby(picks[:count], 1)[0][:, 0]
            return labels, np.bincount(labels, units, count) / room

        def is_too_many(count: int) -> bool:
            return bool(np.maximum(clusters(count)[1], 1).sum() > tuning().apportioned_share * k)

        least = max(1, len(self._problem.fixed))
        count = least + bisect.bisect(range(least + 1, k + 1), False, key=is_too_many)
        labels, loads = clusters(count)
        seats = np.ones(count, np.int64)
        for _ in range(count, k):
            seats[(loads / seats).argmax()] += 1
        # Each cluster draws its rows by their demand.
        order = np.lexsort((-units / self._random.exponential(size=len(units)), labels))
        turns = ranks_within(labels[order])
        drawn = self._nearest_sites(order[turns < seats[labels[order]] - 1])
        return np.array([*dict.fromkeys([*picks[:count], *drawn, *picks])][:k])

    def _nearest_sites(self, rows: Array) -> Array:
        costs = self._costs
        if not len(rows) or costs.table is not None or costs.plan.space != "indexed":
            return costs.nearest(rows, costs.sites.ids)[1] if len(rows) else rows
        places = Points.of(rows, costs.rows.values[rows])
        labels = np.arange(len(rows))
        return costs.space.order[costs.space.recentered(places, labels, 0 * labels, np.inf)]

    @property
    def _within(self) -> float | None:
        goal = self._problem.goal
        return goal.metric.cost(goal.radius) if isinstance(goal, MostDemand) else None

    def rounds(
        self,
        sites: Array,
        count: int,
        wanted: int,
        within: float | None = None,
        prices: Array | None = None,
    ) -> Iterator[tuple[Array, Array] | None]:
        """In each round, the sites and each row's site if they are the best so far.

        With `within`, the best serve most within that cost; otherwise `wanted` at the least cost.
        """
        best = None
        current = None
        idle = 0
        prices = np.zeros(len(sites) + 1) if prices is None else prices
        for _ in range(count):
            trial = self._tried(sites, prices, wanted, within, best.score if best else np.inf)
            is_best = best is None or (trial.score < best.score and trial.feasible is not None)
            yield (sites, np.append(sites, -1)[trial.feasible]) if is_best else None
            best = trial if is_best or best is None else best
            self.best = best
            is_better = current is None or trial.score < current.score * 0.999
            current, idle = (trial, 0) if is_better else (current, idle + 1)
            sites = self._recentered(trial)
            prices = trial.prices
            if idle >= tuning().balancing_patience or np.array_equal(sites, trial.sites):
                assert current is not None
                start = current if current.score <= best.score + 0.02 * abs(best.score) else best
                sites = self._thrown(start)
                prices = start.prices.copy()
                current = None
                idle = 0

    def _tried(
        self, sites: Array, prices: Array, wanted: int, within: float | None, best: float
    ) -> Trial:
        near, lengths = self._nearby(sites, tuning().nearby_centers)
        spare = coarsened(np.array([self._total_worth - wanted]), self._total_worth, 2**60)
        rooms = np.append(self._rooms[sites], spare)
        prices = prices.copy()
        if within is not None:
            within = float(within ** (1 / self._problem.metric.degree))
            lengths[lengths > within] = np.inf
            rooms[-1] = 2**61
        allocation = Allocation.of(
            near, lengths, self._units, self._worth, rooms, self._service.is_partial
        )
        scale = within or float(
            np.max(lengths[:, 0], where=np.isfinite(lengths[:, 0]), initial=1e-300)
        )
        prices[-1] = 2.0 if within else prices[-1]
        raise_prices(
            allocation,
            _steep(np.minimum(lengths / scale, 1e3)),
            prices,
            within is None,
            self._costs.stopped,
        )
        chosen = allocation.labels.copy()
        trial = Trial(0.0, sites, prices, chosen, _lengths_of(allocation, chosen), None)
        if within is None and not self._service.is_partial and trial.lengths.max() > 1.04 * best:
            return trial._replace(score=trial.lengths.max())
        labels = settle(allocation, np.inf if within else best, within is None, self._costs.stopped)
        allocated = _lengths_of(allocation, labels)
        if within is not None:
            labels[np.isinf(allocated)] = len(sites)
            return Trial(
                -float(self._worth[np.isfinite(allocated)].sum()),
                sites,
                prices,
                labels,
                allocated,
                labels,
            )
        if self._worth[labels == len(sites)].sum() > spare[0]:
            self._allocate_anywhere(sites, labels, allocated)
            trial = trial._replace(labels=labels, lengths=allocated)
        return trial._replace(
            score=self._costs.problem.solution(
                self._costs.sites[:0], allocated, self._costs.rows.ids
            ).cost,
            feasible=labels,
        )

    def _allocate_anywhere(self, sites: Array, labels: Array, lengths: Array) -> None:
        """For the rows whose nearby centers are full."""
        left = np.append(self._rooms[sites], 0)
        np.subtract.at(left, labels, self._units)
        rows = np.flatnonzero(labels == len(sites))
        labels[rows], costs = allocate_largest_first(
            self._costs, rows, sites, self._units, left[:-1]
        )
        lengths[rows] = costs ** (1 / self._problem.metric.degree)

    def _lengths(self, rows: Array, sites: Array) -> Array:
        return self._costs.between(rows, sites) ** (1 / self._problem.metric.degree)

    def _nearby(self, sites: Array, count: int) -> tuple[Array, Array]:
        """Each row's nearest centers, in order, and their costs as lengths."""
        costs, near = self._costs.nearby(sites, min(count, len(sites)))
        return near, costs ** (1 / self._problem.metric.degree)

    def _recentered(self, trial: Trial) -> Array:
        sites = trial.sites.copy()
        space = self._costs.space
        k = len(trial.sites)
        is_served = (trial.labels < k) & np.isfinite(trial.lengths)
        radii = np.zeros(k + 1)
        np.maximum.at(radii, trial.labels[is_served], trial.lengths[is_served])
        # Of the inner rows a few will do. Without any, a center could leave them all behind.
        is_outer = trial.lengths >= 0.6 * radii[trial.labels]
        inner = np.flatnonzero(is_served & ~is_outer)
        inner = inner[np.lexsort((self._random.random(len(inner)), trial.labels[inner]))]
        turns = ranks_within(trial.labels[inner])
        rows = np.append(np.flatnonzero(is_served & is_outer), inner[turns < tuning().inner_rows])
        if not len(rows):
            return sites
        radius = radii.max() ** self._problem.metric.degree * (1 + 1e-6)
        slots = space.slots_of(self._costs.sites[sites])
        moved = space.order[
            space.recentered(self._costs.rows[rows], trial.labels[rows], slots, radius)
        ]
        loads = np.bincount(trial.labels, self._units, k + 1)
        for center in np.flatnonzero((moved != sites) & ~np.isin(sites, self._problem.fixed.ids)):
            if moved[center] not in sites and self._rooms[moved[center]] >= min(
                loads[center], self._rooms[sites[center]]
            ):
                sites[center] = moved[center]
        return sites

    def _thrown(self, trial: Trial) -> Array:
        """A center of little use goes to where rows are far or unserved."""
        sites = trial.sites.copy()
        k = len(trial.sites)
        random = self._random
        free = np.flatnonzero(~np.isin(sites, self._problem.fixed.ids))
        is_served = np.isfinite(trial.lengths)
        longest = trial.lengths.max(where=is_served, initial=1e-300)
        strain = _steep(np.where(is_served, trial.lengths / longest, 0))
        if trial.score <= 0 or np.isinf(trial.score):
            strain = strain * 1e-9 + ~is_served * (self._units + 1.0)
        if not len(free) or not strain.any():
            return sites
        row = random.choice(len(strain), 1, p=strain / strain.sum())
        if trial.score > 0 and random.random() < 0.5:
            # Or the centers around such a row each go to one of their own inner rows.
            for center in free[
                np.argsort(self._lengths(row, sites[free])[0])[: random.integers(2, 7)]
            ]:
                inner = np.flatnonzero((trial.labels == center) & (trial.lengths < 0.5 * longest))
                if len(inner):
                    self._move(sites, center, random.choice(inner, 1))
            return sites
        uses = np.bincount(trial.labels, self._units, k + 1)[:k] / np.maximum(self._rooms[sites], 1)
        uses += 0.5 * random.random(k)
        near, lengths = self._nearby(sites, 2)
        if trial.score > 0 and tuning().centers_per_throw:
            # A remote center carries little, but nothing else could serve its rows.
            backups = np.zeros(k)
            np.maximum.at(backups, near[is_served, 0], lengths[is_served, -1])
            uses += 2 * _steep(np.minimum(backups / longest, 1))
            row = self._far_apart(
                trial, 1 + int(random.integers(1 + k // tuning().centers_per_throw))
            )
        for at in range(min(len(row), len(free))):
            center = free[uses[free].argmin()]
            # Its neighbours are now needed.
            uses[near[near[:, 0] == center, -1]] += 1
            uses[center] = np.inf
            self._move(sites, center, row[[at]])
        return sites

    def _far_apart(self, trial: Trial, count: int) -> Array:
        """Of the farthest rows, up to `count` that one center could not serve together."""
        lengths = np.nan_to_num(trial.lengths, posinf=0 if self._service.is_partial else 1e300)
        rows = largest(lengths * self._random.uniform(0.95, 1, len(lengths)), 64 * count)
        chosen = list[int]()
        while len(rows) and len(chosen) < count:
            chosen.append(rows[0])
            apart = self._lengths(rows, self._nearest_sites(rows[:1]))[:, 0]
            rows = rows[1:][apart[1:] > lengths[rows[0]]]
        return np.array(chosen)

    def _move(self, sites: Array, center: int, row: Array) -> None:
        """To the free site nearest to `row`, of those as large as one drawn at random."""
        least = self._random.choice(self._rooms)
        if (site := self._nearest_sites(row)[0]) not in sites and self._rooms[site] >= least:
            sites[center] = site
            return
        costs = self._lengths(row, self._costs.sites.ids)[0]
        costs[sites], costs[self._rooms < least] = np.inf, np.inf
        sites[center] = costs.argmin() if costs.min() < np.inf else sites[center]


def _steep(shares: Array) -> Array:
    """The eighth power."""
    return np.square(np.square(np.square(shares)))


def _lengths_of(allocation: Allocation, labels: Array) -> Array:
    rows, places = np.nonzero(allocation.near == labels[:, None])
    lengths = np.full(len(labels), np.inf)
    lengths[rows] = allocation.lengths[rows, places]
    return lengths
