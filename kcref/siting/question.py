"""Can k sites serve the rows within a radius? What all three variants do to find out.

Each has a *Lagrangian bound*. Put a price on each row. Any solution collects a certain total, and
each site can collect at most its value. If the k most valuable sites fall short, there is none.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Solution
from kcref.rows.arrays import Array, largest
from kcref.siting.reach import Costs, Reach

COARSE_UNITS = 2**30
"""The sum of the prices."""
GROWTH = 3
PRICE_STEPS, SEARCH_NODES = 60, 100
"""At effort 0."""


@dataclass(frozen=True)
class Plan(Solution):
    servers: Array | None = None
    """Under capacities, each row's site."""


class Reply(NamedTuple):
    verdict: Verdict
    plan: Plan | None = None
    prices: Array | None = None
    """Of a refutation by the bound."""


class Pricing(NamedTuple):
    prices: Array
    values: Array
    chosen: Array
    margin: int
    """By how much the `chosen` sites fall short. Above 0, the question is refuted."""


class Question(ABC):
    spans: Array | None = None
    """The most that each price may be. Without these, only the prices' ratios matter."""

    def __init__(self, costs: Costs, stopped: Callable[[], bool], seed: int) -> None:
        assert costs.problem.service is not None
        self.costs, self.service, self.stopped = costs, costs.problem.service, stopped
        self.amounts = self.service.amounts
        self.fixed, self.random = costs.problem.fixed.ids, np.random.default_rng(seed)
        self._prices, self._radius = np.ones(len(costs.rows)), -1.0

    @abstractmethod
    def require_possible(self, k: int) -> None:
        """Raise an error that says why, if no k sites will do within the radius set."""

    @abstractmethod
    def first_plan(self, k: int) -> Plan:
        """Quickly, at a cost that may be inf."""

    @abstractmethod
    def values(self, prices: Array) -> Array: ...

    @abstractmethod
    def total(self, prices: Array) -> int: ...

    @abstractmethod
    def shortfall(self, pricing: Pricing) -> Array:
        """For each row, what the chosen sites leave undone: the direction for its price."""

    @abstractmethod
    def search(self, k: int, effort: int, pricing: Pricing, best: Plan) -> Reply:
        """Exact, given enough effort."""

    def set_radius(self, radius: float) -> None:
        if radius != self._radius:
            self._radius = radius
            self.reach: Reach = self.costs.reach(radius)

    def ask(self, k: int, effort: int, best: Plan) -> Reply:
        pricing = self.raise_prices(k, PRICE_STEPS * GROWTH ** min(effort, 3))
        if pricing.margin > 0:
            return Reply(Verdict.REFUTED, prices=pricing.prices)
        return self.search(k, effort, pricing, best)

    def priced(self, prices: Array, k: int) -> Pricing:
        whole = prices.astype(np.int64)
        ranks = (values := self.values(whole)).copy()
        ranks[self.fixed] = 2**62
        chosen = largest(ranks, k)
        return Pricing(whole, values, chosen, self.total(whole) - int(values[chosen].sum()))

    def raise_prices(self, k: int, steps: int) -> Pricing:
        """The volume algorithm, until the margin passes 0. It starts where it last ended."""
        spans = np.ones(len(self._prices)) if self.spans is None else self.spans
        best = self.priced(prices := self._allowed(self._prices), k)
        direction, pace = self.shortfall(best).astype(float), 0.3
        for _ in range(steps):
            if best.margin > 0 or self.stopped():
                break
            way = np.where((prices > 0) | (direction > 0), direction, 0)
            if self.spans is None:
                way -= (prices > 0) * (way * prices).sum() / prices.sum()
            else:
                way[(prices >= spans) & (way > 0)] = 0
            lack = COARSE_UNITS / 500 - best.margin
            step = pace * lack / max((spans * way * way).sum(), 1e-9 * spans.mean())
            trial = self.priced(moved := self._allowed(prices + step * spans * way), k)
            direction += (self.shortfall(trial) - direction) * 0.1
            if trial.margin > best.margin:
                best, prices, pace = trial, moved, min(2.0, pace * 1.1)
            else:
                pace *= max(0.8, 1 - 7 / steps)
        self._prices = prices
        return best

    def _allowed(self, prices: Array) -> Array:
        if self.spans is not None:
            return prices.clip(0, self.spans)
        prices = np.maximum(prices, 0) if prices.max() > 0 else np.ones(len(prices))
        return prices * (COARSE_UNITS / prices.sum())

    def node_budget(self, effort: int) -> Callable[[], bool]:
        """To be called at each node of a search. Says whether the search must give up."""
        left = iter(range(SEARCH_NODES * GROWTH ** min(effort, 30)))
        return lambda: next(left, None) is None or self.stopped()
