"""The row pass in plain NumPy. In row generation, this is the separation step."""

import numpy as np

from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, largest
from kcref.rows.errors import BadValue
from kcref.search.greedy import Opener, Traversable


def new_witnesses(costs: Array, labels: Array, count: int) -> Array:
    """Positions of the `count` farthest rows, and of each cluster's farthest. They may repeat.

    The count must be more than the outliers, which could swallow any fewer.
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
        """The `count` rows that cost most under `centers`, farthest first, and their costs."""
        far = self._problem.sample[:0]
        far_costs = np.empty(0)
        for block in self._problem.blocks():
            costs = np.append(far_costs, self._problem.nearest_costs(block.points(), centers))
            worst = largest(costs, count)
            far = Points.join(far, block.points())[worst]
            far_costs = costs[worst]
        return far, far_costs

    def measure(self, centers: Points) -> Solution:
        far, costs = self.far_rows(centers, self._problem.outliers + 1)
        return Solution.of(centers, costs, far.ids, self._problem.outliers)

    def unreachable(self, sites: Points) -> BadValue:
        """The error for a radius that not even all `sites` keep to."""
        far, costs = self.far_rows(sites, self._problem.outliers + 1)
        return self._problem.unreachable_within(far.ids[-1], costs[-1])
