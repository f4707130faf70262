"""Points with coordinates, in the spatial index."""

from typing import Any

import numpy as np

from kcjax.native.compiling import LANES, plain
from kcjax.parallel.meter import spend
from kcjax.plan import Plan
from kcjax.setcover.containment import Known
from kcjax.setcover.incidence import Entries
from kcjax.spaces import queries
from kcjax.spaces.index import Sorting, build_index, gaps_of
from kcjax.spaces.nearby import nearby_centers
from kcjax.spaces.space import Far, Space
from kcjax.spaces.traversals.frontier import Frontier, advance, start_frontier
from kcref.distances.metrics import reach_of, weighted
from kcref.driver.traversal import Greedy
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.model.tolerance import ROUNDING
from kcref.rows.arrays import Array
from kcref.search.greedy import Opener, Watcher

WATCHED_PICKS = 64
SLICE_WORK = 2**27
"""The most between two chances to stop."""


class Indexed(Space):
    def __init__(self, plan: Plan, points: Points, sorting: Sorting = "tree") -> None:
        problem = plan.problem
        self.index = build_index(problem.embed(points), problem.metric.name, sorting)
        super().__init__(plan, points, self.index.order)
        scales = problem.scales(points)
        self._scales = None if scales is None else scales[self.order]
        self._heaviest = 1.0 if scales is None else float(scales.max())

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        index = self.index
        size = len(self.order) + LANES
        heaviest = np.array([self._heaviest])
        gap = -1.0 if floor < 0 else self._limits(floor * (1 - ROUNDING), heaviest)[0]
        walk = queries.start_walk(index, self._problem.embed(centers))
        slots = np.empty(size, np.int64)
        costs = np.empty(size)
        labels = np.empty(size, np.int64)
        count = queries.list_far(index, walk, gap, slots, costs, labels)
        spend(50_000 + walk.work() + 60 * count)
        slots, costs, labels = slots[:count], costs[:count], labels[:count]
        if self._scales is not None:
            costs *= self._scales[slots]
        kept = costs > floor
        return Far(self.order[slots[kept]], costs[kept], labels[kept])

    def _nth_nearest(self, rows: Points, centers: Points, place: int) -> tuple[Array, Array]:
        problem = self._problem
        index = build_index(problem.embed(rows), problem.metric.name, "none")
        distances, labels = nearby_centers(index, problem.embed(centers), place)
        spend(100_000 + len(rows) * (200 + len(centers) * problem.terms // 4))
        return weighted(distances[:, -1], problem.scales(rows)), labels[:, -1]

    def opener(self) -> Opener:
        state = start_frontier(self.index, self._scales)

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            rows, costs = self._advance(state, centers, served, np.inf, 0)
            return float(costs[0]), rows

        return open_centers

    def traverse(
        self,
        centers: Points,
        start: Points,
        stops: Watcher | None = None,
    ) -> Greedy:
        problem = self._problem
        if problem.sites is not None:
            return super().traverse(centers, start, stops)
        first = start[:0] if len(centers) else start
        centers = Points.join(centers, first)
        served = first.ids[0] if len(first) else -1
        given = len(centers)
        floor = problem.goal.enough_cost
        left = min(max(0, problem.goal.most_centers - given), len(self.points))
        state = start_frontier(self.index, self._scales)
        step = WATCHED_PICKS if stops else left
        rows, costs = self._advance(state, centers, served, floor, min(left, step))
        while (
            (is_open := len(rows) <= left and costs[-1] > floor) and stops and not stops(costs[-1])
        ):
            more, later = self._advance(
                state, centers[:0], -1, floor, min(left + 1 - len(rows), step)
            )
            rows = Points.join(rows[:-1], more)
            costs = np.append(costs[:-1], later)
            step = step + step // 4
        centers = Points.join(centers, rows[:-1])
        centers = centers if is_open else problem.complete(centers)
        cost = max(float(costs[-1]), 0.0)
        solution = (
            self.measure(centers)
            if problem.outliers or problem.service
            else Solution(centers, cost)
        )
        separation = float(costs[:-1].min(initial=np.inf))
        return Greedy(
            solution,
            Points.join(first, rows),
            separation,
            [*[costs[0]] * (given - 1), *costs],
            not is_open,
        )

    def spacings(self) -> Array:
        boxes = self.index.boxes[: len(self.index.tiles)]
        widths = (boxes[:, 1] - boxes[:, 0]).sum(axis=1)
        return np.repeat(widths + 1e-3 * (widths.mean() or 1), LANES)[: len(self.points)]

    def net(self, count: int) -> Points:
        """At most `count` points that leave none of the others far away."""
        first = self.points[:1]
        return self._advance(start_frontier(self.index, None), first, -1, 0.0, count - 1)[0]

    def _advance(
        self, state: Frontier, centers: Points, served: int, floor: float, count: int
    ) -> tuple[Points, Array]:
        at = min(int(np.searchsorted(self.points.ids, served)), len(self.points) - 1)
        slot = self._slots[at] if self.points.ids[at] == served else -1
        points = plain(self._problem.embed(centers))
        picks = np.empty(count + 1, np.int64)
        costs = np.empty(count + 1)
        count = advance(self.index, state, points, slot, float(floor), picks, costs)
        spend((len(centers) + count) * 20_000 + self.points.values.size * (20 if count else 0))
        return self.at(picks[: count + 1]), costs[: count + 1]

    def coverage(self, sites: Points, amounts: Array, radius: float) -> Array:
        row_limits = np.empty(0) if self._scales is None else self._limits(radius, self._scales)
        limit = row_limits.max() if len(row_limits) else self._limits(radius, np.ones(1))[0]
        reached = self._within(sites, np.full(len(sites), limit), row_limits)
        spend(len(self.points) + 6 * len(reached.keys))
        return reached.regrouped().loads(amounts)[: len(self.points)]

    def incidence(self, witnesses: Points, radius: float) -> Entries:
        limits = self._limits(radius, self._scales_of(witnesses))
        return self._within(witnesses, limits).regrouped()

    def outside(self, witnesses: Points, radius: float, known: Known) -> Array:
        limits = self._limits(radius, self._scales_of(witnesses))
        return self.order[known.outside(self._within(witnesses, limits, known=known))]

    def _over(self, witnesses: Points, weights: Array, radius: float, bar: int) -> Entries:
        limits = self._limits(radius, self._scales_of(witnesses))
        return self._within(witnesses, limits, weights=weights, bar=bar).regrouped()

    def _within(
        self, points: Points, limits: Array, own_limits: Array | None = None, **pruning: Any
    ) -> Entries:
        """By block."""
        index = self.index
        leaves = len(self.index.tiles)
        own_limits = np.empty(0) if own_limits is None else own_limits
        walk = queries.start_walk(index, self._problem.embed(points), limits, **pruning)
        starts = np.zeros(leaves + 1, np.int64)
        rows = np.empty(0, "u4")
        masks = np.empty(0, "u8")
        # Memory that is never written costs nothing, so the first guess can be generous.
        leaf = 0
        room = len(points) * min(leaves, 1 + 2**22 // max(1, len(points)))
        step = 1 + SLICE_WORK // (len(points) * (25 + 5 * walk.points.shape[1]) + 1)
        paid = 0
        while leaf < leaves:
            if not leaf or starts[leaf] + len(points) > len(rows):
                used = slice(starts[leaf])
                earlier = (rows, masks)
                rows = np.empty(room, np.uint32)
                masks = np.empty(room, np.uint64)
                room = 4 * room
                rows[used], masks[used] = earlier[0][used], earlier[1][used]
            until = starts[: min(leaves, leaf + step) + 1]
            leaf = queries.list_within(index, walk, own_limits, until, rows, masks, leaf)
            spend(walk.work() - paid)
            paid = walk.work()
        spend(50_000 + 20 * starts[-1])
        return Entries(starts, rows[: starts[-1]], masks[: starts[-1]], len(points))

    def _limits(self, radius: float, scales: Array) -> Array:
        return gaps_of(self.index.kind, reach_of(radius, scales))
