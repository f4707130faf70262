"""Making good centers better, by moves that are exact on a part of the problem."""

import numpy as np

from kcjax.cover.exact import MANY_SETS
from kcjax.cover.working_set import WorkingSet
from kcjax.data.holding import hold, product_work, work_terms
from kcjax.data.space import Far
from kcref.driver.ledger import Solution
from kcref.model.arrays import Array, largest
from kcref.model.points import Points
from kcref.model.problem import Problem

ROUND_WORK = 3_000_000
"""What the Python around one question costs."""
MEASURED_SHARE, OUTER_SHARE = 0.97, 0.75
"""Only rows that cost more than these shares of the radius are listed."""
MOST_MOVES = 8


class Polisher:
    def __init__(self, problem: Problem, held: WorkingSet, seed: int, cancel: Array) -> None:
        self._problem, self._held, self._cancel = problem, held, cancel
        self.work = 0

    def measure(self, centers: Points, radius: float) -> tuple[Solution, Far]:
        """On the rows held. Also lists at least those beyond `radius`."""
        rows, terms = self._held.rows, work_terms(self._problem)
        far = rows.far(centers, radius * MEASURED_SHARE)
        self.work += len(rows.points) * terms * (6 if terms < 5 else 1 + len(centers) // 16)
        self.work += product_work(self._problem, rows.points, len(centers) // 2)
        self.work += 100 * len(far.costs) + 8000 * len(centers)
        return rows.measure(centers, far), far

    def slots_near(self, centers: Points) -> Array:
        """The free centers among the sites held. One that is not held gives way to the nearest."""
        sites, free = self._held.sites, centers.without(self._problem.fixed)
        slots = sites.slots_of(free)
        if len(slots) < len(free) and self._problem.metric.formula:
            absent = free.without(sites.at(slots))
            own = np.arange(len(absent))
            slots = np.append(
                slots, sites.recentered(Points.of(absent.ids, absent.values), own, 0 * own)
            )
        return np.unique(slots)

    def recentered(self, witnesses: Points, chosen: Array) -> Array:
        """Move each of the slots `chosen` to the best one for its witnesses."""
        sites, spare = self._held.sites, self._problem.outliers
        if len(witnesses) <= spare or not len(chosen):
            return chosen
        held = hold(self._problem, witnesses)
        for _ in range(2 if len(chosen) < MANY_SETS else 1):
            far = held.far(sites.at(chosen))
            inside = np.delete(
                np.arange(len(far.costs)), largest(far.costs, spare) if spare else []
            )
            before = chosen
            chosen = sites.recentered(witnesses[far.positions[inside]], far.labels[inside], chosen)
            self.work += (
                1500 * len(witnesses)
                + 15_000 * len(chosen)
                + len(sites.points) * work_terms(self._problem)
            )
            if np.array_equal(before, chosen):
                break
        return chosen

    def polished(self, solution: Solution) -> Solution:
        """Move each center to the best site for all of its rows, for as long as that helps."""
        problem, rows, sites = self._problem, self._held.rows, self._held.widest_sites
        if problem.terms > 4:
            return solution
        for _ in range(MOST_MOVES):
            slots = sites.slots_of(solution.centers.without(problem.fixed))
            centers = Points.join(sites.at(slots), problem.fixed)
            if len(centers) < len(solution.centers) or self._cancel[0]:
                break
            far = rows.far(centers, solution.cost * OUTER_SHARE**problem.metric.degree)
            own = (far.labels < len(slots)) & (far.costs <= solution.cost)
            slots = sites.recentered(rows.points[far.positions[own]], far.labels[own], slots)
            self.work += 700 * len(far.costs) + ROUND_WORK
            moved, _ = self.measure(problem.complete(sites.at(slots)), solution.cost)
            if moved.cost >= solution.cost:
                break
            solution = moved
        return solution
