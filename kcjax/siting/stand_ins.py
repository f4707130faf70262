"""Coverage of very many rows: a few of them stand in for their neighbours, with all their worth.

Plans and prices are sought on the stand-ins. Only passes over all rows and sites make claims.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from kcjax.siting.candidates import Candidates
from kcjax.siting.fast_covering import FastCovering
from kcjax.tuning import tuning
from kcref.cover.goal import Goal
from kcref.driver.ledger import Ledger
from kcref.model.points import Points
from kcref.rows.arrays import Array, largest
from kcref.rows.table import ArrayRows
from kcref.siting.question import Plan, Pricing, Reply


class StandIns(FastCovering):
    _stands_in = False

    @cached_property
    def _few(self) -> tuple[FastCovering, Array]:
        """The question on the stand-ins, and each row's stand-in."""
        costs, service, count = self.costs, self.service, tuning().stand_ins // 2
        worth = service.worth.astype(float)
        net = costs.row_space.net(count)  # type: ignore[attr-defined]
        rows = Points.join(
            net, costs.rows[largest(worth + self.random.random(len(worth)), count)]
        ).distinct()
        far, owners = costs.row_space.far(rows), np.empty(len(worth), np.int64)
        owners[far.positions] = far.labels
        share = None if service.within is not None else float(service.wanted / worth.sum())
        demand = np.bincount(owners, worth, len(rows))
        problem = replace(
            costs.problem,
            rows=ArrayRows(rows.values),
            n_rows=len(rows),
            n_local=len(rows),
            sites=costs.sites,
            weights=None if costs.problem.weights is None else rows.weights,
            sample=Points.of(self.random.permutation(len(rows)), rows.values),
            outliers=0,
            service=replace(
                service, demand=demand, coverage=share, outliers=0, exempts_centers=False
            ),
        )
        held = Candidates(replace(costs.plan, problem=problem), self.stopped)
        held.space = costs.space
        return FastCovering(held, int(self.random.integers(2**31))), owners

    def set_radius(self, radius: float, effort: int = 0, best: Plan | None = None) -> None:
        self._radius, self._stands_in = radius, not self.costs.are_all_held(radius, effort)
        if not self._stands_in:
            return super().set_radius(radius, effort, best)
        self._few[0].set_radius(radius, effort, best)

    def greedy(self, k: int) -> Plan:
        if not self._stands_in:
            return super().greedy(k)
        return self.measured(self._few[0].greedy(k).centers.ids)

    def ask(self, k: int, effort: int, best: Plan) -> Reply:
        return self._searched(k, effort, best) if self._stands_in else super().ask(k, effort, best)

    def search(self, k: int, effort: int, pricing: Pricing, best: Plan) -> Reply:
        if not self._stands_in:
            return super().search(k, effort, pricing, best)
        return self._searched(k, effort, best)

    def _searched(self, k: int, effort: int, best: Plan) -> Reply:
        found = self._few[0].most_served(k, effort, best).plan or best
        return self.judged(self.measured(found.centers.ids), self._radius)

    def pricings(self, k: int, effort: int) -> Iterator[Pricing]:
        if not self._stands_in:
            return super().pricings(k, effort)
        best = max(self._few[0].pricings(k, effort), key=lambda own: own.margin)
        return iter([self._passed(best.prices, k, self._radius)])

    def ascent(
        self, goal: Goal, ledger: Ledger, effort: int
    ) -> Iterator[tuple[float, Array | None]]:
        if not self._stands_in:
            yield from super().ascent(goal, ledger, effort)
            return
        own, found = replace(ledger), None
        for level, prices in self._few[0].ascent(goal, own, effort):
            if prices is not None:
                own.lower, found = level, prices
            yield level, None
        power = self.costs.problem.metric.degree
        for level in (own.lower * share**power for share in (0.99, 0.97, 0.93, 0.8)):
            if found is not None and level > ledger.lower:
                pricing = self._passed(found, *goal.question(level))
                yield level, pricing.prices if pricing.margin > 0 else None

    def _passed(self, prices: Array, k: int, radius: float) -> Pricing:
        """Each row pays the same share of its worth as its stand-in."""
        few, owners = self._few
        assert self.spans is not None and few.spans is not None
        shares = (prices / np.maximum(few.spans, 1))[owners]
        own = (self.spans * shares * (shares > 0.003)).astype(np.int64)
        return self.priced(own, k, self.all_values(own, radius))
