"""The row pass in plain NumPy. In row generation, this is the separation step."""

import numpy as np

from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, largest
from kcref.search.greedy import Opener, Traversable


def new_witnesses(costs: Array, labels: Array, count: int) -> Array:
    """Positions of the `count` farthest rows, and of each cluster's farthest. They may repeat.

    Those `count` must be worth more than may be left out, which could swallow any fewer.
    """
    order = np.argsort(-costs, kind="stable")
    return np.append(order[:count], order[np.unique(labels[order], return_index=True)[1]])


class NumpyRows(Traversable):
    """Every question is one pass over the blocks."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def opener(self) -> Opener:
        problem = self._problem
        running = np.full(self._problem.n_rows, np.inf)

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            farthest = -1.0, problem.sample[:1]
            for rows in (block.points() for block in problem.blocks()):
                costs = np.minimum(running[rows.ids], problem.nearest_costs(rows, centers))
                costs[rows.ids == served] = -1.0
                running[rows.ids] = costs
                if costs.max() > farthest[0]:
                    farthest = float(costs.max()), rows[[int(costs.argmax())]]
            return farthest

        return open_centers

    def far_rows(self, centers: Points, count: int) -> tuple[Points, Array]:
        """The rows that cost most under `centers`, farthest first, and their costs.

        They are those that may be left out, and `count` more.
        """
        problem = self._problem
        far, far_costs = problem.sample[:0], np.empty(0)
        for block in problem.blocks():
            costs = np.append(far_costs, problem.row_costs(block.points(), centers)[0])
            far = Points.join(far, block.points())
            worst = largest(costs, problem.deciding(costs, far.ids) + count - 1)
            far, far_costs = far[worst], costs[worst]
        return far, far_costs

    def measure(self, centers: Points) -> Solution:
        far, costs = self.far_rows(centers, 1)
        return self._problem.solution(centers, costs, far.ids)

    def short_rows(self, centers: Points, radius: float) -> Points:
        far, costs = self.far_rows(centers, self._problem.n_rows)
        far = far[costs > radius]
        return far[new_witnesses(*self._problem.row_costs(far, centers), 0)]

    def require_reachable(self) -> None:
        """Raises the error for a given radius that not even all sites keep to."""
        problem = self._problem
        if problem.sites is not None:
            far, costs = self.far_rows(problem.sites, 1)
            problem.require_within(far.ids, costs)
