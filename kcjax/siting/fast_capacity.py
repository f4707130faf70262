"""`capacity=`: knapsack prices, a local search, and CP-SAT."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from kcjax.siting import cpsat
from kcjax.siting.knapsacks import collect
from kcjax.siting.racing import race
from kcjax.siting.reseating import reseat
from kcjax.siting.sparse_reach import SparseReach
from kcref.cover.set_cover import Verdict
from kcref.model.amounts import coarsened
from kcref.rows.arrays import Array
from kcref.siting.capacity import Capacity
from kcref.siting.question import GROWTH, Plan, Pricing, Reply

SEATING_WORK = 15_000_000
"""At effort 0, for each start."""


class FastCapacity(Capacity):
    reach: SparseReach

    def values(self, prices: Array) -> Array:
        return self._collected(prices, np.arange(self.reach.shape[1]), notes=False)[0]

    def shortfall(self, pricing: Pricing) -> Array:
        return 1 - self._collected(pricing.prices, pricing.chosen, notes=True)[1]

    def _collected(self, prices: Array, sites: Array, notes: bool) -> tuple[Array, Array]:
        return collect(self.reach.by_site, *self.rounded_down, prices, sites, notes)

    def search(self, k: int, effort: int, pricing: Pricing, best: Plan) -> Reply:
        sites = cpsat.useful_sites(pricing, self.fixed)
        if not self.reach.counts(sites).all():
            return Reply(Verdict.REFUTED)
        is_tried = cpsat.is_worth_trying(10 * int(self.reach.by_site.sizes[sites].sum()), effort)
        exact = partial(self._exactly, sites, k, effort) if is_tried else None
        random = np.random.default_rng(self.random.integers(2**31))
        starts = [best.centers.ids, pricing.chosen]
        return race(partial(self._reseated, starts, sites, k, effort, random), exact, self.stopped)

    def _reseated(
        self,
        starts: list[Array],
        useful: Array,
        k: int,
        effort: int,
        random: np.random.Generator,
        cancel: Array,
    ) -> Plan | None:
        sizes, n_starts = coarsened(self.amounts.units, self.amounts.total, 2**60, True), 2 + effort
        budget = 2 * SEATING_WORK * GROWTH ** min(effort, 20) // n_starts
        for turn in range(n_starts):
            first = starts[turn] if turn < len(starts) else random.permutation(useful)
            sites = np.array([*dict.fromkeys([*self.fixed, *first, *starts[1]])][:k])
            seats = self.costs.to(sites).argmin(axis=1)
            given = sizes, self.rounded_down[1], sites, seats, len(self.fixed)
            if reseat(self.reach.by_row, *given, budget, int(random.integers(2**31)), cancel):
                return self.assigned(sites[seats])
            if cancel[0]:
                break
        return None

    def _exactly(self, sites: Array, k: int, effort: int, stopped: Callable[[], bool]) -> Reply:
        built, units, rooms = (
            cpsat.Model(sites, self.fixed, k),
            self.amounts.units,
            self.service.rooms,
        )
        goes: dict[tuple[int, int], Any] = {}
        options = defaultdict(list)
        for site, is_open in built.is_open.items():
            if stopped():
                return Reply(Verdict.UNKNOWN)
            rows = [row for row in self.reach.rows_of(site).tolist() if units[row] <= rooms[site]]
            for row in rows:
                goes[row, site] = built.model.new_bool_var("")
                built.model.add_implication(goes[row, site], is_open)
                options[row].append(goes[row, site])
            flags = [goes[row, site] for row in rows]
            built.limit(flags, units[rows].tolist(), int(rooms[site]), is_open)
        for row in range(len(units)):
            built.model.add_exactly_one(options[row])
            built.model.add_bool_or(built.among(self.reach.sites_of(row)))
        built.model.minimize(built.count)
        if (verdict := built.solve(effort, stopped)) is not Verdict.COVERED:
            return Reply(verdict)
        pairs = built.chosen(goes)
        return Reply(verdict, self.assigned(pairs[pairs[:, 0].argsort(), 1]))
