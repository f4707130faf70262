"""Algorithm 2 for every variant: separate sites, fixed centers, outliers and a given radius."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from kcref.driver.ledger import Solution
from kcref.driver.traversal import Greedy, starting_rows
from kcref.model.points import Points
from kcref.model.problem import Problem

Opener = Callable[[Points, int], tuple[float, Points]]
"""Opens centers, and sets aside the row with the given number (-1 for none). Returns the cost
of the farthest row left and that row. The cost is -1 if no row is left."""
Watcher = Callable[[float], bool]
"""Is told the largest cost so far, and says whether to stop."""


class Traversable(ABC):
    """A backend's rows, as farthest-first traversal (Gonzalez, 1985) needs them."""

    _problem: Problem

    @abstractmethod
    def opener(self) -> Opener:
        """A new traversal."""

    @abstractmethod
    def measure(self, centers: Points) -> Solution: ...

    def traverse(
        self,
        centers: Points,
        start: Points,
        within: float | None = None,
        stops: Watcher | None = None,
    ) -> Greedy:
        """Open the closest site to the farthest row, again and again.

        Begins from `centers`, or at the row `start` if there are none. Ends at k centers or, given
        `within`, when every row costs at most that.
        """
        problem, open_centers = self._problem, self.opener()
        cost, row = open_centers(centers, -1) if len(centers) else (math.inf, start)
        opened, visited = [centers], []
        numbers, radii = set(centers.ids.tolist()), [cost] * len(centers)
        separation, set_aside, beyond_help, is_whole = math.inf, 0.0, 0, True
        while cost > (within or 0.0) and (within is not None or len(numbers) < problem.k):
            if numbers and stops and stops(cost):
                is_whole = False
                break
            site = problem.closest_site(row)
            best = 0.0 if problem.sites is None else problem.costs(row, site).item()
            helps = site.ids[0] not in numbers and (
                best < cost if within is None else best <= within
            )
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
        centers = problem.complete(Points.join(*opened)) if is_whole else Points.join(*opened)
        cost_is_objective = problem.sites is None and not problem.outliers
        solution = Solution(centers, max(cost, 0.0)) if cost_is_objective else self.measure(centers)
        return Greedy(solution, Points.join(*visited, row), separation, radii, is_whole)

    def traversals(self, overdue: Callable[[], bool]) -> Iterator[Greedy]:
        """To k centers, from row 0 and from random rows. The first is made even if time is up."""
        starts = starting_rows(self._problem, overdue)
        return (self.traverse(self._problem.fixed, start) for start in starts)
