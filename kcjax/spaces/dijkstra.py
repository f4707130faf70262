"""Dijkstra's algorithm in native code. A bounded search costs only what it reaches."""

import math
import threading

import numpy as np

from kcjax.native.compiling import inline, native, plain
from kcref.distances.network import Adjacency
from kcref.distances.shortest_paths import Reached
from kcref.rows.arrays import Array

_SCRATCH = threading.local()


def fast_dijkstra(
    arcs: Adjacency, sources: Array, limit: float = math.inf, known: Array | None = None
) -> Reached:
    """`kcref`'s `dijkstra`. Given `known` distances, it lowers those, and reaches no other node."""
    count = len(arcs.starts) - 1
    if len(getattr(_SCRATCH, "distances", ())) < count:
        _SCRATCH.distances = np.full(count, np.inf)
        _SCRATCH.labels, _SCRATCH.settled = np.zeros((2, count), np.int64)
    distances = _SCRATCH.distances if known is None else known
    # Pages that the heap never grows into cost nothing.
    room = len(arcs.heads) + len(sources) + 1
    if len(getattr(_SCRATCH, "keys", ())) < room:
        _SCRATCH.keys, _SCRATCH.items = np.empty(room), np.empty(room, np.int64)
    state = distances, _SCRATCH.labels, _SCRATCH.settled, _SCRATCH.keys, _SCRATCH.items
    nodes = _SCRATCH.settled[
        : _search(*arcs, plain(sources, np.int64), float(limit), *state)
    ].copy()
    reached = Reached(nodes, distances[nodes], _SCRATCH.labels[nodes])
    _SCRATCH.distances[nodes] = np.inf
    _SCRATCH.labels[nodes] = 0
    return reached


@native
def _search(
    starts: Array,
    heads: Array,
    lengths: Array,
    sources: Array,
    limit: float,
    distances: Array,
    labels: Array,
    settled: Array,
    keys: Array,
    items: Array,
) -> int:
    """An item of the heap is a label and a node, so that ties go to the first source."""
    size = count = 0
    for label in range(len(sources)):
        source = sources[label]
        if distances[source] > 0:
            distances[source] = 0.0
            labels[source] = label
            size = _push(keys, items, size, 0.0, label << 32 | source)
    while size:
        distance, label, node = keys[0], items[0] >> 32, items[0] & (2**32 - 1)
        size = _pop(keys, items, size)
        if distance != distances[node] or label != labels[node]:
            continue
        settled[count] = node
        count += 1
        for arc in range(starts[node], starts[node + 1]):
            head, total = heads[arc], distance + lengths[arc]
            is_tied = total == distances[head] and label < labels[head]
            if total <= limit and (total < distances[head] or is_tied):
                distances[head], labels[head] = total, label
                size = _push(keys, items, size, total, label << 32 | head)
    return count


@inline
def _push(keys: Array, items: Array, size: int, key: float, item: int) -> int:
    at = size
    while at:
        parent = (at - 1) >> 1
        if not _is_before(key, item, keys[parent], items[parent]):
            break
        keys[at], items[at] = keys[parent], items[parent]
        at = parent
    keys[at], items[at] = key, item
    return size + 1


@inline
def _pop(keys: Array, items: Array, size: int) -> int:
    size -= 1
    key, item, at = keys[size], items[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        # The entry past the end is the one being placed, so it is safe to look at.
        child += _is_before(keys[child + 1], items[child + 1], keys[child], items[child])
        if not _is_before(keys[child], items[child], key, item):
            break
        keys[at], items[at] = keys[child], items[child]
        at = child
    keys[at], items[at] = key, item
    return size


@inline
def _is_before(key: float, item: int, other_key: float, other_item: int) -> bool:
    return (key < other_key) | ((key == other_key) & (item < other_item))
