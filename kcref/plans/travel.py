"""What the tie-break measures and assigns with. kcjax has quicker ways."""

from collections.abc import Callable

import numpy as np

from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.plans.least_travel import Choices, least_travel
from kcref.rows.arrays import Array


class Travel:
    def __init__(self, problem: Problem, stopped: Callable[[], bool]) -> None:
        self.problem, self.stopped = problem, stopped

    def within(self, rows: Points, cost: float) -> Callable[[Points], Array]:
        """From a site to the positions of the `rows` that it serves at that cost."""
        return lambda site: np.flatnonzero(self.problem.costs(rows, site) <= cost)

    def assign(self, choices: Choices, labels: Array) -> Array:
        return least_travel(choices, labels, self.stopped)
