"""The rows and sites that the search holds in memory: all of them, or a growing sample."""

import numpy as np

from kcjax.cover.witnesses import WitnessTable
from kcjax.data.protocols import Backend
from kcjax.data.resident import ResidentRows
from kcjax.data.searching import among
from kcref.model.arrays import Array, largest
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.ranks import Ranks

ALL_ROWS = 500_000
ALL_VALUES = 2**24
"""Up to these sizes every row is held."""

ALL_SITES = 2**17
ALL_SITES_TIMES_K = 2**21
SAMPLED_SITES = 20_000
"""Every witness costs 8 bytes for each site held, and a larger k needs more witnesses."""

UNCOVERED_EXAMINED = 4096

MANY_CENTERS, ROWS_PER_CENTER, ALL_WITNESS_COSTS = 25, 64, 2**24
"""When `strengthen` makes every row a witness."""


def fits_in_memory(problem: Problem) -> bool:
    return problem.n_rows <= ALL_ROWS and problem.n_rows * problem.n_columns <= ALL_VALUES


class WorkingSet:
    """The same on every rank."""

    def __init__(self, problem: Problem, backend: Backend) -> None:
        self._problem, self._backend = problem, backend
        self.has_all_rows = fits_in_memory(problem)
        rows = problem.gather(problem.load()) if self.has_all_rows else problem.sample
        sites = problem.sites or rows
        most_sites = max(SAMPLED_SITES, min(ALL_SITES, ALL_SITES_TIMES_K // problem.k))
        self.has_all_sites = len(sites) == problem.n_sites <= most_sites
        if not self.has_all_sites:
            stride = -(-len(sites) // SAMPLED_SITES)
            sites = problem.sample if problem.sites is None else sites[::stride]
        self.added_rows, self.added_sites = rows[:0], sites[:0]
        self.rows = ResidentRows(problem, backend, _by_number(rows), Ranks())
        self.table = WitnessTable(problem, backend, _by_number(sites))

    def add_rows(self, rows: Points) -> None:
        if not self.has_all_rows and len(rows := rows.distinct().without(self.rows.points)):
            self.added_rows = Points.join(self.added_rows, rows)
            points = _by_number(Points.join(self.rows.points, rows))
            self.rows = ResidentRows(self._problem, self._backend, points, Ranks())

    def add_sites(self, sites: Points) -> None:
        if len(sites := sites.distinct().without(self.table.sites)):
            self.added_sites = Points.join(self.added_sites, sites)
            witnesses, sites = self.table.witnesses, Points.join(self.table.sites, sites)
            self.table = WitnessTable(self._problem, self._backend, _by_number(sites))
            self.table.add(witnesses)

    def forget_witnesses(self) -> None:
        self.table = WitnessTable(self._problem, self._backend, self.table.sites)

    def strengthen(self, k: int) -> None:
        """After a hard question with many small clusters, make every row a witness.

        Witnesses stop growing as soon as they cannot be covered, which is when that is hardest
        to prove. The remaining rows then add little work, and tighten the linear relaxation.
        """
        rows = self.rows.points
        is_affordable = len(rows) * len(self.table.sites) <= ALL_WITNESS_COSTS
        if (
            self.has_all_rows
            and is_affordable
            and k >= max(MANY_CENTERS, len(rows) / ROWS_PER_CENTER)
        ):
            self.table.add(rows)

    def add_witnesses(self, centers: Points, costs: Array, radius: float) -> None:
        """Add each cluster's farthest row beyond `radius`.

        `costs` are those of the held rows under `centers`.
        """
        problem, rows = self._problem, self.rows.points
        uncovered = np.flatnonzero(costs > radius)
        uncovered = uncovered[~among(rows.ids[uncovered], self.table.witnesses.ids)]
        examined = min(UNCOVERED_EXAMINED, 2**23 // (len(centers) * problem.terms))
        far = rows[uncovered[largest(costs[uncovered], max(examined, problem.outliers + 1))]]
        if not len(far):
            return
        clusters = problem.costs(far, centers).argmin(axis=1)
        farthest_of_each = np.unique(clusters, return_index=True)[1]
        # The outliers could swallow any fewer than these.
        self.table.add(Points.join(far[: problem.outliers + 1], far[farthest_of_each]))


def _by_number(points: Points) -> Points:
    is_sorted = (points.ids[1:] > points.ids[:-1]).all()
    return points if is_sorted else points[np.argsort(points.ids)]
