"""The samples of Algorithm 1 in plain NumPy: one node at a time, on one rank."""

from collections.abc import Callable, Iterable

import numpy as np

from kcref.driver.protocols import Node
from kcref.driver.traversal import Greedy
from kcref.model.options import Accelerations
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.solution import Solution
from kcref.paper import bounds
from kcref.paper.alg2_farthest_first import farthest_first_traversal
from kcref.paper.alg3_cluster_assignment import cluster_assignment
from kcref.paper.alg4_bounds_tightening import bounding_box, bounds_tightening
from kcref.paper.alg5_sample_reduction import redundant_for_lower_bound, sample_reduction
from kcref.rows.arrays import Array


class NumpySamples:
    nodes_at_once = 1

    def __init__(self, problem: Problem, use: Accelerations) -> None:
        self._problem, self._use = problem, use
        self._X = np.asarray(problem.load().values, np.float64)
        self.kept: Array | None = None

    def bounding_box(self) -> Array:
        return bounding_box(self._X)

    def farthest_first(self, starts: Iterable[Points]) -> list[Greedy]:
        problem = self._problem
        found = []
        for start in starts:
            rows, distances = farthest_first_traversal(self._X, problem.k, start.ids[0])
            visited = Points.of(np.array(rows), self._X[rows])
            separation, cost = (
                distance ** (problem.metric.power / 2) for distance in distances[-2:]
            )
            found.append(
                Greedy(Solution(problem.complete(visited[:-1]), cost), visited, separation)
            )
        return found

    def cluster_assignment(self, nodes: list[Node], alpha: float) -> list[list[Array]]:
        assigned = []
        for M in nodes:
            rows = self._or_kept(M.rows)
            if self._use.inherited_reduction:
                M.rows = rows[~redundant_for_lower_bound(self._X[rows], M.region, M.bound)]
            J, M.bound, M.anchors = cluster_assignment(self._X[rows], M, alpha, self._use)
            assigned.append(J)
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
