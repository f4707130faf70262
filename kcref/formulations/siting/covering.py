"""`neighbors=`, `coverage=` and `max_coverage`: a row is served if it has enough centers near."""

from collections.abc import Callable

import numpy as np

from kcref.formulations.cover.set_cover import Verdict
from kcref.formulations.siting.model import Pricing, Reply, SitingModel
from kcref.model.solution import Solution
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue


class Covering(SitingModel):
    def require_possible(self, k: int, radius: float) -> None:
        service, needed = self.service, self.service.neighbors
        if not service.exempts_centers and self.costs.problem.sites:
            counts = self.costs.options(radius, needed)
            found = f"{counts[(counts >= needed).argmin()]}, and neighbors={needed}"
            self.require_share(counts >= needed, f"has too few sites within reach: {found}")
        if k < min(needed, len(self.costs.sites)) and not (
            service.is_partial and service.exempts_centers
        ):
            raise BadValue(
                "neighbors", f"neighbors={needed} needs at least as many centers, not k={k}"
            )

    def lack(self, sites: Array) -> Array:
        """For each row, how many more centers it needs. Below 0, it has some to spare."""
        lack = self.service.neighbors - self.reach.counts(sites)
        if self.service.exempts_centers:
            lack[sites] -= self.service.neighbors - 1
        return lack

    def served(self, lack: Array) -> int:
        return int(self.service.worth[lack <= 0].sum())

    def needs(self, lack: Array) -> Array:
        """What each row that still lacks a center is worth, on the scale of the prices."""
        return (lack > 0) * (1 if self.caps is None else self.caps)

    def row_costs(self, sites: Array, servers: Array | None) -> Array:
        costs = self.costs.nth_nearest(sites, self.service.neighbors)
        if self.service.exempts_centers:
            costs[sites] = 0
        return costs

    def greedy(self, k: int) -> Solution:
        sites = self.fixed
        lack = self.lack(self.fixed)
        while len(sites) < k and self.served(lack) < self.wanted:
            self.costs.mind_limits()
            gains = self.values(self.needs(lack)) * self.rules.candidates(
                sites, k, len(self.costs.sites)
            )
            if not gains.any():
                break
            sites = np.append(sites, gains.argmax())
            self.shift(lack, sites[-1], 1)
        return self.measured(sites)

    def opener(self, radius: float) -> tuple[Callable[[Array, Array], Array], None]:
        lack = np.full(len(self.costs.rows), self.service.neighbors)

        def open_sites(rows: Array, sites: Array) -> Array:
            near = rows
            for place in range(1, min(self.service.neighbors, len(sites)) + 1):
                near = near[self.costs.nearest(near, sites, place)[0] <= radius]
                lack[near] -= 1
                near = near[lack[near] > 0]
            if self.service.exempts_centers:
                lack[sites] = 0
            return lack[rows] <= 0

        return open_sites, None

    def shift(self, lack: Array, site: int, sign: float) -> None:
        """Open `site`, or close it."""
        lack[self.reach.rows_of(site)] -= sign
        if self.service.exempts_centers:
            lack[site] -= sign * (self.service.neighbors - 1)

    def values(self, prices: Array) -> Array:
        return self.reach.loads(prices) + self.own_prices(prices)

    def own_prices(self, prices: Array) -> Array | int:
        """A center's own row needs no other center."""
        return (self.service.neighbors - 1) * prices if self.service.exempts_centers else 0

    def shortfall(self, pricing: Pricing) -> Array:
        lack = self.lack(pricing.chosen).astype(float)
        for site, share in zip(pricing.chosen, pricing.shares, strict=True):
            if share < 1:
                self.shift(lack, site, share - 1)
        return lack

    def search(self, k: int, effort: int, pricing: Pricing, best: Solution) -> Reply:
        """Take a promising site. Either it is used, or it is not."""
        gives_up = self.node_budget(effort)
        stack = [(self.fixed, self.fixed[:0])]
        while stack:
            chosen, barred = stack.pop()
            if (served := self.served(lack := self.lack(chosen))) >= self.wanted:
                return Reply(Verdict.COVERED, self.measured(chosen))
            if gives_up():
                return Reply(Verdict.UNKNOWN)
            others = np.flatnonzero(self.rules.candidates(chosen, k, len(self.costs.sites)))
            others = np.setdiff1d(others, barred)
            gains = self.values(self.needs(lack))
            most = np.sort(gains[others])[::-1][: k - len(chosen)].sum()
            need = lack.clip(0).sum() if self.caps is None else self.coarsened(self.wanted - served)
            if most < need or self.served(self.lack(np.append(chosen, others))) < self.wanted:
                continue
            if self.caps is None:
                # Every row needs its centers, so the one with the fewest options goes first.
                row = int(np.where(lack > 0, self.reach.counts(others), np.inf).argmin())
                others = np.intersect1d(self.reach.sites_of(row), others)
            site = others[gains[others].argmax()]
            stack += [(chosen, np.append(barred, site)), (np.append(chosen, site), barred)]
        return Reply(Verdict.REFUTED)
