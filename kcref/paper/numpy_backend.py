"""The backend protocols in plain NumPy: one node at a time, on one rank."""

from collections.abc import Callable

import numpy as np

from kcref.driver.ledger import Solution
from kcref.driver.protocols import Node, Opener
from kcref.model.arrays import Array, largest
from kcref.model.options import Accelerations
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.paper import bounds
from kcref.paper.alg3_cluster_assignment import cluster_assignment
from kcref.paper.alg4_bounds_tightening import bounding_box, bounds_tightening
from kcref.paper.alg5_sample_reduction import redundant_for_lower_bound, sample_reduction

RUNNING_COST_ROWS = 2**24
"""Up to this many rows, a traversal keeps each row's cost between passes."""


class NumpySamples:
    nodes_at_once = 1

    def __init__(self, problem: Problem, use: Accelerations) -> None:
        self._problem, self._use = problem, use
        self._X = np.asarray(problem.load().values, np.float64)
        self.kept: Array | None = None

    def bounding_box(self) -> Array:
        return bounding_box(self._X)

    def cluster_assignment(self, nodes: list[Node], alpha: float) -> list[list[Array]]:
        assigned = []
        for M in nodes:
            rows = self._or_kept(M.rows)
            if self._use.inherited_reduction:
                M.rows = rows[~redundant_for_lower_bound(self._X[rows], M.region, M.bound)]
            assigned.append(cluster_assignment(self._X[rows], M, alpha, self._use))
        return assigned

    def bounds_tightening(
        self, nodes: list[Node], assigned: list[list[Array]], alpha: float, is_ordered: bool
    ) -> None:
        for M, J in zip(nodes, assigned, strict=True):
            if M.bound <= alpha:
                M.candidates = M.candidates or [self._or_kept(None)] * len(J)
                bounds_tightening(self._X, M, J, alpha, self._use, is_ordered)

    def sample_reduction(
        self, nodes: list[Node], alpha: float, stopped: Callable[[], bool]
    ) -> None:
        kept = self._or_kept(None)
        kept = kept[sample_reduction(self._X[kept], nodes, alpha, stopped)]
        self.kept = kept if len(kept) < len(self._X) else None

    def lower_bounds(self, nodes: list[Node]) -> list[float]:
        return [bounds.lower_bound(self._X[self._or_kept(M.rows)], M.region) for M in nodes]

    def upper_bound(self, nodes: list[Node], alpha: float) -> tuple[Points, float] | None:
        found = []
        for M in nodes:
            boxes = zip(M.candidates or (), M.region.swapaxes(0, 1), strict=True)
            rows = np.array([c[bounds.nearest_to_midpoint(self._X[c], box)] for c, box in boxes])
            centers = self._problem.complete(Points.of(rows, self._X[rows]))
            found.append((centers, bounds.upper_bound(self._X, centers.values)))
        return min(found, key=lambda pair: pair[1], default=None)

    def _or_kept(self, rows: Array | None) -> Array:
        if rows is not None:
            return rows
        return np.arange(len(self._X)) if self.kept is None else self.kept


class NumpyRows:
    """Every question is one pass over the blocks."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def opener(self) -> Opener:
        problem, opened, served = self._problem, [self._problem.spares[:0]], []
        running = np.full(problem.n_rows, np.inf) if problem.n_rows <= RUNNING_COST_ROWS else None

        def open_centers(centers: Points, row: int) -> tuple[float, Points]:
            opened.append(centers)
            served.append(row)
            farthest = -1.0, problem.sample[:1]
            for block in problem.blocks():
                rows = block.points()
                if running is None:
                    costs = problem.nearest_costs(rows, Points.join(*opened))
                else:
                    costs = np.minimum(running[rows.ids], problem.nearest_costs(rows, centers))
                    running[rows.ids] = costs
                costs[np.isin(rows.ids, served)] = -1.0
                if costs.max() > farthest[0]:
                    farthest = float(costs.max()), rows[[int(costs.argmax())]]
            return farthest

        return open_centers

    def far_rows(self, centers: Points, count: int) -> tuple[Points, Array]:
        """The `count` rows that cost most under `centers`, farthest first, and their costs."""
        far, far_costs = self._problem.sample[:0], np.empty(0)
        for block in self._problem.blocks():
            costs = np.append(far_costs, self._problem.nearest_costs(block.points(), centers))
            worst = largest(costs, count)
            far, far_costs = Points.join(far, block.points())[worst], costs[worst]
        return far, far_costs

    def measure(self, centers: Points) -> Solution:
        far, costs = self.far_rows(centers, self._problem.outliers + 1)
        return Solution.of(centers, costs, far.ids, self._problem.outliers)
