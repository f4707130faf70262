"""`neighbors=`: a weighted swap search for multiple covers, and CP-SAT."""

from collections.abc import Callable
from functools import partial

import numpy as np

from kcjax.siting import cpsat
from kcjax.siting.multiple_cover import multiple_cover
from kcjax.siting.racing import race
from kcjax.siting.sparse_reach import SparseReach
from kcref.cover.set_cover import Verdict
from kcref.rows.arrays import Array
from kcref.siting.backup import Backup
from kcref.siting.question import GROWTH, Plan, Pricing, Reply

SWAP_WORK = 40_000_000


class FastBackup(Backup):
    reach: SparseReach

    def search(self, k: int, effort: int, pricing: Pricing, best: Plan) -> Reply:
        sites = cpsat.useful_sites(pricing, self.fixed)
        if self.lack(sites).any():
            return Reply(Verdict.REFUTED)
        is_tried = cpsat.is_worth_trying(int(self.reach.by_site.sizes[sites].sum()), effort)
        exact = partial(self._exactly, sites, k, effort) if is_tried else None
        # The fixed centers take the first seats.
        seats = np.array([*dict.fromkeys([*self.fixed, *best.centers.ids, *pricing.chosen])][:k])
        seed = int(self.random.integers(2**31))
        return race(partial(self._swapped, seats, effort, seed), exact, self.stopped)

    def _swapped(self, seats: Array, effort: int, seed: int, cancel: Array) -> Plan | None:
        service, reach = self.service, self.reach
        bonus = (service.neighbors - 1) * service.exempts_centers
        lacks = service.neighbors - reach.counts(seats)
        if bonus:
            lacks[seats] -= bonus
        given = reach.by_site, reach.by_row, bonus, seats, len(self.fixed), lacks
        is_found = multiple_cover(*given, SWAP_WORK * GROWTH ** min(effort, 20), seed, cancel)
        return self.measured(seats) if is_found else None

    def _exactly(self, sites: Array, k: int, effort: int, stopped: Callable[[], bool]) -> Reply:
        built, wanted = cpsat.Model(sites, self.fixed, k), self.service.neighbors
        for row in range(self.reach.shape[0]):
            if stopped():
                return Reply(Verdict.UNKNOWN)
            own = built.is_open.get(row, 0) if self.service.exempts_centers else 0
            built.model.add(
                built.total(built.among(self.reach.sites_of(row))) + (wanted - 1) * own >= wanted
            )
        built.model.minimize(built.count)
        verdict = built.solve(effort, stopped)
        return Reply(
            verdict,
            self.measured(built.chosen(built.is_open)) if verdict is Verdict.COVERED else None,
        )
