"""The best site for a cluster: the one whose farthest member is nearest."""

import numpy as np

from kcjax.native.compiling import LANES, ONE, inline, inner, lowest_bit, native, plain
from kcjax.native.lanes import at_most, larger
from kcjax.parallel.meter import spend
from kcjax.spaces.index import Index, highest_level, joined, leaf_gaps, least_gap
from kcref.rows.arrays import Array, aligned_empty

MOST_TURNS = 64


def best_slots(
    index: Index, members: Array, factors: Array, starts: Array, chosen: Array, limit: float
) -> Array:
    """Cluster c has members[starts[c]:starts[c + 1]], whose gaps count `factors` times.

    A slot of -1 counts as one whose largest gap is `limit`.
    """
    chosen = chosen.copy()
    leaves = len(index.tiles)
    room = np.empty(leaves, np.int64), np.empty(leaves * LANES), aligned_empty((2 * LANES,), float)
    visits = _recenter(index, plain(members), factors, starts, chosen, limit, *room)
    spend(100_000 + visits * (60 + 25 * members.shape[1]) + 8 * members.size)
    return chosen


@inner
def _farthest_member(
    index: Index, slot: int, members: Array, factors: Array, start: int, stop: int
) -> tuple[int, float]:
    farthest = start
    reach = -1.0
    site = index.tiles[slot // LANES, :, slot % LANES]
    for row in range(start, stop):
        gap = 0.0
        for a in range(members.shape[1]):
            gap = joined(index.kind, gap, abs(site[a] - members[row, a]))
        if gap * factors[row] > reach:
            farthest = row
            reach = gap * factors[row]
    return farthest, reach


@inline
def _near_leaves(index: Index, members: Array, row: int, limit: float, leaves: Array) -> int:
    leaf = 0
    count = 0
    starts = index.level_starts
    while leaf < len(index.tiles):
        level = highest_level(index, leaf)
        while (
            level >= 0
            and least_gap(index, starts[level] + (leaf >> 2 * level), members, row) < limit
        ):
            level -= 1
        if level < 0:
            leaves[count] = leaf
            count += 1
        leaf += 1 << 2 * max(level, 0)
    return count


@native
def _recenter(
    index: Index,
    members: Array,
    factors: Array,
    starts: Array,
    chosen: Array,
    limit: float,
    leaves: Array,
    reaches: Array,
    gaps: Array,
) -> int:
    """Take the best site for a few members, and add its farthest member, until that is no news."""
    visits = 0
    for cluster in range(len(chosen)):
        start = starts[cluster]
        stop = starts[cluster + 1]
        row, best = _farthest_member(index, max(0, chosen[cluster]), members, factors, start, stop)
        best = limit if chosen[cluster] < 0 and best > 0 else best
        count = _near_leaves(index, members, row, best / factors[row], leaves) if best > 0 else 0
        for turn in range(MOST_TURNS):
            kept = 0
            least = best
            slot = -1
            visits = visits + count
            for at in range(count):
                leaf = leaves[at]
                leaf_reaches = reaches[leaf * LANES :]
                factor = factors[row]
                leaf_gaps(index, leaf, members, row, gaps)
                for lane in range(LANES):
                    leaf_reaches[lane] = larger(
                        leaf_reaches[lane] if turn else 0.0, gaps[lane] * factor
                    )
                leaves[kept] = leaf
                kept += at_most(leaf_reaches, 0, best) != 0
                rivals = at_most(leaf_reaches, 0, least)
                while rivals:
                    lane = lowest_bit(rivals)
                    if leaf_reaches[lane] < least:
                        least = leaf_reaches[lane]
                        slot = leaf * LANES + lane
                    rivals &= rivals - ONE
            if slot < 0:
                break
            row, reach = _farthest_member(index, slot, members, factors, start, stop)
            if reach < best:
                best, chosen[cluster] = reach, slot
            if reach <= least:
                break
            count = kept
    return visits
