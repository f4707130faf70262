"""Questions to the spatial index. Each walks the leaves in order, and skips what boxes rule out."""

from typing import NamedTuple

import numpy as np

from kcjax.data.index import Index, cost_of, greatest_gap, leaf_gaps, least_gap, used_lanes
from kcjax.native.compiling import LANES, ONE, inner, lowest_bit, native, plain
from kcjax.native.lanes import at_most
from kcref.model.arrays import Array, aligned_empty

LOW_HALF = np.uint64(2**32 - 1)


class Walk(NamedTuple):
    """For each level of the way down to a leaf, the query points that still matter."""

    points: Array
    limits: Array
    """The largest gap that matters to each point. If empty, only the nearest point matters."""
    lists: Array
    counts: Array
    gaps: Array
    """Room for `leaf_gaps`, and 64 values more."""


def start_walk(index: Index, points: Array, limits: Array | None = None) -> Walk:
    levels = len(index.level_starts)
    lists = np.empty((levels, len(points)), np.uint32)
    lists[-1] = np.arange(len(points))
    return Walk(
        plain(points),
        np.empty(0) if limits is None else plain(limits),
        lists,
        np.full(levels, len(points)),
        aligned_empty((3 * LANES,), np.float64),
    )


@inner
def _reach_leaf(index: Index, walk: Walk, leaf: int, floor: float) -> int:
    """How many points matter to the next `leaf`. None does if the nearest is within `floor`."""
    points, lists, counts = walk.points, walk.lists, walk.counts
    for level in range(len(counts) - 2, -1, -1):
        if leaf & ((1 << 2 * level) - 1):
            continue
        node, limit, kept = index.level_starts[level] + (leaf >> 2 * level), np.inf, 0
        if not len(walk.limits):
            for at in range(counts[level + 1]):
                limit = min(limit, greatest_gap(index, node, points, lists[level + 1, at]))
        for at in range(counts[level + 1] if limit > floor else 0):
            row = lists[level + 1, at]
            if len(walk.limits):
                limit = walk.limits[row]
            lists[level, kept] = row
            kept += least_gap(index, node, points, row) <= limit
        counts[level] = kept
    return counts[0]


@native
def list_within(
    index: Index, walk: Walk, own_limits: Array, starts: Array, rows: Array, masks: Array
) -> int:
    """For each leaf, the points within their limit of some slot, and the mask of those slots.

    `own_limits`, if not empty, has a further limit for each slot. Returns the number of entries,
    of which only as many are written as there is room for.
    """
    found, gaps = 0, walk.gaps
    for leaf in range(len(index.tiles)):
        starts[leaf] = found
        for at in range(_reach_leaf(index, walk, leaf, -1.0)):
            row = walk.lists[0, at]
            leaf_gaps(index, leaf, walk.points, row, gaps)
            mask = at_most(gaps, 0, walk.limits[row]) & used_lanes(index, leaf)
            if mask and len(own_limits):
                for lane in range(LANES):
                    mask &= ~(
                        np.uint64(gaps[lane] > own_limits[leaf * LANES + lane]) << np.uint64(lane)
                    )
            if mask:
                if found < len(rows):
                    rows[found], masks[found] = row, mask
                found += 1
    starts[len(index.tiles)] = found
    return found


@native
def list_far(
    index: Index, walk: Walk, floor: float, slots: Array, costs: Array, labels: Array
) -> int:
    """The slots whose nearest point is beyond the gap `floor`, with its cost and number."""
    found, gaps, least = 0, walk.gaps, walk.gaps[2 * LANES :]
    for leaf in range(len(index.tiles)):
        count, nearest = _reach_leaf(index, walk, leaf, floor), labels[found:]
        far = used_lanes(index, leaf) if count else np.uint64(0)
        for lane in range(LANES if count else 0):
            least[lane], nearest[lane] = np.inf, walk.lists[0, 0]
        for at in range(count):
            row = walk.lists[0, at]
            leaf_gaps(index, leaf, walk.points, row, gaps)
            far &= ~at_most(gaps, 0, floor)
            if not far:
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


@native
def mark_reaches(index: Index, walk: Walk, factors: Array, bits: Array, packed: Array) -> None:
    """Fills packed (slots, groups of 32 points): a mask, under the top half of its largest gap.

    `bits` is `walk.gaps` seen as integers.
    """
    gaps = walk.gaps
    for leaf in range(len(index.tiles)):
        for at in range(_reach_leaf(index, walk, leaf, -1.0)):
            row = np.int64(walk.lists[0, at])
            leaf_gaps(index, leaf, walk.points, row, gaps)
            mask, bit = at_most(gaps, 0, walk.limits[row]), ONE << np.uint64(row % 32)
            own, factor = packed[row // 32, leaf * LANES :], factors[row]
            for lane in range(LANES if mask else 0):
                gaps[lane] *= factor
            for lane in range(LANES if mask else 0):
                new = max(own[lane], bits[lane]) & ~LOW_HALF | own[lane] & LOW_HALF | bit
                own[lane] = new if mask >> np.uint64(lane) & ONE else own[lane]
