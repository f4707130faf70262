"""Can k sites serve the rows within a radius? What every variant does to find out.

Each has a *Lagrangian bound*. Put a price on each row. Any solution collects a certain total, and
each site can collect at most its value. If the k most valuable sites fall short, there is none.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcref.cover.goal import Goal
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Ledger, Solution
from kcref.rows.arrays import Array, largest
from kcref.rows.errors import BadValue
from kcref.siting.reach import Costs, Reach

COARSE_UNITS = 2**30
"""The sum of the prices."""
GROWTH = 3
PRICE_STEPS, SEARCH_NODES = 60, 100
"""At effort 0."""


@dataclass(frozen=True)
class Plan(Solution):
    servers: Array | None = None
    """Under capacities, each row's site, or -1."""


class Reply(NamedTuple):
    verdict: Verdict
    plan: Plan | None = None
    """Under an open verdict, the nearest miss."""
    prices: Array | None = None
    """Of a refutation by the bound."""


class Pricing(NamedTuple):
    prices: Array
    values: Array
    chosen: Array
    margin: int
    """By how much the `chosen` sites fall short. Above 0, the question is refuted."""


class Question(ABC):
    reach: Reach

    def __init__(self, costs: Costs, seed: int) -> None:
        assert costs.problem.service is not None
        self.costs, self.service, self.stopped = costs, costs.problem.service, costs.stopped
        self.amounts, self.fixed = self.service.amounts, costs.problem.fixed.ids
        self.random, self.wanted = np.random.default_rng(seed), self.service.wanted
        self._total_worth, self._prices = int(self.service.worth.sum()), np.ones(len(costs.rows))
        self.successor: Callable[[], Question | None] = lambda: None
        self.spans: Array | None = None
        """Where rows may go unserved, the most that each price may be. Else only ratios matter."""
        if self.service.is_partial:
            self.spans = self._coarsened_worths()
            self._prices = self.spans / 2

    @abstractmethod
    def require_possible(self, k: int, radius: float) -> None:
        """Raise an error that says why, if it is plain that no k sites will do."""

    @abstractmethod
    def measured(self, sites: Array, servers: Array | None = None) -> Plan:
        """The plan with these centers, on all rows. Its cost may be inf."""

    @abstractmethod
    def row_costs(self, plan: Plan) -> Array: ...

    @abstractmethod
    def greedy(self, k: int) -> Plan:
        """Up to k sites, each the one that serves most of what is left, within the radius set."""

    @abstractmethod
    def opener(self, radius: float) -> tuple[Callable[[Array, Array], Array], Array | None]:
        """f(rows, sites) opens new sites, and tells which of the waiting rows are served now.

        Also the plan's `servers`, which it fills in.
        """

    def quick_plan(self, radius: float) -> Plan:
        """With as many centers as it takes, and no table of pairs: farthest-first, and then
        batches of sites near the rows that still wait."""
        (open_sites, servers), worth = self.opener(radius), self.service.worth
        sites = new = self.costs.farthest_first(radius)[0]
        waiting, lacking = self.costs.rows.ids, self.wanted
        while True:
            is_served = open_sites(waiting, new) if len(new) else np.zeros(len(waiting), bool)
            lacking, waiting = lacking - int(worth[waiting[is_served]].sum()), waiting[~is_served]
            if lacking <= 0 or not len(waiting):
                return self.measured(sites) if servers is None else self.assigned(servers)
            # Enough for half of the rows, at the last batch's rate.
            count = min(len(sites), len(waiting) * len(new) // (2 * is_served.sum() + 1)) + 1
            picks = self.random.permutation(waiting)[:count]
            found = self.costs.unused_near(picks, sites, radius)
            waiting, new = (
                np.setdiff1d(waiting, picks[found < 0], True),
                np.unique(found[found >= 0]),
            )
            sites = np.append(sites, new)

    def assigned(self, servers: Array) -> Plan:
        return self.measured(np.unique(servers[servers >= 0]), servers)

    @abstractmethod
    def values(self, prices: Array) -> Array: ...

    @abstractmethod
    def shortfall(self, pricing: Pricing) -> Array:
        """For each row, what the chosen sites leave undone: the direction for its price."""

    @abstractmethod
    def search(self, k: int, effort: int, pricing: Pricing, best: Plan) -> Reply:
        """Exact, given enough effort."""

    @property
    def is_large(self) -> bool:
        """Whether the backend moves the bounds by the next two, rather than by bisection."""
        return False

    def improvements(self, k: int, effort: int, starts: list[Array]) -> Iterator[Plan | None]:
        """Plans from a search that needs no radius, begun at these centers. Effort -1 is brief."""
        return iter(())

    def ascent(
        self, goal: Goal, ledger: Ledger, effort: int
    ) -> Iterator[tuple[float, Array | None]]:
        """Levels, each with the prices that refute it, if any do."""
        return iter(())

    def set_radius(self, radius: float, effort: int = 0, best: Plan | None = None) -> None:
        wanted = self.fixed if best is None else best.centers.ids
        self.reach = self.costs.reach(radius, effort, wanted)

    def ask(self, k: int, effort: int, best: Plan) -> Reply:
        pricing = next(Question.pricings(self, k, effort))
        if pricing.margin > 0:
            return Reply(Verdict.REFUTED, prices=pricing.prices)
        return self.search(k, effort, pricing, best)

    def pricings(self, k: int, effort: int) -> Iterator[Pricing]:
        """Prices that hold against all sites, at the radius set."""
        yield self.raise_prices(k, PRICE_STEPS * GROWTH ** min(effort, 3))

    def served_by(self, plan: Plan, radius: float) -> int:
        return int(self.service.worth[self.row_costs(plan) <= radius].sum())

    def coarsened(self, worth: int) -> int:
        """Rounded up, on a scale on which all rows together are worth the sum of the prices."""
        return -(-worth * COARSE_UNITS // self._total_worth)

    def _coarsened_worths(self) -> Array:
        distinct, places = np.unique(self.service.worth, return_inverse=True)
        return np.array([*map(self.coarsened, distinct.tolist())])[places]

    def total(self, prices: Array) -> int:
        """A served row pays its price to each center. All rows together keep at most the rest."""
        if self.spans is None:
            return self.service.neighbors * int(prices.sum())
        kept = int((self.spans - prices).sum())
        return self.service.neighbors * (self.coarsened(self.wanted) - kept)

    def require_share(self, can_be_served: Array, cause: str) -> None:
        service, most = self.service, int(self.service.worth[can_be_served].sum())
        if most >= self.wanted or service.within is not None:
            return
        if service.coverage is None:
            raise BadValue("X", f"{{place}} {cause}", int(can_be_served.argmin()))
        share = f"{most / self.amounts.total:.6g}, less than coverage={service.coverage}"
        raise BadValue(
            "coverage", f"too few sites are within reach: all of them serve a share of {share}"
        )

    def priced(self, prices: Array, k: int, values: Array | None = None) -> Pricing:
        whole = prices.astype(np.int64)
        ranks = (values := self.values(whole) if values is None else values).copy()
        ranks[self.fixed] = 2**62
        # Partitioning is slow on the many zeros of the sites that a backend does not hold.
        among = np.flatnonzero(ranks) if np.count_nonzero(ranks) >= k else self.costs.sites.ids
        chosen = among[largest(ranks[among], k)]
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
