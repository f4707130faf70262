"""Shift-and-swap local search for capacities, with dynamic weights as in breakout search.

A row out of its center's reach, and a center's load over its room, each cost a weight that grows
while they stay so. Moves shift a row, swap two, or give a center another site.
"""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import ONE, draw, inline, inner, int64, native
from kcjax.setcover.incidence import Entries
from kcref.rows.arrays import Array


class _Allocated(NamedTuple):
    by_row: Entries
    within: Array
    """(rows, words) bits over the sites."""
    units: Array
    rooms: Array
    sites: Array
    labels: Array
    loads: Array
    row_weights: Array
    center_weights: Array
    """For each unit of overload."""
    is_taken: Array
    firsts: Array
    members: Array
    """Center c has members[firsts[c]:firsts[c + 1]]."""
    faults: Array
    n_fixed: int


def reallocate(
    by_row: Entries,
    units: Array,
    rooms: Array,
    sites: Array,
    labels: Array,
    n_fixed: int,
    budget: int,
    seed: int,
    cancel: Array,
) -> bool:
    """Move `sites` and `labels` in place. Returns whether they have become a solution."""
    within = np.zeros((len(units), len(rooms) // 64 + 1), np.uint64)
    _mark(by_row, within)
    loads = np.zeros(len(sites), np.int64)
    np.add.at(loads, labels, units)
    weights = np.ones(len(units)), np.full(len(sites), 1 / max(1.0, units.mean()))
    room = (
        np.empty(len(sites) + 2, np.int64),
        np.empty(len(units), np.int64),
        np.empty(len(units) + len(sites), np.int64),
    )
    is_taken = np.isin(np.arange(len(rooms)), sites)
    state = _Allocated(
        by_row, within, units, rooms, sites, labels, loads, *weights, is_taken, *room, n_fixed
    )
    return bool(_search(state, float(weights[1][0]), budget, np.array([seed]), cancel))


@native
def _mark(by_row: Entries, within: Array) -> None:
    for row in range(len(within)):
        for site in by_row.keys[by_row.starts[row] : by_row.starts[row + 1]]:
            within[row, site // 64] |= ONE << np.uint64(site % 64)


@inline
def _away(s: _Allocated, row: int, site: int) -> float:
    is_near = (
        s.within[row, np.uint64(site) >> np.uint64(6)] >> (np.uint64(site) & np.uint64(63)) & ONE
    )
    return 0.0 if is_near else s.row_weights[row]


@inline
def _over(s: _Allocated, center: int, more: int, site: int) -> float:
    return s.center_weights[center] * max(0, s.loads[center] + more - s.rooms[site])


@inner
def _list_faults(s: _Allocated) -> int:
    """Sorts the rows by center too. A fault is a row, or the number of rows plus a center."""
    count = 0
    for center in range(len(s.firsts)):
        s.firsts[center] = 0
    for row in range(len(s.labels)):
        s.firsts[s.labels[row] + 2] += 1
        s.faults[count] = row
        count += _away(s, row, s.sites[s.labels[row]]) > 0
    for center in range(len(s.sites)):
        s.firsts[center + 2] += s.firsts[center + 1]
        s.faults[count] = len(s.labels) + center
        count += s.loads[center] > s.rooms[s.sites[center]]
    for row in range(len(s.labels)):
        s.members[s.firsts[s.labels[row] + 1]] = row
        s.firsts[s.labels[row] + 1] += 1
    return count


@inner
def _best_move(s: _Allocated, row: int, random: Array) -> tuple[float, int, int, int, int]:
    """The change, the center, the row to swap with or -1, the center's site, and the work."""
    home = s.labels[row]
    size = s.units[row]
    work = 0
    home_site = s.sites[home]
    here = _away(s, row, home_site) + _over(s, home, 0, home_site)
    best = np.inf
    best_center = -1
    best_other, best_site = -1, -1
    for center in range(len(s.sites)):
        site = s.sites[center]
        if center == home or _away(s, row, site):
            continue
        before = here + _over(s, center, 0, site)
        for at in range(s.firsts[center] - 1, s.firsts[center + 1]):
            other = s.members[at] if at >= s.firsts[center] else -1
            moved = size - (s.units[other] if other >= 0 else 0)
            change = _over(s, home, -moved, home_site) + _over(s, center, moved, site) - before
            change += _away(s, other, home_site) - _away(s, other, site) if other >= 0 else 0.0
            change += 1e-9 * draw(random, 1000)
            if change < best:
                best, best_center, best_other, best_site = change, center, other, site
            work += 12
    first = s.by_row.starts[row]
    count = s.by_row.starts[row + 1] - s.by_row.starts[row]
    # The row's own center moves, or one that it joins: that of a row near it, or any.
    for turn in range(3 if count else 0):
        near = int64(s.by_row.keys[first + draw(random, count)])
        center = home if turn == 0 else draw(random, len(s.sites))
        for _ in range(8 if turn == 1 else 0):
            other = draw(random, len(s.labels))
            center = center if _away(s, other, near) else s.labels[other]
        if center < s.n_fixed:
            continue
        joins = size * (center != home)
        members = s.members[s.firsts[center] : s.firsts[center + 1]]
        before = _over(s, center, 0, s.sites[center]) + (
            here - _over(s, home, -size, home_site) if center != home else 0.0
        )
        for member in members:
            before += _away(s, member, s.sites[center])
        start = draw(random, count)
        for at in range(min(count, 64)):
            site = int64(s.by_row.keys[first + (start + at) % count])
            change = _over(s, center, joins, site) - before + 1e-9 * draw(random, 1000)
            for member in members:
                change += _away(s, member, site)
            if change < best and not s.is_taken[site]:
                best = change
                best_center = center
                best_other = -1
                best_site = site
            work += 10 + 2 * len(members)
    return best, best_center, best_other, best_site, work + 3 * len(s.sites)


@inline
def _put(s: _Allocated, row: int, center: int) -> None:
    s.loads[s.labels[row]] -= s.units[row]
    s.loads[center] += s.units[row]
    s.labels[row] = center


@native
def _search(s: _Allocated, rate: float, budget: int, random: Array, cancel: Array) -> bool:
    n_rows = len(s.labels)
    count = _list_faults(s)
    steps = 0
    while count and budget > 0 and not cancel[0]:
        fault = s.faults[draw(random, count)]
        steps = steps + 1
        start, stop = (
            (0, 1) if fault < n_rows else (s.firsts[fault - n_rows], s.firsts[fault - n_rows + 1])
        )
        best = np.inf
        row = -1
        center = -1
        other = -1
        site = -1
        turn = draw(random, stop - start)
        for at in range(min(stop - start, 6)):
            mover = fault if fault < n_rows else s.members[start + (turn + at) % (stop - start)]
            change, its_center, its_other, its_site, work = _best_move(s, mover, random)
            budget -= work + 20
            if change < best:
                best, row, center, other, site = change, mover, its_center, its_other, its_site
        if best < 1e-5:
            s.is_taken[s.sites[center]] = False
            s.sites[center] = site
            s.is_taken[site] = True
            if other >= 0:
                _put(s, other, s.labels[row])
            _put(s, row, center)
            count = _list_faults(s)
            budget = budget - 6 * n_rows
        if best > -1e-5 and fault < n_rows:
            s.row_weights[fault] += 0.3
        elif best > -1e-5:
            s.center_weights[fault - n_rows] += 0.3 * rate
        if steps % (10 * n_rows) == 0:
            for row in range(n_rows):
                s.row_weights[row] = 0.3 + 0.7 * s.row_weights[row]
            for center in range(len(s.sites)):
                s.center_weights[center] = 0.3 * rate + 0.7 * s.center_weights[center]
    return count == 0
