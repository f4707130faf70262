"""Farthest-first traversal on the spatial index. A pick touches only the leaves near it."""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import LANES, NO_BITS, inline, inner, lowest_bit, native
from kcjax.native.lanes import at_least, largest_lane, smaller
from kcjax.spaces.index import Index, cost_of, highest_level, leaf_gaps, least_gap
from kcref.rows.arrays import Array, aligned_empty

NEARLY = 1 - 2.0**-48


class Frontier(NamedTuple):
    gaps: Array
    """For each slot, to the nearest center; -1 once it is set aside."""
    scales: Array
    """For each slot; empty if the rows have no weights."""
    widest: Array
    """For each node of the index, its largest gap."""
    peaks: Array
    peak_slots: Array
    """For each node, its largest cost and the first row that has it. The root is the last."""
    point: Array
    room: Array


def start_frontier(index: Index, scales: Array | None) -> Frontier:
    nodes = len(index.boxes)
    gaps = np.full(len(index.order), np.inf)
    gaps[index.size :] = -1.0
    return Frontier(
        gaps,
        np.empty(0) if scales is None else scales,
        np.full(nodes, np.inf),
        np.full(nodes, np.inf),
        np.zeros(nodes, np.int64),
        np.empty((1, index.tiles.shape[1])),
        aligned_empty((2 * LANES,), np.float64),
    )


@native
def advance(
    index: Index,
    state: Frontier,
    centers: Array,
    served: int,
    floor: float,
    picks: Array,
    costs: Array,
) -> int:
    """Open `centers`, set aside the slot `served`, and then open the farthest row in turn.

    Stops at a cost of `floor`, or with one place of `picks` left. Returns the number of picks.
    `picks` and `costs` list these rows, and then the farthest one left.
    """
    if served >= 0:
        state.gaps[served] = -1.0
        _refresh(index, state, served // LANES)
    for row in range(len(centers)):
        _open(index, state, centers, row)
    for count in range(len(picks)):
        picks[count], costs[count] = state.peak_slots[-1], state.peaks[-1]
        if count == len(picks) - 1 or costs[count] <= floor:
            break
        slot = picks[count]
        for a in range(state.point.shape[1]):
            state.point[0, a] = index.tiles[slot // LANES, a, slot % LANES]
        state.gaps[slot] = -1.0
        _refresh(index, state, slot // LANES)
        _open(index, state, state.point, np.int64(0))
    return count


@inner
def _open(index: Index, state: Frontier, points: Array, row: int) -> None:
    leaf = 0
    starts = index.level_starts
    gaps = state.room
    while leaf < len(index.tiles):
        level = highest_level(index, leaf)
        while level >= 0:
            node = starts[level] + (leaf >> 2 * level)
            if least_gap(index, node, points, row) > state.widest[node]:
                break
            level -= 1
        if level < 0:
            leaf_part = state.gaps[leaf * LANES :]
            has_changed = state.widest[leaf] == np.inf
            leaf_gaps(index, leaf, points, row, gaps)
            for lane in range(LANES):
                has_changed |= gaps[lane] < leaf_part[lane]
                leaf_part[lane] = smaller(gaps[lane], leaf_part[lane])
            if has_changed:
                _refresh(index, state, leaf)
        leaf += 1 << 2 * max(level, 0)


@inner
def _refresh(index: Index, state: Frontier, leaf: int) -> None:
    """Bring a leaf's entries up to date, and then its ancestors'."""
    gaps = state.gaps[leaf * LANES :]
    starts = index.level_starts
    widest, lane = _largest(gaps)
    peak = cost_of(index, widest) if widest > 0 else widest
    # Two gaps may round to one cost, and then the first row is the farthest.
    rivals = (
        at_least(gaps, 0, widest * NEARLY) & ~at_least(gaps, 0, widest) if widest > 0 else NO_BITS
    )
    if len(state.scales) or rivals:
        for at in range(LANES):
            scale = state.scales[leaf * LANES + at] if len(state.scales) else 1.0
            state.room[at] = (
                -1.0 if gaps[at] < 0 else cost_of(index, gaps[at]) * scale if scale else 0.0
            )
        peak, lane = _largest(state.room)
    state.widest[leaf], state.peaks[leaf] = widest, peak
    state.peak_slots[leaf] = leaf * LANES + lane
    for level in range(1, len(starts) - 1):
        node = starts[level] + (leaf >> 2 * level)
        best = starts[level - 1] + 4 * (leaf >> 2 * level)
        widest = state.widest[best]
        for child in range(best + 1, min(best + 4, starts[level])):
            widest = max(widest, state.widest[child])
            if state.peaks[child] > state.peaks[best] or (
                state.peaks[child] == state.peaks[best]
                and index.order[state.peak_slots[child]] < index.order[state.peak_slots[best]]
            ):
                best = child
        slot = state.peak_slots[best]
        if (
            widest == state.widest[node]
            and slot == state.peak_slots[node]
            and state.peaks[best] == state.peaks[node]
        ):
            break
        state.widest[node], state.peaks[node] = widest, state.peaks[best]
        state.peak_slots[node] = slot


@inline
def _largest(values: Array) -> tuple[float, int]:
    """Of the first 64, with its first place."""
    most = largest_lane(values, 0)
    return most, lowest_bit(at_least(values, 0, most))
