"""Dijkstra's algorithm in native code. A bounded search costs only what it reaches."""

import math
import threading

import numba
import numpy as np

from kcjax.native.compiling import inline, native, plain
from kcref.distances.network import Adjacency
from kcref.distances.shortest_paths import Reached, extended
from kcref.rows.arrays import Array

Entry = tuple[float, float, int]

_SCRATCH = threading.local()
_extended = numba.njit(inline="always")(extended)


def fast_dijkstra(
    arcs: Adjacency, sources: Array, limit: float = math.inf, known: Array | None = None
) -> Reached:
    """`kcref`'s `dijkstra`. Given `known` distances, it lowers those, and reaches no other node."""
    count = len(arcs.starts) - 1
    if len(getattr(_SCRATCH, "distances", ())) < count:
        _SCRATCH.distances = np.full(count, np.inf)
        _SCRATCH.losses = np.full(count, -np.inf)
        _SCRATCH.labels, _SCRATCH.settled = np.zeros((2, count), np.int64)
    distances = _SCRATCH.distances if known is None else known
    # Pages that the heap never grows into cost nothing.
    room = len(arcs.heads) + len(sources) + 1
    if len(getattr(_SCRATCH, "keys", ())) < room:
        _SCRATCH.keys, _SCRATCH.items = np.empty((room, 2)), np.empty(room, np.int64)
    state = (
        distances,
        _SCRATCH.losses,
        _SCRATCH.labels,
        _SCRATCH.settled,
        _SCRATCH.keys,
        _SCRATCH.items,
    )
    nodes = _SCRATCH.settled[
        : _search(*arcs, plain(sources, np.int64), float(limit), *state)
    ].copy()
    reached = Reached(nodes, distances[nodes], _SCRATCH.labels[nodes])
    _SCRATCH.distances[nodes] = np.inf
    _SCRATCH.losses[nodes] = -np.inf
    return reached


@native
def _search(
    starts: Array,
    heads: Array,
    lengths: Array,
    sources: Array,
    limit: float,
    distances: Array,
    losses: Array,
    labels: Array,
    settled: Array,
    keys: Array,
    items: Array,
) -> int:
    """A key of the heap is a distance and what its rounding lost. An item is a label and a node,
    so that ties go to the first source."""
    size = count = 0
    for label in range(len(sources)):
        source = sources[label]
        if distances[source] > 0:
            distances[source] = losses[source] = 0.0
            labels[source] = label
            size = _push(keys, items, size, (0.0, 0.0, label << 32 | source))
    while size:
        distance, lost, item = _entry(keys, items, 0)
        label, node = item >> 32, item & (2**32 - 1)
        size = _pop(keys, items, size)
        if distance != distances[node] or lost != losses[node] or label != labels[node]:
            continue
        settled[count] = node
        count += 1
        for arc in range(starts[node], starts[node + 1]):
            head = heads[arc]
            total, loss = _extended(distance, lost, lengths[arc])
            best = distances[head], losses[head], labels[head]
            if total <= limit and _is_before((total, loss, label), best):
                distances[head], losses[head], labels[head] = total, loss, label
                size = _push(keys, items, size, (total, loss, label << 32 | head))
    return count


@inline
def _push(keys: Array, items: Array, size: int, entry: Entry) -> int:
    at = size
    while at:
        parent = _entry(keys, items, (at - 1) >> 1)
        if not _is_before(entry, parent):
            break
        keys[at, 0], keys[at, 1], items[at] = parent
        at = (at - 1) >> 1
    keys[at, 0], keys[at, 1], items[at] = entry
    return size + 1


@inline
def _pop(keys: Array, items: Array, size: int) -> int:
    size -= 1
    entry, at = _entry(keys, items, size), 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        # The entry past the end is the one being placed, so it is safe to look at.
        child += _is_before(_entry(keys, items, child + 1), _entry(keys, items, child))
        least = _entry(keys, items, child)
        if not _is_before(least, entry):
            break
        keys[at, 0], keys[at, 1], items[at] = least
        at = child
    keys[at, 0], keys[at, 1], items[at] = entry
    return size


@inline
def _entry(keys: Array, items: Array, at: int) -> Entry:
    return keys[at, 0], keys[at, 1], items[at]


@inline
def _is_before(one: Entry, other: Entry) -> bool:
    if one[0] == other[0]:
        return (one[1] < other[1]) | ((one[1] == other[1]) & (one[2] < other[2]))
    return one[0] < other[0]
