"""A spatial index: points sorted into leaves of 64, under a tree of bounding boxes.

Queries compare *gaps*: values that rise with the distance and need no root or arctangent.
"""

import math
from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import LANES, ONE, inline, lowest_bit, native, plain
from kcjax.native.lanes import at_most, largest_gaps, squared_gaps, squared_sums, summed_gaps
from kcref.model.arrays import Array, aligned_empty
from kcref.model.metrics import EARTH_RADIUS_KM

KINDS = ("sqeuclidean", "euclidean", "cosine", "haversine", "manhattan", "chebyshev")
SQUARED, EUCLIDEAN, COSINE, HAVERSINE, MANHATTAN, CHEBYSHEV = range(len(KINDS))

CURVED_ATTRIBUTES = 4
BOXED_ATTRIBUTES = 32
"""With more, a box rules out too little to be worth testing."""

LONG_CHORD = 3.75
FOLD = LONG_CHORD * (4 - LONG_CHORD)
"""On the sphere the gap is the squared chord. That loses its digits near the antipode, so beyond
LONG_CHORD it is FOLD over the squared chord to the antipode."""


class Index(NamedTuple):
    """A point's *slot* is 64 times its leaf plus its lane. Repeats of the last point pad."""

    tiles: Array
    """(leaves, A, 64) coordinates."""
    boxes: Array
    """(nodes, 2, A). A node of level l spans 4**l leaves."""
    level_starts: Array
    order: Array
    """For each slot, the point's position in the input. It ascends within a leaf."""
    size: int
    kind: int
    diameter: float


def build_index(points: Array, metric: str, sort: bool = True, roughly: bool = False) -> Index:
    """`points` are embedded. Without `sort` they keep their order, which is quicker to build.

    Sorted `roughly`, along a Z curve, they are ready ten times sooner, in somewhat larger boxes.
    """
    points = plain(points)
    (count, width), leaves = points.shape, -(-len(points) // LANES)
    order = np.arange(leaves * LANES)
    if sort and leaves > 1 and width <= BOXED_ATTRIBUTES:
        if roughly and width <= CURVED_ATTRIBUTES:
            order[:count] = _along_curve(points)
        else:
            _sort(points, order[:count], np.empty(count))
        order.reshape(leaves, LANES).sort(axis=1)
    order[count:] = order[count - 1]
    sizes = [leaves]
    while sizes[-1] > 1:
        sizes.append(-(-sizes[-1] // 4))
    index = Index(
        aligned_empty((leaves, width, LANES), np.float64),
        np.empty((sum(sizes), 2, width if width <= BOXED_ATTRIBUTES else 0)),
        np.cumsum([0, *sizes]),
        order,
        count,
        KINDS.index(metric),
        2 * EARTH_RADIUS_KM,
    )
    _fill(index, points)
    return index


def _along_curve(points: Array) -> Array:
    (count, width), few = points.shape, np.sort(points[:: 1 + len(points) // 4096], axis=0)
    shift, edge = count.bit_length(), len(few) // 1000
    bits = min(14, (63 - shift) // width)
    spread = sum((np.arange(2**bits) >> bit & 1) << bit * width + shift for bit in range(bits))
    low, extent = few[edge], max(float((few[-1 - edge] - few[edge]).max()), 1e-290)
    keys = np.empty(count, np.int64)
    _curve_keys(points, low - extent / 4, 2**bits / (1.5 * extent), spread, keys)
    keys.sort()
    return keys & 2**shift - 1


@native
def _curve_keys(points: Array, low: Array, rate: float, spread: Array, keys: Array) -> None:
    for row in range(len(points)):
        keys[row] = row
        for a in range(points.shape[1]):
            place = min(max((points[row, a] - low[a]) * rate, 0.0), len(spread) - 1.0)
            keys[row] |= spread[int(place)] << a


def gaps_of(kind: int, costs: Array) -> Array:
    """The inverse of `cost_of`."""
    with np.errstate(over="ignore", divide="ignore"):
        if kind == HAVERSINE:
            half = np.minimum(costs / (2 * EARTH_RADIUS_KM), np.pi / 2)
            chord = (2 * np.sin(half)) ** 2
            beyond = np.where(half < np.pi / 2, FOLD / (2 * np.cos(half)) ** 2, np.inf)
            return np.where(chord <= LONG_CHORD, chord, beyond)
        return costs**2 if kind == EUCLIDEAN else costs * 2 if kind == COSINE else costs


@inline
def cost_of(index: Index, gap: float) -> float:
    if index.kind == HAVERSINE:
        rest = 4 - gap if gap <= LONG_CHORD else FOLD / gap
        chord = gap if gap <= LONG_CHORD else 4 - rest
        return index.diameter * math.atan2(math.sqrt(chord), math.sqrt(rest))
    return math.sqrt(gap) if index.kind == EUCLIDEAN else gap / 2 if index.kind == COSINE else gap


@inline
def leaf_gaps(index: Index, leaf: int, points: Array, row: int, out: Array) -> None:
    """out[:64] = the gaps from points[row] to the leaf. `out` has room for 128."""
    if index.kind == MANHATTAN:
        summed_gaps(index.tiles, leaf, points, row, out)
    elif index.kind == CHEBYSHEV:
        largest_gaps(index.tiles, leaf, points, row, out)
    else:
        squared_gaps(index.tiles, leaf, points, row, out)
        if index.kind == HAVERSINE and ~at_most(out, 0, LONG_CHORD):
            squared_sums(index.tiles, leaf, points, row, out[LANES:])
            for lane in range(LANES):
                if out[lane] > LONG_CHORD:
                    out[lane] = max(LONG_CHORD, FOLD / out[LANES + lane])


@inline
def joined(kind: int, total: float, part: float) -> float:
    """A gap, with one more attribute's non-negative difference."""
    if kind < MANHATTAN:
        return total + part * part
    return total + part if kind == MANHATTAN else max(total, part)


@inline
def least_gap(index: Index, node: int, points: Array, row: int) -> float:
    """To the nearest point of a box (Equation 11). Rounding is monotone, so no gap is below it."""
    total = 0.0
    for a in range(index.boxes.shape[2]):
        x = points[row, a]
        part = max(index.boxes[node, 0, a] - x, x - index.boxes[node, 1, a], 0.0)
        total = joined(index.kind, total, part)
    return min(total, LONG_CHORD) if index.kind == HAVERSINE else total


@inline
def greatest_gap(index: Index, node: int, points: Array, row: int) -> float:
    """To the farthest corner of a box (Equation 13)."""
    total = 0.0 if index.boxes.shape[2] else np.inf
    for a in range(index.boxes.shape[2]):
        x = points[row, a]
        total = joined(
            index.kind, total, max(x - index.boxes[node, 0, a], index.boxes[node, 1, a] - x)
        )
    return np.inf if index.kind == HAVERSINE and total > LONG_CHORD else total


@inline
def highest_level(index: Index, leaf: int) -> int:
    """Of the nodes that start at `leaf`."""
    return min(lowest_bit(np.uint64(leaf) | ONE << np.uint64(60)) // 2, len(index.level_starts) - 2)


@inline
def used_lanes(index: Index, leaf: int) -> np.uint64:
    count = index.size - leaf * LANES
    return ~np.uint64(0) if count >= LANES else (ONE << np.uint64(count)) - ONE


@native
def _sort(points: Array, order: Array, keys: Array) -> None:
    """Split ever shorter stretches at their middle, along their widest attribute."""
    span = LANES
    while 2 * span < len(order):
        span *= 2
    while span >= LANES:
        for start in range(0, len(order) - span, 2 * span):
            stop = min(start + 2 * span, len(order))
            widest, most = 0, -1.0
            for a in range(points.shape[1]):
                low, high = np.inf, -np.inf
                for at in range(start, stop, 1 + (stop - start) // 128):
                    low, high = min(low, points[order[at], a]), max(high, points[order[at], a])
                if high - low > most:
                    widest, most = a, high - low
            for at in range(start, stop):
                keys[at] = points[order[at], widest]
            _select(keys, order, start, stop - 1, start + span)
        span //= 2


@inline
def _select(keys: Array, order: Array, first: int, last: int, middle: int) -> None:
    """Quickselect. Scattered pivots keep sorted and repeating inputs from being slow."""
    turn = 1
    while first < last:
        turn = (turn * 48271) % 2147483647
        pivot, up, down = keys[first + turn % (last - first + 1)], first, last
        while up <= down:
            while keys[up] < pivot:
                up += 1
            while keys[down] > pivot:
                down -= 1
            if up <= down:
                keys[up], keys[down] = keys[down], keys[up]
                order[up], order[down] = order[down], order[up]
                up, down = up + 1, down - 1
        if down < middle:
            first = up
        if middle < up:
            last = down


@native
def _fill(index: Index, points: Array) -> None:
    boxes, starts = index.boxes, index.level_starts
    for node in range(len(boxes)):
        for a in range(boxes.shape[2]):
            boxes[node, 0, a], boxes[node, 1, a] = np.inf, -np.inf
    for leaf in range(len(index.tiles)):
        for lane in range(LANES):
            row = index.order[leaf * LANES + lane]
            for a in range(points.shape[1]):
                index.tiles[leaf, a, lane] = points[row, a]
        for a in range(boxes.shape[2]):
            low, high = np.inf, -np.inf
            for lane in range(LANES):
                low, high = (
                    min(low, index.tiles[leaf, a, lane]),
                    max(high, index.tiles[leaf, a, lane]),
                )
            for level in range(len(starts) - 1):
                node = starts[level] + (leaf >> 2 * level)
                boxes[node, 0, a] = min(boxes[node, 0, a], low)
                boxes[node, 1, a] = max(boxes[node, 1, a], high)
