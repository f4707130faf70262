"""Rows among their nearby centers, the *seats*: tolls that balance the loads, and a repair.

The seat after the last is for rows left out. It is every row's last choice, and holds their worth.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import inline, native, plain
from kcref.rows.arrays import Array

TOLL_STEPS, SWEEPS = 30, 60


class Seats(NamedTuple):
    near: Array
    lengths: Array
    units: Array
    worth: Array
    rooms: Array
    may_leave_out: bool
    labels: Array
    loads: Array

    @classmethod
    def of(
        cls,
        near: Array,
        lengths: Array,
        units: Array,
        worth: Array,
        rooms: Array,
        may_leave_out: bool,
    ) -> "Seats":
        state = np.zeros(len(near), np.int64), np.zeros(len(rooms), np.int64)
        return cls(
            plain(near, np.int64), plain(lengths), units, worth, rooms, may_leave_out, *state
        )


def raise_tolls(
    seats: Seats,
    pains: Array,
    tolls: Array,
    prices_leaving: bool,
    stopped: Callable[[], bool] = bool,
) -> None:
    """Each row takes the least pain plus toll. A toll's step grows until its load turns."""
    paces, signs = np.maximum(tolls / 10, 0.01), np.zeros(len(tolls))
    paces[-1] *= prices_leaving
    for _ in range(TOLL_STEPS):
        _choose(seats, pains, tolls)
        before, signs = signs, np.sign(seats.loads - seats.rooms.astype(float))
        signs[(tolls == 0) & (signs < 0)] = 0
        if not signs.any() or stopped():
            break
        paces *= np.where(signs * before < 0, 0.5, np.where(signs * before > 0, 1.25, 1))
        np.maximum(tolls + signs * paces, 0, out=tolls)


def settle(
    seats: Seats, best: float, is_bisected: bool, stopped: Callable[[], bool] = bool
) -> Array:
    """Labels under which no seat is over its room, at a short longest length."""
    # Light rows move first. Sorted copies keep the sweeps in cache.
    order, found = np.argsort(seats.units, kind="stable"), None
    names = "near", "lengths", "units", "worth", "labels"
    seats = seats._replace(**{name: getattr(seats, name)[order] for name in names})
    chosen = np.where(seats.near == seats.labels[:, None], seats.lengths, 0).max(axis=1)
    low, high = 0.0, min(chosen.max(), 1e300) * 1.3
    limit, heights = min(best * 0.9999, high / 1.3), np.zeros(len(seats.rooms), np.int64)
    for _ in range(6 if is_bisected else 0):
        if stopped():
            break
        own = seats._replace(labels=seats.labels.copy(), loads=seats.loads.copy())
        if _push(own, limit, heights.copy(), SWEEPS):
            found, high = own.labels, limit
        else:
            low = limit
        if low >= high or (found is not None and high >= best):
            break
        limit = high if found is None else (max(low, 0.9 * high) + high) / 2
    if found is None:
        _push(seats, 1e300, heights, 1 if stopped() else SWEEPS)
        _evict(seats)
    labels = np.empty_like(order)
    labels[order] = seats.labels if found is None else found
    return labels


@inline
def _move(s: Seats, row: int, seat: int, sign: int) -> None:
    s.loads[seat] += sign * (s.worth[row] if seat == len(s.rooms) - 1 else s.units[row])
    s.labels[row] = seat


@native
def _choose(s: Seats, pains: Array, tolls: Array) -> None:
    last = len(tolls) - 1
    for seat in range(last + 1):
        s.loads[seat] = 0
    for row in range(len(s.near)):
        best, least = last, tolls[last] if s.may_leave_out else np.inf
        for at in range(s.near.shape[1]):
            if pains[row, at] >= least:
                break
            seat = s.near[row, at]
            if pains[row, at] + tolls[seat] < least and s.units[row] <= s.rooms[seat]:
                best, least = seat, pains[row, at] + tolls[seat]
        _move(s, row, best, 1)


@native
def _push(s: Seats, limit: float, heights: Array, sweeps: int) -> bool:
    """Rows flow from full seats to lower ones within `limit`, and a seat that stays full rises."""
    last = len(heights) - 1
    for sweep in range(sweeps):
        for row in range(len(s.near)):
            own = s.labels[row]
            if sweep and s.loads[own] <= s.rooms[own]:
                continue
            best, least, is_far = -1, 2**62, own != last or not s.may_leave_out
            for at in range(s.near.shape[1] + s.may_leave_out):
                is_out = at == s.near.shape[1]
                seat, size = (last, s.worth[row]) if is_out else (s.near[row, at], s.units[row])
                if (not is_out and s.lengths[row, at] > limit) or size > s.rooms[seat]:
                    continue
                rank = 2 * heights[seat] + 1 if s.loads[seat] + size > s.rooms[seat] else 0
                if seat == own:
                    is_far = False
                elif rank < least:
                    best, least = seat, rank
            if is_far and best < 0 and limit < 1e300:
                return False
            is_over = s.loads[own] > s.rooms[own] and least < 2 * heights[own]
            if best >= 0 and (is_far or is_over):
                _move(s, row, own, -1)
                _move(s, row, best, 1)
        is_done = True
        for seat in range(last + 1):
            if s.loads[seat] > s.rooms[seat]:
                heights[seat], is_done = heights[seat] + 1, False
        if is_done:
            return True
    return False


@native
def _evict(s: Seats) -> None:
    last = len(s.rooms) - 1
    for row in range(len(s.near)):
        if s.labels[row] != last and s.loads[s.labels[row]] > s.rooms[s.labels[row]]:
            _move(s, row, s.labels[row], -1)
            _move(s, row, last, 1)
