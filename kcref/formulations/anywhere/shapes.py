"""What a ball is under each metric, in the metric's embedded coordinates.

On the sphere these are unit vectors. Rows fit a cap of angle a, up to a hemisphere, exactly if
they fit a ball of radius sin(a).
"""

import math

import numpy as np

from kcref.distances.metrics import EARTH_RADIUS_KM, METRICS
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.rows.arrays import Array

SLACK, ANGLE_SLACK = 1e-8, 1e-14
"""Questions are about balls that are wider by this, which is more than the checker adds."""


class Shapes:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        name = problem.metric.name
        self.is_box, self.is_sphere = name == "chebyshev", name == "haversine"
        self.is_flat = problem.n_columns <= 2
        self.gaps = METRICS["chebyshev" if self.is_box else "euclidean"].distances
        self._unit = EARTH_RADIUS_KM if self.is_sphere else 1.0

    def embed(self, points: Points) -> Array:
        return np.asarray(self.problem.embed(points), np.float64)

    def length(self, cost: float) -> float:
        """The true radius; on the sphere, the angle."""
        return self.problem.metric.radius(cost) / self._unit

    def widened(self, cost: float, times: float = 1) -> float:
        length = self.length(cost) * (1 + times * SLACK) + times * ANGLE_SLACK * self.is_sphere
        return self.problem.metric.cost(length * self._unit)

    def ball_radius(self, cost: float) -> float:
        """Rows that one center serves at this cost lie in a ball so wide."""
        length = self.length(cost)
        if self.is_sphere:
            return math.sin(length) if length < math.pi / 2 else math.inf
        return length

    def gap(self, cost: float) -> float:
        """Between a center and a row that costs so much."""
        length = self.length(cost)
        return 2 * math.sin(min(length, math.pi) / 2) if self.is_sphere else length

    def located(self, points: Array) -> Points:
        """In the caller's coordinates, with numbers that no row has."""
        if self.is_sphere:
            x, y, z = points.T
            points = np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))
        return Points.of(self.problem.n_rows + np.arange(len(points)), points)

    def with_fixed(self, free: Points) -> Points:
        """The fixed centers, and then `free`, numbered afresh."""
        numbers = self.problem.n_rows + np.arange(len(free))
        return Points.join(self.problem.fixed, Points.of(numbers, free.values.astype(np.float64)))
