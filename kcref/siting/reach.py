"""Which sites are within a radius of which rows."""

import math
from functools import cached_property

import numpy as np

from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.rows.arrays import Array

LISTED_COSTS = 2**22
"""Up to this many pairs, all costs are kept, and levels between two of them are never asked."""


class Reach:
    def __init__(self, within: Array) -> None:
        self._within, self.shape = within, within.shape

    def loads(self, weights: Array) -> Array:
        """For each site, the whole `weights` in its reach. They sum to under 2**31."""
        return weights[weights > 0] @ self._within[weights > 0]

    def rows_of(self, site: int) -> Array:
        return np.flatnonzero(self._within[:, site])

    def sites_of(self, row: int) -> Array:
        return np.flatnonzero(self._within[row])

    def counts(self, sites: Array) -> Array:
        """For each row, how many of `sites` reach it."""
        return self._within[:, sites].sum(axis=1)


class Costs:
    """All rows and sites of a problem, in memory."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rows = problem, problem.load()
        self.sites = problem.sites or Points.of(self.rows.ids, self.rows.values.astype(np.float64))

    @cached_property
    def table(self) -> Array | None:
        is_small = len(self.rows) * len(self.sites) <= LISTED_COSTS
        return self.problem.costs(self.rows, self.sites) if is_small else None

    @cached_property
    def _levels(self) -> Array | None:
        return None if self.table is None else np.unique(np.append(self.table, [0, np.inf]))

    def to(self, sites: Array) -> Array:
        """(rows, sites)."""
        if self.table is not None:
            return self.table[:, sites]
        return self.problem.costs(self.rows, self.sites[sites])

    def reach(self, radius: float) -> Reach:
        if self.table is not None:
            return Reach(self.table <= radius)
        parts = self.rows.slices(len(self.sites))
        return Reach(np.vstack([self.problem.costs(own, self.sites) <= radius for own in parts]))

    def greedy_cost(self, k: int) -> float:
        """Of farthest-first on the plain problem. The optimum is seldom far above it."""
        nearest = self.to(self.problem.fixed.ids).min(axis=1, initial=np.inf)
        for _ in range(k - len(self.problem.fixed)):
            site = self.problem.closest_site(self.rows[[int(nearest.argmax())]])
            nearest = np.minimum(nearest, self.to(site.ids)[:, 0])
        return float(nearest.max())

    def next_cost(self, radius: float) -> float:
        """Below this, the reach is that at `radius`."""
        if self._levels is None:
            return math.nextafter(radius, math.inf)
        return float(self._levels[self._levels.searchsorted(radius, "right")])
