"""Questions to the spatial index. Each walks the leaves in order, and skips what boxes rule out."""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import LANES, ONE, inner, lowest_bit, native, plain
from kcjax.native.lanes import add_where, at_most
from kcjax.setcover.containment import Known, holding_group
from kcjax.spaces.index import Index, cost_of, greatest_gap, leaf_gaps, least_gap, used_lanes
from kcref.rows.arrays import Array, aligned_empty

_NONE = np.empty(0)


class Walk(NamedTuple):
    """For each level of the way down to a leaf, the query points that still matter."""

    points: Array
    limits: Array
    """The largest gap that matters to each point. If empty, only the nearest point matters."""
    weights: Array
    bar: int
    """With `weights`, a box is skipped if the points that may reach it weigh at most this."""
    known: Known
    """A box is skipped too if one of these sets has all those points."""
    lists: Array
    counts: Array
    gaps: Array
    """Room for `leaf_gaps`, and 64 values more."""
    loads: Array
    tally: Array
    """How often a point was compared with a box and with a leaf, and how many leaves were read."""

    def work(self) -> int:
        width = self.points.shape[1]
        return int(self.tally @ [4 + 3 * width // 2, 25 + 5 * width, 60 * width])


def start_walk(
    index: Index,
    points: Array,
    limits: Array = _NONE,
    weights: Array = _NONE,
    bar: int = 0,
    known: Known | None = None,
) -> Walk:
    levels = len(index.level_starts)
    lists = np.empty((levels, len(points)), np.uint32)
    lists[-1] = np.arange(len(points))
    pruning = plain(weights, np.int32), int(bar), known or Known.none()
    room = aligned_empty((3 * LANES,), np.float64), np.empty(LANES, np.int32), np.zeros(3, np.int64)
    return Walk(plain(points), plain(limits), *pruning, lists, np.full(levels, len(points)), *room)


@inner
def _reach_leaf(index: Index, walk: Walk, leaf: int, floor: float) -> int:
    """How many points matter to the next `leaf`. None does if the nearest is within `floor`."""
    points, lists, counts = walk.points, walk.lists, walk.counts
    for level in range(len(counts) - 2, -1, -1):
        if leaf & ((1 << 2 * level) - 1):
            continue
        node = index.level_starts[level] + (leaf >> 2 * level)
        limit = np.inf
        kept = 0
        count = counts[level + 1]
        weight = 0
        surest = len(points)
        for at in range(0 if len(walk.limits) else count):
            gap = greatest_gap(index, node, points, lists[level + 1, at])
            limit, surest = (gap, at) if gap < limit else (limit, surest)
            walk.tally[0] += 1
            if limit <= floor:
                count = 0
                break
        for at in range(count):
            row = lists[level + 1, at]
            if len(walk.limits):
                limit = walk.limits[row]
            lists[level, kept] = row
            # A later point that can only tie is never the first nearest.
            gap = least_gap(index, node, points, row)
            kept += (gap < limit) | ((gap == limit) & (at <= surest))
        for at in range(kept if len(walk.weights) else 0):
            weight += walk.weights[lists[level, at]]
        is_light = len(walk.weights) and weight <= walk.bar
        is_skipped = is_light or (kept and holding_group(walk.known, lists[level], kept) >= 0)
        counts[level] = 0 if is_skipped else kept
        walk.tally[0] += count
    walk.tally[1] += counts[0]
    walk.tally[2] += counts[0] > 0
    return counts[0]


@native
def list_within(
    index: Index, walk: Walk, own_limits: Array, starts: Array, rows: Array, masks: Array, leaf: int
) -> int:
    """For each leaf, the points within their limit of some slot, and the mask of those slots.

    `own_limits`, if not empty, has a further limit for each slot. Goes on from `leaf` while there
    is room in `starts` and for entries, and returns the first leaf not done.
    """
    found = starts[leaf]
    gaps = walk.gaps
    loads = walk.loads
    while leaf < len(starts) - 1 and found + len(walk.points) <= len(rows):
        count = _reach_leaf(index, walk, leaf, -1.0)
        for at in range(count):
            row = walk.lists[0, at]
            leaf_gaps(index, leaf, walk.points, row, gaps)
            mask = at_most(gaps, 0, walk.limits[row]) & used_lanes(index, leaf)
            for lane in range(LANES if mask and len(own_limits) else 0):
                mask &= ~(
                    np.uint64(gaps[lane] > own_limits[leaf * LANES + lane]) << np.uint64(lane)
                )
            rows[found], masks[found] = row, mask
            found += mask != 0
        if count and len(walk.weights):
            for lane in range(LANES):
                loads[lane] = 0
            for at in range(starts[leaf], found):
                add_where(loads, 0, masks[at], walk.weights[rows[at]])
            found = found if ~at_most(loads, 0, walk.bar) else starts[leaf]
        leaf += 1
        starts[leaf] = found
    return leaf


@native
def list_far(
    index: Index, walk: Walk, floor: float, slots: Array, costs: Array, labels: Array
) -> int:
    """The slots whose nearest point is beyond the gap `floor`, with its cost and number."""
    found = 0
    gaps = walk.gaps
    least = walk.gaps[2 * LANES :]
    for leaf in range(len(index.tiles)):
        count = _reach_leaf(index, walk, leaf, floor)
        nearest = labels[found:]
        far = used_lanes(index, leaf) if count else np.uint64(0)
        for lane in range(LANES if count else 0):
            least[lane], nearest[lane] = np.inf, walk.lists[0, 0]
        for at in range(count):
            row = walk.lists[0, at]
            leaf_gaps(index, leaf, walk.points, row, gaps)
            far &= ~at_most(gaps, 0, floor)
            if not far:
                walk.tally[1] -= count - at - 1
                break
            for lane in range(LANES):
                is_nearer = gaps[lane] < least[lane]
                nearest[lane] = row if is_nearer else nearest[lane]
                least[lane] = gaps[lane] if is_nearer else least[lane]
        while far:
            lane = lowest_bit(far)
            slots[found], costs[found] = leaf * LANES + lane, cost_of(index, least[lane])
            labels[found] = nearest[lane]
            found += 1
            far &= far - ONE
    return found
