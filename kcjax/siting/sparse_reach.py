"""Which sites are within a radius of which rows, as masks and as lists."""

from functools import cached_property

import numpy as np

from kcjax.plan import Plan
from kcjax.setcover.incidence import Entries, site_masks
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Space
from kcref.rows.arrays import Array
from kcref.siting.reach import Costs, Reach


class SparseReach(Reach):
    def __init__(self, incidence: Entries, order: Array) -> None:
        """`order` has the site in each slot of `incidence`."""
        self._incidence, self._order, self._slots = incidence, order, np.argsort(order)
        self.shape = incidence.n_groups, len(order)
        self._blocks = incidence.regrouped()

    @cached_property
    def by_site(self) -> Entries:
        everyone = site_masks(np.arange(len(self._order)), self._incidence.n_keys)
        return self._blocks.site_lists(everyone)[1].select(self._slots)

    @cached_property
    def by_row(self) -> Entries:
        return self.by_site.regrouped()

    def loads(self, weights: Array) -> Array:
        return self._incidence.loads(weights)[self._slots].astype(np.int64)

    def rows_of(self, site: int) -> Array:
        block, lane = divmod(int(self._slots[site]), 64)
        own = slice(*self._blocks.starts[block : block + 2])
        return self._blocks.keys[own][self._blocks.masks[own] >> np.uint64(lane) & 1 > 0].astype(
            np.int64
        )

    def sites_of(self, row: int) -> Array:
        own = slice(*self._incidence.starts[row : row + 2])
        bits = np.unpackbits(self._incidence.masks[own].view(np.uint8), bitorder="little")
        entries, lanes = np.divmod(np.flatnonzero(bits), 64)
        return np.sort(
            self._order[self._incidence.keys[own][entries].astype(np.int64) * 64 + lanes]
        )

    def counts(self, sites: Array) -> Array:
        masks = site_masks(self._slots[sites], self._incidence.n_keys)
        blocks = self._blocks.select(used := np.flatnonzero(masks))
        hits = np.bitwise_count(blocks.masks & np.repeat(masks[used], blocks.sizes))
        return np.bincount(blocks.keys, hits, self.shape[0]).astype(np.int64)


class IndexedCosts(Costs):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan.problem)
        self._plan = plan

    @cached_property
    def _space(self) -> Space:
        return hold(self._plan, self.sites)

    def reach(self, radius: float) -> SparseReach:
        count = len(self.sites)
        if self.table is not None:
            return SparseReach(Entries.of_matrix(self.table <= radius), np.arange(count))
        return SparseReach(self._space.incidence(self.rows, radius), self._space.order[:count])
