"""`neighbors=`, `coverage=` and `max_coverage`: two local searches, and CP-SAT."""

from collections.abc import Callable
from functools import partial

import numpy as np

from kcjax.siting import cpsat
from kcjax.siting.fast_model import FastModel, race
from kcjax.siting.knapsacks import collect
from kcjax.siting.multiple_cover import multiple_cover
from kcjax.tuning import tuning
from kcref.formulations.cover.set_cover import Verdict
from kcref.formulations.siting.covering import Covering
from kcref.formulations.siting.model import GROWTH, Pricing, Reply
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, ranks_within


class FastCovering(FastModel, Covering):
    def all_values(self, prices: Array, radius: float) -> Array:
        space = self.costs.space
        values = np.zeros(len(self.costs.sites), np.int64)
        for rows, incidence in self.costs.incidences(np.flatnonzero(prices), radius, space):
            values += incidence.loads(prices[rows])[: len(values)]
        values[space.order[: len(values)]] = values.copy()
        return values + self.own_prices(prices)

    def first_plan(self, picks: Array) -> Solution:
        """For neighbors: fewer picks, each with the rows nearest to it (Khuller et al., 2000)."""
        problem, needed = self.costs.problem, self.service.neighbors
        if needed == 1 or problem.sites or self.rules.limits or not self.is_large:
            return self.measured(picks)

        def with_neighbors(count: int) -> Array:
            far = self.costs.row_space.far(self.costs.sites[picks[:count]])
            far = far.at(np.lexsort((far.costs, far.labels)))
            return far.positions[ranks_within(far.labels) < needed]

        # A pick that is alone needs none, which leaves room for more picks.
        k, count = len(picks), max(1, len(self.fixed), len(picks) // needed)
        sites = with_neighbors(count)
        for _ in range(3):
            if more := (k - len(sites)) // needed * (len(sites) < k):
                sites = with_neighbors(count := min(k, count + more))
        return self.measured(self.first_sites(k, sites, picks))

    def first_prices(self) -> Array:
        """Where rows may go unserved: in inverse proportion to how crowded they are."""
        if self.caps is None or not self.costs.problem.goal.seeks_radius:
            return self.prices
        incidence = self.reach.incidence
        loads = incidence.loads(self.caps)
        crowding = loads[incidence.heaviest_sites(loads)].clip(1)
        bars = np.quantile(crowding, np.geomspace(0.005, 1, 8))
        tried = (self.caps * np.minimum(1, bar / crowding) for bar in bars)
        return max(tried, key=lambda prices: self.priced(prices, self.costs.problem.k).margin)

    def values(self, prices: Array) -> Array:
        values = super().values(prices)
        return values if self.reach.is_whole else self.reach.by_number(values[self.reach.order])

    def undone(self, prices: Array, openness: Array) -> Array:
        sizes, rooms = (np.zeros(count, np.int64) for count in self.reach.shape)
        taken = collect(self.reach, sizes, rooms, prices, openness)
        return self.service.neighbors - taken - self.own_prices(openness)

    def search(self, k: int, effort: int, pricing: Pricing, best: Solution) -> Reply:
        sites = self.reach.order
        exact = None
        if self.reach.is_whole:
            sites = cpsat.useful_sites(pricing, self.rules)
            if self.served(self.lack(sites)) < self.wanted:
                return Reply(Verdict.REFUTED)
            if cpsat.is_worth_trying(int(self.reach.counts(sites).sum()), effort):
                plain = partial(Covering.search, self, k, effort, pricing, best)
                exact = cpsat.exact_search(partial(self._exactly, sites, k, effort), plain)
        starts = best.centers.ids, pricing.chosen
        random = np.random.default_rng(self.random.integers(2**31))
        return race(
            partial(self.local_search, k, starts, sites, min(effort, 20), random),
            exact,
            self.stopped,
        )

    def local_search(
        self,
        k: int,
        starts: tuple[Array, Array],
        useful: Array,
        effort: int,
        random: np.random.Generator,
        cancel: Array,
    ) -> Reply:
        local = self._exchanged if self.service.is_partial else self._swapped
        return local(self.first_sites(k, *starts), useful, effort, random, cancel)

    def most_served(self, k: int, effort: int, best: Solution) -> Reply:
        """The exchanges, not content with what is wanted."""
        centers = self.first_sites(
            k, best.centers.ids, self.random.permutation(self.reach.order)[:k]
        )
        given = centers, self.reach.order, min(effort, 20), self.random
        return race(partial(self._exchanged, *given, is_greedy=True), None, self.stopped)

    def _swapped(
        self, centers: Array, useful: Array, effort: int, random: np.random.Generator, cancel: Array
    ) -> Reply:
        service = self.service
        reach = self.reach
        lack = self.lack(centers)
        fewest = 1 if service.exempts_centers else service.neighbors
        if (reach.by_row.sizes[lack > 0] < fewest).any():
            return Reply(Verdict.UNKNOWN)
        bonus = (service.neighbors - 1) * service.exempts_centers
        given = reach.by_site, reach.by_row, bonus, centers, len(self.fixed), lack
        work = tuning().multiple_cover_work * GROWTH**effort * max(1, reach.n_pairs >> 19)
        if multiple_cover(*given, work, int(random.integers(2**31)), cancel):
            return Reply(Verdict.COVERED, self.measured(centers))
        return Reply(Verdict.UNKNOWN)

    def _exchanged(
        self,
        centers: Array,
        useful: Array,
        effort: int,
        random: np.random.Generator,
        cancel: Array,
        is_greedy: bool = False,
    ) -> Reply:
        """Move each center to where it adds most. When none moves, throw a few elsewhere."""
        free = np.arange(len(self.fixed), len(centers))
        lack = self.lack(centers)
        still = 0
        best = centers.copy()
        most = self.served(lack)
        budget = tuning().exchanges * len(free) * GROWTH**effort
        for turn in range(budget):
            center = free[turn % len(free)]
            self.shift(lack, old := centers[center], -1)
            # A row that needs two more centers is a lesser promise.
            needs = self.needs(lack)
            gains = self.values(needs // lack.clip(1) if self.service.neighbors > 1 else needs)
            kept = gains[old]
            gains[centers] = -1
            still = still + 1 if gains.max() <= kept else 0
            centers[center] = old if still else gains.argmax()
            self.shift(lack, centers[center], 1)
            if still < len(free) and turn < budget - 1 and not cancel[0]:
                continue
            if (served := self.served(lack)) >= most:
                best = centers.copy()
                most = served
            others = np.setdiff1d(useful, best)
            if (most >= self.wanted and not is_greedy) or cancel[0] or not len(others):
                break
            centers = best.copy()
            still = 0
            count = min(len(free), len(others), int(random.integers(1, 4)))
            thrown = random.choice(free, count, replace=False)
            centers[thrown] = random.choice(others, count, replace=False)
            lack = self.lack(centers)
            # The others settle around the thrown ones first.
            free = np.append(random.permutation(np.setdiff1d(free, thrown)), thrown)
            free = np.roll(free, turn + 1)
        return Reply(
            Verdict.COVERED if most >= self.wanted else Verdict.UNKNOWN, self.measured(best)
        )

    def _exactly(self, sites: Array, k: int, effort: int, stopped: Callable[[], bool]) -> Reply:
        built = cpsat.Model(sites, self.rules, k)
        service = self.service
        groups = dict[bytes, int]()
        for row in np.flatnonzero(service.worth).tolist():
            if stopped():
                return Reply(Verdict.UNKNOWN)
            near = np.intersect1d(self.reach.sites_of(row), sites, assume_unique=True)
            # A center counts for all the neighbors of its own row.
            itself = np.full((service.neighbors - 1) * service.exempts_centers, row)
            key = np.append(near, itself).astype(np.int64).tobytes()
            groups[key] = groups.get(key, 0) + int(service.worth[row])
        missed = [built.model.new_bool_var("") if service.is_partial else 0 for _ in groups]
        for key, flag in zip(groups, missed, strict=True):
            options = built.among(np.frombuffer(key, np.int64))
            built.model.add(built.total(options) + service.neighbors * flag >= service.neighbors)
        spare = sum(groups.values()) - self.wanted
        built.model.minimize(
            built.limit(missed, list(groups.values()), spare) if service.is_partial else built.count
        )
        if (verdict := built.solve(effort, stopped)) is not Verdict.COVERED:
            return Reply(verdict)
        return Reply(verdict, self.measured(built.chosen(built.is_open)))
