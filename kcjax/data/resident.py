"""Rows held in memory by a backend."""

import numpy as np

from kcjax.data.protocols import Backend
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Opener
from kcref.model.arrays import Array, largest
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.ranks import Ranks


def farthest_over_ranks(
    ranks: Ranks, cost: float, row: Points, columns: int
) -> tuple[float, Points]:
    payload = row.pack() if len(row) else np.zeros((1, columns + 2))
    costs, payload = ranks.best(np.array([cost]), payload)
    return float(costs[0]), Points.unpack(payload)


class ResidentRows:
    """`points`, sorted by row number, are this rank's share of rows spread over `ranks`."""

    def __init__(self, problem: Problem, backend: Backend, points: Points, ranks: Ranks) -> None:
        self.points = points
        self._problem, self._ranks = problem, ranks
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
            return farthest_over_ranks(self._ranks, cost, row, self._problem.n_columns)

        return open_centers

    def costs(self, centers: Points) -> Array:
        return self._held.nearest(self._problem.embed(centers)) if self._held else np.empty(0)

    def measure(self, centers: Points, costs: Array | None = None) -> Solution:
        costs = self.costs(centers) if costs is None else costs
        worst = largest(costs, self._problem.outliers + 1)
        table = self._ranks.concatenate(np.column_stack([costs[worst], self.points.ids[worst]]))
        return Solution.of(centers, table[:, 0], table[:, 1], self._problem.outliers)
