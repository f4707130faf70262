"""Algorithm 2 for every variant: separate sites, fixed centers, outliers and a given radius."""

import math
from collections.abc import Callable, Iterator

from kcref.cover.goal import goal_of
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Traversable
from kcref.driver.traversal import Greedy, starting_rows
from kcref.model.points import Points
from kcref.model.problem import Problem


def traverse(
    problem: Problem, rows: Traversable, centers: Points, start: Points, within: float | None = None
) -> Greedy:
    """Open the closest site to the farthest row, again and again.

    Begins from `centers`, or at the row `start` if there are none. Ends at k centers or, given
    `within`, when every row costs at most that.
    """
    open_centers = rows.opener()
    cost, row = open_centers(centers, -1) if len(centers) else (math.inf, start)
    opened, visited, separation, beyond_help = [centers], [], math.inf, 0
    numbers, radii, set_aside = set(centers.ids.tolist()), [cost] * len(centers), 0.0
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
        set_aside = max(set_aside, best)
        radii += [max(cost, set_aside)] * int(helps)
    centers = problem.complete(Points.join(*opened))
    cost_is_objective = problem.sites is None and not problem.outliers
    solution = Solution(centers, max(cost, 0.0)) if cost_is_objective else rows.measure(centers)
    return Greedy(solution, Points.join(*visited, row), separation, radii)


def traversals(
    problem: Problem, rows: Traversable, overdue: Callable[[], bool], starts: int | None = None
) -> Iterator[Greedy]:
    """Traversals from row 0 and from random rows. The first is made even if time is up."""
    for start in starting_rows(problem, overdue, starts):
        yield traverse(problem, rows, problem.fixed, start, goal_of(problem).within)
