"""Allocating rows to nearby centers: dual prices that balance the loads, and a repair.

A dummy center after the last holds the worth of the rows left out. It is every row's last choice.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import inline, native, plain
from kcref.rows.arrays import Array

PRICE_STEPS, SWEEPS = 30, 60


class Allocation(NamedTuple):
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
    ) -> "Allocation":
        state = np.zeros(len(near), np.int64), np.zeros(len(rooms), np.int64)
        return cls(
            plain(near, np.int64), plain(lengths), units, worth, rooms, may_leave_out, *state
        )


def raise_prices(
    allocation: Allocation,
    costs: Array,
    prices: Array,
    prices_leaving: bool,
    stopped: Callable[[], bool] = bool,
) -> None:
    """Each row takes the least cost plus price. A price's step grows until its load turns."""
    paces = np.maximum(prices / 10, 0.01)
    signs = np.zeros(len(prices))
    paces[-1] *= prices_leaving
    for _ in range(PRICE_STEPS):
        _choose(allocation, costs, prices)
        before = signs
        signs = np.sign(allocation.loads - allocation.rooms.astype(float))
        signs[(prices == 0) & (signs < 0)] = 0
        if not signs.any() or stopped():
            break
        paces *= np.where(signs * before < 0, 0.5, np.where(signs * before > 0, 1.25, 1))
        np.maximum(prices + signs * paces, 0, out=prices)


def settle(
    allocation: Allocation, best: float, is_bisected: bool, stopped: Callable[[], bool] = bool
) -> Array:
    """Labels under which no center is over its room, at a short longest length."""
    # Light rows move first. Sorted copies keep the sweeps in cache.
    order = np.argsort(allocation.units, kind="stable")
    found = None
    names = "near", "lengths", "units", "worth", "labels"
    allocation = allocation._replace(**{name: getattr(allocation, name)[order] for name in names})
    chosen = np.where(allocation.near == allocation.labels[:, None], allocation.lengths, 0).max(
        axis=1
    )
    low = 0.0
    high = min(chosen.max(), 1e300) * 1.3
    limit = min(best * 0.9999, high / 1.3)
    heights = np.zeros(len(allocation.rooms), np.int64)
    for _ in range(6 if is_bisected else 0):
        if stopped():
            break
        trial = allocation._replace(labels=allocation.labels.copy(), loads=allocation.loads.copy())
        if _push(trial, limit, heights.copy(), SWEEPS):
            found, high = trial.labels, limit
        else:
            low = limit
        if low >= high or (found is not None and high >= best):
            break
        limit = high if found is None else (max(low, 0.9 * high) + high) / 2
    if found is None:
        _push(allocation, 1e300, heights, 1 if stopped() else SWEEPS)
        _evict(allocation)
    labels = np.empty_like(order)
    labels[order] = allocation.labels if found is None else found
    return labels


@inline
def _move(s: Allocation, row: int, center: int, sign: int) -> None:
    s.loads[center] += sign * (s.worth[row] if center == len(s.rooms) - 1 else s.units[row])
    s.labels[row] = center


@native
def _choose(s: Allocation, costs: Array, prices: Array) -> None:
    last = len(prices) - 1
    for center in range(last + 1):
        s.loads[center] = 0
    for row in range(len(s.near)):
        best = last
        least = prices[last] if s.may_leave_out else np.inf
        for at in range(s.near.shape[1]):
            if costs[row, at] >= least:
                break
            center = s.near[row, at]
            if costs[row, at] + prices[center] < least and s.units[row] <= s.rooms[center]:
                best = center
                least = costs[row, at] + prices[center]
        _move(s, row, best, 1)


@native
def _push(s: Allocation, limit: float, heights: Array, sweeps: int) -> bool:
    """Push-relabel: rows flow from full centers to lower ones, and one that stays full rises."""
    last = len(heights) - 1
    for sweep in range(sweeps):
        for row in range(len(s.near)):
            home = s.labels[row]
            if sweep and s.loads[home] <= s.rooms[home]:
                continue
            best = -1
            least = 2**62
            is_far = home != last or not s.may_leave_out
            for at in range(s.near.shape[1] + s.may_leave_out):
                is_out = at == s.near.shape[1]
                center, size = (last, s.worth[row]) if is_out else (s.near[row, at], s.units[row])
                if (not is_out and s.lengths[row, at] > limit) or size > s.rooms[center]:
                    continue
                rank = 2 * heights[center] + 1 if s.loads[center] + size > s.rooms[center] else 0
                if center == home:
                    is_far = False
                elif rank < least:
                    best, least = center, rank
            if is_far and best < 0 and limit < 1e300:
                return False
            is_over = s.loads[home] > s.rooms[home] and least < 2 * heights[home]
            if best >= 0 and (is_far or is_over):
                _move(s, row, home, -1)
                _move(s, row, best, 1)
        is_done = True
        for center in range(last + 1):
            if s.loads[center] > s.rooms[center]:
                heights[center] = heights[center] + 1
                is_done = False
        if is_done:
            return True
    return False


@native
def _evict(s: Allocation) -> None:
    last = len(s.rooms) - 1
    for row in range(len(s.near)):
        if s.labels[row] != last and s.loads[s.labels[row]] > s.rooms[s.labels[row]]:
            _move(s, row, s.labels[row], -1)
            _move(s, row, last, 1)
