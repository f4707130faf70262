"""`neighbors=` on many rows, by row generation.

Plans and prices are sought on the witnesses, which start as a net of the rows. The rows that a plan
leaves short join them. Prices on some rows are prices on all, so only the sites need a pass.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from kcjax.plan import coarse_rows
from kcjax.siting.aggregation import Aggregated, restricted_to
from kcjax.siting.candidates import Candidates
from kcjax.siting.fast_covering import FastCovering
from kcjax.siting.fast_model import race
from kcjax.spaces.indexed import net_of
from kcjax.spaces.space import stretch_peaks
from kcjax.tuning import tuning
from kcref.formulations.cover.set_cover import Verdict
from kcref.formulations.siting.model import Pricing, Reply
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.rows.arrays import Array


class AggregatedBackup(Aggregated, FastCovering):
    lower_radii = 0.97, 0.94, 0.9, 0.85, 0.75
    _witnesses = np.empty(0, np.int64)

    @cached_property
    def coarse(self) -> tuple[FastCovering, Array]:
        """The model on the net, and the numbers of its rows."""
        costs, problem = self.costs, self.costs.problem
        net = net_of(costs.row_space, coarse_rows(problem)).ids
        if problem.sites is None:
            net = np.concatenate([net, self.fixed, problem.spares.ids])
        return self._on(rows := np.unique(net)), rows

    def set_radius(self, radius: float, effort: int = 0, best: Solution | None = None) -> None:
        self._radius, self.is_aggregated = radius, not self.costs.are_all_held(radius, effort)
        if not self.is_aggregated:
            super().set_radius(radius, effort, best)

    def greedy(self, k: int) -> Solution:
        FastCovering.set_radius(self, self._radius)
        return super().greedy(k)

    def pricing(self, k: int, effort: int) -> Pricing:
        if not self.is_aggregated:
            return super().pricing(k, effort)
        return self.priced(0 * self.prices, k, np.zeros(len(self.costs.sites), np.int64))

    def search(self, k: int, effort: int, pricing: Pricing, best: Solution) -> Reply:
        if not self.is_aggregated:
            return super().search(k, effort, pricing, best)
        sites, nearest_miss = best.centers.ids, best
        order = self.costs.row_space.order[: len(self.costs.rows)]
        for _ in range(tuning().backup_rounds << min(effort, 20)):
            if (found := self._covering_witnesses(sites, k, effort)) is None:
                break
            sites = found
            costs = self.row_costs(sites, None)
            plan = self.costs.problem.served(self.costs.sites[sites], costs)
            if not len(short := order[costs[order] > self._radius]):
                return Reply(Verdict.COVERED, plan)
            nearest_miss = min(nearest_miss, plan, key=lambda own: own.cost)
            self._witnesses = np.append(self._witnesses, short[stretch_peaks(costs[short], 2 * k)])
        return Reply(Verdict.UNKNOWN, nearest_miss)

    def passed(self, coarse: Pricing, k: int, radius: float) -> Pricing:
        whole = np.zeros(len(self.costs.rows), np.int64)
        whole[self.coarse[1]] = coarse.prices
        return self.priced(whole, k, self.all_values(whole, radius))

    def _covering_witnesses(self, start: Array, k: int, effort: int) -> Array | None:
        """Sites that serve them, found by swaps from those of `start`."""
        are_rows = self.costs.problem.sites is None
        rows = np.unique(np.concatenate([self.coarse[1], self._witnesses, *[start] * are_rows]))
        start = rows.searchsorted(start) if are_rows else start
        few = self._on(rows)
        few.reach = few.costs.reach(self._radius, effort, start)
        given = k, (start, start), few.reach.order, min(effort, 20), self.random
        if not (plan := race(partial(few.local_search, *given), None, self.stopped).plan):
            return None
        return rows[plan.centers.ids] if are_rows else plan.centers.ids

    def _on(self, rows: Array) -> FastCovering:
        """`rows` ascend. Where the rows are the sites, these alone are."""
        costs, problem = self.costs, self.costs.problem
        service = replace(self.service, demand=self.service.demand[rows])
        few = restricted_to(problem, costs.rows[rows], service, self.random)
        if problem.sites is None:
            fixed = Points.of(rows.searchsorted(self.fixed), problem.fixed.values)
            service = replace(service, n_sites=len(rows))
            few = replace(few, rules=replace(few.rules, fixed=fixed), service=service)
        held = Candidates(replace(costs.plan, problem=few), self.stopped)
        if problem.sites is not None:
            held.space = costs.space
        return FastCovering(held, int(self.random.integers(2**31)))
