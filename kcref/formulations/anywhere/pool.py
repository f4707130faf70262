"""The rows on which centers are tried first: a sample, and those that row passes found far."""

from collections.abc import Callable

import numpy as np

from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, among
from kcref.search.separation import NumpyRows, new_witnesses

FAR_ROWS = 1000


class Pool:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.rows = problem.sample
        self.work = 0

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == self._problem.n_rows

    def look(self, centers: Points, floor: float, known: Points) -> tuple[Solution, Points]:
        """`centers` measured on the pool, and new witnesses from beyond `floor`."""
        solution, positions, costs, labels = self._far(centers, floor)
        new = np.flatnonzero((costs > floor) & ~among(self.rows.ids[positions], known.ids))
        chosen = new[new_witnesses(costs[new], labels[new], self._problem.outliers + 1)]
        return solution, self.rows[positions[chosen]].distinct()

    def scan(self, tried: Solution, stopped: Callable[[], bool]) -> Solution | None:
        """The row pass. Its farthest rows join the pool. None if it was cut short."""
        problem = self._problem
        far, costs = NumpyRows(problem).far_rows(tried.centers, FAR_ROWS)
        self.rows = Points.join(self.rows, far[costs >= tried.cost]).distinct()
        self.work += 4 * problem.pass_terms * len(tried.centers)
        return problem.solution(tried.centers, costs, far.ids)

    def _far(self, centers: Points, floor: float) -> tuple[Solution, Array, Array, Array]:
        """Also the positions, costs and labels of at least the rows beyond `floor`."""
        problem, rows = self._problem, self.rows
        costs, labels = problem.nearest(rows, centers)
        self.work += 200_000 + 4 * rows.values.size * len(centers)
        solution = problem.solution(centers, costs, rows.ids)
        return solution, np.arange(len(rows)), costs, labels
