"""`coverage=` and `max_coverage`: only a part of the demand is served."""

from collections.abc import Callable

import numpy as np

from kcref.cover.set_cover import Verdict
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.siting.question import COARSE_UNITS, Plan, Pricing, Question, Reply
from kcref.siting.reach import Costs


class Coverage(Question):
    def __init__(self, costs: Costs, stopped: Callable[[], bool], seed: int) -> None:
        super().__init__(costs, stopped, seed)
        self.spans: Array = np.array([*map(self.coarsened, self.amounts.units.tolist())])
        self._prices = self.spans / 2
        self.wanted = 0 if self.service.coverage is None else self.service.wanted
        """In units."""

    def coarsened(self, units: int) -> int:
        """Rounded up, on a scale on which the total is that of the prices."""
        return -(-units * COARSE_UNITS // self.amounts.total)

    def require_possible(self, k: int) -> None:
        if (most := self.served(np.arange(len(self.costs.sites)))) < self.wanted:
            share = f"{most / self.amounts.total:.6g}, less than coverage={self.service.coverage}"
            raise BadValue(
                "coverage", f"too few sites are within reach: all of them serve a share of {share}"
            )

    def served(self, sites: Array) -> int:
        return int(self.amounts.units[self.reach.counts(sites) > 0].sum())

    def measured(self, sites: Array) -> Plan:
        """The cost is the least within which the wanted demand is served."""
        centers = self.costs.problem.complete(self.costs.sites[np.asarray(sites, np.int64)])
        costs = self.costs.to(centers.ids).min(axis=1)
        order = np.argsort(costs)
        last = self.amounts.units[order].cumsum().searchsorted(max(1, self.wanted))
        return Plan(centers, float(costs[order[last]]))

    def greedy(self, sites: Array, k: int) -> Array:
        """`sites`, and the site that serves most in turn, until the wanted demand is served."""
        left = self.spans * (self.reach.counts(sites) == 0)
        served = self.served(sites)
        while len(sites) < k and served < self.wanted and (gains := self.reach.loads(left)).any():
            rows = self.reach.rows_of(site := int(gains.argmax()))
            served += int(self.amounts.units[rows[left[rows] > 0]].sum())
            sites, left[rows] = np.append(sites, site), 0
        return sites

    def first_plan(self, k: int) -> Plan:
        return self.measured(self.greedy(self.fixed, k))

    def values(self, prices: Array) -> Array:
        return self.reach.loads(prices)

    def total(self, prices: Array) -> int:
        """A served row pays its price, and all of them together keep at most the rest."""
        return self.coarsened(self.wanted) - int((self.spans - prices).sum())

    def shortfall(self, pricing: Pricing) -> Array:
        return 1 - self.reach.counts(pricing.chosen)

    def search(self, k: int, effort: int, pricing: Pricing, best: Plan) -> Reply:
        """Take the site that adds most. Either it is used, or it is not."""
        gives_up, stack = self.node_budget(effort), [(self.fixed, self.fixed[:0])]
        while stack:
            chosen, barred = stack.pop()
            if (served := self.served(chosen)) >= self.wanted:
                return Reply(Verdict.COVERED, self.measured(chosen))
            if gives_up():
                return Reply(Verdict.UNKNOWN)
            gains = self.reach.loads(self.spans * (self.reach.counts(chosen) == 0))
            gains[barred] = 0
            if np.sort(gains)[::-1][: k - len(chosen)].sum() >= self.coarsened(
                self.wanted - served
            ):
                site = gains.argmax()
                stack += [(chosen, np.append(barred, site)), (np.append(chosen, site), barred)]
        return Reply(Verdict.REFUTED)
