"""Algorithm 2 for every variant: separate sites, fixed centers, outliers and a given radius."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from kcref.driver.traversal import Greedy, starting_rows
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.solution import Solution
from kcref.search.findings import Bounded, Feasible, Finding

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
        stops: Watcher | None = None,
    ) -> Greedy:
        """Open the closest site to the farthest row, again and again.

        Begins from `centers`, or at the row `start` if there are none. Ends at k centers or, for
        the fewest centers, when every row is within the radius.
        """
        problem = self._problem
        open_centers = self.opener()
        cost, row = open_centers(centers, -1) if len(centers) else (math.inf, start)
        opened = [centers]
        visited = []
        numbers = set(centers.ids.tolist())
        radii = [cost] * len(centers)
        separation = math.inf
        set_aside = 0.0
        beyond_help = 0
        is_whole = True
        while cost > problem.goal.enough_cost and len(numbers) < problem.goal.most_centers:
            if numbers and stops and stops(cost):
                is_whole = False
                break
            site = problem.closest_site(row)
            best = 0.0 if problem.sites is None else problem.costs(row, site).item()
            helps = site.ids[0] not in numbers and problem.goal.helps(best, cost)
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
        cost_is_objective = problem.sites is None and not (problem.outliers or problem.service)
        solution = Solution(centers, max(cost, 0.0)) if cost_is_objective else self.measure(centers)
        return Greedy(solution, Points.join(*visited, row), separation, radii, is_whole)

    def traverse_with_quotas(self, centers: Points, start: Points, stops: Watcher) -> Greedy:
        """Passes over a row whose group is full. With separate sites, the nearest that may join
        opens. No factor is guaranteed."""
        problem, rules = self._problem, self._problem.rules
        open_centers = self.opener()
        cost, row = open_centers(centers, -1) if len(centers) else (math.inf, start)
        chosen = centers.ids
        can_join = rules.candidates(chosen, problem.k, problem.n_sites)
        is_whole = True
        while cost >= 0 and len(chosen) < problem.k:
            if len(chosen) and stops(cost):
                is_whole = False
                break
            site = Points.of(row.ids, row.values)[can_join[row.ids]] if not problem.sites else None
            if site is None:
                assert problem.sites is not None
                others = np.flatnonzero(can_join)
                site = problem.sites[others[problem.costs(row, problem.sites)[:, others].argmin(1)]]
            if len(site):
                chosen = np.append(chosen, site.ids)
                can_join = rules.candidates(chosen, problem.k, problem.n_sites)
            if not len(chosen):
                row = problem.fetch(np.flatnonzero(can_join)[:1])
                continue
            cost, row = open_centers(site, row.ids[0])
        centers = problem.fetch_sites(chosen)
        centers = problem.complete(centers) if is_whole else centers
        return Greedy(self.measure(centers), row, math.inf, is_whole=is_whole)

    def backed_up(self, solution: Solution) -> Solution:
        """For a given radius: adds centers near the rows that lack some, for as long as it can."""
        problem, radius = self._problem, self._problem.goal.given_cost
        while solution.cost > radius and problem.need > 1:
            centers = solution.centers
            rows = self.short_rows(centers, radius)
            sites = Points.of(rows.ids, rows.values)
            if problem.sites is not None and len(others := problem.sites.without(centers)):
                costs, labels = problem.nearest(rows, others)
                sites = others[labels[costs <= radius]]
            elif problem.sites is not None:
                break
            if len(joined := problem.complete(Points.join(centers, sites))) <= len(centers):
                break
            solution = self.measure(joined)
        return solution

    def short_rows(self, centers: Points, radius: float) -> Points:
        """Of each center's rows that are not served within `radius`, the costliest."""
        raise NotImplementedError

    def traversals(self, overdue: Callable[[], bool]) -> Iterator[Greedy]:
        """From row 0 and from random rows. The first is made even if time is up."""
        starts = starting_rows(self._problem, overdue)
        return (self.traverse(self._problem.fixed, start) for start in starts)


def findings_of(greedy: Greedy, problem: Problem) -> list[Finding]:
    """Of a traversal of all rows."""
    return [Feasible(greedy.solution), Bounded(*greedy.bound(problem))]
