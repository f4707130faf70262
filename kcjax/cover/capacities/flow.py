"""Assigning whole rows to open sites, by augmenting paths.

A row that fits nowhere enters a full center, which passes one of its own rows on to the next, and
so on, up to a center with room. Where all rows have one size, that is a maximum flow. Otherwise it
is a heuristic, known as an ejection chain. No capacity is ever broken.
"""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import LANES, ONE, inline, inner, int64, lowest_bit, native, plain
from kcjax.setcover.incidence import Entries
from kcref.rows.arrays import Array

UNSEEN = 2**62
NODES, LOGGED, WORK, SMALLEST = range(4)
CENTER, ROW, PARENT, EARLIER, DEFICIT = range(5)
"""A node of a path: a row enters a center, which is then over its room by the deficit."""
FIRST_SAMPLE = 48
EJECTED, EJECTABLE = 6, 64
"""A row may displace so many lighter ones, from among the first so many of a center."""


class Flow(NamedTuple):
    """Sites are known by their slots. The slot after the last holds the unserved rows."""

    incidence: Entries
    sizes: Array
    weights: Array
    rooms: Array
    left: Array
    labels: Array
    after: Array
    before: Array
    """The rows of each slot form a ring, whose head is at `len(sizes) + slot`."""
    open: Array
    unseen: Array
    """Masks: of the centers, and of those that a path could still enter with profit."""
    least: Array
    """The smallest row that the current search for a path, or a failed one, brought to a center."""
    prices: Array
    """For such a center, the weight per size of the row that failed there."""
    hints: Array
    """Where the last path went on from each center."""
    nodes: Array
    log: Array
    """The moves since it was emptied: each row, and where it was."""
    waiting: Array
    state: Array

    @classmethod
    def empty(cls, incidence: Entries, sizes: Array, weights: Array, rooms: Array) -> "Flow":
        count, slots = len(sizes), incidence.n_keys * LANES
        rooms = np.append(rooms, np.zeros(slots + 1 - len(rooms), np.int64))
        after, before = np.tile(np.arange(count + slots + 1), (2, 1))
        ring = np.append(np.arange(count), count + slots)
        after[ring], before[ring] = np.roll(ring, -1), np.roll(ring, 1)
        return cls(
            incidence=incidence,
            sizes=plain(sizes, np.int64),
            weights=plain(weights),
            rooms=rooms,
            left=rooms.copy(),
            labels=np.full(count, slots),
            after=after,
            before=before,
            open=np.zeros(incidence.n_keys, np.uint64),
            unseen=np.zeros(incidence.n_keys, np.uint64),
            least=np.full(slots, UNSEEN),
            prices=np.zeros(slots),
            hints=np.full(slots, -1),
            nodes=np.empty((4 * slots + 4096, 5), np.int64),
            log=np.empty((2**16, 2), np.int64),
            waiting=np.empty(2 * count + EJECTED, np.int64),
            state=np.array([0, 0, 0, sizes.min(where=sizes > 0, initial=UNSEEN)], np.int64),
        )

    @property
    def blocked(self) -> Array:
        """For each group of centers that was last found full, the first row that failed there."""
        nodes = self.nodes[: self.state[NODES]]
        return np.unique(nodes[(nodes[:, PARENT] < 0) & (nodes[:, EARLIER] == UNSEEN), ROW])


@inline
def bit_of(slot: int) -> int:
    return ONE << np.uint64(slot % LANES)  # type: ignore[return-value]


@inline
def _link(f: Flow, node: int, following: int) -> None:
    """Takes `node` out of its ring, and puts it in front of `following`."""
    f.after[f.before[node]], f.before[f.after[node]] = f.after[node], f.before[node]
    f.before[node], f.after[node] = f.before[following], following
    f.after[f.before[following]] = node
    f.before[following] = node


@inline
def move(f: Flow, row: int, slot: int) -> None:
    if f.state[LOGGED] < len(f.log):
        f.log[f.state[LOGGED], 0], f.log[f.state[LOGGED], 1] = row, f.labels[row]
    f.state[LOGGED] += 1
    f.left[f.labels[row]] += f.sizes[row]
    f.left[slot] -= f.sizes[row]
    f.labels[row] = slot
    _link(f, row, len(f.sizes) + slot)


@inline
def reaches(f: Flow, row: int, slot: int) -> bool:
    for at in range(f.incidence.starts[row], f.incidence.starts[row + 1]):
        if f.incidence.keys[at] == slot // LANES:
            return f.incidence.masks[at] & bit_of(slot) != 0
    return False


@inline
def _enter(f: Flow, center: int, row: int, parent: int) -> bool:
    """Adds a node, unless as small a row has come here before. Returns whether the row fits."""
    size, at = f.sizes[row], f.state[NODES]
    if size >= f.least[center] or size > f.rooms[center] or at == len(f.nodes):
        return False
    room, leaving, node = f.left[center], size, parent
    # A path may come back to a center, whose room it has changed by then.
    while node >= 0 and (f.least[center] < UNSEEN or f.nodes[parent, EARLIER] < UNSEEN):
        if f.nodes[node, ROW] == row:
            return False
        entering = f.sizes[f.nodes[node, ROW]]
        room += (leaving - entering) * (f.nodes[node, CENTER] == center)
        leaving, node = entering, f.nodes[node, PARENT]
    f.nodes[at, CENTER], f.nodes[at, ROW], f.nodes[at, PARENT] = center, row, parent
    f.nodes[at, EARLIER], f.nodes[at, DEFICIT] = f.least[center], size - room
    f.state[NODES] += 1
    f.least[center] = size
    if size == f.state[SMALLEST]:
        f.unseen[center // LANES] &= ~bit_of(center)
    return size <= room


@inline
def _forget(f: Flow, first: int) -> None:
    """Drops the nodes from `first` on."""
    for node in range(f.state[NODES] - 1, first - 1, -1):
        center = f.nodes[node, CENTER]
        f.least[center] = f.nodes[node, EARLIER]
        f.unseen[center // LANES] |= bit_of(center) & f.open[center // LANES]
    f.state[NODES] = first


@inline
def _enter_all(f: Flow, row: int, parent: int) -> bool:
    """Tries `row` at each center in its reach but its own, until it fits."""
    starts = f.incidence.starts
    f.state[WORK] += 8 + starts[row + 1] - starts[row]
    for at in range(starts[row], starts[row + 1]):
        block = int64(f.incidence.keys[at])
        word = f.incidence.masks[at] & f.unseen[block]
        while word:
            center = block * LANES + lowest_bit(word)
            word &= word - ONE
            f.state[WORK] += 3
            if center != f.labels[row] and _enter(f, center, row, parent):
                return True
    return False


@inner
def _follow_hints(f: Flow, node: int) -> bool:
    """Many rows go the same way. Each center's ring turns on to the next that can."""
    while f.hints[f.nodes[node, CENTER]] >= 0:
        center, deficit = f.nodes[node, CENTER], f.nodes[node, DEFICIT]
        target, head = f.hints[center], len(f.sizes) + center
        row = f.after[head] if f.unseen[target // LANES] & bit_of(target) else head
        while row != head and not (f.sizes[row] >= deficit and reaches(f, row, target)):
            row = f.after[row]
            f.state[WORK] += 8
        if row == head:
            f.hints[center] = -1
            return False
        _link(f, head, row)
        parent, node = node, f.state[NODES]
        if _enter(f, target, row, parent):
            return True
        if node == f.state[NODES]:
            return False
    return False


@inner
def _finds_path(f: Flow, row: int) -> bool:
    """Breadth first. The last node is then its end."""
    node = f.state[NODES]
    if _enter_all(f, row, -1):
        return True
    roots = f.state[NODES]
    for root in range(node, roots):
        if _follow_hints(f, root):
            return True
        _forget(f, roots)
    # A sample of each center's rows usually has a path, and one that many more can follow.
    first, sample, is_partial = node, FIRST_SAMPLE, True
    while is_partial:
        _forget(f, roots)
        node, is_partial = first, False
        while node < f.state[NODES]:
            head = len(f.sizes) + f.nodes[node, CENTER]
            other, count = f.after[head], 0
            while other != head and count < sample:
                if f.sizes[other] >= f.nodes[node, DEFICIT] and _enter_all(f, other, node):
                    return True
                other, count = f.after[other], count + 1
            f.state[WORK] += 2 * count
            if other != head:
                _link(f, head, other)
                is_partial = True
            node += 1
        sample *= 6
    return False


@inner
def _ejected_weight(f: Flow, row: int, center: int, rows: Array) -> float:
    """Lists in `rows` some light ones that make room for `row`, and then -1."""
    lack, weight, head = f.sizes[row] - f.left[center], 0.0, len(f.sizes) + center
    for count in range(EJECTED - 1):
        rows[count], least, other = -1, np.inf, f.after[head]
        for _ in range(EJECTABLE):
            if other == head:
                break
            rate = f.weights[other] / min(f.sizes[other], lack)
            for earlier in range(count):
                rate = np.inf if rows[earlier] == other else rate
            if rate < least:
                rows[count], least = other, rate
            other = f.after[other]
            f.state[WORK] += 3
        if rows[count] < 0:
            break
        weight += f.weights[rows[count]]
        lack -= f.sizes[rows[count]]
        if lack <= 0 or weight >= f.weights[row]:
            rows[count + 1] = -1
            return weight
    return np.inf


@inner
def _place(f: Flow, row: int, displaces: bool) -> int:
    """The center in reach with most room; or that where `row` displaces the least weight."""
    best, most = -1, 1e-9 if displaces else -1.0
    for at in range(f.incidence.starts[row], f.incidence.starts[row + 1]):
        block = int64(f.incidence.keys[at])
        word = f.incidence.masks[at] & f.open[block]
        f.state[WORK] += 2
        while word:
            center = block * LANES + lowest_bit(word)
            word &= word - ONE
            f.state[WORK] += 2
            gain = float(f.left[center] - f.sizes[row])
            if displaces:
                gain = f.weights[row] - _ejected_weight(f, row, center, f.waiting[-EJECTED:])
            if gain > most:
                best, most = center, gain
    return best


@inner
def serve_waiting(f: Flow, count: int, displaces: bool, most_work: int) -> None:
    """Serves what it can of the first `count` rows in `waiting`, in their order.

    The nodes that are left name the centers from which no path leads to any room.
    """
    _forget(f, 0)
    for block in range(len(f.open)):
        f.unseen[block] = f.open[block]
    turn, nowhere = 0, len(f.least)
    while turn < count:
        row, first = f.waiting[turn], f.state[NODES]
        turn += 1
        center = _place(f, row, False)
        if center >= 0:
            move(f, row, center)
        elif not f.sizes[row] or f.state[WORK] > most_work:
            continue
        elif _finds_path(f, row):
            node, following = f.state[NODES] - 1, -1
            while node >= 0:
                center = f.nodes[node, CENTER]
                move(f, f.nodes[node, ROW], center)
                f.hints[center], following, node = following, center, f.nodes[node, PARENT]
            _forget(f, first)
        else:
            for node in range(first, f.state[NODES]):
                center = f.nodes[node, CENTER]
                f.prices[center] = f.weights[row] / f.sizes[row]
                # Where rows are tiny, one that is only a little smaller would fail too.
                f.least[center] //= 4 if 64 * float(f.least[center]) < f.rooms[center] else 1
            may_displace = displaces and count < len(f.waiting) - 2 * EJECTED
            center = _place(f, row, may_displace) if may_displace else -1
            if center >= 0:
                _ejected_weight(f, row, center, f.waiting[count:])
                while f.waiting[count] >= 0:
                    move(f, f.waiting[count], nowhere)
                    count += 1
                move(f, row, center)


@native
def serve(f: Flow, rows: Array, wanted: Array, most_work: int) -> None:
    """Unserved `rows` go to their `wanted` slots while those have room. The others then go
    wherever they can. An unserved row wants the slot after the last."""
    count = 0
    for at in range(len(rows)):
        if wanted[at] < len(f.least) and f.sizes[rows[at]] <= f.left[wanted[at]]:
            move(f, rows[at], wanted[at])
        else:
            f.waiting[count] = rows[at]
            count += 1
    serve_waiting(f, count, False, most_work)
