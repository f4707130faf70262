"""Dual ascent for many rows, on the table of candidates, with a site pass now and then.

With hundreds of sites nearly tied, the k best say little about where prices should go. So the
relaxation is smoothed: each site is open to a degree that grows with its value, and the prices'
logarithms follow Adam (Kingma and Ba, 2015).
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from kcjax.siting.fast_model import FastModel
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Stopped
from kcref.formulations.siting.model import Pricing
from kcref.model.goals import MostDemand
from kcref.rows.arrays import Array, largest
from kcref.search.findings import DualProgress, Finding
from kcref.search.levels import Ascent, Attempt, Levels
from kcref.search.loop import Task
from kcref.search.subgradient import allowed

PACES, TEMPERATURES = (0.3, 0.03), (0.05, 0.003)
"""At the start and the end of a run: a step's length, and the share of a value that is a tie."""


class DualAscent(Task):
    """A step is one stage of a run. Each run is twice as long as the last."""

    def __init__(self, model: FastModel, ledger: Ledger) -> None:
        self._model = model
        self._ledger = ledger
        self._optimiser = SmoothedPrices(model)
        self._stages: list[Array] = []
        self._how_far, self._effort = 0.0, 0
        self.work = -self._lacks_a_bound(tuning().first_share)
        self.levels = self._new_levels()

    @property
    def is_urgent(self) -> bool:
        """Whether any fair bound is wanted at once."""
        return self._lacks_a_bound(tuning().urgent_share)

    def _lacks_a_bound(self, share: float) -> bool:
        """Under coverage, separated rows give a very low one. It must reach this `share`."""
        ledger, goal = self._ledger, self._ledger.goal
        is_low = self._model.service.counts_demand and ledger.lower < goal.scaled(
            ledger.upper, share
        )
        return goal.seeks_radius and (is_low or not ledger.lower)

    def interval(self, ledger: Ledger) -> tuple[float, float]:
        """A first plan may be far off, and wide radii have many pairs in reach."""
        if isinstance(ledger.goal, MostDemand):
            return ledger.lower, ledger.upper
        widest = np.inf if self.is_urgent else 4 * ledger.lower or np.inf
        return ledger.lower, min(ledger.upper, widest, ledger.goal.below(1e300))

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        with suppress(Stopped):
            pricing = self._stage(self._optimiser, attempt.level)
            yield from self._model.refutations(attempt.level, pricing)
            yield self._progress(pricing)
        self._end_stage()

    def _stage(self, optimiser: "SmoothedPrices", level: float) -> Pricing:
        goal = self._ledger.goal
        model = optimiser.model
        effort = self._effort
        self.event = "priced", {"level": level}
        self._stages = self._stages or optimiser.stages(effort)
        if model is self._model:
            model.aim_at(level)
        self._how_far = float(self._stages[0][-1])
        return optimiser.run(*goal.question(level), effort, self._stages.pop(0))

    def _progress(self, pricing: Pricing) -> DualProgress:
        share = pricing.margin / max(1, typical_total(pricing))
        if share < 0 and self.is_urgent:
            share = -1.0
        elif self._model.service.capacity is not None:
            # Full centers collect the same at any radius, so the level must move more.
            share *= 1 + tuning().capacity_give * self._how_far**2
        share = float(np.clip(share, -0.3, 0.3))
        return DualProgress(1 + (0.8 * share + 0.004 if share > 0 else share), 1.0, False)

    def _end_stage(self) -> None:
        self.levels.is_done = False
        if not self._stages:
            self._effort += 1
            self.levels = self._new_levels()
        self.work = self._effort - (self._lacks_a_bound(tuning().first_share) and not self._effort)

    def _new_levels(self) -> Levels:
        goal = self._ledger.goal
        if isinstance(goal, MostDemand):
            return Levels(goal)
        # A later run begins just above the bound, where the prices are at home.
        share = tuning().first_proof_level if self.is_urgent else 0.8 * (not self._effort)
        return Ascent(goal, share, 0.001, 1 / 3)


class SmoothedPrices:
    def __init__(self, model: FastModel) -> None:
        self.model = model
        self._moments = np.outer([0.0, 1.0], np.ones(len(model.prices)))

    def stages(self, effort: int) -> list[Array]:
        """For each stretch between two site passes, how far into the run its steps are."""
        t = tuning()
        model = self.model
        steps = np.linspace(0.3 * model.has_ascended, 1, t.ascent_steps << min(effort, 6))
        length = t.steps_per_pass * (
            1 + math.prod([len(model.costs.rows), len(model.costs.sites)]) // 2**33
        )
        return [steps[first : first + length] for first in range(0, len(steps), length)]

    def run(self, k: int, radius: float, effort: int, span: Array) -> Pricing:
        """The best prices on the way, valued at all sites."""
        model = self.model
        model.reach = model.costs.reach(radius, effort // 2, model.fixed)
        if not model.has_ascended:
            model.prices, model.has_ascended = model.first_prices(), True
        (mean, square) = self._moments
        best = None
        for progress in span:
            model.costs.mind_limits()
            pace, temperature = (
                first * (last / first) ** progress for first, last in (PACES, TEMPERATURES)
            )
            pace *= 1 if model.service.capacity is None else tuning().capacity_pace
            pricing = model.priced(prices := allowed(model.prices, model.caps), k)
            best = pricing if best is None or pricing.margin > best.margin else best
            way = model.undone(pricing.prices, openness := self._openness(pricing, k, temperature))
            way -= (way * prices).sum() / prices.sum() if model.caps is None else 0
            mean += (way - mean) * 0.2
            square += (way * way - square) * 0.05
            least = prices.max() * 1e-7 if model.caps is None else model.caps * 5e-5
            model.prices = np.maximum(
                prices * np.exp(pace * mean / (np.sqrt(square) + 0.05)), least
            )
        assert best is not None
        if model.reach.is_whole:
            return best
        values = model.all_values(best.prices, radius)
        kept = largest(
            openness, min(int(np.count_nonzero(openness)), 4 * k + tuning().candidates // 4)
        )
        priced = model.priced(best.prices, k, values)
        if limits := model.rules.limits:
            charges = best.multiplier * limits.budget_shares
            bar = (0.99 * best.values - charges)[best.chosen].min(initial=np.inf)
            model.costs.take_in(values - charges, bar, np.append(kept, priced.chosen))
        else:
            model.costs.take_in(values, 0.99 * np.sort(best.values)[-k], kept)
        return priced

    def _openness(self, pricing: Pricing, k: int, temperature: float) -> Array:
        """From 0 to 1 for each site, and k in all."""
        model = self.model
        openness = np.zeros(model.reach.shape[1])
        sites = np.setdiff1d(model.reach.order, model.fixed, assume_unique=True)
        values = pricing.values[sites]
        if (limits := model.rules.limits) is None:
            openness[sites] = _soft_top(values, 0.0, k - len(model.fixed), temperature)
        else:
            charges = pricing.multiplier * limits.budget_shares[sites]
            counts = np.bincount(limits.groups[pricing.chosen], pricing.shares, len(limits.least))
            counts = counts - limits.counts(model.fixed)
            for group in np.flatnonzero(counts > 1e-6):
                at = limits.groups[sites] == group
                openness[sites[at]] = _soft_top(values[at], charges[at], counts[group], temperature)
        openness[model.fixed] = 1
        return openness


def typical_total(pricing: Pricing) -> float:
    """The chosen sites' value, by their median: a lone row's price can grow without end."""
    values = pricing.values[pricing.chosen]
    return float(np.median(values)) * len(values) if len(values) else 0.0


def _soft_top(values: Array, charges: Array | float, count: float, temperature: float) -> Array:
    """Shares that grow with values less charges, and sum to `count`."""
    if not (count := min(count, len(values))):
        return np.zeros(len(values))
    net = values - charges
    top = largest(net, math.ceil(count))
    odds = np.exp(((net[top[-1]] - net) / (temperature * np.median(values[top]) + 1)).clip(-60, 60))
    low, high = -20.0, 20.0
    for _ in range(12):
        shares = 1 / (1 + odds * np.exp(middle := (low + high) / 2))
        low, high = (middle, high) if shares.sum() > count else (low, middle)
    shares[shares < min(0.003, shares.max() / 100)] = 0
    return shares * (count / shares.sum())
