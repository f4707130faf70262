"""What a site with a capacity can collect at most, at given prices."""

import numpy as np

from kcjax.native.compiling import inline, native
from kcjax.setcover.incidence import Entries
from kcref.rows.arrays import Array

WHOLE_ROOM, WHOLE_CELLS = 2**13, 2**24
"""Up to this room and this work in all, the best whole rows are found. Beyond, one may be split."""


def collect(
    by_site: Entries, units: Array, rooms: Array, prices: Array, sites: Array, notes: bool
) -> tuple[Array, Array]:
    """The value of each of `sites`; and, if it `notes` that, how often each row was taken."""
    values, taken = np.zeros(len(sites), np.int64), np.zeros(len(units))
    room = int(rooms.max())
    if room <= WHOLE_ROOM and len(by_site.keys) * room <= WHOLE_CELLS:
        table = np.empty((by_site.sizes.max() + 1 if notes else 2, room + 1), np.int32)
        _whole(by_site, units, rooms, prices, sites, table, notes, values, taken)
        return values, taken
    order = np.argsort(units / np.maximum(prices, 1e-30), kind="stable")
    by_row = by_site.select(sites).regrouped()
    _split(by_row, units, rooms[sites], prices, order, rooms[sites], values, taken)
    return values, taken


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
    values: Array,
    taken: Array,
) -> None:
    for own in range(len(sites)):
        first, stop, room, count = (
            by_site.starts[sites[own]],
            by_site.starts[sites[own] + 1],
            rooms[sites[own]],
            0,
        )
        for load in range(room + 1):
            table[0, load] = 0
        for row in by_site.keys[first:stop]:
            if prices[row] and units[row] <= room:
                _add_row(
                    table[count % len(table)],
                    table[(count + 1) % len(table)],
                    room,
                    units[row],
                    prices[row],
                )
                count += 1
        values[own], load = table[count % len(table), room], room
        for at in range(stop - 1, first - 1 if notes else stop, -1):
            row = by_site.keys[at]
            if prices[row] and units[row] <= room:
                count -= 1
                if table[count + 1, load] != table[count, load]:
                    taken[row], load = taken[row] + 1, load - units[row]


@native
def _split(
    by_row: Entries,
    units: Array,
    rooms: Array,
    prices: Array,
    order: Array,
    left: Array,
    values: Array,
    taken: Array,
) -> None:
    """Rows that pay most for their size go first."""
    for row in order:
        for site in by_row.keys[by_row.starts[row] : by_row.starts[row + 1] if prices[row] else 0]:
            if units[row] <= left[site]:
                values[site], taken[row] = values[site] + prices[row], taken[row] + 1
                left[site] -= units[row]
            elif left[site] and units[row] <= rooms[site]:
                share, left[site] = left[site] / units[row], 0
                values[site], taken[row] = (
                    values[site] + int(share * prices[row]) + 2,
                    taken[row] + share,
                )
