"""What a site with a capacity can collect at most, given a price on each row: a knapsack."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import LANES, ONE, inline, int64, lowest_bit, native
from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import Entries, site_masks
from kcref.rows.arrays import Array

WHOLE_ROOM, WHOLE_CELLS = 2**13, 2**26
"""Up to this room and this work in all, the best whole rows are found. Beyond, one may be split."""


class Knapsacks:
    """Those of the sites of one incidence, by slot."""

    def __init__(self, incidence: Entries, sizes: Array, rooms: Array, are_whole: bool) -> None:
        """Unless the rows `are_whole`, each stands for several, and may be split."""
        self.incidence = incidence
        self.sizes = np.array(sizes, np.int64)
        self.rooms = rooms
        self.n_pairs = int(np.bitwise_count(incidence.masks).sum())
        room = int(rooms.max())
        is_small = 0 < room <= WHOLE_ROOM and self.n_pairs * room <= WHOLE_CELLS
        self._is_exact = are_whole and is_small and sizes.max() > 1

    @cached_property
    def by_site(self) -> Entries:
        kept = site_masks(np.arange(len(self.rooms)), self.incidence.n_keys)
        return self.incidence.regrouped().site_lists(kept)[1]

    def values(self, prices: Array) -> Array:
        return self._filled(prices, np.ones(len(self.rooms)), False)[0]

    def taken(self, prices: Array, openness: Array) -> Array:
        """How often each row is taken, if each site is open to some degree."""
        return self._filled(prices, openness, True)[1]

    def _filled(self, prices: Array, shares: Array, notes: bool) -> tuple[Array, Array]:
        sites, taken = np.flatnonzero(shares), np.zeros(len(prices))
        filling = Filling.empty(self.rooms, site_masks(sites, self.incidence.n_keys))
        if self._is_exact:
            lists, room = self.by_site, int(self.rooms.max())
            table = np.empty((lists.sizes.max() + 1 if notes else 2, room + 1), np.int32)
            given = self.sizes, self.rooms, prices, sites, table, notes, shares
            _whole(lists, *given, filling.values, taken)
            spend(100_000 + lists.sizes[sites].sum() * (10 + room // 8))
        else:
            rows = by_rate(self.sizes, prices, has_free=notes)
            pairs = pour(self.incidence, rows, self.sizes, prices, filling, shares, taken)
            spend(100_000 + 40 * len(rows) + 3 * pairs)
        return filling.values, taken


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


def by_rate(sizes: Array, prices: Array, has_free: bool = False) -> Array:
    """The rows with a price, or all. Those that pay most for their size go first."""
    rows = np.flatnonzero(prices + has_free)
    return rows[np.argsort(sizes[rows] / np.maximum(prices[rows], 0.5))]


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
    sizes: Array,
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
            if prices[row] and sizes[row] <= room:
                before = table[count % len(table)]
                after = table[(count + 1) % len(table)]
                _add_row(before, after, room, sizes[row], prices[row])
                count += 1
        values[sites[place]] = table[count % len(table), room]
        load = room
        for at in range(stop - 1, first - 1 if notes else stop, -1):
            row = by_site.keys[at]
            if prices[row] and sizes[row] <= room:
                count -= 1
                if table[count + 1, load] != table[count, load]:
                    taken[row], load = taken[row] + shares[sites[place]], load - sizes[row]


@native
def pour(
    incidence: Entries,
    order: Array,
    sizes: Array,
    prices: Array,
    f: Filling,
    shares: Array,
    taken: Array,
) -> int:
    """Rows go into the open knapsacks in their reach, in this `order`. Returns the steps taken."""
    steps = 0
    for row in order:
        size = sizes[row]
        price = prices[row]
        count = 0.0
        for at in range(incidence.starts[row], incidence.starts[row + 1]):
            block = int64(incidence.keys[at])
            word = incidence.masks[at] & f.open[block]
            while word:
                lane = lowest_bit(word)
                slot = LANES * block + lane
                steps += 1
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
        steps += incidence.starts[row + 1] - incidence.starts[row]
    return steps
