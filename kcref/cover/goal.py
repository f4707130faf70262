"""What is minimised: the radius for k centers, or the number of centers for a radius.

The search asks whether a *level* of that quantity can be reached, and needs to know no more.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from kcref.distances.metrics import EARTH_RADIUS_KM
from kcref.driver.ledger import Solution
from kcref.model.problem import Problem
from kcref.model.tolerance import FREE_IMPROVEMENT, PROMISE, ROUNDING, cutoff, most_free_radius
from kcref.rows.errors import BadValue

NEAR = 0.004
"""Within this share of the incumbent, bisection gives way to asking for anything better."""


class Goal(Protocol):
    @property
    def least(self) -> float:
        """A lower bound that needs no proof."""

    @property
    def within(self) -> float | None:
        """The cost that every solution must keep to, if there is one."""

    def question(self, level: float) -> tuple[int, float]:
        """The number of centers and the cost that `level` stands for."""

    def centers(self, best: float) -> float:
        """How many a solution of that value has."""

    def value(self, solution: Solution) -> float: ...

    def below(self, value: float) -> float:
        """The highest level that improves on `value`."""

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        """A level from `low` up to, but not including, `high`."""

    def above(self, level: float, next_cost: float) -> float:
        """The lower bound that refuting `level` gives, if no cost lies below `next_cost`."""


@dataclass(frozen=True)
class LeastRadius:
    k: int
    least = 0.0
    within = None

    def question(self, level: float) -> tuple[int, float]:
        return self.k, level

    def centers(self, best: float) -> float:
        return self.k

    def value(self, solution: Solution) -> float:
        return solution.cost

    def below(self, value: float) -> float:
        return cutoff(value)

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        return cutoff(high) if low >= high * (1 - NEAR) else cutoff(low + share * (high - low))

    def above(self, level: float, next_cost: float) -> float:
        return next_cost


@dataclass(frozen=True)
class FewestCenters:
    least: float
    within: float

    def question(self, level: float) -> tuple[int, float]:
        return int(level), self.within

    def centers(self, best: float) -> float:
        return best

    def value(self, solution: Solution) -> float:
        return len(solution.centers) if solution.cost / (1 + ROUNDING) <= self.within else math.inf

    def below(self, value: float) -> float:
        return value - 1

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        return min(high - 1, math.floor(low + share * (high - low)))

    def above(self, level: float, next_cost: float) -> float:
        return level + 1


@dataclass(frozen=True)
class LeastFreeRadius(LeastRadius):
    exact_below: float
    """Below this cost, a cover is polished to a local optimum. Above, only bisection gets there."""

    def below(self, value: float) -> float:
        return value * (1 - FREE_IMPROVEMENT)

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        is_near = low >= high * (1 - NEAR) and high < self.exact_below
        return self.below(high) if is_near else min(low + share * (high - low), self.below(high))


@dataclass(frozen=True)
class FewestFreeCenters(FewestCenters):
    most: float
    """A ball that just fits has an irrational center, so a row may cost up to this."""

    def value(self, solution: Solution) -> float:
        return len(solution.centers) if solution.cost <= self.most else math.inf


def goal_of(problem: Problem) -> Goal:
    if problem.radius_limit is None:
        if problem.is_anywhere:
            is_sphere = problem.metric.name == "haversine"
            return LeastFreeRadius(problem.k, 1.5 * EARTH_RADIUS_KM if is_sphere else math.inf)
        return LeastRadius(problem.k)
    limit, metric = problem.radius_limit, problem.metric
    within = cost_within(problem, limit)
    if problem.is_anywhere:
        most = metric.cost(most_free_radius(limit, metric.name))
        return FewestFreeCenters(problem.k, within, most)
    return FewestCenters(problem.k, within)


def cost_within(problem: Problem, radius: float) -> float:
    """A row exactly on the radius is inside, however its distance rounds."""
    return cutoff(problem.metric.cost(radius) * (1 + PROMISE))


def unreachable_within(problem: Problem, row: int, least_cost: float) -> BadValue:
    """The error for a radius that `row` cannot be served within, whatever the number of centers."""
    least = problem.metric.radius(least_cost)
    advice = f"; the least workable radius is {least:.15g}" if least < math.inf else ""
    template = f"no site is within radius {problem.radius_limit:.15g} of demand {{place}}{advice}"
    return BadValue("X", template, row)
