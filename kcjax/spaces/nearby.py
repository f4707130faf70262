"""Each row's few nearest centers, in order. The index's boxes rule out the others."""

import numpy as np

from kcjax.native.compiling import LANES, inline, native, plain
from kcjax.parallel.threads import ordered_map
from kcjax.spaces.index import Index, cost_of, greatest_gap, leaf_gaps, least_gap
from kcref.rows.arrays import Array, aligned_empty

SLICE_TERMS = 2**18
"""Of one row with all centers, for each leaf in a thread's slice."""


def nearby_centers(index: Index, centers: Array, count: int) -> tuple[Array, Array]:
    """(rows, count) distances, and positions in the embedded `centers`. Ties go to the first."""
    distances, labels = np.empty((index.size, count)), np.empty((index.size, count), np.int64)
    centers, leaves = plain(centers), len(index.tiles)
    step = 1 + SLICE_TERMS // centers.size

    def fill(first: int) -> None:
        gaps = aligned_empty((2 * LANES,), np.float64)
        least, nearest = np.empty((LANES, count)), np.empty((LANES, count), np.int64)
        span = first, min(first + step, leaves)
        _list_nearby(index, centers, *span, gaps, least, nearest, distances, labels)

    for _ in ordered_map(fill, range(0, leaves, step)):
        pass
    return distances, labels


@inline
def _insert(least: Array, nearest: Array, lane: int, seen: int, gap: float, center: int) -> None:
    """Into a lane's sorted list, after `seen` others have been offered."""
    at = min(seen, least.shape[1] - 1)
    if seen > at and gap >= least[lane, at]:
        return
    while at and gap < least[lane, at - 1]:
        least[lane, at], nearest[lane, at] = least[lane, at - 1], nearest[lane, at - 1]
        at -= 1
    least[lane, at], nearest[lane, at] = gap, center


@native
def _list_nearby(
    index: Index,
    centers: Array,
    first: int,
    stop: int,
    gaps: Array,
    least: Array,
    nearest: Array,
    distances: Array,
    labels: Array,
) -> None:
    for leaf in range(first, stop):
        for center in range(len(centers)):
            _insert(least, nearest, 0, center, greatest_gap(index, leaf, centers, center), center)
        limit = least[0, -1]
        seen = 0
        for center in range(len(centers)):
            if least_gap(index, leaf, centers, center) <= limit:
                leaf_gaps(index, leaf, centers, center, gaps)
                for lane in range(LANES):
                    _insert(least, nearest, lane, seen, gaps[lane], center)
                seen += 1
        for lane in range(min(LANES, index.size - leaf * LANES)):
            row = index.order[leaf * LANES + lane]
            for at in range(least.shape[1]):
                distances[row, at] = cost_of(index, least[lane, at])
                labels[row, at] = nearest[lane, at]
