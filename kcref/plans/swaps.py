"""Swapping one center at a time for a shorter mean distance, while every row keeps its service.

On a small table the search may pass through plans that leave rows far. Each such row has a
penalty, which grows for as long as it stays so. On a large one, a sample of rows steers the search,
and a swap that fails any row is taken back.
"""

from collections.abc import Callable

import numpy as np

from kcref.driver.monitor import Stopped
from kcref.model.points import Points
from kcref.plans.travel import Travel
from kcref.rows.arrays import Array, largest

ROWS, SITES, BLOCK = 2000, 2400, 300
"""The most in the table, and the sites that one step looks at."""
WORK, MOST_STEPS = 250_000_000, 4000
"""Cells of the table looked at in all."""
MOST_PENALTY = 1e25
"""Their sums must stay finite in float32."""
PATIENCE = 8
"""Steps without a gain, for each center and each block."""


class Swaps:
    def __init__(
        self, travel: Travel, rows: Points, shares: Array, centers: Array, cost: float, seed: int
    ) -> None:
        """`rows` must all stay within `cost`. `shares` weigh their distances. May be `Stopped`."""
        self._problem = problem = travel.problem
        self._rows = rows
        self._shares = shares
        self._cost = cost
        self._random = np.random.default_rng(seed)
        service = problem.service
        self._served_by = travel.within(rows, cost)
        self._needed = service.neighbors if service else 1
        self._is_exempt = bool(service and service.exempts_centers)
        others = np.setdiff1d(self._some_sites(), centers)
        self._sites = problem.fetch_sites(np.append(centers, others))
        self._centers = np.arange(len(centers))
        self._is_fixed = np.isin(centers, problem.fixed.ids)
        self._reached = [self._reach(n) for n in range(len(centers)) if not travel.stopped()]
        if len(self._reached) < len(centers):
            raise Stopped
        self._lack = self._needed - np.bincount(np.concatenate(self._reached), minlength=len(rows))
        self._is_whole = len(rows) <= ROWS
        self._held, self._weights = np.empty(0, np.int64), np.empty(0, np.float32)
        self._lengths = self._within = np.empty((len(self._sites), 0), np.float32)
        self._hold(*self._some_rows(), travel.stopped)

    def best(self, stopped: Callable[[], bool]) -> Array:
        """The centers of the best plan that was seen."""
        count, k = len(self._sites), len(self._centers)
        blocks = np.array_split(self._random.permutation(count), -(-count // BLOCK))
        steps = min(MOST_STEPS, count * (k + 4) // 2, WORK // (len(blocks[0]) * len(self._held)))
        best = self._centers.copy()
        least = np.inf
        idle = 0
        gained_at = 0
        penalties = np.full(len(self._rows), 1e3, np.float32)
        rests = np.zeros(count)
        for step in range(steps if count > k and not self._is_fixed.all() else 0):
            block = blocks[step % len(blocks)]
            mean, changes = self._changes(block, penalties[self._held])
            is_served = self._lack.max() <= 0
            if is_served and mean < least * (1 - 1e-6):
                gained_at = step if mean < least * (1 - 1e-3) else gained_at
                best = self._centers.copy()
                least = mean
            if stopped() or step > gained_at + PATIENCE * (k + len(blocks) + 10):
                break
            changes[np.isin(block, self._centers) | (rests[block] > step)] = np.inf
            changes[:, self._is_fixed] = np.inf
            if limits := self._problem.rules.limits:
                ids = self._sites.ids
                changes[~limits.swaps(ids[block], ids[self._centers])] = np.inf
            at, center = np.unravel_index(changes.argmin(), changes.shape)
            if changes[at, center] < -1e-6 * mean:
                self._swap(int(center), block[at])
                idle = 0
            elif (idle := idle + 1) < len(blocks):
                continue
            elif not is_served:
                penalties[(self._lack > 0) & (penalties < MOST_PENALTY)] *= 2
            else:
                # A local optimum: a random good swap, which may not be undone at once.
                if self._is_whole:
                    penalties = np.minimum(penalties * 0.8, 0.1 * mean).clip(
                        0.1 * mean / len(self._held) + 1e-30
                    )
                center = self._random.choice(np.flatnonzero(~self._is_fixed))
                at = np.argsort(changes[:, center])[self._random.integers(min(len(block), 8))]
                if np.isfinite(changes[at, center]):
                    rests[self._centers[center]] = step + 4 * len(blocks)
                    idle = 0
                    self._swap(int(center), block[at])
        return self._sites.ids[best]

    def _changes(self, block: Array, penalties: Array) -> tuple[float, Array]:
        """The mean; and for each site of `block` and each center, what a swap does to the score."""
        lengths = self._lengths[self._centers]
        count = len(self._held)
        labels = lengths.argmin(axis=0)
        everyone = np.arange(count)
        first = lengths[labels, everyone]
        lengths[labels, everyone] = np.inf
        second = lengths.min(axis=0)
        table = self._lengths[block]
        members = np.zeros((count, len(self._centers)), np.float32)
        members[everyone, labels] = self._weights
        nearer = np.minimum(table, first)
        mean = float(first @ self._weights)
        changes = (np.minimum(table, second) - nearer) @ members
        changes += (nearer @ self._weights - mean)[:, None]
        covers = self._within[self._centers]
        within = self._within[block]
        lack = self._lack[self._held]
        changes += covers @ (penalties * (lack >= 0)) - (within @ (penalties * (lack > 0)))[:, None]
        return mean, changes - within @ (covers * (penalties * (lack == 0))).T

    def _swap(self, center: int, site: int) -> None:
        reached = self._reach(site)
        count = len(self._rows)
        lost, won = (
            np.bincount(rows, minlength=count) for rows in (self._reached[center], reached)
        )
        lack = self._lack + lost - won
        if self._is_whole or lack.max() <= 0:
            self._centers[center], self._reached[center], self._lack = site, reached, lack
        elif len(failed := np.setdiff1d(np.flatnonzero(lack > 0), self._held)):
            costs = self._problem.costs(self._rows[failed], self._sites[[site]])[:, 0]
            self._hold(failed[largest(costs, 3)], 0.0)

    def _reach(self, site: int) -> Array:
        """The rows within reach, each as often as the site counts for it."""
        rows = self._served_by(place := self._sites[[site]])
        if self._is_exempt:
            return np.append(
                rows, np.flatnonzero(self._rows.ids == place.ids).repeat(self._needed - 1)
            )
        return rows

    def _hold(
        self, rows: Array, weights: Array | float, stopped: Callable[[], bool] = bool
    ) -> None:
        problem = self._problem
        points = self._rows[rows]
        distances, sites = np.empty((len(rows), len(self._sites))), problem.embed(self._sites)
        for first in range(0, len(rows), BLOCK // 4):
            if stopped():
                raise Stopped
            span = slice(first, first + BLOCK // 4)
            distances[span] = problem.metric.distances(problem.embed(points[span]), sites)
        within = problem.weighed(distances, points) <= self._cost
        distances **= 1 / problem.metric.power
        if not len(self._held):
            self._unit = (
                float(np.max(distances, where=within & np.isfinite(distances), initial=0.0)) or 1.0
            )
        self._lengths = np.hstack(
            [self._lengths, np.minimum(distances.T, 99 * self._unit) / self._unit], dtype=np.float32
        )
        self._within = np.hstack([self._within, within.T], dtype=np.float32)
        self._held = np.append(self._held, rows)
        self._weights = np.append(self._weights, np.broadcast_to(weights, len(rows))).astype(
            np.float32
        )

    def _some_rows(self) -> tuple[Array, Array]:
        """All; or those at even steps along the summed shares."""
        shares = self._shares / self._shares.sum()
        if self._is_whole:
            return np.arange(len(shares)), shares
        # Rows with the same center come together, so each cluster gets its due.
        labels = np.zeros(len(shares))
        for center, rows in enumerate(self._reached):
            labels[rows] = center
        order = np.lexsort((self._rows.values[:, 0], labels))
        picks = order[shares[order].cumsum().searchsorted((np.arange(ROWS) + 0.5) / ROWS)]
        rows, counts = np.unique(picks, return_counts=True)
        return rows, counts / ROWS

    def _some_sites(self) -> Array:
        problem = self._problem
        count = min(SITES, max(BLOCK, 10 * SITES // problem.terms))
        if problem.n_sites <= count:
            return np.arange(problem.n_sites)
        anywhere = self._random.choice(problem.n_sites, count, replace=False)
        if problem.sites is not None:
            return anywhere
        busy = self._random.choice(self._rows.ids, count // 2, p=self._shares / self._shares.sum())
        return np.append(anywhere[: count // 2], busy)
