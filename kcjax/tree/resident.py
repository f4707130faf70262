"""This rank's rows on the device, for the traversals with which the tree starts."""

import numpy as np

from kcjax.kernels.device import Device
from kcjax.spaces.on_device import Shards
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.solution import Solution
from kcref.search.greedy import Opener, Traversable


class ResidentRows(Traversable):
    def __init__(self, problem: Problem, device: Device, points: Points) -> None:
        self._problem, self._points = problem, points
        self._held = Shards(device, problem.metric, problem.embed(points)) if len(points) else None

    def opener(self) -> Opener:
        problem = self._problem
        traversal = self._held.traversal(None) if self._held else None

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            cost = -1.0
            position = 0
            if traversal:
                at = served - problem.first_row
                at = at if 0 <= at < problem.n_local else -1
                cost, position = traversal(problem.embed(centers), at)
            row = self._points[position : position + 1]
            payload = row.pack() if len(row) else np.zeros((1, problem.n_columns + 2))
            costs, payload = problem.ranks.best(np.array([cost]), payload)
            return float(costs[0]), Points.unpack(payload)

        return open_centers

    def measure(self, centers: Points) -> Solution:
        costs = self._held.nearest(self._problem.embed(centers)) if self._held else np.zeros(1)
        return Solution(centers, float(self._problem.ranks.maximum(costs.max(keepdims=True))[0]))
