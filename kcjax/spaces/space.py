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
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.rows.arrays import Array
from kcref.search.greedy import Traversable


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
    def of(cls, incidence: Entries, weights: Array, bar: int, order: Array) -> "Heavy":
        """`order` has the position of each slot."""
        loads = incidence.loads(weights)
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

    def central(self, members: Points, labels: Array, radii: Array) -> Array:
        """For each label, the site nearest to its farthest member, if that is within its radius.

        No bound rests on these, so a shard may offer none, or one within the largest radius.
        """
        return np.empty(0, np.int64)


class Space(Shard, Traversable):
    """`points` ascend by row number, if slots are to be looked up. Threads may share a space."""

    def __init__(self, plan: Plan, points: Points, order: Array | None = None) -> None:
        self.points = points
        self._plan = plan
        self._problem = plan.problem
        self.order = np.arange(len(points)) if order is None else order

    def at(self, slots: Array) -> Points:
        return self.points[self.order[slots]]

    def slots_of(self, points: Points) -> Array:
        """Where those of `points` are that are held."""
        found = np.searchsorted(self.points.ids, points.ids).clip(max=len(self.points) - 1)
        return self._slots[found[self.points.ids[found] == points.ids]]

    @cached_property
    def _slots(self) -> Array:
        slots = np.empty(len(self.points), np.int64)
        slots[self.order[: len(slots)]] = np.arange(len(slots))
        return slots

    def expect(self, cost: float) -> None:
        """A hint that few questions will be about a larger radius. It changes no answer."""

    # As rows.

    def worst(self, centers: Points, floor: float) -> tuple[Solution, Far]:
        """`centers`, measured on the rows held; and at least those rows beyond `floor`."""
        spare = self._problem.outliers
        for share in (0.97, 0.8, -1.0):
            far = self.far(centers, floor * share if share > 0 and floor < math.inf else -1.0)
            if len(far.costs) > spare:
                break
        return Solution.of(centers, far.costs, self.points.ids[far.positions], spare), far

    def measure(self, centers: Points) -> Solution:
        return self.worst(centers, math.inf)[0]

    def costs(self, centers: Points) -> Array:
        """Each row's cost, in the order of `points`."""
        far = self.far(centers)
        costs = np.empty(len(self.points))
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
        return Heavy.of(self._over(witnesses, weights, radius, bar), weights, bar, self.order)

    def outside(self, witnesses: Points, radius: float, known: Known) -> Array:
        return self.order[known.outside(self.incidence(witnesses, radius).regrouped())]

    def central(self, members: Points, labels: Array, radii: Array) -> Array:
        slots = self.recentered(members, labels, np.full(len(radii), -1), float(radii.max()))
        return self.order[slots[slots >= 0]]

    @abstractmethod
    def recentered(self, members: Points, labels: Array, chosen: Array, radius: float) -> Array:
        """For each of the slots `chosen`, the best one for the members of its label.

        No member is farther than `radius` from its slot. A slot of -1 gives way to one like that.
        """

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
