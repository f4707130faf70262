"""`capacity=`: knapsack prices, a local search, and CP-SAT."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from kcjax.setcover.incidence import site_masks
from kcjax.siting import cpsat
from kcjax.siting.capacities.balancing import Balancer
from kcjax.siting.capacities.reallocation import reallocate
from kcjax.siting.capacities.whole_centers import lacks_whole_centers
from kcjax.siting.fast_model import FastModel, race
from kcjax.siting.knapsacks import Filling, by_rate, collect, pour
from kcjax.spaces.holding import hold
from kcjax.tuning import tuning
from kcref.formulations.cover.set_cover import Verdict
from kcref.formulations.siting.capacity import Capacity
from kcref.formulations.siting.model import GROWTH, Pricing, Reply
from kcref.model.amounts import coarsened
from kcref.model.goals import MostDemand
from kcref.model.solution import Solution
from kcref.rows.arrays import Array


class FastCapacity(FastModel, Capacity):
    def values(self, prices: Array) -> Array:
        return collect(self.reach, *self.rounded_down, prices, None)

    def undone(self, prices: Array, openness: Array) -> Array:
        return 1 - collect(self.reach, *self.rounded_down, prices, openness)

    def all_values(self, prices: Array, radius: float, bar: int = 0) -> Array:
        """Rows come by falling rate. A site leaves once it is full, or cannot get over `bar`."""
        costs, space = self.costs, self.costs.space
        units, rooms = self.rounded_down
        left, values = rooms.copy(), np.zeros(len(rooms), np.int64)
        is_open = np.ones(len(rooms), bool)
        queue = by_rate(units, prices)
        for part in np.array_split(queue, max(1, min(len(queue), tuning().pouring_rounds))):
            if len(part) and units[part[0]]:
                most = values + left * (prices[part[0]] / units[part[0]] * (1 + 1e-9)) + 3
                is_light = is_open & (most <= bar)
                values[is_light], is_open[is_light] = most[is_light], False
            if not is_open.any():
                break
            if 4 * is_open.sum() < 3 * len(space.points) and costs.plan.space == "indexed":
                space = hold(costs.plan, costs.sites[np.flatnonzero(is_open)], "curve")
            sites = space.points.ids[space.order[: len(space.points)]]
            masks = site_masks(np.flatnonzero(is_open[sites]), -(-len(sites) // 64))
            filling = Filling(rooms[sites], left[sites], values[sites], masks)
            for rows, incidence in costs.incidences(part, radius, space):
                given = np.arange(len(rows)), units[rows], prices[rows], filling
                pour(incidence, *given, np.zeros(len(sites)), np.empty(len(rows)))
            left[sites], values[sites] = filling.left, filling.values
            is_open[sites] = np.unpackbits(masks.view(np.uint8), None, len(sites), "little")
        return values

    @cached_property
    def balancer(self) -> Balancer:
        return Balancer(self.costs, self.random)

    @property
    def is_balanced(self) -> bool:
        return len(self.costs.rows) > tuning().balanced_rows

    def allocated(self, sites: Array) -> Array:
        return self.balancer.allocated(sites) if self.is_balanced else super().allocated(sites)

    def first_plan(self, picks: Array) -> Solution:
        return self.measured(self.apportioned(picks))

    def apportioned(self, picks: Array) -> Array:
        is_apt = self.is_balanced and self.costs.problem.goal.seeks_radius and not self.rules.limits
        return self.balancer.apportioned(picks) if is_apt else picks

    def first_prices(self) -> Array:
        """Each row pays its share of the fullest site in its reach, so none collects over 1."""
        if self.caps is not None or not self.amounts.total:
            return self.prices
        demand, incidence = self.service.demand, self.reach.incidence
        unit = 2**30 / demand.sum() / 1.01
        sizes = (demand + 0.01 * demand.mean()) * unit
        loads = incidence.loads(np.ceil(sizes))
        room = float(np.max(np.asarray(self.service.capacity))) * unit
        return sizes / np.minimum(loads[incidence.heaviest_sites(loads)], room).clip(sizes)

    def improvements(self, k: int, effort: int, starts: list[Array]) -> Iterator[Solution | None]:
        """For each round, a plan if it is the best of its run."""
        starts = [*starts, self.rounded(k)] if self.has_ascended else starts
        for sites in starts[::-1]:
            share = 2.0 ** (min(effort, 20) if sites is starts[0] else -1)
            yield from self.balanced_from(self.first_sites(k, sites, starts[0]), share)

    def balanced_from(
        self, centers: Array, share: float, prices: Array | None = None
    ) -> Iterator[Solution | None]:
        rounds = math.ceil(tuning().balancing_rounds * share)
        for found in self.balancer.rounds(centers, rounds, self.wanted, prices=prices):
            yield found and self.measured(*found)

    def search(self, k: int, effort: int, pricing: Pricing, best: Solution) -> Reply:
        sites = self.reach.order
        exact = None
        effort = min(effort, 20)
        if self.reach.is_whole:
            sites = cpsat.useful_sites(pricing, self.rules)
            if self.service.worth[self.reach.counts(sites) > 0].sum() < self.wanted:
                return Reply(Verdict.REFUTED)
            if not self.service.is_partial and lacks_whole_centers(self, k, effort):
                return Reply(Verdict.REFUTED)
            if cpsat.is_worth_trying(10 * int(self.reach.counts(sites).sum()), effort):
                plain = partial(Capacity.search, self, k, effort, pricing, best)
                exact = cpsat.exact_search(partial(self._exactly, sites, k, effort), plain)
        if self.rules.limits:
            # The local searches here know no limits.
            return exact(self.stopped) if exact else self.judged(self.greedy(k), self.reach.radius)
        random = np.random.default_rng(self.random.integers(2**31))
        starts = [best.centers.ids, pricing.chosen]
        has_radius = not self.costs.problem.goal.seeks_radius
        if self.is_balanced and has_radius:
            local = partial(self._balanced, self.first_sites(k, *starts), effort)
        elif self.reach.is_whole and not self.service.is_partial and (exact or not self.is_large):
            local = partial(self._reallocated, starts, sites, k, effort, random)
        else:
            return exact(self.stopped) if exact else Reply(Verdict.UNKNOWN)
        return race(local, exact, self.stopped)

    def _balanced(self, sites: Array, effort: int, cancel: Array) -> Reply:
        """Toward the radius that is set."""
        rounds = tuning().balancing_rounds << effort
        radius = self.reach.radius
        reply = Reply(Verdict.UNKNOWN)
        is_most = isinstance(self.costs.problem.goal, MostDemand)
        for found in self.balancer.rounds(sites, rounds, self.wanted, radius if is_most else None):
            reply = self.judged(self.measured(*found), radius) if found else reply
            if cancel[0] or (reply.verdict is Verdict.COVERED and not is_most):
                break
        return reply

    def _reallocated(
        self,
        starts: list[Array],
        useful: Array,
        k: int,
        effort: int,
        random: np.random.Generator,
        cancel: Array,
    ) -> Reply:
        sizes = coarsened(self.amounts.units, self.amounts.total, 2**60, True)
        n_starts = 2 + effort
        budget = 2 * tuning().reallocation_work * GROWTH**effort // n_starts
        for turn in range(n_starts):
            first = starts[turn] if turn < len(starts) else random.permutation(useful)
            sites = self.first_sites(k, first, starts[1])
            labels = np.concatenate([table.argmin(axis=1) for table in self.costs.to(sites)])
            given = sizes, self.rounded_down[1], sites, labels, len(self.fixed)
            if reallocate(self.reach.by_row, *given, budget, int(random.integers(2**31)), cancel):
                return Reply(Verdict.COVERED, self.assigned(sites[labels]))
            if cancel[0]:
                break
        return Reply(Verdict.UNKNOWN)

    def _exactly(self, sites: Array, k: int, effort: int, stopped: Callable[[], bool]) -> Reply:
        built = cpsat.Model(sites, self.rules, k)
        units = self.amounts.units
        rooms = self.service.rooms
        goes: dict[tuple[int, int], Any] = {}
        options = defaultdict(list)
        for site, is_open in built.is_open.items():
            if stopped():
                return Reply(Verdict.UNKNOWN)
            rows = [row for row in self.reach.rows_of(site).tolist() if units[row] <= rooms[site]]
            for row in rows:
                goes[row, site] = built.model.new_bool_var("")
                built.model.add_implication(goes[row, site], is_open)
                options[row].append(goes[row, site])
            flags = [goes[row, site] for row in rows]
            built.limit(flags, units[rows].tolist(), int(rooms[site]), is_open)
        is_partial = self.service.is_partial
        worth = self.service.worth.tolist()
        missed = [[built.model.new_bool_var("")] if is_partial else [] for _ in worth]
        for row, is_missed in enumerate(missed):
            built.model.add_exactly_one(options[row] + is_missed)
            built.model.add_bool_or(built.among(self.reach.sites_of(row)) + is_missed)
        flags = [flag for of_row in missed for flag in of_row]
        spare = sum(worth) - self.wanted
        built.model.minimize(built.limit(flags, worth, spare) if is_partial else built.count)
        if (verdict := built.solve(effort, stopped)) is not Verdict.COVERED:
            return Reply(verdict)
        pairs = built.chosen(goes)
        servers = np.full(len(units), -1)
        servers[pairs[:, 0]] = pairs[:, 1]
        return Reply(verdict, self.assigned(servers))
