"""`coverage=` and `max_coverage`: exchange of one center at a time with kicks, and CP-SAT."""

from collections.abc import Callable
from functools import partial

import numpy as np

from kcjax.siting import cpsat
from kcjax.siting.racing import race
from kcjax.siting.sparse_reach import SparseReach
from kcref.cover.set_cover import Verdict
from kcref.rows.arrays import Array
from kcref.siting.coverage import Coverage
from kcref.siting.question import GROWTH, Plan, Pricing, Reply

EXCHANGES_PER_CENTER = 12
"""At effort 0."""


class FastCoverage(Coverage):
    reach: SparseReach

    def search(self, k: int, effort: int, pricing: Pricing, best: Plan) -> Reply:
        sites = cpsat.useful_sites(pricing, self.fixed)
        if self.served(sites) < self.wanted:
            return Reply(Verdict.REFUTED)
        is_tried = cpsat.is_worth_trying(int(self.reach.counts(sites).sum()), effort)
        exact = partial(self._exactly, sites, k, effort) if is_tried else None
        seats = np.array([*dict.fromkeys([*self.fixed, *best.centers.ids, *pricing.chosen])][:k])
        random = np.random.default_rng(self.random.integers(2**31))
        return race(partial(self._exchanged, seats, sites, effort, random), exact, self.stopped)

    def _exchanged(
        self, seats: Array, useful: Array, effort: int, random: np.random.Generator, cancel: Array
    ) -> Plan | None:
        """Move each center to where it adds most. When none moves, throw a few elsewhere."""
        reach, free = self.reach, np.arange(len(self.fixed), len(seats))
        best, most, counts, still = seats.copy(), self.served(seats), reach.counts(seats), 0
        budget = EXCHANGES_PER_CENTER * len(free) * GROWTH ** min(effort, 20)
        for turn in range(budget):
            seat = free[turn % len(free)]
            counts[reach.rows_of(seats[seat])] -= 1
            gains = reach.loads(self.spans * (counts == 0))
            still = still + 1 if gains.max() <= gains[seats[seat]] else 0
            seats[seat] = seats[seat] if still else gains.argmax()
            counts[reach.rows_of(seats[seat])] += 1
            if still < len(free) and turn < budget - 1 and not cancel[0]:
                continue
            if (served := self.served(seats)) >= most:
                best, most = seats.copy(), served
            if most >= self.wanted or cancel[0]:
                break
            seats, still = best.copy(), 0
            thrown = random.choice(free, min(len(free), int(random.integers(1, 4))), replace=False)
            seats[thrown] = random.choice(useful, len(thrown))
            counts = np.bincount(
                np.concatenate([reach.rows_of(own) for own in seats]), minlength=len(counts)
            )
            # The others settle around the thrown ones first.
            free = np.append(random.permutation(np.setdiff1d(free, thrown)), thrown)
            free = np.roll(free, turn + 1)
        return self.measured(best) if most >= self.wanted else None

    def _exactly(self, sites: Array, k: int, effort: int, stopped: Callable[[], bool]) -> Reply:
        built, groups = cpsat.Model(sites, self.fixed, k), dict[bytes, int]()
        for row in np.flatnonzero(self.amounts.units).tolist():
            if stopped():
                return Reply(Verdict.UNKNOWN)
            key = (
                np.intersect1d(self.reach.sites_of(row), sites, assume_unique=True)
                .astype(np.int64)
                .tobytes()
            )
            groups[key] = groups.get(key, 0) + int(self.amounts.units[row])
        is_served = [built.model.new_bool_var("") for _ in groups]
        for key, own in zip(groups, is_served, strict=True):
            built.model.add_bool_or([~own, *built.among(np.frombuffer(key, np.int64))])
        missed, spare = [~own for own in is_served], self.amounts.total - self.wanted
        built.model.minimize(built.limit(missed, list(groups.values()), spare))
        verdict = built.solve(effort, stopped)
        return Reply(
            verdict,
            self.measured(built.chosen(built.is_open)) if verdict is Verdict.COVERED else None,
        )
