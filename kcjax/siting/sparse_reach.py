"""Which sites are within a radius of which rows, as masks and as lists."""

from functools import cached_property

import numpy as np

from kcjax.setcover.incidence import Entries, site_masks
from kcref.formulations.siting.reach import Reach
from kcref.rows.arrays import Array


class SparseReach(Reach):
    """Sites keep their numbers. One that is not held reaches nothing."""

    def __init__(self, incidence: Entries, order: Array, n_sites: int, radius: float) -> None:
        """`order` has the site in each slot of `incidence`."""
        self.incidence = incidence
        self.order = order
        self._slots = np.full(n_sites, -1)
        self._slots[order] = np.arange(len(order))
        self.shape = (incidence.n_groups, n_sites)
        self.radius = radius
        self.is_whole = len(order) == n_sites
        self._blocks = incidence.regrouped()

    @cached_property
    def by_site(self) -> Entries:
        lists = self._blocks.site_lists(self.masks(self.order))[1]
        # Slot -1 is an empty list at the end.
        lists = lists._replace(starts=np.append(lists.starts, lists.starts[-1]))
        return lists.select(self._slots % lists.n_groups)

    @cached_property
    def by_row(self) -> Entries:
        return self.by_site.regrouped()

    @cached_property
    def n_pairs(self) -> int:
        return int(np.bitwise_count(self.incidence.masks).sum())

    def slots_of(self, sites: Array) -> Array:
        """Of those that are held."""
        slots = self._slots[sites]
        return slots[slots >= 0]

    def masks(self, sites: Array) -> Array:
        return site_masks(self.slots_of(sites), self.incidence.n_keys)

    def by_number(self, by_slot: Array) -> Array:
        values = np.zeros(self.shape[1], np.int64)
        values[self.order] = by_slot[: len(self.order)]
        return values

    def loads(self, weights: Array) -> Array:
        return self.by_number(self.incidence.loads(weights))

    def rows_of(self, site: int) -> Array:
        if self._slots[site] < 0:
            return self.order[:0]
        block, lane = divmod(int(self._slots[site]), 64)
        span = slice(*self._blocks.starts[block : block + 2])
        return self._blocks.keys[span][self._blocks.masks[span] >> np.uint64(lane) & 1 > 0].astype(
            np.int64
        )

    def sites_of(self, row: int) -> Array:
        span = slice(*self.incidence.starts[row : row + 2])
        bits = np.unpackbits(self.incidence.masks[span].view(np.uint8), bitorder="little")
        entries, lanes = np.divmod(np.flatnonzero(bits), 64)
        return np.sort(self.order[self.incidence.keys[span][entries].astype(np.int64) * 64 + lanes])

    def counts(self, sites: Array) -> Array:
        masks = self.masks(sites)
        blocks = self._blocks.select(used := np.flatnonzero(masks))
        hits = np.bitwise_count(blocks.masks & np.repeat(masks[used], blocks.sizes))
        return np.bincount(blocks.keys, hits, self.shape[0]).astype(np.int64)
