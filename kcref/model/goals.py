"""What is minimised: the radius, the number or cost of the centers, or the unserved demand.

A search asks whether a *level* of that quantity can be met, and needs to know no more of it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from kcref.distances.metrics import EARTH_RADIUS_KM
from kcref.distances.source import Metric
from kcref.model.amounts import Amounts
from kcref.model.solution import Solution
from kcref.model.tolerance import (
    FREE_IMPROVEMENT,
    PROMISE,
    ROUNDING,
    closing_bound,
    cutoff,
    free_bounds_meet,
    most_free_radius,
)

NEAR = 0.004
"""Within this share of the incumbent, bisection gives way to asking for anything better."""


@dataclass(frozen=True)
class Goal(ABC):
    """The defaults are those of a whole quantity, with k centers."""

    metric: Metric
    k: int
    """A solution has at least so many centers."""

    seeks_radius = False

    @property
    def least(self) -> float:
        """A lower bound that needs no proof."""
        return 0

    @property
    def most_centers(self) -> int:
        return self.k

    @property
    def given_cost(self) -> float:
        """The most that a row may cost in any solution, and still be served."""
        return math.inf

    @property
    def enough_cost(self) -> float:
        """Farthest-first stops once no row costs more."""
        return 0.0

    def with_k(self, k: int) -> "Goal":
        return replace(self, k=k)

    @abstractmethod
    def question(self, level: float) -> tuple[int, float]:
        """The number of centers and the cost that `level` stands for."""

    @abstractmethod
    def value(self, solution: Solution) -> float: ...

    def spare(self, level: float, usual: int) -> int:
        """The worth that may go unserved at `level`."""
        return usual

    def budget(self, level: float) -> int | None:
        """The most that the centers may cost at `level`, if that is what a level is."""
        return None

    def centers(self, best: float) -> float:
        """How many a solution of that value has."""
        return self.k

    def helps(self, least_cost: float, cost: float) -> bool:
        """Whether to open the best site of a row that now has this `cost`."""
        return least_cost < cost

    def below(self, value: float) -> float:
        """The highest level that improves on `value`."""
        return value - 1

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        """A level from `low` up to, but not including, `high`."""
        return self.below(high)

    def closing(self, floor: float, best: float, gap: float) -> float:
        """The lowest level whose refutation brings the bounds within `gap`."""
        return self.below(best)

    def scaled(self, level: float, factor: float) -> float:
        """About the level at which each ball is `factor` times as wide."""
        return level

    def highest(self, is_refuted: Callable[[float], bool]) -> float:
        """Of the whole levels, the highest that is refuted; or one below the `least`."""
        low, high = int(self.least) - 1, int(self.below(math.inf)) + 1
        while high - low > 1 + (max(low, 0) >> 40):
            middle = (low + high) // 2
            low, high = (middle, high) if is_refuted(middle) else (low, middle)
        return low

    def refuted_by_count(self, needed: int, cost: float) -> float | None:
        """The highest level that is refuted if so many centers are needed at this cost."""
        return None

    def bound(self, level: float, next_cost: float, best: float) -> float:
        """The lower bound that refuting `level` gives, if no cost lies below `next_cost`."""
        return math.floor(level) + 1

    def is_impossible(self, lower: float) -> bool:
        return math.isinf(lower)

    def is_met(self, lower: float, upper: float) -> bool:
        """Whether bounds with a gap left count as equal."""
        return lower >= upper

    def shown(self, lower: float, upper: float) -> tuple[float, float]:
        """The bounds as the caller sees them, the smaller first."""
        return float(lower), float(upper)

    def shown_bound(self, lower: float) -> float:
        return float(lower)

    def stored_lower(self, smaller: float, larger: float) -> float:
        """The lower bound from what was `shown`."""
        return smaller


@dataclass(frozen=True)
class LeastRadius(Goal):
    seeks_radius = True

    def question(self, level: float) -> tuple[int, float]:
        return self.k, level

    def value(self, solution: Solution) -> float:
        return solution.cost

    def below(self, value: float) -> float:
        return cutoff(value)

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        return cutoff(high) if low >= high * (1 - NEAR) else cutoff(low + share * (high - low))

    def closing(self, floor: float, best: float, gap: float) -> float:
        return min(self.below(best), max(floor, closing_bound(best, gap)))

    def scaled(self, level: float, factor: float) -> float:
        return level * factor**self.metric.degree

    def refuted_by_count(self, needed: int, cost: float) -> float | None:
        return cost if needed > self.k else None

    def bound(self, level: float, next_cost: float, best: float) -> float:
        return best if level >= self.below(best) else next_cost


@dataclass(frozen=True)
class FewestCenters(Goal):
    radius: float
    n_sites: int

    @property
    def least(self) -> float:
        return self.k

    @property
    def most_centers(self) -> int:
        return self.n_sites

    @property
    def given_cost(self) -> float:
        return _cost_within(self.metric, self.radius)

    @property
    def enough_cost(self) -> float:
        return self.given_cost

    def question(self, level: float) -> tuple[int, float]:
        return int(level), self.given_cost

    def value(self, solution: Solution) -> float:
        is_within = solution.cost / (1 + ROUNDING) <= self.given_cost
        return len(solution.centers) if is_within else math.inf

    def centers(self, best: float) -> float:
        return best

    def helps(self, least_cost: float, cost: float) -> bool:
        return least_cost <= self.given_cost

    def below(self, value: float) -> float:
        return min(value - 1, self.n_sites)

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        low = min(low, self.n_sites)
        high = min(high, self.n_sites + 1)
        return min(high - 1, math.floor(low + share * (high - low)))

    def scaled(self, level: float, factor: float) -> float:
        return level * factor**2

    def refuted_by_count(self, needed: int, cost: float) -> float | None:
        return needed - 1

    def is_impossible(self, lower: float) -> bool:
        return lower > self.n_sites


@dataclass(frozen=True)
class LeastCost(FewestCenters):
    """A level is what the centers may cost, in whole units."""

    costs: Amounts

    @property
    def least(self) -> float:
        return 0

    def question(self, level: float) -> tuple[int, float]:
        return self.n_sites, self.given_cost

    def budget(self, level: float) -> int:
        return int(min(level, self.costs.total))

    def value(self, solution: Solution) -> float:
        is_within = super().value(solution) < math.inf
        return int(self.costs.units[solution.centers.ids].sum()) if is_within else math.inf

    def centers(self, best: float) -> float:
        return best * self.n_sites / max(1, self.costs.total)

    def below(self, value: float) -> float:
        return min(value - 1, self.costs.total)

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        top = self.below(high)
        if low >= top * (1 - NEAR):
            return top
        return max(math.ceil(low), min(top, math.floor(low + share * (top - low))))

    def refuted_by_count(self, needed: int, cost: float) -> float | None:
        return None

    def is_impossible(self, lower: float) -> bool:
        return lower > self.costs.total

    def shown(self, lower: float, upper: float) -> tuple[float, float]:
        return self.shown_bound(lower), self.shown_bound(upper)

    def shown_bound(self, lower: float) -> float:
        return lower if math.isinf(lower) else self.costs.amount(int(lower))

    def stored_lower(self, smaller: float, larger: float) -> float:
        units = Fraction(smaller) / self.costs.unit
        return math.ceil(units * (1 - Fraction(1, 2**50)))


@dataclass(frozen=True)
class MostDemand(Goal):
    """A level is the demand that may go unserved, in whole units."""

    radius: float
    amounts: Amounts

    @property
    def given_cost(self) -> float:
        return _cost_within(self.metric, self.radius)

    def question(self, level: float) -> tuple[int, float]:
        return self.k, self.given_cost

    def value(self, solution: Solution) -> float:
        return solution.unserved

    def below(self, value: float) -> float:
        return min(value - 1, self.amounts.total)

    def spare(self, level: float, usual: int) -> int:
        return int(min(level, self.amounts.total))

    def shown(self, lower: float, upper: float) -> tuple[float, float]:
        served = self.amounts.amount(self.amounts.total - int(min(upper, self.amounts.total)))
        return served, served if lower >= upper else self.shown_bound(lower)

    def shown_bound(self, lower: float) -> float:
        return self.amounts.at_least(self.amounts.total - int(lower))

    def stored_lower(self, smaller: float, larger: float) -> float:
        most = math.floor(Fraction(larger) / self.amounts.unit * (1 + Fraction(1, 2**50)))
        return max(0, self.amounts.total - most)


@dataclass(frozen=True)
class LeastFreeRadius(LeastRadius):
    """With centers anywhere, optima are irrational, and the bounds only come near each other."""

    is_polished: bool = True
    """Whether a cover can be moved to a local optimum. Otherwise only bisection gets there."""

    def below(self, value: float) -> float:
        return value * (1 - FREE_IMPROVEMENT)

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        is_wide_cap = self.metric.name == "haversine" and high >= 1.5 * EARTH_RADIUS_KM
        is_near = low >= high * (1 - NEAR) and self.is_polished and not is_wide_cap
        return self.below(high) if is_near else min(low + share * (high - low), self.below(high))

    def bound(self, level: float, next_cost: float, best: float) -> float:
        """Questions are about balls that are wider by far more than this step."""
        return math.nextafter(level, math.inf)

    def is_met(self, lower: float, upper: float) -> bool:
        return free_bounds_meet(lower, upper, self.metric.name == "haversine")


@dataclass(frozen=True)
class FewestFreeCenters(FewestCenters):
    def value(self, solution: Solution) -> float:
        """A ball that just fits has an irrational center, so a row may be a little outside."""
        most = self.metric.cost(most_free_radius(self.radius, self.metric.name))
        return len(solution.centers) if solution.cost <= most else math.inf


def at_sites(goal: Goal) -> Goal:
    """For the same problem without centers anywhere."""
    if isinstance(goal, FewestCenters):
        return FewestCenters(goal.metric, goal.k, goal.radius, goal.n_sites)
    return LeastRadius(goal.metric, goal.k)


def _cost_within(metric: Metric, radius: float) -> float:
    """A row exactly on the radius is inside, however its distance rounds."""
    return cutoff(metric.cost(radius) * (1 + PROMISE))
