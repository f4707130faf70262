"""A spatial index: points sorted into leaves of 64, under a tree of bounding boxes.

Queries compare *gaps*: values that rise with the distance and need no root or arctangent.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from kcjax.native.compiling import LANES, ONE, inline, int64, lowest_bit, native, plain
from kcjax.native.lanes import at_most, largest_gaps, squared_gaps, squared_sums, summed_gaps
from kcjax.parallel.meter import spend
from kcjax.tuning import tuning
from kcref.distances.metrics import EARTH_RADIUS_KM
from kcref.rows.arrays import Array, aligned_empty

KINDS = ("sqeuclidean", "euclidean", "cosine", "haversine", "manhattan", "chebyshev")
SQUARED, EUCLIDEAN, COSINE, HAVERSINE, MANHATTAN, CHEBYSHEV = range(len(KINDS))

Sorting = Literal["tree", "curve", "none"]
"""Along a Z curve, points are ready ten times sooner than in a tree, in somewhat larger boxes."""
CURVED_ATTRIBUTES = 4
ROW_BITS = 2**32 - 1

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


def build_index(points: Array, metric: str, sorting: Sorting) -> Index:
    """`points` are embedded."""
    points = plain(points)
    (count, width) = points.shape
    leaves = -(-len(points) // LANES)
    order = np.arange(leaves * LANES)
    spend(100_000 + 3 * points.size)
    if sorting != "none" and leaves > 1:
        if sorting == "curve" and width <= CURVED_ATTRIBUTES:
            order[:count] = _along_curve(points)
        else:
            order[:count] = _along_tree(points)
        order.reshape(leaves, LANES).sort(axis=1)
    order[count:] = order[count - 1]
    sizes = [leaves]
    while sizes[-1] > 1:
        sizes.append(-(-sizes[-1] // 4))
    index = Index(
        aligned_empty((leaves, width, LANES), np.float64),
        np.empty((sum(sizes), 2, width)),
        np.cumsum([0, *sizes]),
        order,
        count,
        KINDS.index(metric),
        2 * EARTH_RADIUS_KM,
    )
    _fill(index, points)
    return index


def _along_tree(points: Array) -> Array:
    """The order only decides speed, so float32 will do. Its columns stay in cache."""
    (count, width) = points.shape
    few = points[:: 1 + len(points) // 256]
    middle = np.median(few, axis=0)
    columns = np.empty((width, count), np.float32)
    spread = max(float(np.abs(few - middle).max()), 1e-290)
    _transpose(points, middle, 1 / spread, columns)
    order = np.arange(count)
    is_even = width <= tuning().evenly_split_columns
    spend(_sort(columns, columns.view(np.int32), order, np.empty((64, 2), np.int64), is_even))
    return order & ROW_BITS


def _along_curve(points: Array) -> Array:
    (count, width) = points.shape
    few = np.sort(points[:: 1 + len(points) // 4096], axis=0)
    shift = count.bit_length()
    edge = len(few) // 1000
    bits = min(14, (63 - shift) // width)
    spread = sum((np.arange(2**bits) >> bit & 1) << bit * width + shift for bit in range(bits))
    low = few[edge]
    extent = max(float((few[-1 - edge] - few[edge]).max()), 1e-290)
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
    total = 0.0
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
def _transpose(points: Array, middle: Array, rate: float, columns: Array) -> None:
    for row in range(len(points)):
        for a in range(points.shape[1]):
            columns[a, row] = min(max((points[row, a] - middle[a]) * rate, -1e30), 1e30)


@native
def _sort(columns: Array, bits: Array, order: Array, waiting: Array, is_even: bool) -> int:
    """Cut each stretch across its widest side, into whole leaves. Returns the work done.

    A cut at the middle of that side gives far rows leaves of their own. One that `is_even` halves
    the leaves instead, so that the boxes above them are those of the cuts. An entry of `order` has
    its row in the low half, and gets its key in the high half, from the `bits` of the `columns`.
    """
    waiting[0, 0], waiting[0, 1], depth, work = 0, len(order), 1, 0
    while depth:
        depth -= 1
        start, stop = waiting[depth, 0], waiting[depth, 1]
        leaves = (stop - start + LANES - 1) // LANES
        if leaves < 2:
            continue
        widest = 0
        most = -1.0
        middle = 0.0
        below = 0
        pivot = 0
        least = np.inf
        step = 1 + (stop - start) // min(128, 8 * leaves)
        for a in range(len(columns)):
            low = np.inf
            high = -np.inf
            for at in range(start, stop, step):
                value = columns[a, np.uint64(order[at] & ROW_BITS)]
                low = min(low, value)
                high = max(high, value)
            if high - low > most:
                widest = a
                most = high - low
                middle = (low + high) / 2
        values, keys = columns[widest], bits[widest]
        for at in range(np.uint64(start), np.uint64(stop)):
            row = order[at] & ROW_BITS
            key = int64(keys[np.uint64(row)])
            order[at] = (key ^ (key >> 31 & 2**31 - 1)) << 32 | row
            below += values[np.uint64(row)] < middle
        for at in range(start, stop, step):
            offset = abs(values[order[at] & ROW_BITS] - middle)
            if offset < least:
                pivot = order[at]
                least = offset
        left = min(max(1, (below + LANES // 2) // LANES), leaves - 1)
        if is_even or not most:
            left = 1
            while 2 * left < leaves:
                left *= 2
        cut = start + left * LANES
        _select(order, start, stop, cut, pivot)
        # The shorter part goes on top, which keeps the stack shallow.
        first, second = (depth + 1, depth) if 2 * left < leaves else (depth, depth + 1)
        waiting[first, 0], waiting[first, 1] = start, cut
        waiting[second, 0], waiting[second, 1] = cut, stop
        depth = depth + 2
        work = work + 10 * (stop - start)
    return work


@inline
def _select(keys: Array, first: int, stop: int, cut: int, pivot: int) -> None:
    """Quickselect without branches, on distinct keys. Each pivot is aimed at the cut."""
    turn = 1
    while first < cut < stop:
        edge = np.uint64(first)
        for at in range(np.uint64(first), np.uint64(stop)):
            key = keys[at]
            keys[at], keys[edge] = keys[edge], key
            edge += np.uint64(key < pivot)
        first, stop = (int64(edge), stop) if int64(edge) <= cut else (first, int64(edge))
        # Of n random keys, the least has about 1 / n of all below it.
        is_low = 2 * cut < first + stop
        near = 1 + min(cut - first, stop - cut)
        for draws in range(min(64, (stop - first) // (2 * near) + 1)):
            turn = (turn * 48271) % 2147483647
            key = keys[first + turn % (stop - first)]
            pivot = key if not draws or (key < pivot) == is_low else pivot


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
            low = np.inf
            high = -np.inf
            for lane in range(LANES):
                low = min(low, index.tiles[leaf, a, lane])
                high = max(high, index.tiles[leaf, a, lane])
            for level in range(len(starts) - 1):
                node = starts[level] + (leaf >> 2 * level)
                boxes[node, 0, a] = min(boxes[node, 0, a], low)
                boxes[node, 1, a] = max(boxes[node, 1, a], high)
