"""Prices for many rows, on the table of candidates, with a site pass now and then.

With hundreds of sites nearly tied, the k best say little about where prices should go. So each
site is open to a degree that grows with its value, and the prices' logarithms follow Adam's rule.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from kcjax.siting.candidates import Candidates
from kcjax.siting.sparse_reach import SparseReach
from kcjax.tuning import tuning
from kcref.cover.goal import Goal
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Ledger
from kcref.rows.arrays import Array, largest
from kcref.siting.question import Plan, Pricing, Question, Reply

PACES, WARMTHS = (0.3, 0.03), (0.05, 0.003)
"""At the start and the end of a run: a step's length, and the share of a value that is a tie."""


class Ascending(Question):
    costs: Candidates
    reach: SparseReach
    _has_run = False

    @abstractmethod
    def all_values(self, prices: Array, radius: float) -> Array:
        """The site pass."""

    @abstractmethod
    def undone(self, prices: Array, openness: Array) -> Array:
        """For each row, what the sites leave undone if they are open to these degrees."""

    @property
    def is_large(self) -> bool:
        return len(self.costs.rows) > tuning().many_siting_rows or self.costs.table is None

    def shortfall(self, pricing: Pricing) -> Array:
        openness = np.bincount(pricing.chosen, minlength=self.reach.shape[1])
        return self.undone(pricing.prices, openness.astype(float))

    def ask(self, k: int, effort: int, best: Plan) -> Reply:
        if not self.is_large and self.reach.is_whole:
            return super().ask(k, effort, best)
        pricing = self.priced(self._allowed(self._prices), k)
        if pricing.margin > 0 and self.reach.is_whole:
            return Reply(Verdict.REFUTED, prices=pricing.prices)
        return self.search(k, effort, pricing, best)

    def pricings(self, k: int, effort: int) -> Iterator[Pricing]:
        if not self.is_large and self.reach.is_whole:
            yield from super().pricings(k, effort)
            return
        for span in self._stages(effort):
            yield self._stage(k, self.reach.radius, effort, span)

    def ascent(
        self, goal: Goal, ledger: Ledger, effort: int
    ) -> Iterator[tuple[float, Array | None]]:
        """The level follows the prices: up while they refute it, and down when they fall short."""
        power = self.costs.problem.metric.degree / 2 if goal.within is None else 1
        most = 1e300 if goal.within is None else len(self.costs.sites)
        upper = min(ledger.upper, 4 * ledger.lower or np.inf, most)
        level = max(0.8 * upper, ledger.lower + 0.1 * (upper - ledger.lower))
        for span in self._stages(effort):
            level = min(max(level, ledger.lower * 1.002), goal.below(ledger.upper))
            pricing = self._stage(*goal.question(level), effort, span)
            yield level, pricing.prices if pricing.margin > 0 else None
            share = pricing.margin / max(1, pricing.values[pricing.chosen].sum())
            level *= (
                1 + (min(share, 0.3) * 0.8 + 0.004 if share > 0 else max(share, -0.3) / 3)
            ) ** power

    def seats(self, k: int, *preferred: Array) -> Array:
        """The fixed sites, and then the first others, up to k in all."""
        return np.array([*dict.fromkeys(itertools.chain(self.fixed, *preferred))][:k])

    def judged(self, plan: Plan, radius: float) -> Reply:
        is_met = self.served_by(plan, radius) >= self.wanted
        return Reply(Verdict.COVERED if is_met else Verdict.UNKNOWN, plan)

    def rounded(self, k: int) -> Array:
        """Sites that collect most of the prices, one after another."""
        prices, sites = self._allowed(self._prices), self.fixed[:0]
        for turn in range(min(k, len(self.reach.order))):
            self.costs.mind_limits()
            values = self.values(prices.astype(np.int64)) * self.random.uniform(
                0.99, 1, self.reach.shape[1]
            )
            values[sites] = -1
            sites = np.append(
                sites, self.fixed[turn] if turn < len(self.fixed) else values.argmax()
            )
            openness = np.bincount(sites[-1:], minlength=len(values)).astype(float)
            undone = self.undone(prices.astype(np.int64), openness).clip(0)
            prices = prices * undone / self.service.neighbors
        return sites

    def _stages(self, effort: int) -> Iterator[Array]:
        """For each stretch between two site passes, how far into the run its steps are."""
        t, shape = tuning(), (len(self.costs.rows), len(self.costs.sites))
        steps = np.linspace(0.3 * self._has_run, 1, t.ascent_steps << min(effort, 6))
        self._has_run, length = True, t.steps_per_pass * (1 + math.prod(shape) // 2**33)
        return (steps[first : first + length] for first in range(0, len(steps), length))

    @cached_property
    def _moments(self) -> Array:
        if self.spans is None and self.service.capacity is not None and self.amounts.total:
            self._prices = 1 + self.service.demand / self.service.demand.mean()
        return np.outer([0.0, 1.0], np.ones(len(self._prices)))

    def _stage(self, k: int, radius: float, effort: int, span: Array) -> Pricing:
        self.reach = self.costs.reach(radius, effort // 2, self.fixed)
        (mean, square), best = self._moments, None
        for progress in span:
            self.costs.mind_limits()
            pace, warmth = (first * (last / first) ** progress for first, last in (PACES, WARMTHS))
            pricing = self.priced(prices := self._allowed(self._prices), k)
            best = pricing if best is None or pricing.margin > best.margin else best
            way = self.undone(pricing.prices, openness := self._openness(pricing, k, warmth))
            way -= (way * prices).sum() / prices.sum() if self.spans is None else 0
            mean += (way - mean) * 0.2
            square += (way * way - square) * 0.05
            least = prices.max() * 1e-7 if self.spans is None else self.spans * 5e-5
            self._prices = np.maximum(
                prices * np.exp(pace * mean / (np.sqrt(square) + 0.05)), least
            )
        assert best is not None
        if self.reach.is_whole:
            return best
        values = self.all_values(best.prices, radius)
        kept = largest(
            openness, min(int(np.count_nonzero(openness)), 4 * k + tuning().candidates // 4)
        )
        self.costs.take_in(values, 0.99 * np.sort(best.values)[-k], kept)
        return self.priced(best.prices, k, values)

    def _openness(self, pricing: Pricing, k: int, warmth: float) -> Array:
        """From 0 to 1 for each site, and k in all."""
        openness, free = np.zeros(self.reach.shape[1]), k - len(self.fixed)
        sites = np.setdiff1d(self.reach.order, self.fixed, assume_unique=True)
        if free := min(free, len(sites)):
            values = pricing.values[sites]
            top = np.partition(values, -free)[-free:]
            odds = np.exp(((top.min() - values) / (warmth * top.mean() + 1)).clip(-60, 60))
            low, high = -20.0, 20.0
            for _ in range(12):
                shares = 1 / (1 + odds * np.exp(middle := (low + high) / 2))
                low, high = (middle, high) if shares.sum() > free else (low, middle)
            shares[shares < min(0.003, shares.max() / 100)] = 0
            openness[sites] = shares * (free / shares.sum())
        openness[self.fixed] = 1
        return openness
