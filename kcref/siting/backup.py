"""`neighbors=`: each row needs several centers within the radius."""

import numpy as np

from kcref.cover.set_cover import Verdict
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.siting.question import Plan, Pricing, Question, Reply


class Backup(Question):
    def require_possible(self, k: int) -> None:
        wanted, everyone = self.service.neighbors, np.arange(len(self.costs.sites))
        if (lack := self.lack(everyone)).any():
            row = int(lack.argmax())
            counts = f"{wanted - lack[row]}, and neighbors={wanted}"
            raise BadValue("X", f"{{place}} has too few sites within reach: {counts}", row)
        if k < min(wanted, len(everyone)):
            raise BadValue(
                "neighbors", f"neighbors={wanted} needs at least as many centers, not k={k}"
            )

    def lack(self, sites: Array) -> Array:
        """For each row, how many more centers it needs."""
        lack = np.maximum(self.service.neighbors - self.reach.counts(sites), 0)
        if self.service.exempts_centers:
            lack[sites] = 0
        return lack

    def measured(self, sites: Array) -> Plan:
        centers = self.costs.problem.complete(self.costs.sites[np.asarray(sites, np.int64)])
        return Plan(centers, float(self._row_costs(centers.ids).max()))

    def first_plan(self, k: int) -> Plan:
        sites = self.fixed
        while len(sites) < k and (lack := self.lack(sites)).any():
            gains = self.values((lack > 0).astype(np.int64))
            gains[sites] = -1
            sites = np.append(sites, gains.argmax())
        return self.measured(sites)

    def values(self, prices: Array) -> Array:
        loads = self.reach.loads(prices)
        return (
            loads + (self.service.neighbors - 1) * prices if self.service.exempts_centers else loads
        )

    def total(self, prices: Array) -> int:
        return self.service.neighbors * int(prices.sum())

    def shortfall(self, pricing: Pricing) -> Array:
        short = self.service.neighbors - self.reach.counts(pricing.chosen)
        if self.service.exempts_centers:
            short[pricing.chosen] -= self.service.neighbors - 1
        return short

    def search(self, k: int, effort: int, pricing: Pricing, best: Plan) -> Reply:
        """Take a site for the row that has fewest left. Either it is used, or it is not."""
        gives_up, stack = self.node_budget(effort), [(self.fixed, self.fixed[:0])]
        while stack:
            chosen, barred = stack.pop()
            if not (lack := self.lack(chosen)).any():
                return Reply(Verdict.COVERED, self.measured(chosen))
            if gives_up():
                return Reply(Verdict.UNKNOWN)
            others = np.setdiff1d(np.arange(len(self.costs.sites)), [*chosen, *barred])
            gains = self.values((lack > 0).astype(np.int64))
            most = np.sort(gains[others])[::-1][: k - len(chosen)].sum()
            if most < lack.sum() or self.lack(np.append(chosen, others)).any():
                continue
            row = int(np.where(lack > 0, self.reach.counts(others), np.inf).argmin())
            options = np.intersect1d(self.reach.sites_of(row), others)
            site = options[gains[options].argmax()]
            stack += [(chosen, np.append(barred, site)), (np.append(chosen, site), barred)]
        return Reply(Verdict.REFUTED)

    def _row_costs(self, sites: Array) -> Array:
        wanted, table = self.service.neighbors, self.costs.to(sites)
        costs = (
            np.sort(table, axis=1)[:, wanted - 1]
            if wanted <= len(sites)
            else np.full(len(table), np.inf)
        )
        if self.service.exempts_centers:
            costs[sites] = 0
        return costs
