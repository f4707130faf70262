"""Demand point aggregation (Francis et al., 2009): a few rows carry their neighbours' worth.

Plans and prices are sought on those. Only passes over all rows and sites make claims.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from kcjax.siting.ascent import DualAscent, SmoothedPrices, progress_of
from kcjax.siting.candidates import Candidates
from kcjax.siting.fast_covering import FastCovering
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Stopped
from kcref.formulations.siting.model import Pricing, Reply
from kcref.model.goals import MostDemand
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, largest
from kcref.rows.table import ArrayRows
from kcref.search.findings import Finding
from kcref.search.levels import Attempt, Listed


class AggregatedCovering(FastCovering):
    is_aggregated = False

    @cached_property
    def coarse(self) -> tuple[FastCovering, Array]:
        """The model on the few rows, and for each row the one that stands for it."""
        costs = self.costs
        service = self.service
        count = tuning().aggregated_rows // 2
        worth = service.worth.astype(float)
        net = costs.row_space.net(count)  # type: ignore[attr-defined]
        rows = Points.join(
            net, costs.rows[largest(worth + self.random.random(len(worth)), count)]
        ).distinct()
        far = costs.row_space.far(rows)
        owners = np.empty(len(worth), np.int64)
        owners[far.positions] = far.labels
        share = (
            None
            if isinstance(costs.problem.goal, MostDemand)
            else float(service.wanted / worth.sum())
        )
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

    def set_radius(self, radius: float, effort: int = 0, best: Solution | None = None) -> None:
        self._radius, self.is_aggregated = radius, not self.costs.are_all_held(radius, effort)
        if not self.is_aggregated:
            return super().set_radius(radius, effort, best)
        self.coarse[0].set_radius(radius, effort, best)

    def greedy(self, k: int) -> Solution:
        if not self.is_aggregated:
            return super().greedy(k)
        return self.measured(self.coarse[0].greedy(k).centers.ids)

    @property
    def has_all_sites(self) -> bool:
        return not self.is_aggregated and self.reach.is_whole

    def pricing(self, k: int, effort: int) -> Pricing:
        return (
            self.coarse[0].pricing(k, effort) if self.is_aggregated else super().pricing(k, effort)
        )

    def search(self, k: int, effort: int, pricing: Pricing, best: Solution) -> Reply:
        if not self.is_aggregated:
            return super().search(k, effort, pricing, best)
        found = self.coarse[0].most_served(k, effort, best).plan or best
        return self.judged(self.measured(found.centers.ids), self._radius)

    def passed(self, prices: Array, k: int, radius: float) -> Pricing:
        """Each row pays the same share of its worth as the row that stands for it."""
        few, owners = self.coarse
        assert self.caps is not None and few.caps is not None
        shares = (prices / np.maximum(few.caps, 1))[owners]
        prices_of_all = (self.caps * shares * (shares > 0.003)).astype(np.int64)
        return self.priced(prices_of_all, k, self.all_values(prices_of_all, radius))


class AggregatedAscent(DualAscent):
    """The prices climb on the few rows. The best of a run are then tried on all."""

    _model: AggregatedCovering

    def __init__(self, model: AggregatedCovering, ledger: Ledger) -> None:
        super().__init__(model, ledger)
        self._is_coarse = False
        self._best: tuple[float, Pricing] | None = None

    @cached_property
    def _coarse_optimiser(self) -> SmoothedPrices:
        return SmoothedPrices(self._model.coarse[0])

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        if not self._stages:
            self._is_coarse = self._model.is_aggregated
            self._best = None
        if not self._is_coarse:
            yield from super().step(attempt)
            return
        with suppress(Stopped):
            pricing = self._stage(self._coarse_optimiser, attempt.level)
            yield progress_of(pricing)
            if self._best is None or _rank(attempt.level, pricing) > _rank(*self._best):
                self._best = attempt.level, pricing
            if not self._stages:
                yield from self._tried_on_all_rows(*self._best)
        self._end_stage()

    def _tried_on_all_rows(self, level: float, coarse: Pricing) -> Iterator[Finding]:
        model = self._model
        ledger = self._ledger
        levels = Listed.falling(self._ledger.goal, level)
        while not levels.is_done and (level := levels.next(0, ledger.upper).level) >= ledger.lower:
            model.wanted = ledger.goal.wanted(level, model.service.wanted)
            yield from model.refutations(
                level, model.passed(coarse.prices, *ledger.goal.question(level))
            )


def _rank(level: float, pricing: Pricing) -> tuple[float, int]:
    return level if pricing.margin > 0 else -1, pricing.margin
