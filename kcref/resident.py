"""Rows held in memory by a backend."""

from collections.abc import Callable

import numpy as np

from kcref.arrays import Array, largest
from kcref.backend import Backend
from kcref.driver import Solution
from kcref.points import Points
from kcref.problem import Problem
from kcref.team import Team

Opener = Callable[[Points, int], tuple[float, Points]]
"""Opens centers and sets aside the row with the given number. Returns the farthest row left and
its cost, which is -1 if no row is left."""


def farthest_over_ranks(team: Team, cost: float, row: Points, columns: int) -> tuple[float, Points]:
    payload = row.pack() if len(row) else np.zeros((1, columns + 2))
    costs, payload = team.best(np.array([cost]), payload)
    return float(costs[0]), Points.unpack(payload)


class ResidentRows:
    """`points`, sorted by row number, are this rank's share of rows spread over `team`."""

    def __init__(self, problem: Problem, backend: Backend, points: Points, team: Team) -> None:
        self.points = points
        self._problem, self._team = problem, team
        self._held = (
            backend.hold(problem.metric, problem.embed(points), problem.scales(points))
            if len(points)
            else None
        )

    def opener(self) -> Opener:
        traversal = self._held.traversal() if self._held else None
        ids = self.points.ids

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            cost, position = -1.0, 0
            if traversal:
                at = int(np.searchsorted(ids, served))
                at = at if at < len(ids) and ids[at] == served else -1
                cost, position = traversal.open(self._problem.embed(centers), at)
            row = self.points[position : position + 1]
            return farthest_over_ranks(self._team, cost, row, self._problem.n_columns)

        return open_centers

    def costs(self, centers: Points) -> Array:
        return self._held.nearest(self._problem.embed(centers)) if self._held else np.empty(0)

    def measure(self, centers: Points, costs: Array | None = None) -> Solution:
        costs = self.costs(centers) if costs is None else costs
        worst = largest(costs, self._problem.outliers + 1)
        table = self._team.concatenate(np.column_stack([costs[worst], self.points.ids[worst]]))
        return solution_from(centers, table[:, 0], table[:, 1], self._problem.outliers)


def solution_from(centers: Points, costs: Array, ids: Array, outliers: int) -> Solution:
    """The solution whose costliest rows are among `ids`."""
    worst = largest(costs, outliers + 1)
    return Solution(centers, float(costs[worst[-1]]), np.sort(ids[worst[:-1]]).astype(np.int64))
