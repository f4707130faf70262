"""Which sites are within a radius of which rows. Only a small table of all costs is ever kept."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from kcref.driver.monitor import Stopped
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.rows.arrays import Array, among

LISTED_COSTS = 2**22
"""Up to this many pairs, all costs are kept, and levels between two of them are never asked."""


class Costs:
    """All rows and sites of a problem, in memory."""

    def __init__(self, problem: Problem, stopped: Callable[[], bool]) -> None:
        self.problem = problem
        self.rows = problem.load()
        self.stopped = stopped
        self.sites = problem.sites or Points.of(self.rows.ids, self.rows.values.astype(np.float64))

    @cached_property
    def table(self) -> Array | None:
        is_small = len(self.rows) * len(self.sites) <= LISTED_COSTS
        return self.problem.costs(self.rows, self.sites) if is_small else None

    @cached_property
    def _levels(self) -> Array | None:
        return None if self.table is None else np.unique(np.append(self.table, [0, np.inf]))

    def between(self, rows: Array, sites: Array) -> Array:
        if self.table is not None:
            return self.table[np.ix_(rows, sites)]
        return self.problem.costs(self.rows[rows], self.sites[sites])

    def to(self, sites: Array) -> Iterator[Array]:
        """(rows, sites), some rows at a time."""
        return (self.between(part.ids, sites) for part in self.rows.slices(len(sites)))

    def nth_nearest(self, sites: Array, place: int) -> Array:
        """Each row's cost from the nearest of `sites` if `place` is 1, and so on."""
        if place > len(sites):
            return np.full(len(self.rows), np.inf)
        return self.nearest(self.rows.ids, sites, place)[0]

    def nearest(self, rows: Array, sites: Array, place: int = 1) -> tuple[Array, Array]:
        """The costs, and positions in `sites`."""
        if self.table is None:
            return self.problem.nearest(self.rows[rows], self.sites[sites], place)
        table = self.between(rows, sites)
        labels = table.argmin(axis=1) if place == 1 else np.argsort(table)[:, place - 1]
        return table[np.arange(len(rows)), labels], labels

    def of_servers(self, servers: Array) -> Array:
        """Each row's cost from its own site; inf for -1."""
        if self.table is not None:
            costs = self.table[self.rows.ids, servers]
        else:
            sites, labels = np.unique(servers, return_inverse=True)
            costs = self.problem.paired_costs(self.rows, self.sites[sites], labels)
        return np.where(servers < 0, np.inf, costs)

    def counts(self, rows: Array, sites: Array, radius: float) -> Array:
        return (self.between(rows, sites) <= radius).sum(axis=1)

    def options(self, radius: float, enough: int) -> Array:
        """For each row, how many sites are within `radius`. Counting stops at `enough`."""
        counts = np.zeros(len(self.rows), np.int64)
        first = 0
        while len(rows := np.flatnonzero(counts < enough)) and first < len(self.sites):
            sites = self.sites.ids[first : first + max(enough, min(first, self._step(len(rows))))]
            counts[rows] += self.counts(rows, sites, radius)
            first += len(sites)
        return counts

    def reach(self, radius: float, effort: int, wanted: Array) -> "Reach":
        """A backend may hold only some sites: more with more `effort`, and those `wanted`."""
        return Reach(self, radius)

    def farthest_first(self) -> tuple[Array, float]:
        """Its sites and their cost, on the plain problem. The optimum is seldom far above that."""
        problem = self.problem
        goal = self.problem.goal
        sites = self.problem.fixed.ids.tolist()
        nearest = self.nth_nearest(problem.fixed.ids, 1)
        while nearest.max() > goal.enough_cost and len(sites) < goal.most_centers:
            row = int(nearest.argmax())
            sites += problem.closest_site(self.rows[[row]]).ids.tolist()
            nearest = np.minimum(nearest, self.between(self.rows.ids, np.array(sites[-1:]))[:, 0])
            # No site serves that row better.
            nearest[row] = 0.0
        return problem.complete(self.sites[np.array(sites, np.int64)]).ids, float(nearest.max())

    def unused_near(self, rows: Array, used: Array, radius: float) -> Array:
        """For each of `rows`, the nearest site within `radius` that is not `used`; or -1."""
        found = np.full(len(rows), -1)
        is_open = np.ones(len(rows), bool)
        if self.problem.sites is None:
            is_open = among(rows, used)
            found[~is_open] = rows[~is_open]
        if is_open.any() and len(unused := np.delete(self.sites.ids, used)):
            costs, labels = self.nearest(rows[is_open], unused)
            found[is_open] = np.where(costs <= radius, unused[labels], -1)
        return found

    def next_cost(self, radius: float) -> float:
        """Below this, the reach is that at `radius`."""
        if self._levels is None:
            return math.nextafter(radius, math.inf)
        return float(self._levels[self._levels.searchsorted(radius, "right")])

    def mind_limits(self) -> None:
        if self.table is None and self.stopped():
            raise Stopped

    def _step(self, rows: int) -> int:
        return 2**22 // rows


class Reach:
    is_whole = True
    """Whether it has all sites, so that what it refutes is refuted."""

    def __init__(self, costs: Costs, radius: float) -> None:
        self._costs = costs
        self.radius = radius
        self.shape = (len(costs.rows), len(costs.sites))

    def loads(self, weights: Array) -> Array:
        """The site pass: for each site, the whole `weights` in reach. They sum to under 2**31."""
        loads = np.zeros(self.shape[1], np.int64)
        for part in self._costs.rows[weights > 0].slices(self.shape[1]):
            loads += weights[part.ids] @ self._within(part.ids, self._costs.sites.ids)
        return loads

    def rows_of(self, site: int) -> Array:
        return np.flatnonzero(self._within(self._costs.rows.ids, np.array([site])))

    def sites_of(self, row: int) -> Array:
        return np.flatnonzero(self._within(np.array([row]), self._costs.sites.ids))

    def counts(self, sites: Array) -> Array:
        """The row pass: for each row, how many of `sites` reach it."""
        parts = self._costs.rows.slices(len(sites))
        return np.concatenate([self._within(part.ids, sites).sum(axis=1) for part in parts])

    def _within(self, rows: Array, sites: Array) -> Array:
        self._costs.mind_limits()
        return self._costs.between(rows, sites) <= self.radius
