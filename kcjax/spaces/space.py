"""Points held in memory, to be asked about as rows or as sites.

A held point is known by its *slot*. Each question spends the work that it took.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.plan import Plan
from kcjax.setcover.containment import Known
from kcjax.setcover.incidence import Entries
from kcref.model.goals import MostDemand
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.model.tolerance import ROUNDING
from kcref.rows.arrays import Array
from kcref.search.greedy import Traversable
from kcref.search.separation import new_witnesses


class Far(NamedTuple):
    """Rows, by their position among the points, with their costs and nearest centers."""

    positions: Array
    costs: Array
    labels: Array

    def at(self, which: Array) -> "Far":
        return Far(*(field[which] for field in self))


class Heavy(NamedTuple):
    """The sites whose load is over a bar."""

    positions: Array
    loads: Array
    tops: Array
    """For each witness, the largest load in its reach, or the bar if that is more."""
    favourites: Array
    """The positions of the sites that have those loads."""

    @classmethod
    def of(cls, incidence: Entries, loads: Array, bar: int, order: Array) -> "Heavy":
        """`order` has the position of each slot."""
        slots = np.flatnonzero(loads > bar)
        best = incidence.heaviest_sites(loads)
        tops = np.where(best < 0, bar, np.maximum(loads[best], bar))
        spend(len(loads) + 15 * len(incidence.keys))
        return cls(order[slots], loads[slots], tops, order[best[tops > bar]])


class Shard(ABC):
    """What a pass asks of the points that go by. They are named by their positions."""

    points: Points

    @abstractmethod
    def far(self, centers: Points, floor: float = -1.0) -> Far:
        """The row pass: those that cost more than `floor`. Neighbours come together."""

    @abstractmethod
    def heavy(self, witnesses: Points, weights: Array, radius: float, bar: int) -> Heavy:
        """The site pass: those that reach more than `bar` of the whole `weights`.

        The weights sum to under 2**31.
        """

    @abstractmethod
    def outside(self, witnesses: Points, radius: float, known: Known) -> Array:
        """The sites whose witnesses within `radius` lie inside no `known` set."""

    def near(self, pivots: Points, radius: float) -> Array:
        """The sites within `radius` of a pivot. No bound rests on these."""
        return self.heavy(pivots, np.ones(len(pivots), np.int64), radius, 0).positions


class Space(Shard, Traversable):
    """`points` ascend by row number, if slots are to be looked up. Threads may share a space."""

    floor_shares: tuple[float, ...] = (0.97, 0.8)
    """Of an expected radius: where to look for the costliest rows, before looking at all."""

    def __init__(self, plan: Plan, points: Points, order: Array | None = None) -> None:
        self.points = points
        self._plan = plan
        self._problem = plan.problem
        self.order = np.arange(len(points)) if order is None else order

    def at(self, slots: Array) -> Points:
        return self.points[self.order[slots]]

    @cached_property
    def ids(self) -> Array:
        """The number of the point in each slot."""
        return self.points.ids[self.order[: len(self.points)]]

    def find(self, ids: Array) -> Array:
        """The slot of each, or -1 if it is not held."""
        found = np.searchsorted(self.points.ids, ids).clip(max=len(self.points) - 1)
        return np.where(self.points.ids[found] == ids, self._slots[found], -1)

    def slots_of(self, points: Points) -> Array:
        """Where those of `points` are that are held."""
        return (slots := self.find(points.ids))[slots >= 0]

    @cached_property
    def _slots(self) -> Array:
        slots = np.empty(len(self.points), np.int64)
        slots[self.order[: len(slots)]] = np.arange(len(slots))
        return slots

    def spacings(self) -> Array:
        """For each slot, roughly how far apart the points around it lie, on any scale."""
        return np.ones(len(self.points))

    def expect(self, cost: float) -> None:
        """A hint that few questions will be about a larger radius. It changes no answer."""

    # As rows.

    def short(self, centers: Points, floor: float = -1.0) -> Far:
        """`far`, with each row's cost from the last of the centers that it needs."""
        problem = self._problem
        if problem.need == 1:
            return self.far(centers, floor)
        slots = np.arange(len(self.points))
        if floor >= 0:
            counts = self.coverage(centers, np.ones(len(centers), np.int64), floor * (1 - ROUNDING))
            slots = np.flatnonzero(counts < problem.need)
        rows = self.at(slots)
        if len(centers) < problem.need or not len(rows):
            costs, labels = np.full(len(rows), np.inf), np.zeros(len(rows), np.int64)
        else:
            costs, labels = self._nth_nearest(rows, centers, problem.need)
        far = Far(self.order[slots], problem.exempted(costs, rows.ids, centers), labels)
        return far.at(far.costs > floor)

    def _nth_nearest(self, rows: Points, centers: Points, place: int) -> tuple[Array, Array]:
        spend(50_000 + len(rows) * len(centers) * (3 + self._problem.terms))
        return self._problem.nearest(rows, centers, place)

    def short_rows(self, centers: Points, radius: float) -> Points:
        far = self.short(centers, radius)
        return self.points[far.positions[new_witnesses(far.costs, far.labels, 0)]]

    def worst(self, centers: Points, floor: float) -> tuple[Solution, Far]:
        """`centers`, measured on the rows held; and at least those rows beyond `floor`."""
        problem = self._problem
        floors = [floor * share for share in self.floor_shares] if floor < math.inf else []
        if isinstance(problem.goal, MostDemand):
            floors = [problem.goal.given_cost]
        for lowered in floors:
            far = self.short(centers, lowered)
            is_enough = problem.worths(self.points.ids[far.positions]).sum() > problem.spare
            if is_enough or isinstance(problem.goal, MostDemand):
                break
        else:
            far = self._costliest(centers)
        return problem.solution(centers, far.costs, self.points.ids[far.positions]), far

    def _costliest(self, centers: Points) -> Far:
        """At least the rows that decide what `centers` are worth."""
        return self.short(centers)

    def measure(self, centers: Points) -> Solution:
        return self.worst(centers, math.inf)[0]

    def costs(self, centers: Points) -> Array:
        """Each row's cost, in the order of `points`."""
        costs = np.full(len(self.points), np.inf)
        if len(centers):
            far = self.far(centers)
            costs[far.positions] = far.costs
        return costs

    @abstractmethod
    def coverage(self, sites: Points, amounts: Array, radius: float) -> Array:
        """For each row's slot, the sum of the whole `amounts` of the `sites` within `radius`."""

    # As sites.

    @abstractmethod
    def incidence(self, witnesses: Points, radius: float) -> Entries:
        """The slots within `radius` of each witness."""

    def heavy(self, witnesses: Points, weights: Array, radius: float, bar: int) -> Heavy:
        incidence = self._over(witnesses, weights, radius, bar)
        return Heavy.of(incidence, incidence.loads(weights), bar, self.order)

    def outside(self, witnesses: Points, radius: float, known: Known) -> Array:
        return self.order[known.outside(self.incidence(witnesses, radius).regrouped())]

    def next_cost(self, witnesses: Points, radius: float) -> float:
        """A cost above `radius`, below which the incidence does not change."""
        return math.nextafter(radius, math.inf)

    def _over(self, witnesses: Points, weights: Array, radius: float, bar: int) -> Entries:
        """The incidence, in which blocks that have no load over `bar` may be left out."""
        return self.incidence(witnesses, radius)

    def _scales_of(self, rows: Points) -> Array:
        scales = self._problem.scales(rows)
        return np.ones(len(rows)) if scales is None else scales


def stretch_peaks(values: Array, count: int) -> Array:
    """The position of the largest value in each of up to `count` equal stretches."""
    if not 0 < count < len(values):
        return np.arange(len(values) if count else 0)
    width = -(-len(values) // count)
    table = np.append(values, np.full(-len(values) % width, values.min())).reshape(-1, width)
    return np.arange(len(table)) * width + table.argmax(axis=1)
