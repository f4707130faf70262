"""Can k sites serve the rows within a radius? What every siting variant does to find out.

Each has a Lagrangian relaxation. Put a dual weight, or *price*, on each row. Any solution collects
a certain total, and each site can collect at most its value. If the k most valuable sites fall
short, there is none.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kcref.formulations.cover.set_cover import Verdict
from kcref.formulations.siting.reach import Costs, Reach
from kcref.model.proof import Proof
from kcref.model.solution import Solution
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.search.findings import Refuted
from kcref.search.subgradient import TOTAL_WEIGHT, raise_weights

GROWTH = 3
PRICE_STEPS, SEARCH_NODES = 60, 100
"""At effort 0."""


class Reply(NamedTuple):
    verdict: Verdict
    plan: Solution | None = None
    """Under an open verdict, the nearest miss."""


class Pricing(NamedTuple):
    prices: Array
    values: Array
    chosen: Array
    margin: int
    """By how much the best sites fall short. Above 0, the question is refuted."""
    shares: Array
    """How far each of the `chosen` is open."""
    multiplier: float


class SitingModel(ABC):
    reach: Reach
    is_large = False
    """Whether the bounds move by local search and dual ascent, rather than by bisection."""

    def __init__(self, costs: Costs, seed: int) -> None:
        assert costs.problem.service is not None
        self.costs = costs
        self.service = costs.problem.service
        self.stopped = costs.stopped
        self.amounts = self.service.amounts
        self.rules = costs.problem.rules
        self.fixed = self.rules.fixed.ids
        self.random = np.random.default_rng(seed)
        self.wanted = self.service.wanted
        self._total_worth = int(self.service.worth.sum())
        self.caps = self._coarsened_worths() if self.service.is_partial else None
        """Where rows may go unserved, the most that each price may be."""
        self.prices = np.ones(len(costs.rows)) if self.caps is None else self.caps / 2

    @abstractmethod
    def require_possible(self, k: int, radius: float) -> None:
        """Raise an error that says why, if it is plain that no k sites will do."""

    def measured(self, sites: Array, servers: Array | None = None) -> Solution:
        """The plan with these centers, on all rows. Its cost may be inf.

        `servers` has each row's site, or -1.
        """
        problem = self.costs.problem
        sites = np.asarray(sites, np.int64)
        centers = problem.complete(self.costs.sites[sites])
        servers = servers if np.isin(sites, centers.ids).all() else None
        servers = self.allocated(centers.ids) if servers is None else servers
        return problem.solution(
            centers, self.row_costs(centers.ids, servers), self.costs.rows.ids, servers
        )

    def first_plan(self, picks: Array) -> Solution:
        """From those of farthest-first."""
        return self.measured(picks)

    def allocated(self, sites: Array) -> Array | None:
        """Each row's site, where that is not simply the nearest."""
        return None

    @abstractmethod
    def row_costs(self, sites: Array, servers: Array | None) -> Array: ...

    @abstractmethod
    def greedy(self, k: int) -> Solution:
        """Up to k sites, each the one that serves most of what is left, within the radius set."""

    @abstractmethod
    def opener(self, radius: float) -> tuple[Callable[[Array, Array], Array], Array | None]:
        """f(rows, sites) opens new sites, and tells which of the waiting rows are served now.

        Also the plan's `servers`, which it fills in.
        """

    def quick_plan(self, radius: float) -> Solution:
        """With as many centers as it takes, and no table of pairs: farthest-first, and then
        batches of sites near the rows that still wait."""
        (open_sites, servers) = self.opener(radius)
        worth = self.service.worth
        sites = new = self.costs.farthest_first()[0]
        waiting, lacking = self.costs.rows.ids, self.wanted
        while True:
            is_served = open_sites(waiting, new) if len(new) else np.zeros(len(waiting), bool)
            lacking = lacking - int(worth[waiting[is_served]].sum())
            waiting = waiting[~is_served]
            if lacking <= 0 or not len(waiting):
                return self.measured(sites) if servers is None else self.assigned(servers)
            # Enough for half of the rows, at the last batch's rate.
            count = min(len(sites), len(waiting) * len(new) // (2 * is_served.sum() + 1)) + 1
            picks = self.random.permutation(waiting)[:count]
            found = self.costs.unused_near(picks, sites, radius)
            waiting = np.setdiff1d(waiting, picks[found < 0], True)
            new = np.unique(found[found >= 0])
            sites = np.append(sites, new)

    def assigned(self, servers: Array) -> Solution:
        return self.measured(np.unique(servers[servers >= 0]), servers)

    @abstractmethod
    def values(self, prices: Array) -> Array: ...

    @abstractmethod
    def shortfall(self, pricing: Pricing) -> Array:
        """For each row, what the chosen sites leave undone: the direction for its price."""

    @abstractmethod
    def search(self, k: int, effort: int, pricing: Pricing, best: Solution) -> Reply:
        """Exact, given enough effort."""

    def aim_at(self, level: float) -> None:
        problem = self.costs.problem
        self.wanted = problem.goal.wanted(level, self.service.wanted)
        self.rules = problem.rules.within(problem.goal.budget(level))

    def set_radius(self, radius: float, effort: int = 0, best: Solution | None = None) -> None:
        wanted = self.fixed if best is None else best.centers.ids
        self.reach = self.costs.reach(radius, effort, wanted)

    def pricing(self, k: int, effort: int) -> Pricing:
        """At the radius set. The prices start where they last ended."""

        def relaxation(prices: Array) -> tuple[int, Array]:
            pricing = self.priced(prices, k)
            return pricing.margin, self.shortfall(pricing)

        steps = PRICE_STEPS * GROWTH ** min(effort, 3)
        self.prices = raise_weights(relaxation, self.prices, self.caps, steps, self.stopped)
        return self.priced(self.prices, k)

    @property
    def has_all_sites(self) -> bool:
        """Whether what `pricing` refutes is refuted."""
        return self.reach.is_whole

    def refutations(self, level: float, pricing: Pricing) -> Iterator[Refuted]:
        """What prices that hold against all sites prove, if anything."""
        goal, most = self.costs.problem.goal, self.wanted
        if self.caps is not None:
            coarse = self.coarsened(self.wanted) - pricing.margin // self.service.neighbors
            most = max(0, coarse * self._total_worth // TOTAL_WEIGHT)
        most = min(most, self.wanted - 1) if pricing.margin > 0 else max(most, self.wanted)
        if (refuted := goal.refuted_by_worth(level, most, self.wanted)) is not None:
            prices = pricing.prices
            rows = np.flatnonzero(prices) if prices.any() else np.zeros(1, np.int64)
            next_cost = self.costs.next_cost(goal.question(level)[1])
            yield Refuted(refuted, Proof.packing(rows, prices[rows]), next_cost)

    def served_by(self, plan: Solution, radius: float) -> int:
        return int(
            self.service.worth[self.row_costs(plan.centers.ids, plan.servers) <= radius].sum()
        )

    def coarsened(self, worth: int) -> int:
        """Rounded up, on a scale on which all rows together are worth the sum of the prices."""
        return -(-worth * TOTAL_WEIGHT // self._total_worth)

    def _coarsened_worths(self) -> Array:
        distinct, places = np.unique(self.service.worth, return_inverse=True)
        return np.array([*map(self.coarsened, distinct.tolist())])[places]

    def total(self, prices: Array) -> int:
        """A served row pays its price to each center. All rows together keep at most the rest."""
        if self.caps is None:
            return self.service.neighbors * int(prices.sum())
        kept = int((self.caps - prices).sum())
        return self.service.neighbors * (self.coarsened(self.wanted) - kept)

    def require_share(self, can_be_served: Array, cause: str) -> None:
        service = self.service
        most = int(self.service.worth[can_be_served].sum())
        if most >= self.wanted:
            return
        if service.coverage is None:
            raise BadValue("X", f"{{place}} {cause}", int(can_be_served.argmin()))
        share = f"{most / self.amounts.total:.6g}, less than coverage={service.coverage}"
        raise BadValue(
            "coverage", f"too few sites are within reach: all of them serve a share of {share}"
        )

    def priced(self, prices: Array, k: int, values: Array | None = None) -> Pricing:
        whole = prices.astype(np.int64)
        values = self.values(whole) if values is None else values
        chosen, shares, most, multiplier = self.rules.best(values, k)
        return Pricing(whole, values, chosen, self.total(whole) - most, shares, multiplier)

    def node_budget(self, effort: int) -> Callable[[], bool]:
        """To be called at each node of a search. Says whether the search must give up."""
        left = iter(range(SEARCH_NODES * GROWTH ** min(effort, 30)))
        return lambda: next(left, None) is None or self.stopped()
