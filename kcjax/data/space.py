"""Points held in memory, to be asked about as rows or as sites.

A held point is known by its *slot*.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kcjax.data.incidence import Entries
from kcref.cover.greedy import traverse
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Opener
from kcref.model.arrays import Array
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.paper.alg2_farthest_first import Greedy


class Far(NamedTuple):
    """Rows, by their position among the points, with their costs and nearest centers."""

    positions: Array
    costs: Array
    labels: Array


class Space(ABC):
    """`points` ascend by row number, if slots are to be looked up. Threads may share a space."""

    def __init__(self, problem: Problem, points: Points, order: Array) -> None:
        self.points, self._problem, self.order = points, problem, order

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

    def costs(self, centers: Points) -> Array:
        """As rows: each one's cost, in the order of `points`."""
        far, costs = self.far(centers), np.empty(len(self.points))
        costs[far.positions] = far.costs
        return costs

    def measure(self, centers: Points, far: Far | None = None) -> Solution:
        """As rows. `far` saves a look at them, if it has more rows than the outliers."""
        if far is None or len(far.costs) <= self._problem.outliers:
            far = self.far(centers)
        return Solution.of(
            centers, far.costs, self.points.ids[far.positions], self._problem.outliers
        )

    def traverse(self, centers: Points, start: Points, within: float | None = None) -> Greedy:
        """As rows: `kcref.cover.greedy.traverse`."""
        return traverse(self._problem, self, centers, start, within)

    def next_cost(self, witnesses: Points, radius: float) -> float:
        """As sites: a cost above `radius`, below which the incidence does not change."""
        return math.nextafter(radius, math.inf)

    @abstractmethod
    def far(self, centers: Points, floor: float = -1.0) -> Far:
        """As rows: those that cost more than `floor`."""

    @abstractmethod
    def opener(self) -> Opener:
        """As rows: a new traversal."""

    @abstractmethod
    def coverage(self, sites: Points, amounts: Array, radius: float) -> Array:
        """As rows: for each slot, the sum of the whole `amounts` of the `sites` within `radius`."""

    @abstractmethod
    def incidence(self, witnesses: Points, radius: float) -> Entries:
        """As sites: the slots within `radius` of each witness."""

    @abstractmethod
    def recentered(self, members: Points, labels: Array, chosen: Array) -> Array:
        """As sites: for each of the slots `chosen`, the best one for the members of its label."""

    @abstractmethod
    def packed_masks(self, witnesses: Points, radius: float) -> Array:
        """As sites: (slots, groups of 32 witnesses) words.

        The low half is the mask of the witnesses within `radius`. The high half is their *reach*:
        the top of a float that rises with their largest cost.
        """
