"""A local search for capacities. Every row has a *seat*, and every seat a site.

A row out of its seat's reach, and a seat's load over its room, each cost a weight that grows for
as long as they stay so. Moves shift a row, swap two, or give a seat another site.
"""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import ONE, draw, inline, inner, int64, native
from kcjax.setcover.incidence import Entries
from kcref.rows.arrays import Array


class Seating(NamedTuple):
    by_row: Entries
    within: Array
    """(rows, words) bits over the sites."""
    units: Array
    rooms: Array
    sites: Array
    seats: Array
    loads: Array
    row_weights: Array
    seat_weights: Array
    """For each unit of overload."""
    is_taken: Array
    firsts: Array
    members: Array
    """Seat c has members[firsts[c]:firsts[c + 1]]."""
    faults: Array
    n_fixed: int


def reseat(
    by_row: Entries,
    units: Array,
    rooms: Array,
    sites: Array,
    seats: Array,
    n_fixed: int,
    budget: int,
    seed: int,
    cancel: Array,
) -> bool:
    """Move `sites` and `seats` in place. Returns whether they have become a solution."""
    within = np.zeros((len(units), len(rooms) // 64 + 1), np.uint64)
    _mark(by_row, within)
    loads = np.zeros(len(sites), np.int64)
    np.add.at(loads, seats, units)
    weights = np.ones(len(units)), np.full(len(sites), 1 / max(1.0, units.mean()))
    room = (
        np.empty(len(sites) + 2, np.int64),
        np.empty(len(units), np.int64),
        np.empty(len(units) + len(sites), np.int64),
    )
    is_taken = np.isin(np.arange(len(rooms)), sites)
    state = Seating(
        by_row, within, units, rooms, sites, seats, loads, *weights, is_taken, *room, n_fixed
    )
    return bool(_search(state, float(weights[1][0]), budget, np.array([seed]), cancel))


@native
def _mark(by_row: Entries, within: Array) -> None:
    for row in range(len(within)):
        for site in by_row.keys[by_row.starts[row] : by_row.starts[row + 1]]:
            within[row, site // 64] |= ONE << np.uint64(site % 64)


@inline
def _away(s: Seating, row: int, site: int) -> float:
    is_near = (
        s.within[row, np.uint64(site) >> np.uint64(6)] >> (np.uint64(site) & np.uint64(63)) & ONE
    )
    return 0.0 if is_near else s.row_weights[row]


@inline
def _over(s: Seating, seat: int, more: int, site: int) -> float:
    return s.seat_weights[seat] * max(0, s.loads[seat] + more - s.rooms[site])


@inner
def _list_faults(s: Seating) -> int:
    """Sorts the rows by seat too. A fault is a row, or the number of rows plus a seat."""
    count = 0
    for seat in range(len(s.firsts)):
        s.firsts[seat] = 0
    for row in range(len(s.seats)):
        s.firsts[s.seats[row] + 2] += 1
        s.faults[count] = row
        count += _away(s, row, s.sites[s.seats[row]]) > 0
    for seat in range(len(s.sites)):
        s.firsts[seat + 2] += s.firsts[seat + 1]
        s.faults[count] = len(s.seats) + seat
        count += s.loads[seat] > s.rooms[s.sites[seat]]
    for row in range(len(s.seats)):
        s.members[s.firsts[s.seats[row] + 1]] = row
        s.firsts[s.seats[row] + 1] += 1
    return count


@inner
def _best_move(s: Seating, row: int, random: Array) -> tuple[float, int, int, int, int]:
    """The change, the seat, the row to swap with or -1, the seat's site, and the work."""
    home, size, work = s.seats[row], s.units[row], 0
    own = s.sites[home]
    here, best, best_seat = _away(s, row, own) + _over(s, home, 0, own), np.inf, -1
    best_other, best_site = -1, -1
    for seat in range(len(s.sites)):
        site = s.sites[seat]
        if seat == home or _away(s, row, site):
            continue
        before = here + _over(s, seat, 0, site)
        for at in range(s.firsts[seat] - 1, s.firsts[seat + 1]):
            other = s.members[at] if at >= s.firsts[seat] else -1
            moved = size - (s.units[other] if other >= 0 else 0)
            change = _over(s, home, -moved, own) + _over(s, seat, moved, site) - before
            change += _away(s, other, own) - _away(s, other, site) if other >= 0 else 0.0
            change += 1e-9 * draw(random, 1000)
            if change < best:
                best, best_seat, best_other, best_site = change, seat, other, site
            work += 12
    first, count = s.by_row.starts[row], s.by_row.starts[row + 1] - s.by_row.starts[row]
    # The row's own seat moves, or one that it joins: that of a row near it, or any.
    for turn in range(3 if count else 0):
        near = int64(s.by_row.keys[first + draw(random, count)])
        seat = home if turn == 0 else draw(random, len(s.sites))
        for _ in range(8 if turn == 1 else 0):
            other = draw(random, len(s.seats))
            seat = seat if _away(s, other, near) else s.seats[other]
        if seat < s.n_fixed:
            continue
        joins, members = size * (seat != home), s.members[s.firsts[seat] : s.firsts[seat + 1]]
        before = _over(s, seat, 0, s.sites[seat]) + (
            here - _over(s, home, -size, own) if seat != home else 0.0
        )
        for member in members:
            before += _away(s, member, s.sites[seat])
        start = draw(random, count)
        for at in range(min(count, 64)):
            site = int64(s.by_row.keys[first + (start + at) % count])
            change = _over(s, seat, joins, site) - before + 1e-9 * draw(random, 1000)
            for member in members:
                change += _away(s, member, site)
            if change < best and not s.is_taken[site]:
                best, best_seat, best_other, best_site = change, seat, -1, site
            work += 10 + 2 * len(members)
    return best, best_seat, best_other, best_site, work + 3 * len(s.sites)


@inline
def _put(s: Seating, row: int, seat: int) -> None:
    s.loads[s.seats[row]] -= s.units[row]
    s.loads[seat] += s.units[row]
    s.seats[row] = seat


@native
def _search(s: Seating, rate: float, budget: int, random: Array, cancel: Array) -> bool:
    n_rows, count, steps = len(s.seats), _list_faults(s), 0
    while count and budget > 0 and not cancel[0]:
        fault, steps = s.faults[draw(random, count)], steps + 1
        start, stop = (
            (0, 1) if fault < n_rows else (s.firsts[fault - n_rows], s.firsts[fault - n_rows + 1])
        )
        best, row, seat, other, site, turn = np.inf, -1, -1, -1, -1, draw(random, stop - start)
        for at in range(min(stop - start, 6)):
            own = fault if fault < n_rows else s.members[start + (turn + at) % (stop - start)]
            change, its_seat, its_other, its_site, work = _best_move(s, own, random)
            budget -= work + 20
            if change < best:
                best, row, seat, other, site = change, own, its_seat, its_other, its_site
        if best < 1e-5:
            s.is_taken[s.sites[seat]] = False
            s.sites[seat], s.is_taken[site] = site, True
            if other >= 0:
                _put(s, other, s.seats[row])
            _put(s, row, seat)
            count, budget = _list_faults(s), budget - 6 * n_rows
        if best > -1e-5 and fault < n_rows:
            s.row_weights[fault] += 0.3
        elif best > -1e-5:
            s.seat_weights[fault - n_rows] += 0.3 * rate
        if steps % (10 * n_rows) == 0:
            for row in range(n_rows):
                s.row_weights[row] = 0.3 + 0.7 * s.row_weights[row]
            for seat in range(len(s.sites)):
                s.seat_weights[seat] = 0.3 * rate + 0.7 * s.seat_weights[seat]
    return count == 0
