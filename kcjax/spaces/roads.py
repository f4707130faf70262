"""Rows or sites on a network. A row pass is one search from all centers, and a witness's sites
are one bounded search on the reversed arcs."""

import math
import threading
from collections import OrderedDict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import LANES
from kcjax.parallel.meter import meter, spend
from kcjax.plan import Plan
from kcjax.setcover.incidence import Entries
from kcjax.spaces.dijkstra import fast_dijkstra
from kcjax.spaces.space import Far, Space
from kcjax.tuning import tuning
from kcref.distances.metrics import weighted
from kcref.distances.shortest_paths import ShortestPaths
from kcref.model.points import Points
from kcref.model.tolerance import PROMISE
from kcref.rows.arrays import Array
from kcref.search.greedy import Opener

NODE_WORK = 90


class RoadBall(NamedTuple):
    """A row's distances from the sites within `limit`, for each block of slots that has any."""

    limit: float
    blocks: Array
    distances: Array


class OnRoads(Space):
    def __init__(self, plan: Plan, points: Points) -> None:
        metric = plan.problem.metric
        assert isinstance(metric, ShortestPaths)
        self._layout = layout = metric.layout
        # Near sites get near slots, which keeps a ball's blocks few.
        ranks = plan.site_ranks.take(points.ids, mode="clip")
        super().__init__(plan, points, np.argsort(ranks, kind="stable"))
        self._scales = plan.problem.scales(points)
        self._n_blocks = -(-len(points) // LANES)
        self._expected = 0.0
        self._balls = OrderedDict[int, RoadBall]()
        self._kept = 0
        self._lock = threading.Lock()
        self._whole_work = NODE_WORK * layout.n_nodes

    def expect(self, cost: float) -> None:
        self._expected = cost if cost < math.inf else 0.0

    # As rows.

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        spend(self._whole_work)
        costs, labels = self._problem.nearest(self.points, centers)
        kept = self.order[costs[self.order] > floor]
        return Far(kept, costs[kept], labels[kept])

    def opener(self) -> Opener:
        layout = self._layout
        known = np.full(layout.n_nodes, np.inf)
        nodes = layout.row_nodes[self.points.ids]
        is_aside = np.zeros(len(nodes), bool)

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            fast_dijkstra(layout.forward, layout.site_nodes[centers.ids], known=known)
            is_aside[self.points.ids == served] = True
            costs = np.where(is_aside, -1.0, weighted(known[nodes], self._scales))
            return float(costs.max()), self.points[[int(costs.argmax())]]

        return open_centers

    def coverage(self, sites: Points, amounts: Array, radius: float) -> Array:
        layout = self._layout
        if self._scales is not None:
            parts = self.at(np.arange(len(self.points))).slices(len(sites))
            spend(self._whole_work * len(sites))
            return np.concatenate(
                [(self._problem.costs(p, sites) <= radius) @ amounts for p in parts]
            )
        cover = np.zeros(layout.n_nodes, np.int64)
        for node, amount in zip(layout.site_nodes[sites.ids], amounts, strict=True):
            reached = fast_dijkstra(layout.forward, node[None], radius).nodes
            cover[reached] += amount
            spend(10_000 + NODE_WORK * len(reached))
        return cover[layout.row_nodes[self.points.ids[self.order]]]

    # As sites.

    def incidence(self, witnesses: Points, radius: float) -> Entries:
        keys, masks = [np.empty(0, np.uint32)], [np.empty(0, np.uint64)]
        for row, weight in zip(witnesses.ids.tolist(), witnesses.weights.tolist(), strict=True):
            blocks, costs = self._costs(row, weight, radius)
            words = np.packbits(costs <= radius, bitorder="little").view(np.uint64)
            keys.append(blocks[words > 0])
            masks.append(words[words > 0])
        starts = np.cumsum([*map(len, keys)])
        return Entries(starts, np.concatenate(keys), np.concatenate(masks), self._n_blocks)

    def _costs(self, row: int, weight: float, radius: float) -> tuple[Array, Array]:
        """Blocks of slots, and their costs (blocks, 64). Those beyond `radius` may be inf."""
        if not weight:
            is_real = np.arange(self._n_blocks * LANES).reshape(-1, LANES) < len(self.points)
            return np.arange(self._n_blocks, dtype=np.uint32), np.where(is_real, 0.0, np.inf)
        limit = radius / weight * (1 + PROMISE)
        with self._lock:
            if ball := self._balls.get(row):
                self._balls.move_to_end(row)
        if ball is None or ball.limit < limit:
            ball = self._new_ball(row, max(limit, self._expected / weight * (1 + PROMISE)))
        # What is kept depends on the other thread, so the work must not.
        is_new = (self, row) not in meter().met
        meter().met.add((self, row))
        spend(8000 + (1 + NODE_WORK * is_new) * self._size_within(radius))
        return ball.blocks, ball.distances if weight == 1 else ball.distances * weight

    def _size_within(self, radius: float) -> int:
        """Roughly, the nodes of a ball."""
        return int(self._typical.searchsorted(radius, "right")) * 16

    @cached_property
    def _typical(self) -> Array:
        starts = self._layout.row_nodes[self._problem.sample.ids[:4]]
        found = [fast_dijkstra(self._layout.backward, node[None]).distances for node in starts]
        return np.sort(np.concatenate(found))[:: 16 * len(starts)]

    def _new_ball(self, row: int, limit: float) -> RoadBall:
        layout = self._layout
        nodes, distances, _ = fast_dijkstra(layout.backward, layout.row_nodes[[row]], limit)
        first_slots, twins, originals = self._slots_of_nodes
        slots = first_slots[nodes]
        slots, distances = slots[slots >= 0], distances[slots >= 0]
        if len(twins):
            everywhere = np.full(len(self.points), np.inf)
            everywhere[slots] = distances
            everywhere[twins] = everywhere[originals]
            slots = np.flatnonzero(everywhere < np.inf)
            distances = everywhere[slots]
        is_used = np.zeros(self._n_blocks, bool)
        is_used[slots >> 6] = True
        table = np.full((int(is_used.sum()), LANES), np.inf)
        table[(is_used.cumsum() - 1)[slots >> 6], slots & LANES - 1] = distances
        ball = RoadBall(limit, np.flatnonzero(is_used).astype(np.uint32), table)
        with self._lock:
            self._kept += table.size - (
                self._balls[row].distances.size if row in self._balls else 0
            )
            self._balls[row] = ball
            while self._kept > tuning().kept_road_distances:
                self._kept -= self._balls.popitem(last=False)[1].distances.size
        return ball

    @cached_property
    def _slots_of_nodes(self) -> tuple[Array, Array, Array]:
        """A slot at each node, or -1; the further slots at a node, and the first there."""
        nodes = self._layout.site_nodes[self.points.ids[self.order]]
        slots = np.full(self._layout.n_nodes, -1)
        slots[nodes] = np.arange(len(nodes))
        twins = np.flatnonzero(slots[nodes] != np.arange(len(nodes)))
        return slots, twins, slots[nodes[twins]]


def site_ranks(metric: ShortestPaths) -> Array:
    """Each site's place in a k-d order. Distances from a few landmarks stand in for a map."""
    layout = metric.layout
    columns, nearest = [], np.full(layout.n_nodes, np.inf)
    landmark = layout.site_nodes[:1]
    for _ in range(5):
        reached = fast_dijkstra(layout.forward, landmark)
        column = np.full(layout.n_nodes, 2 * reached.distances.max() + 1)
        column[reached.nodes] = reached.distances
        columns.append(column[layout.site_nodes])
        landmark = (nearest := np.minimum(nearest, column)).argmax(keepdims=True)
    places, order = np.array(columns), np.arange(len(layout.site_nodes))
    spans = [(0, len(order))]
    while spans:
        first, stop = spans.pop()
        if stop - first > LANES:
            values = places[:, order[first:stop]]
            half = -((first - stop) // (2 * LANES)) * LANES
            widest = values[np.ptp(values, axis=1).argmax()]
            order[first:stop] = order[first:stop][np.argpartition(widest, half)]
            spans += [(first, first + half), (first + half, stop)]
    return np.argsort(order)
