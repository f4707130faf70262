"""What a site with a capacity can collect at most, at given prices."""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import ONE, inline, int64, lowest_bit, native
from kcjax.setcover.incidence import Entries
from kcjax.siting.sparse_reach import SparseReach
from kcref.rows.arrays import Array

WHOLE_ROOM, WHOLE_CELLS = 2**13, 2**24
"""Up to this room and this work in all, the best whole rows are found. Beyond, one may be split."""


def collect(
    reach: SparseReach, units: Array, rooms: Array, prices: Array, openness: Array | None
) -> Array:
    """Each site's value; or, given how far each is open, how often each row is taken."""
    values = np.zeros(len(rooms), np.int64)
    taken = np.zeros(len(units))
    room = int(rooms.max())
    notes = openness is not None
    shares = np.ones(len(rooms)) if openness is None else openness
    sites = np.flatnonzero(shares) if notes else reach.order
    if 0 < room <= WHOLE_ROOM and reach.n_pairs * room <= WHOLE_CELLS:
        table = np.empty((reach.by_site.sizes.max() + 1 if notes else 2, room + 1), np.int32)
        _whole(reach.by_site, units, rooms, prices, sites, table, notes, shares, values, taken)
        return taken if notes else values
    filling = Filling.empty(rooms[reach.order], reach.masks(sites))
    rows = by_rate(units, prices, has_free=notes) if room else np.arange(len(units))
    pour(reach.incidence, rows, units, prices, filling, shares[reach.order], taken)
    return taken if notes else reach.by_number(filling.values)


class Filling(NamedTuple):
    """Knapsacks in which the last row may be split, by slot."""

    rooms: Array
    left: Array
    values: Array
    open: Array
    """Masks of those that can take more."""

    @classmethod
    def empty(cls, rooms: Array, masks: Array) -> "Filling":
        return cls(rooms, rooms.copy(), np.zeros(len(rooms), np.int64), masks)


def by_rate(units: Array, prices: Array, has_free: bool = False) -> Array:
    """The rows with a price, or all. Those that pay most for their size go first."""
    rows = np.flatnonzero(prices + has_free)
    return rows[np.argsort(units[rows] / np.maximum(prices[rows], 0.5))]


@inline
def _add_row(before: Array, after: Array, room: int, size: int, price: int) -> None:
    for load in range(size):
        after[load] = before[load]
    rest, old = after[size:], before[size:]
    for load in range(room + 1 - size):
        rest[load] = max(old[load], np.int32(before[load] + np.int32(price)))


@native
def _whole(
    by_site: Entries,
    units: Array,
    rooms: Array,
    prices: Array,
    sites: Array,
    table: Array,
    notes: bool,
    shares: Array,
    values: Array,
    taken: Array,
) -> None:
    for place in range(len(sites)):
        first = by_site.starts[sites[place]]
        stop = by_site.starts[sites[place] + 1]
        room = rooms[sites[place]]
        count = 0
        for load in range(room + 1):
            table[0, load] = 0
        for row in by_site.keys[first:stop]:
            if prices[row] and units[row] <= room:
                before = table[count % len(table)]
                after = table[(count + 1) % len(table)]
                _add_row(before, after, room, units[row], prices[row])
                count += 1
        values[sites[place]] = table[count % len(table), room]
        load = room
        for at in range(stop - 1, first - 1 if notes else stop, -1):
            row = by_site.keys[at]
            if prices[row] and units[row] <= room:
                count -= 1
                if table[count + 1, load] != table[count, load]:
                    taken[row], load = taken[row] + shares[sites[place]], load - units[row]


@native
def pour(
    incidence: Entries,
    order: Array,
    units: Array,
    prices: Array,
    f: Filling,
    shares: Array,
    taken: Array,
) -> None:
    for row in order:
        size = units[row]
        price = prices[row]
        count = 0.0
        for at in range(incidence.starts[row], incidence.starts[row + 1]):
            block = int64(incidence.keys[at])
            word = incidence.masks[at] & f.open[block]
            while word:
                lane = lowest_bit(word)
                slot = 64 * block + lane
                word = word & (word - ONE)
                if size <= f.left[slot]:
                    f.values[slot] += price
                    f.left[slot] -= size
                    count += shares[slot]
                elif size <= f.rooms[slot]:
                    share = f.left[slot] / size
                    f.values[slot] += int(share * price) + 2
                    f.open[block] ^= ONE << np.uint64(lane)
                    count += share * shares[slot]
        taken[row] = count
