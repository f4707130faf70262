"""Points with coordinates, in the spatial index."""

import numpy as np

from kcjax.data import queries
from kcjax.data.frontier import Frontier, advance, start_frontier
from kcjax.data.incidence import Entries
from kcjax.data.index import EUCLIDEAN, HAVERSINE, build_index, gaps_of
from kcjax.data.recentering import best_slots
from kcjax.data.space import Far, Space
from kcjax.native.compiling import LANES, plain
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Opener
from kcref.model.arrays import Array
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.tolerance import ROUNDING
from kcref.paper.alg2_farthest_first import Greedy


class Indexed(Space):
    def __init__(
        self, problem: Problem, points: Points, sort: bool = True, roughly: bool = False
    ) -> None:
        self._index = build_index(problem.embed(points), problem.metric.name, sort, roughly)
        super().__init__(problem, points, self._index.order)
        scales = problem.scales(points)
        self._scales = None if scales is None else scales[self.order]
        self._heaviest = 1.0 if scales is None else float(scales.max())

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        index, size = self._index, len(self.order) + LANES
        gap = (
            -1.0
            if floor < 0
            else self._limits(floor * (1 - ROUNDING), np.array([self._heaviest]))[0]
        )
        walk = queries.start_walk(index, self._problem.embed(centers))
        slots, costs, labels = np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64)
        count = queries.list_far(index, walk, gap, slots, costs, labels)
        slots, costs, labels = slots[:count], costs[:count], labels[:count]
        if self._scales is not None:
            costs *= self._scales[slots]
        kept = costs > floor
        return Far(self.order[slots[kept]], costs[kept], labels[kept])

    def opener(self) -> Opener:
        state = start_frontier(self._index, self._scales)

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            rows, costs = self._advance(state, centers, served, np.inf, 0)
            return float(costs[0]), rows

        return open_centers

    def traverse(self, centers: Points, start: Points, within: float | None = None) -> Greedy:
        problem = self._problem
        if problem.sites is not None:
            return super().traverse(centers, start, within)
        first = start[:0] if len(centers) else start
        centers, served = Points.join(centers, first), first.ids[0] if len(first) else -1
        given = len(centers)
        count = max(0, problem.k - given) if within is None else len(self.points)
        state = start_frontier(self._index, self._scales)
        rows, costs = self._advance(state, centers, served, within or 0.0, count)
        centers = problem.complete(Points.join(centers, rows[:-1]))
        solution = (
            self.measure(centers)
            if problem.outliers
            else Solution(centers, max(float(costs[-1]), 0.0))
        )
        separation = float(costs[:-1].min(initial=np.inf))
        return Greedy(
            solution, Points.join(first, rows), separation, [*[costs[0]] * (given - 1), *costs]
        )

    def net(self, count: int) -> Points:
        """At most `count` points that leave none of the others far away."""
        first = self.points[:1]
        return self._advance(start_frontier(self._index, None), first, -1, 0.0, count - 1)[0]

    def _advance(
        self, state: Frontier, centers: Points, served: int, floor: float, count: int
    ) -> tuple[Points, Array]:
        at = min(int(np.searchsorted(self.points.ids, served)), len(self.points) - 1)
        slot = self._slots[at] if self.points.ids[at] == served else -1
        points = plain(self._problem.embed(centers))
        picks, costs = np.empty(count + 1, np.int64), np.empty(count + 1)
        count = advance(self._index, state, points, slot, float(floor), picks, costs)
        return self.at(picks[: count + 1]), costs[: count + 1]

    def coverage(self, sites: Points, amounts: Array, radius: float) -> Array:
        own = np.empty(0) if self._scales is None else self._limits(radius, self._scales)
        limit = own.max() if len(own) else self._limits(radius, np.ones(1))[0]
        reached = self._within(sites, np.full(len(sites), limit), own)
        return reached.loads(amounts)[: len(self.points)]

    def incidence(self, witnesses: Points, radius: float) -> Entries:
        return self._within(
            witnesses, self._limits(radius, self._scales_of(witnesses)), np.empty(0)
        )

    def recentered(self, members: Points, labels: Array, chosen: Array) -> Array:
        members = members[np.argsort(labels, kind="stable")]
        starts = np.concatenate([[0], np.cumsum(np.bincount(labels, minlength=len(chosen)))])
        points, factors = self._problem.embed(members), self._factors(members)
        return best_slots(self._index, points, factors, starts, chosen)

    def packed_masks(self, witnesses: Points, radius: float) -> Array:
        limits = self._limits(radius, self._scales_of(witnesses))
        walk = queries.start_walk(self._index, self._problem.embed(witnesses), limits)
        packed = np.zeros((max(1, -(-len(witnesses) // 32)), len(self.order)), np.uint64)
        bits = walk.gaps.view(np.uint64)
        queries.mark_reaches(self._index, walk, self._factors(witnesses), bits, packed)
        return np.ascontiguousarray(packed[:, : len(self.points)].T)

    def _within(self, points: Points, limits: Array, own_limits: Array) -> Entries:
        index, leaves = self._index, len(self._index.tiles)
        walk = queries.start_walk(index, self._problem.embed(points), limits)
        # Memory that is never written costs nothing, so the first guess can be generous.
        starts, room, count = np.empty(leaves + 1, np.int64), -1, min(len(points) * leaves, 2**22)
        while count > room:
            room, rows, masks = count, np.empty(count, np.uint32), np.empty(count, np.uint64)
            count = queries.list_within(index, walk, own_limits, starts, rows, masks)
        return Entries(starts, rows[:count], masks[:count], len(points)).regrouped()

    def _scales_of(self, rows: Points) -> Array:
        scales = self._problem.scales(rows)
        return np.ones(len(rows)) if scales is None else scales

    def _limits(self, radius: float, scales: Array) -> Array:
        with np.errstate(over="ignore"):
            costs = np.divide(radius, scales, out=np.full(len(scales), np.inf), where=scales > 0)
        return gaps_of(self._index.kind, costs)

    def _factors(self, rows: Points) -> Array:
        """What a weight does to a gap; on the sphere, only nearly."""
        return self._scales_of(rows) ** (2 if self._index.kind in (EUCLIDEAN, HAVERSINE) else 1)
