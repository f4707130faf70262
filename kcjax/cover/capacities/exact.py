"""Settling a level under capacities: by prices, by whole numbers of centers, or by CP-SAT."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from kcjax.cover.capacities import cpsat
from kcjax.cover.capacities.allocation import measured
from kcjax.cover.capacities.demand import Demand
from kcjax.cover.capacities.knapsacks import Knapsacks
from kcjax.cover.capacities.whole_centers import lacks_whole_centers
from kcjax.parallel.meter import phase, spend
from kcjax.parallel.two_cores import CoreTask
from kcjax.spaces.dense import Dense
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.formulations.capacities.assignment import assigned_exactly
from kcref.formulations.cover.set_cover import Verdict
from kcref.rows.arrays import Array
from kcref.search.findings import Feasible, Finding, Refuted, Undecided
from kcref.search.levels import Alternation, Attempt
from kcref.search.loop import Task
from kcref.search.prices import Pricing, raised

LISTED_COSTS = 2**18


class ExactSearch(CoreTask):
    """On all rows and sites. It waits until the `search` has done about as much as that takes."""

    def __init__(self, demand: Demand, search: Task, cancel: Array) -> None:
        self._demand = demand
        self._problem = demand.problem
        self._search = search
        self._stopped = lambda: bool(cancel[0])
        self.levels = Alternation(self._problem.goal, tuning())
        self._prices = np.ones(self._problem.n_rows)
        self._has_tried = False
        # A table knows the next cost above a level, so a refutation proves all up to there.
        is_small = self._problem.n_rows * self._problem.n_sites <= LISTED_COSTS
        self._sites = Dense(demand.plan, demand.sites.points) if is_small else demand.sites
        self._refuted: tuple[Any, ...] = ()
        self._open: dict[tuple[Any, ...], int] = {}
        """The effort at which each question has stayed open. Tied distances make levels equal."""

    @property
    def is_due(self) -> bool:
        problem, best = self._problem, self._ledger.incumbent
        pairs = problem.n_rows * problem.n_sites / len(best.centers if best else problem.spares)
        return pairs * tuning().exact_work_per_pair <= self._search.work

    @property
    def is_in_reach(self) -> bool:
        """Whether CP-SAT has been let at it."""
        return self.is_due and self._has_tried

    def follow(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        (level, effort), problem, demand = attempt, self._problem, self._demand
        goal, sites, rows = problem.goal, self._sites, demand.rows.points
        k, radius = goal.question(level)
        sizes, rooms = demand.rounded_down
        sacks = Knapsacks(sites.incidence(rows, radius), sizes, rooms[sites.ids], True)
        question = sacks.n_pairs, k, goal.spare(level, 0), goal.budget(level)
        self.has_asked = self._open.get(question, -1) < effort
        self._open[question] = max(effort, self._open.get(question, -1))
        spend(tuning().round_work // 4)
        verdict, before = Verdict.UNKNOWN, self._ledger.upper
        is_full = sacks.n_pairs == problem.n_rows * problem.n_sites
        next_cost = np.inf if is_full else sites.next_cost(rows, radius)
        rules = problem.rules.within(goal.budget(level))
        if question == self._refuted or not rules.allow(problem.fixed.ids, k):
            verdict = Verdict.REFUTED
        elif self.has_asked:
            climb = partial(raised, problem, sites.ids, sacks, attempt)
            with phase("prices"):
                pricing = climb(self._prices)
            self._prices = pricing.prices.astype(float)
            if refuted := pricing.refutation(level):
                yield refuted._replace(next_cost=next_cost)
            if pricing.margin(level) > 0 or lacks_whole_centers(demand, sites, level, climb):
                verdict = Verdict.REFUTED
            elif cpsat.is_worth_trying(10 * sacks.n_pairs, effort):
                self._has_tried = True
                verdict, servers = self._decided(sacks, pricing, level, effort)
                if verdict is Verdict.COVERED:
                    yield Feasible(measured(demand, servers[:0], servers))
        if verdict is Verdict.REFUTED:
            self._refuted = question
            yield Refuted(level, None, next_cost)
        elif self._ledger.upper == before:
            if verdict is Verdict.COVERED:
                problem.metric.require_steady()
            yield Undecided()
        self.event = verdict.value, {"level": level}

    @phase("CP-SAT")
    def _decided(
        self, sacks: Knapsacks, pricing: Pricing, level: float, effort: int
    ) -> tuple[Verdict, Array]:
        """By the textbook assignment model; or by kcref, where CP-SAT cannot be loaded.

        Also each row's site, or -1.
        """
        if not cpsat.is_usable():
            spend(10**8 * 3**effort)
            table = sacks.by_site.matrix().T[:, self._sites.find(np.arange(len(sacks.rooms)))]
            return assigned_exactly(self._problem, table, Attempt(level, effort), self._stopped)
        problem, service, lists = self._problem, self._demand.service, sacks.by_site
        rules, ids = problem.rules.within(problem.goal.budget(level)), pricing.sites
        best, is_fixed = pricing.best(level), np.isin(ids, problem.fixed.ids)
        # A site is left out if it is so poor that the others could not make up for it.
        least = pricing.values[best.sites[~is_fixed[best.sites]]].min(initial=2**62)
        is_useful = (
            is_fixed | (pricing.values >= least + pricing.margin(level)) | bool(rules.limits)
        )
        built = cpsat.Model(ids[is_useful], rules, problem.goal.question(level)[0])
        units, worths = service.amounts.units, service.worth.tolist()
        goes: dict[tuple[int, int], Any] = {}
        options, openers = defaultdict(list), defaultdict(list)
        for slot in np.flatnonzero(is_useful):
            site, rows = int(ids[slot]), lists.keys[lists.starts[slot] : lists.starts[slot + 1]]
            rows, is_open = rows[units[rows] <= service.rooms[site]].tolist(), built.is_open[site]
            for row in rows:
                goes[row, site] = built.model.new_bool_var("")
                built.model.add_implication(goes[row, site], is_open)
                options[row].append(goes[row, site])
                openers[row].append(is_open)
            flags = [goes[row, site] for row in rows]
            built.limit(flags, units[rows].tolist(), int(service.rooms[site]), is_open)
            spend(30_000 * len(rows))
        missed = [[built.model.new_bool_var("")] if problem.is_partial else [] for _ in worths]
        for row, is_missed in enumerate(missed):
            built.model.add_exactly_one(options[row] + is_missed)
            built.model.add_bool_or(openers[row] + is_missed)
        flags = [flag for of_row in missed for flag in of_row]
        spare = problem.goal.spare(level, problem.spare)
        built.model.minimize(built.limit(flags, worths, spare) if flags else built.count)
        servers = np.full(len(units), -1)
        if (verdict := built.solve(effort, self._stopped)) is Verdict.COVERED:
            pairs = built.chosen(goes).reshape(-1, 2)
            servers[pairs[:, 0]] = pairs[:, 1]
        return verdict, servers
