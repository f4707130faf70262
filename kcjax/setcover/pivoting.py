"""The dual simplex method for: minimise c x, so that A x >= b and x >= 0.

Variable v is a column below n, and the slack of row v - n from there. Only the *kernel* of the
basis is inverted: the tight rows by the basic columns, a few hundred of each. Nothing rests on
these floats, since every conclusion is checked in whole numbers.
"""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import inline, inner, native_reordering
from kcjax.setcover.incidence import Entries
from kcref.rows.arrays import Array

SOLVED, PASSED, PAUSED, FULL = range(4)
FEASIBLE, LEAST_PIVOT, DUAL_SLIP = 1e-7, 1e-6, 1e-9


class Program(NamedTuple):
    sets: Entries
    holders: Entries
    """The witnesses' rows, by column and by row. An entry is listed as often as it counts."""
    extra: Array
    extra_turned: Array
    """The other rows (rows, n) in float32, and their transpose."""
    needs: Array
    costs: Array
    is_live: Array
    """A column that is not must be 0."""


class Basis(NamedTuple):
    inverse: Array
    """(basic, tight), with room to grow."""
    basic: Array
    tight: Array
    size: Array
    places: Array
    """For each variable, its place among `basic` or `tight`; otherwise -1."""
    values: Array
    prices: Array
    """Reduced costs. That of a row's slack is the row's dual weight."""
    norms: Array
    """Dual steepest-edge weights."""


@inner
def _spread(p: Program, b: Basis, moves: Array, out: Array) -> None:
    """How all variables move with the basic columns."""
    n = len(p.costs)
    first = len(p.costs) + len(p.holders.starts) - 1
    for v in range(len(out)):
        out[v] = 0.0
    rows, others = out[n:], out[first:]
    for place in range(b.size[0]):
        column = b.basic[place]
        move = moves[place]
        if abs(move) > 1e-12:
            out[column] = move
            _add_column(p, column, move, rows, others)


@inline
def _add_column(p: Program, column: int, amount: float, rows: Array, others: Array) -> None:
    for at in range(np.uint64(p.sets.starts[column]), np.uint64(p.sets.starts[column + 1])):
        rows[p.sets.keys[at]] += amount
    entries = p.extra_turned[column]
    for row in range(len(entries)):
        others[row] += amount * entries[row]


@inline
def _add_row(p: Program, row: int, amount: float, out: Array) -> None:
    if row < len(p.holders.starts) - 1:
        for at in range(np.uint64(p.holders.starts[row]), np.uint64(p.holders.starts[row + 1])):
            out[p.holders.keys[at]] += amount
    else:
        entries = p.extra[row - len(p.holders.starts) + 1]
        for column in range(len(entries)):
            out[column] += amount * entries[column]


@inner
def _rates(p: Program, b: Basis, leaving: int, rho: Array, alpha: Array) -> None:
    """How `leaving` moves with each tight row's slack, and with every variable."""
    n = len(p.costs)
    size = b.size[0]
    for v in range(len(alpha)):
        alpha[v] = 0.0
    if leaving >= n:
        _add_row(p, leaving - n, 1.0, alpha)
    for at in range(size):
        rho[at] = 0.0
    for place in range(size):
        factor = 1.0 if b.basic[place] == leaving else alpha[b.basic[place]]
        if factor != 0:
            inverse_row = b.inverse[place]
            for at in range(size):
                rho[at] += factor * inverse_row[at]
    for at in range(size):
        if abs(rho[at]) > 1e-12:
            alpha[n + b.tight[at]] = rho[at]
            _add_row(p, b.tight[at], -rho[at], alpha)
    for place in range(size):
        alpha[b.basic[place]] = 0.0


@inline
def _leaving(p: Program, b: Basis) -> int:
    best = 0.0
    leaving = -1
    for v in range(len(b.values)):
        value = b.values[v]
        is_wrong = value < -FEASIBLE or (value > FEASIBLE and v < len(p.costs) and not p.is_live[v])
        if is_wrong and value * value > best * b.norms[v]:
            best = value * value / b.norms[v]
            leaving = v
    return leaving


@inline
def _entering(p: Program, b: Basis, alpha: Array, sign: float) -> int:
    """Harris's ratio test: of those that nearly tie, the largest pivot."""
    most = np.inf
    entering = -1
    largest = LEAST_PIVOT
    for v in range(len(p.costs)):
        alpha[v] *= p.is_live[v]
    for v in range(len(alpha)):
        rate = sign * alpha[v]
        if (rate > LEAST_PIVOT) & (max(b.prices[v], 0.0) + DUAL_SLIP < most * rate):
            most = (max(b.prices[v], 0.0) + DUAL_SLIP) / rate
    for v in range(len(alpha)):
        rate = sign * alpha[v]
        if (b.prices[v] <= most * rate) & (rate > largest):
            largest, entering = rate, v
    return entering


@inner
def _moves(p: Program, b: Basis, entering: int, moves: Array, room: Array, listed: Array) -> None:
    """How the basic columns move with `entering`."""
    n = len(p.costs)
    size = b.size[0]
    if entering >= n:
        for place in range(size):
            moves[place] = b.inverse[place, b.places[entering]]
        return
    for v in range(len(room)):
        room[v] = 0.0
    _add_column(p, entering, 1.0, room, room[len(p.holders.starts) - 1 :])
    for at in range(size):
        listed[at] = room[b.tight[at]]
    for place in range(size):
        inverse_row = b.inverse[place]
        total = 0.0
        for at in range(size):
            total += inverse_row[at] * listed[at]
        moves[place] = -total


@inner
def _exchange(
    b: Basis, n: int, leaving: int, entering: int, rho: Array, moves: Array, pivot: float
) -> None:
    """Mend the row and the column of the inverse that the rank-one update has left."""
    size = b.size[0]
    place = b.places[leaving] if leaving < n else size
    spot = b.places[entering] if entering >= n else size
    b.places[leaving] = b.places[entering] = -1
    if entering < n:
        for at in range(size):
            b.inverse[place, at] = -rho[at] / pivot
        b.basic[place], b.places[entering] = entering, place
    if leaving >= n:
        for at in range(size):
            b.inverse[at, spot] = moves[at] / pivot
        b.tight[spot] = leaving - n
        b.places[leaving] = spot
    if entering < n <= leaving:
        b.inverse[size, size] = 1 / pivot
        b.size[0] = size + 1
    elif leaving < n <= entering:
        b.size[0] = last = size - 1
        for at in range(size):
            b.inverse[place, at] = b.inverse[last, at]
        for at in range(size):
            b.inverse[at, spot] = b.inverse[at, last]
        if place < last:
            b.basic[place], b.places[b.basic[last]] = b.basic[last], place
        if spot < last:
            b.tight[spot], b.places[n + b.tight[last]] = b.tight[last], spot


@native_reordering
def iterate(
    p: Program, b: Basis, target: float, most: int, room: Array, small: Array
) -> tuple[int, int, float]:
    """Pivot until the dual bound passes `target`. Returns why it ended, the count and bound."""
    n = len(p.costs)
    bound = 0.0
    alpha, change, overlap = room[0], room[1], room[2]
    rho, moves, dots = small[0], small[1], small[2]
    for row in range(len(p.needs)):
        bound += b.prices[n + row] * p.needs[row]
    for count in range(most):
        if bound > target:
            return PASSED, count, bound
        leaving = _leaving(p, b)
        size = b.size[0]
        if leaving < 0:
            return SOLVED, count, bound
        if size == len(b.basic):
            return FULL, count, bound
        value = b.values[leaving]
        sign = 1.0 if value < 0 else -1.0
        _rates(p, b, leaving, rho, alpha)
        entering = _entering(p, b, alpha, sign)
        # With nothing to enter, the dual weights can rise without end.
        step = (target + 1 - bound) / abs(value)
        if entering >= 0:
            step = max(b.prices[entering], 0.0) / abs(alpha[entering])
        for v in range(len(alpha)):
            b.prices[v] -= sign * step * alpha[v]
        b.prices[leaving], bound = sign * step, bound + step * abs(value)
        if entering < 0:
            return PASSED, count, bound

        pivot = alpha[entering]
        norm = 1.0 if leaving >= n else 0.0
        _moves(p, b, entering, moves, change, dots)
        for at in range(size):
            norm += rho[at] * rho[at]
        for place in range(size):
            inverse_row = b.inverse[place]
            factor = moves[place] / pivot
            dot = 0.0
            for at in range(size):
                dot += inverse_row[at] * rho[at]
                inverse_row[at] -= factor * rho[at]
            dots[place] = dot
        _spread(p, b, moves, change)
        if entering < n:
            _add_column(p, entering, 1.0, change[n:], change[n + len(p.holders.starts) - 1 :])
        _spread(p, b, dots, overlap)
        for at in range(size):
            change[n + b.tight[at]] = 0.0
        for v in range(len(change)):
            ratio = change[v] / pivot
            b.values[v] -= value * ratio
            b.norms[v] = max(b.norms[v] + ratio * (ratio * norm - 2 * overlap[v]), 1e-3)
        b.values[leaving], b.values[entering] = 0.0, -value / pivot
        b.prices[entering] = 0.0
        b.norms[entering] = norm / (pivot * pivot)
        _exchange(b, n, leaving, entering, rho, moves, pivot)
    return PAUSED, most, bound


@native_reordering
def admit(p: Program, b: Basis, first: int, room: Array, small: Array) -> None:
    """Work out the slacks and norms of the rows from `first` on, which are new."""
    n = len(p.costs)
    alpha = room[0]
    rho = small[0]
    for row in range(first, len(p.needs)):
        entries = p.extra[row - len(p.holders.starts) + 1]
        value = -float(p.needs[row])
        norm = 1.0
        _rates(p, b, n + row, rho, alpha)
        for at in range(b.size[0]):
            value += entries[b.basic[at]] * b.values[b.basic[at]]
            norm += rho[at] * rho[at]
        b.values[n + row], b.norms[n + row] = value, norm


@native_reordering
def weigh(p: Program, rows: Array, weights: Array, loads: Array) -> None:
    """Whole `weights` give exact loads, since all sums stay below 2**53."""
    for at in range(len(rows)):
        _add_row(p, rows[at], weights[at], loads)
