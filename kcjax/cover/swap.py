"""Weighted swap search, in the manner of vertex-weighting tabu search.

Keep k sets. Pick an uncovered element, and make the swap that covers it at the least loss of
covered weight. Elements that stay uncovered gain weight, which pushes the search off plateaus.
It finds covers; it never proves that there is none.
"""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import inner, native
from kcref.model.arrays import Array

UNCOVERED, WORK, RANDOM, STEP = range(4)


class _State(NamedTuple):
    set_starts: Array
    set_elements: Array
    element_starts: Array
    element_sets: Array
    weights: Array
    times_covered: Array
    owner: Array
    """For each element, the sum of the chosen sets that cover it: the set, if there is one."""
    uncovered: Array
    place: Array
    """Where each uncovered element stands in `uncovered`."""
    gain: Array
    """The uncovered weight in each set."""
    loss: Array
    """The weight that only this chosen set covers."""
    tabu_until: Array
    relief: Array
    touched: Array
    counters: Array


def swap_search(
    covers: Array,
    start: Array,
    weights: Array,
    k: int,
    spare: int,
    budget: int,
    seed: int,
    cancel: Array,
) -> tuple[bool, Array]:
    """Search `covers` (sets, elements) from the sets `start`, raising `weights` in place.

    Every element must be in some set. Returns whether the last sets visited are a cover, and
    those sets.
    """
    n_sets, n_elements = covers.shape
    state = _State(
        *_member_lists(covers),
        *_member_lists(np.ascontiguousarray(covers.T)),
        weights=weights,
        times_covered=np.zeros(n_elements, np.int64),
        owner=np.zeros(n_elements, np.int64),
        uncovered=np.arange(n_elements),
        place=np.arange(n_elements),
        gain=np.zeros(n_sets, np.int64),
        loss=np.zeros(n_sets, np.int64),
        tabu_until=np.zeros(n_sets, np.int64),
        relief=np.zeros(n_sets, np.int64),
        touched=np.empty(n_elements + 1, np.int64),
        counters=np.array([n_elements, 0, seed, 0]),
    )
    chosen = np.empty(max(k, len(start)) + 1, np.int64)
    chosen[: len(start)] = start
    size = _search(state, chosen, len(start), k, spare, budget, cancel)
    return state.counters[UNCOVERED] <= spare and size <= k, chosen[:size]


def _member_lists(matrix: Array) -> tuple[Array, Array]:
    """Row j has the columns members[starts[j]:starts[j + 1]]."""
    cells, width = np.flatnonzero(matrix), max(1, matrix.shape[1])
    starts = np.searchsorted(cells, width * np.arange(len(matrix) + 1))
    # Unsigned indices spare Numba its check for negative ones.
    return starts.astype(np.uint32), cells.astype(np.uint32) % np.uint32(width)


@inner
def _draw(counters: Array, below: int) -> int:
    counters[RANDOM] = (counters[RANDOM] * 1103515245 + 12345) & (2**44 - 1)
    return (counters[RANDOM] >> 12) * below >> 32


@inner
def _add_gain(s: _State, element: int, amount: int) -> None:
    for at in range(s.element_starts[element], s.element_starts[element + 1]):
        s.gain[s.element_sets[at]] += amount
    s.counters[WORK] += s.element_starts[element + 1] - s.element_starts[element]


@inner
def _insert(s: _State, new: int) -> None:
    for at in range(s.set_starts[new], s.set_starts[new + 1]):
        element = np.int64(s.set_elements[at])
        if s.times_covered[element] == 0:
            _add_gain(s, element, -s.weights[element])
            s.loss[new] += s.weights[element]
            s.counters[UNCOVERED] -= 1
            last = s.uncovered[s.counters[UNCOVERED]]
            s.uncovered[s.place[element]] = last
            s.place[last] = s.place[element]
        elif s.times_covered[element] == 1:
            s.loss[s.owner[element]] -= s.weights[element]
        s.times_covered[element] += 1
        s.owner[element] += new


@inner
def _remove(s: _State, old: int) -> None:
    s.loss[old] = 0
    for at in range(s.set_starts[old], s.set_starts[old + 1]):
        element = np.int64(s.set_elements[at])
        s.times_covered[element] -= 1
        s.owner[element] -= old
        if s.times_covered[element] == 0:
            _add_gain(s, element, s.weights[element])
            s.uncovered[s.counters[UNCOVERED]] = element
            s.place[element] = s.counters[UNCOVERED]
            s.counters[UNCOVERED] += 1
        elif s.times_covered[element] == 1:
            s.loss[s.owner[element]] += s.weights[element]


@inner
def _best_swap(s: _State, cheapest: int) -> tuple[int, int]:
    """The set to insert for a random uncovered element, and the set to remove; -1 for none.

    `cheapest` is the chosen set of least loss, or -1 if there is room for one more.
    """
    target = s.uncovered[_draw(s.counters, s.counters[UNCOVERED])]
    step, best_change, best_new, best_old, ties = s.counters[STEP], -(2**62), -1, -1, 0
    for at in range(s.element_starts[target], s.element_starts[target + 1]):
        new = s.element_sets[at]
        if s.tabu_until[new] >= step or s.gain[new] < best_change:
            continue
        old, least_loss = cheapest, 0
        if cheapest >= 0:
            # What `new` covers too is not lost with the set that covers it now.
            n_touched, least_loss = 0, s.loss[cheapest]
            for member in range(s.set_starts[new], s.set_starts[new + 1]):
                element = s.set_elements[member]
                if s.times_covered[element] == 1:
                    holder = np.uint64(s.owner[element])
                    s.touched[n_touched] = holder
                    n_touched += s.relief[holder] == 0
                    s.relief[holder] += s.weights[element]
            s.counters[WORK] += 2 * (s.set_starts[new + 1] - s.set_starts[new])
            for number in range(n_touched):
                rival = s.touched[number]
                if s.loss[rival] - s.relief[rival] < least_loss and s.tabu_until[rival] < step:
                    old, least_loss = rival, s.loss[rival] - s.relief[rival]
                s.relief[rival] = 0
        change = s.gain[new] - least_loss
        if change >= best_change:
            ties = ties + 1 if change == best_change else 1
            if _draw(s.counters, ties) == 0:
                best_change, best_new, best_old = change, new, old
    return best_new, best_old


@native
def _search(
    s: _State, chosen: Array, size: int, k: int, spare: int, budget: int, cancel: Array
) -> int:
    counters = s.counters
    for element in range(len(s.weights)):
        _add_gain(s, element, s.weights[element])
    for slot in range(size):
        _insert(s, chosen[slot])
    counters[WORK] = 0
    while (counters[UNCOVERED] > spare or size > k) and counters[WORK] < budget and not cancel[0]:
        counters[STEP] += 1
        counters[WORK] += size + 20
        step, before, cheapest = counters[STEP], counters[UNCOVERED], -1
        if size >= k:
            cheapest = chosen[_draw(counters, size)]
            for slot in range(size):
                if s.loss[chosen[slot]] < s.loss[cheapest] and s.tabu_until[chosen[slot]] < step:
                    cheapest = chosen[slot]
        new, old = (-1, cheapest) if size > k else _best_swap(s, cheapest)
        if new >= 0:
            _insert(s, new)
            chosen[size] = new
            size += 1
            s.tabu_until[new] = step + 1
        if old >= 0:
            _remove(s, old)
            size -= 1
            for slot in range(size):
                if chosen[slot] == old:
                    chosen[slot] = chosen[size]
            s.tabu_until[old] = step + 1 + _draw(counters, np.int64(2))
        if counters[UNCOVERED] >= before and counters[UNCOVERED]:
            stuck = s.uncovered[_draw(counters, counters[UNCOVERED])]
            s.weights[stuck] += 1
            _add_gain(s, stuck, np.int64(1))
    return size
