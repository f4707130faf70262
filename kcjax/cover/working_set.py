"""The rows and sites that the search holds in memory: all of them, or a growing sample."""

import numpy as np

from kcjax.data.holding import hold, is_screened
from kcjax.data.indexed import Indexed
from kcjax.data.lattice import LATTICE_ATTRIBUTES
from kcjax.data.space import Space
from kcref.model.points import Points
from kcref.model.problem import Problem

ALL_ROWS = 500_000
ALL_VALUES = 2**24
"""Up to these sizes every row is held."""

SCREENED_FACTOR = 16
"""The index copies rows in float64. A screen holds them in their own type, or less."""
SAMPLED_SITES = 20_000
ALL_SITES = 2**16
"""With many attributes the index rules out few sites, so every witness pays for all of them."""
OUTLIER_PAIRS = 2**22
"""Every outlier must be a witness, so many of them call for a sample of the sites too."""


def fits_in_memory(problem: Problem) -> bool:
    if problem.metric.routes is not None:
        return True
    most = ALL_VALUES * (SCREENED_FACTOR if is_screened(problem) else 1)
    return problem.n_rows <= ALL_ROWS and problem.n_rows * problem.n_columns <= most


def _most_sites(problem: Problem) -> int:
    if problem.metric.routes is not None:
        return problem.n_sites
    if problem.terms <= LATTICE_ATTRIBUTES:
        most = max(ALL_SITES, ALL_ROWS)
    elif is_screened(problem):
        most = 2 * ALL_SITES
    else:
        most = ALL_SITES * 16 // max(16, problem.terms)
    return max(SAMPLED_SITES, min(most, OUTLIER_PAIRS * problem.k // max(1, problem.outliers)))


class WorkingSet:
    """The same on every rank. `rows` and `sites` are replaced as they grow, never changed."""

    def __init__(self, problem: Problem, net: Points) -> None:
        """`net` is rows that stand for the others, besides the random sample."""
        self._problem = problem
        self.has_all_rows = fits_in_memory(problem)
        rows = problem.load() if self.has_all_rows else Points.join(problem.sample, net)
        if self.has_all_rows and (problem.ranks.size > 1 or rows.values.dtype != np.float64):
            rows = problem.gather(rows)
        self.rows = self._hold(rows)
        sites = problem.sites or self.rows.points
        self.has_all_sites = len(sites) == problem.n_sites <= _most_sites(problem)
        if not self.has_all_sites and problem.sites is not None:
            sites = sites[:: -(-len(sites) // SAMPLED_SITES)]
        elif not self.has_all_sites and self.has_all_rows:
            sites = problem.sample[:SAMPLED_SITES]
            if isinstance(self.rows, Indexed) and problem.terms <= LATTICE_ATTRIBUTES:
                # A sample alone would leave remote rows without a site.
                sites = Points.join(sites[: len(sites) // 4], self.rows.net(SAMPLED_SITES))
        self.sites = self.rows if sites is self.rows.points else self._hold(sites)
        self.added_rows, self.added_sites = rows[:0], sites[:0]

    @property
    def is_whole(self) -> bool:
        return self.has_all_rows and self.has_all_sites

    @property
    def widest_sites(self) -> Space:
        """The rows, where they are sites too and there are more of them."""
        are_more = self._problem.sites is None and len(self.rows.points) > len(self.sites.points)
        return self.rows if are_more else self.sites

    def add_rows(self, rows: Points) -> None:
        if not self.has_all_rows and len(rows := rows.distinct().without(self.rows.points)):
            self.added_rows = Points.join(self.added_rows, rows)
            self.rows = self._hold(Points.join(self.rows.points, rows))

    def add_sites(self, sites: Points) -> None:
        if not self.has_all_sites and len(sites := sites.distinct().without(self.sites.points)):
            self.added_sites = Points.join(self.added_sites, sites)
            self.sites = self._hold(Points.join(self.sites.points, sites))

    def _hold(self, points: Points) -> Space:
        if not (points.ids[1:] > points.ids[:-1]).all():
            points = points[np.unique(points.ids, return_index=True)[1]]
        return hold(self._problem, points)
