"""Where a farthest-first traversal starts, and the two bounds that it gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.model.solution import Solution


@dataclass(frozen=True)
class Greedy:
    solution: Solution
    visited: Points
    """The rows in the order of their visit, and last the farthest one left."""
    separation: float
    """The cost of the last row to get a center: no two centers are nearer than this."""
    radii: Sequence[float] = ()
    """The largest cost after each center, where that was noted. Spare centers have none."""
    is_whole: bool = True
    """False if it was stopped. It may then have fewer than k centers."""

    def bound(self, problem: Problem) -> tuple[float, Proof | None]:
        """The lower bound, where the problem has a triangle inequality.

        The visited rows are at least the greedy radius from each other and from the fixed centers.
        They outnumber the free centers, so two share one, and the optimal radius is at least half.
        """
        if not problem.greedy_ratio or (problem.service and not len(self.radii)):
            return 0.0, None
        # What counts is the picks' own radius, whatever needs and limits made of the solution.
        cost = max(0.0, self.radii[-1]) if problem.service else self.solution.cost
        return cost / problem.greedy_ratio, Proof.packing(self.visited.ids)


def starting_rows(
    problem: Problem, overdue: Callable[[], bool], count: int | None = None, first: int = 0
) -> Iterator[Points]:
    """That row, and then random ones until time is up. By default, 3 to 32."""
    work = problem.k * (problem.n_rows * problem.terms + 100_000)
    count = count or (None if problem.goal.seeks_radius else 1)
    count = 1 if len(problem.fixed) else count or min(max(3, 10_000_000 // work), 32)
    rows = Points.join(problem.fetch(np.array([first])), problem.sample[:count]).distinct()
    for number in range(min(count, len(rows))):
        if number and overdue():
            return
        yield rows[[number]]
