"""Demand point aggregation (Francis et al., 2009): a few rows carry their neighbours' worth.

Plans and prices are sought on those. Only passes over all rows and sites make claims.
"""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from kcjax.plan import coarse_rows
from kcjax.siting.ascent import DualAscent, SmoothedPrices, typical_total
from kcjax.siting.candidates import Candidates
from kcjax.siting.capacities.fast_capacity import FastCapacity
from kcjax.siting.fast_model import FastModel
from kcjax.spaces.indexed import net_of
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Stopped
from kcref.formulations.siting.model import Pricing
from kcref.model.goals import MostDemand
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.service import Service
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, largest
from kcref.rows.table import ArrayRows
from kcref.search.findings import Finding
from kcref.search.levels import Attempt, Listed
from kcref.search.subgradient import allowed


class Aggregated(FastModel):
    """A model on many rows that has a `coarse` one on a few of them."""

    lower_radii: tuple[float, ...]
    """As shares of a radius that is refuted on the few rows: where to try that on all."""
    lifting_loss = 0.0
    """The share of the prices' margin that they are expected to lose on all rows."""
    is_aggregated = False
    """Whether the question at the radius that is set goes to the few rows."""

    @cached_property
    @abstractmethod
    def coarse(self) -> tuple[FastModel, Array]: ...

    @abstractmethod
    def passed(self, coarse: Pricing, k: int, radius: float) -> Pricing:
        """The prices of the few rows, spread over all rows, and valued at all sites."""

    def climbs_coarsely(self, effort: int) -> bool:
        return len(self.costs.rows) > 4 * coarse_rows(self.costs.problem) << 2 * effort

    @property
    def has_all_sites(self) -> bool:
        return not self.is_aggregated and self.reach.is_whole


def restricted_to(
    problem: Problem, rows: Points, service: Service, random: np.random.Generator
) -> Problem:
    """With only `rows`, numbered anew."""
    return replace(
        problem,
        rows=ArrayRows(rows.values),
        n_rows=len(rows),
        n_local=len(rows),
        weights=None if problem.weights is None else rows.weights,
        sample=Points.of(random.permutation(len(rows)), rows.values),
        outliers=0,
        service=service,
    )


def aggregated(model: FastModel, rows: Points, amounts: Array) -> tuple[Candidates, Array]:
    """The problem on `rows`, each with the `amounts` nearest to it; and each row's nearest."""
    costs, service = model.costs, model.service
    far = costs.row_space.far(rows)
    owners = np.empty(len(amounts), np.int64)
    owners[far.positions] = far.labels
    if service.capacity is not None:
        size = float(np.max(service.capacity)) / tuning().lumps_per_center
        standing, owners = _in_lumps(owners, amounts, size)
        rows = rows[standing]
    demand = np.bincount(owners, amounts, len(rows))
    if service.capacity is None:
        is_most = isinstance(costs.problem.goal, MostDemand)
        share = None if is_most else float(service.wanted / amounts.sum())
        service = replace(service, demand=demand, coverage=share, outliers=0, exempts_centers=False)
    else:
        service = replace(service, demand=demand.clip(max=np.max(service.capacity)))
    problem = replace(restricted_to(costs.problem, rows, service, model.random), sites=costs.sites)
    held = Candidates(replace(costs.plan, problem=problem), model.stopped)
    held.space = costs.space
    return held, owners


def _in_lumps(owners: Array, amounts: Array, size: float) -> tuple[Array, Array]:
    """Cuts each owner's rows into lumps of about `size`. Each lump's owner, and each row's lump."""
    order = np.argsort(owners, kind="stable")
    before = amounts[order].cumsum() - amounts[order]
    pieces = (before - before[owners[order].searchsorted(owners[order])]) // (size or 1)
    is_first = np.append(True, (np.diff(owners[order]) != 0) | (np.diff(pieces) != 0))
    lumps = np.empty_like(owners)
    lumps[order] = is_first.cumsum() - 1
    return owners[order][is_first], lumps


class AggregatedCapacity(Aggregated, FastCapacity):
    """Where every row must be served, by as short a radius as may be."""

    lower_radii = 1.0, 0.97, 0.93, 0.87, 0.8, 0.7
    lifting_loss = 0.006

    @cached_property
    def coarse(self) -> tuple[FastCapacity, Array]:
        """A net keeps the distances true, and a sample by demand keeps each lump small."""
        costs, demand = self.costs, self.service.demand
        count = coarse_rows(costs.problem) // 2
        drawn = largest(demand / self.random.exponential(size=len(demand)), count)
        net = net_of(costs.row_space, count)
        held, owners = aggregated(self, Points.join(net, costs.rows[drawn]).distinct(), demand)
        return FastCapacity(held, int(self.random.integers(2**31))), owners

    def apportioned(self, picks: Array) -> Array:
        return self.coarse[0].apportioned(picks)

    def improvements(self, k: int, effort: int, starts: list[Array]) -> Iterator[Solution | None]:
        few = self.coarse[0]
        share = 2.0 ** min(effort, 20)
        fine_share = 1.5 * share * len(few.costs.rows) / len(self.costs.rows)
        trials = []
        for first in [starts[0], *([few.rounded(k)] if few.has_ascended else [])]:
            for _ in few.balanced_from(self.first_sites(k, first, starts[0]), max(0.5, share / 2)):
                yield None
            trials += [few.balancer.best] if few.balancer.best else []
        if best := min(trials, key=lambda trial: trial.score, default=None):
            yield from self.balanced_from(best.sites, fine_share, best.prices)
        if not self.climbs_coarsely(effort + 1):
            yield from super().improvements(k, effort, starts) if effort >= 0 else ()

    def passed(self, coarse: Pricing, k: int, radius: float) -> Pricing:
        """Rows share the price of the one that stands for them: mostly by their demand."""
        owners, demand = self.coarse[1], self.service.demand
        parts = demand + 1e-6 * (demand.mean() or 1)
        shared = coarse.prices[owners] * parts / np.bincount(owners, parts)[owners]
        whole = allowed(shared, None).astype(np.int64)
        bar = int(coarse.values[coarse.chosen].min() * (1 - self.lifting_loss / 2))
        return self.priced(whole, k, self.all_values(whole, radius, bar))


class AggregatedAscent(DualAscent):
    """The prices climb on the few rows. The best of a run are then tried on all."""

    _model: Aggregated

    def __init__(self, model: Aggregated, ledger: Ledger) -> None:
        super().__init__(model, ledger)
        self._is_coarse = False
        self._best: tuple[float, Pricing] | None = None

    @cached_property
    def _coarse_optimiser(self) -> SmoothedPrices:
        return SmoothedPrices(self._model.coarse[0])

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        if not self._stages:
            self._is_coarse = self._model.climbs_coarsely(self._effort)
            self._best = None
        if not self._is_coarse:
            yield from super().step(attempt)
            return
        with suppress(Stopped):
            pricing = self._stage(self._coarse_optimiser, attempt.level)
            loss = self._model.lifting_loss * typical_total(pricing)
            pricing = pricing._replace(margin=pricing.margin - int(loss))
            yield self._progress(pricing)
            if self._best is None or _rank(attempt.level, pricing) > _rank(*self._best):
                self._best = attempt.level, pricing
            if not self._stages or (self.is_urgent and pricing.margin > 0):
                yield from self._tried_on_all_rows(*self._best)
        self._end_stage()

    def _tried_on_all_rows(self, level: float, coarse: Pricing) -> Iterator[Finding]:
        model = self._model
        ledger = self._ledger
        if coarse.margin < -5 * model.lifting_loss * typical_total(coarse) < 0:
            return
        goal, ceiling = ledger.goal, level
        levels = Listed.falling(goal, level, model.lower_radii)
        while not levels.is_done and (level := levels.next(0, ledger.upper).level) >= ledger.lower:
            if level <= ceiling or levels.is_done:
                model.wanted = goal.wanted(level, model.service.wanted)
                pricing = model.passed(coarse, *goal.question(level))
                yield from model.refutations(level, pricing)
                # Prices that fall far short will not hold just below.
                share = pricing.margin / max(1, typical_total(pricing))
                ceiling = goal.scaled(level, 1 + float(np.clip(share, -0.07, 0)))


def _rank(level: float, pricing: Pricing) -> tuple[float, int]:
    return level if pricing.margin > 0 else -1, pricing.margin
