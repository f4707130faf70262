"""Algorithm 2: farthest-first traversal, and the lower bound that comes with it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from kcref.arrays import Array
from kcref.driver import Ledger, Solution
from kcref.points import Points
from kcref.problem import Problem
from kcref.resident import Opener


class Traversable(Protocol):
    def opener(self) -> Opener: ...

    def measure(self, centers: Points) -> Solution: ...


@dataclass(frozen=True)
class Greedy:
    solution: Solution
    visited: Points
    """The rows in the order of their visit, and last the farthest one left."""
    separation: float
    """The cost of the last row to get a center: no two centers are nearer than this."""


def traverse(
    problem: Problem, rows: Traversable, centers: Points, start: Points, within: float | None = None
) -> Greedy:
    """Open the closest site to the farthest row, again and again (Algorithm 2).

    Begins from `centers`, or at the row `start` if there are none. Ends at k centers or, given
    `within`, when every row costs at most that.
    """
    open_centers = rows.opener()
    cost, row = open_centers(centers, -1) if len(centers) else (math.inf, start)
    opened, visited, separation, beyond_help = [centers], [], math.inf, 0
    numbers = set(centers.ids.tolist())
    while cost > (within or 0.0) and (within is not None or len(numbers) < problem.k):
        site = problem.closest_site(row)
        best = 0.0 if problem.sites is None else problem.costs(row, site).item()
        helps = site.ids[0] not in numbers and (best < cost if within is None else best <= within)
        if helps:
            opened.append(site)
            numbers.add(site.ids[0])
            separation = cost
        elif (beyond_help := beyond_help + 1) > problem.outliers:
            break
        visited.append(row)
        cost, row = open_centers(site if helps else site[:0], row.ids[0])
    centers = problem.complete(Points.join(*opened))
    cost_is_objective = problem.sites is None and not problem.outliers
    solution = Solution(centers, max(cost, 0.0)) if cost_is_objective else rows.measure(centers)
    return Greedy(solution, Points.join(*visited, row), separation)


def default_starts(problem: Problem) -> int:
    """As many starts as a fraction of a second allows, from 3 to 32."""
    work = problem.k * (problem.n_rows * problem.terms + 100_000)
    return min(max(3, 10_000_000 // work), 32)


def traversals(
    problem: Problem, rows: Traversable, overdue: Callable[[], bool], starts: int | None = None
) -> Iterator[Greedy]:
    """Traversals from row 0 and from random rows. The first is made even if time is up."""
    count = 1 if len(problem.fixed) else starts or default_starts(problem)
    first_rows = Points.join(problem.fetch(np.zeros(1, np.int64)), problem.sample[:count])
    first_rows = first_rows.distinct()[:count]
    for number in range(len(first_rows)):
        if number and overdue():
            return
        yield traverse(problem, rows, problem.fixed, first_rows[[number]])


def greedy_bound(problem: Problem, greedy: Greedy) -> tuple[float, Array]:
    """A lower bound and its witnesses; 0 where the problem has no triangle inequality.

    The visited rows are at least the greedy radius from each other and from the fixed centers.
    They outnumber the free centers, so two share one, and the optimal radius is at least half.
    """
    ratio = problem.greedy_ratio
    return greedy.solution.cost / ratio if ratio else 0.0, greedy.visited.ids


def record(problem: Problem, ledger: Ledger, greedy: Greedy) -> None:
    """Note both bounds of a traversal of all rows."""
    ledger.offer(greedy.solution, greedy.solution.cost)
    ledger.prove(*greedy_bound(problem, greedy))
