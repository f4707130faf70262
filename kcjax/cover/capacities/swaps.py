"""A weighted swap search for centers under capacities, in which a flow says what is served.

A step closes one center, lets the flow serve what it can, and opens the site that would collect
most, in reach of some unserved row. It is undone if more weight is then unserved. Rows that stay
unserved gain weight. Every step keeps the budget and the quotas.
"""

from typing import NamedTuple

import numpy as np

from kcjax.cover.capacities.flow import (
    CENTER,
    EARLIER,
    LOGGED,
    NODES,
    UNSEEN,
    WORK,
    Flow,
    bit_of,
    move,
    serve_waiting,
)
from kcjax.native.compiling import LANES, ONE, draw, inline, inner, int64, lowest_bit, native
from kcjax.native.lanes import add_where
from kcjax.setcover.incidence import Entries
from kcref.rows.arrays import Array

COUNT, MOST, SPENT, BUDGET = range(4)
FREE, SHORT, SHORT_SIZE, FULL, FULL_SIZE = range(5)
"""What is in reach of a site: the weight of unserved rows without and with a size, and of the rows
of full centers."""
TOURNAMENT = 30


class Choice(NamedTuple):
    """The centers, and the rules that they keep."""

    centers: Array
    """Their slots, the fixed ones first."""
    n_fixed: int
    numbers: Array
    costs: Array
    groups: Array
    counts: Array
    least: Array
    most: Array


class Swaps(NamedTuple):
    by_block: Entries
    worths: Array
    spare: float
    growth: Array
    """What a row's weight gains while it lacks room."""
    uncovered_growth: float
    """And while no center reaches it."""
    ceilings: Array
    """Of the weights."""
    losses: Array
    """For each center, the weight that was lost when it last closed."""
    sums: Array
    target: Array
    random: Array


@inner
def _set_open(f: Flow, c: Choice, slot: int, sign: int) -> None:
    f.open[slot // LANES] ^= bit_of(slot)
    c.counts[c.groups[slot]] += sign
    c.numbers[SPENT] += sign * c.costs[slot]
    if sign > 0:
        c.centers[c.numbers[COUNT]] = slot
    for at in range(c.numbers[COUNT] if sign < 0 else 0):
        if c.centers[at] == slot:
            c.centers[at] = c.centers[c.numbers[COUNT] - 1]
            break
    c.numbers[COUNT] += sign


@inner
def _unserved(f: Flow, amounts: Array) -> tuple[int, float]:
    """Lists them in `waiting`. Returns their number, and the sum of their `amounts`."""
    head, count, total = len(f.after) - 1, 0, 0.0
    row = f.after[head]
    while row != head:
        f.waiting[count] = row
        count, total, row = count + 1, total + amounts[row], f.after[row]
    f.state[WORK] += 4 * count
    return count, total


@inner
def _serve(f: Flow, is_partial: bool) -> float:
    """The heaviest rows first, by Shell's sort. Returns the weight that is left unserved."""
    count, rows = _unserved(f, f.weights)[0], f.waiting
    gap = count
    while gap > 1:
        gap = (gap + 2) // 3
        f.state[WORK] += 5 * count
        for at in range(gap, count):
            row = rows[at]
            while at >= gap and _goes_before(f, row, rows[at - gap], is_partial):
                rows[at] = rows[at - gap]
                at -= gap
            rows[at] = row
    serve_waiting(f, count, True, UNSEEN)
    return _unserved(f, f.weights)[1]


@inline
def _goes_before(f: Flow, row: int, other: int, by_rate: bool) -> bool:
    if by_rate:
        return f.weights[row] * f.sizes[other] > f.weights[other] * f.sizes[row]
    return f.weights[row] > f.weights[other]


@inline
def _may_close(c: Choice, slot: int) -> bool:
    at = 0
    while at < c.n_fixed and c.centers[at] != slot:
        at += 1
    return at == c.n_fixed


@inner
def _to_close(f: Flow, c: Choice, s: Swaps, row: int) -> int:
    """A center of little use; or one that serves a row which shares a site with `row`."""
    starts, blocks = f.incidence.starts, s.by_block
    for _ in range(8 if draw(s.random, 10) >= 3 else 0):
        at = starts[row] + draw(s.random, starts[row + 1] - starts[row])
        first, stop = blocks.starts[f.incidence.keys[at]], blocks.starts[f.incidence.keys[at] + 1]
        other = first + draw(s.random, stop - first)
        slot = f.labels[blocks.keys[other]]
        is_near = blocks.masks[other] & f.incidence.masks[at]
        if is_near and slot < len(f.least) and _may_close(c, slot):
            return slot
    best, least, free = -1, np.inf, c.numbers[COUNT] - c.n_fixed
    for _ in range(min(TOURNAMENT, free)):
        slot = c.centers[c.n_fixed + draw(s.random, free)]
        loss = s.losses[slot] * (20 + draw(s.random, 100))
        if loss < least:
            best, least = slot, loss
    return best


@inner
def _add_rows(f: Flow, s: Swaps, slot: int) -> None:
    """Those of `slot`, to the sums of the target's sites."""
    head, is_short = len(f.sizes) + slot, slot == len(f.least)
    row = f.after[head]
    while row != head:
        size = f.sizes[row]
        weight = f.weights[row] if is_short else min(f.weights[row], f.prices[slot] * size)
        kind = FULL if not is_short else SHORT if size else FREE
        for at in range(f.incidence.starts[row], f.incidence.starts[row + 1] if weight else 0):
            block = int64(f.incidence.keys[at])
            f.state[WORK] += 1
            mask = f.incidence.masks[at] & s.target[block]
            if mask:
                f.state[WORK] += 10
                add_where(s.sums, (5 * block + kind) * LANES, mask, np.float32(weight))
                if size:
                    add_where(s.sums, (5 * block + kind + 1) * LANES, mask, np.float32(size))
        row = f.after[row]


@inner
def _to_open(f: Flow, c: Choice, s: Swaps, row: int, old: int) -> int:
    """The site in reach of `row` that may open, and whose knapsack is about the richest; or -1."""
    first, stop = f.incidence.starts[row], f.incidence.starts[row + 1]
    for at in range(first, stop):
        block = int64(f.incidence.keys[at])
        s.target[block] = f.incidence.masks[at] & ~f.open[block]
        for place in range(5 * block * LANES, 5 * (block + 1) * LANES):
            s.sums[place] = 0
    _add_rows(f, s, len(f.least))
    for node in range(f.state[NODES]):
        if f.nodes[node, EARLIER] == UNSEEN:
            _add_rows(f, s, f.nodes[node, CENTER])
    owed = c.groups[old] if old >= 0 and c.counts[c.groups[old]] < c.least[c.groups[old]] else -1
    money = c.numbers[BUDGET] - c.numbers[SPENT]
    thrift = draw(s.random, 100) / 50 * c.numbers[COUNT] / max(1, c.numbers[SPENT])
    best, most = -1, 0.0
    for at in range(first, stop):
        block = int64(f.incidence.keys[at])
        word, s.target[block] = s.target[block], 0
        f.state[WORK] += 30
        while word:
            lane = lowest_bit(word)
            word &= word - ONE
            f.state[WORK] += 5
            slot, sums = block * LANES + lane, s.sums[5 * block * LANES + lane :]
            room, short = float(f.rooms[slot]), sums[SHORT_SIZE * LANES]
            gain = 1e-9 + sums[FREE] + sums[SHORT * LANES] * min(1.0, room / (short + 1e-9))
            share = min(1.0, max(0.0, room - short) / (sums[FULL_SIZE * LANES] + 1e-9))
            gain = (gain + share * sums[FULL * LANES]) / (1 + thrift * c.costs[slot])
            if gain * 1.001 < most or slot == old or f.rooms[slot] < f.sizes[row]:
                continue
            group = c.groups[slot]
            if c.costs[slot] <= money and c.counts[group] < c.most[group] and owed in (-1, group):
                gain *= 1 + 1e-9 * draw(s.random, 10**6)
                best, most = (slot, gain) if gain > most else (best, most)
    return best


@inner
def _close(f: Flow, c: Choice, slot: int) -> None:
    head = len(f.sizes) + slot
    _set_open(f, c, slot, -1)
    while f.after[head] != head:
        move(f, f.after[head], len(f.least))


@inner
def _step(f: Flow, c: Choice, s: Swaps, row: int, lost: float) -> None:
    f.state[LOGGED] = 0
    old = second = -1
    is_partial = s.spare > 0
    has_budget = c.numbers[SPENT] > 0
    if c.numbers[COUNT] >= c.numbers[MOST] or draw(s.random, 4 if has_budget else 16) == 0:
        old = _to_close(f, c, s, row)
        if old < 0:
            return
        # Two cheap centers may pay for a dear one.
        if has_budget and draw(s.random, 8) == 0:
            second = _to_close(f, c, s, row)
            is_spare = second >= 0 and c.counts[c.groups[second]] > c.least[c.groups[second]]
            second = second if is_spare and second != old else -1
        for slot in (second, old):
            if slot >= 0:
                _close(f, c, slot)
        s.losses[old] = _serve(f, is_partial) - lost
    new = _to_open(f, c, s, row, old)
    if new >= 0:
        _set_open(f, c, new, 1)
        now = _serve(f, is_partial)
        if now <= lost * (1 + 1e-9):
            s.losses[new] = lost + s.losses[old] * (old >= 0) - now
            return
    if f.state[LOGGED] > len(f.log) and new >= 0:
        return
    if new >= 0:
        _set_open(f, c, new, -1)
    for slot in (second, old):
        if slot >= 0:
            _set_open(f, c, slot, 1)
    for at in range(f.state[LOGGED] - 1 if f.state[LOGGED] <= len(f.log) else -1, -1, -1):
        move(f, f.log[at, 0], f.log[at, 1])


@inline
def _is_reached(f: Flow, row: int) -> bool:
    at, stop = f.incidence.starts[row], f.incidence.starts[row + 1]
    while at < stop and not f.incidence.masks[at] & f.open[f.incidence.keys[at]]:
        at += 1
    return at < stop


@native
def search(f: Flow, c: Choice, s: Swaps, most_work: int, cancel: Array) -> bool:
    """Returns whether at most the `spare` worth is unserved."""
    _serve(f, s.spare > 0)
    while True:
        count, worth = _unserved(f, s.worths)
        if worth <= s.spare:
            return True
        if f.state[WORK] > most_work or cancel[0]:
            return False
        f.state[WORK] += 300
        lost = 0.0
        for row in f.waiting[:count]:
            growth = s.growth[row] if s.spare > 0 or _is_reached(f, row) else s.uncovered_growth
            f.weights[row] = min(f.weights[row] + growth, s.ceilings[row])
            lost += f.weights[row]
        row = f.waiting[draw(s.random, count)]
        if f.incidence.starts[row] < f.incidence.starts[row + 1]:
            _step(f, c, s, row, lost)
