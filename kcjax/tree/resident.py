"""This rank's rows on the device, for the traversals with which the tree starts."""

import numpy as np

from kcjax.data.held import JaxHeld
from kcjax.kernels.device import Device
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Opener
from kcref.model.points import Points
from kcref.model.problem import Problem


class ResidentRows:
    def __init__(self, problem: Problem, device: Device, points: Points) -> None:
        self._problem, self._points = problem, points
        # XLA would flush subnormal float32 values while it widens them.
        wide = np.asarray(problem.embed(points), np.float64)
        self._held = JaxHeld(device, problem.metric, wide) if len(points) else None

    def opener(self) -> Opener:
        problem, traversal = self._problem, self._held.traversal() if self._held else None

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            cost, position = -1.0, 0
            if traversal:
                at = served - problem.first_row
                at = at if 0 <= at < problem.n_local else -1
                cost, position = traversal.open(problem.embed(centers), at)
            return problem.costliest(cost, self._points[position : position + 1])

        return open_centers

    def measure(self, centers: Points) -> Solution:
        costs = self._held.nearest(self._problem.embed(centers)) if self._held else np.zeros(1)
        return Solution(centers, float(self._problem.ranks.maximum(costs.max(keepdims=True))[0]))
