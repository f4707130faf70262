"""Capacities as a formulation. Prices may refute a level, and otherwise a search settles it."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Stopped
from kcref.formulations.capacities.assignment import assigned_exactly, assigned_greedily
from kcref.formulations.capacities.screening import require_possible
from kcref.formulations.cover.set_cover import Verdict
from kcref.model.amounts import coarsened
from kcref.model.problem import Problem
from kcref.rows.arrays import Array
from kcref.search.carrying import KeepsItsPlan
from kcref.search.findings import Bounded, Feasible, Finding, Refuted, Undecided
from kcref.search.levels import Alternation, Attempt, LevelTuning
from kcref.search.loop import Search, Task
from kcref.search.prices import raised


class Capacitated(KeepsItsPlan, Task):
    def __init__(
        self, problem: Problem, ledger: Ledger, relaxed: Search, stopped: Callable[[], bool]
    ) -> None:
        """`relaxed` searches the problem without its capacities."""
        self._problem = problem
        self._ledger = ledger
        self._relaxed = relaxed
        self._events = relaxed.events()
        self._stopped = stopped
        self._rows = problem.load()
        self._prices = np.ones(problem.n_rows)
        self.levels = Alternation(problem.goal, LevelTuning())

    def start(self) -> Iterator[Finding]:
        problem = self._problem
        require_possible(problem)
        yield from self._carried_plan(problem, self._rows)
        yield from self._relax()

    def tasks(self) -> list[Task]:
        return [self]

    def _relax(self) -> Iterator[Finding]:
        """A step without capacities. Its bound holds here too, and its centers may fit."""
        problem, relaxed = self._problem, self._relaxed.ledger
        before = relaxed.incumbent
        next(self._events)
        if (best := relaxed.incumbent) and best is not before:
            servers = assigned_greedily(problem, self._rows, best.centers)
            yield Feasible(problem.assigned(self._rows, best.centers.ids, servers))
        yield Bounded(min(relaxed.lower, self._ledger.upper), relaxed.reason)

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        relaxed = self._relaxed.ledger
        is_behind = self._relaxed.work < 10**9 * 2**attempt.effort
        self.has_asked = True
        if relaxed.gap and relaxed.upper > self._ledger.lower and is_behind:
            self.event = "relaxed", {}
            yield from self._relax()
        else:
            with suppress(Stopped):
                yield from self._decide(attempt)

    def _decide(self, attempt: Attempt) -> Iterator[Finding]:
        problem, goal, level = self._problem, self._problem.goal, attempt.level
        k, radius = goal.question(level)
        knapsacks = _Knapsacks(problem, radius, self._stopped)
        pricing = raised(problem, np.arange(problem.n_sites), knapsacks, attempt, self._prices)
        self._prices, before = pricing.prices.astype(float), self._ledger.upper
        if refuted := pricing.refutation(level):
            yield refuted._replace(next_cost=knapsacks.next_cost)
        verdict, rules = Verdict.REFUTED, problem.rules.within(goal.budget(level))
        if pricing.margin(level) <= 0 and rules.allow(problem.fixed.ids, k):
            verdict, servers = assigned_exactly(problem, knapsacks.within, attempt, self._stopped)
        if verdict is Verdict.COVERED:
            yield Feasible(problem.assigned(self._rows, servers[:0], servers))
            if self._ledger.upper == before:
                problem.metric.require_steady()
        if verdict is Verdict.REFUTED:
            yield Refuted(level, None, knapsacks.next_cost)
        elif self._ledger.upper == before:
            yield Undecided()
        self.event = verdict.value, {"level": level}

    def close(self) -> None:
        self._events.close()


class _Knapsacks:
    """What each site could collect within a radius, if rows could be split."""

    def __init__(self, problem: Problem, radius: float, stopped: Callable[[], bool]) -> None:
        assert problem.service is not None
        amounts, self._stopped = problem.service.amounts, stopped
        # Whatever fits in truth fits in these.
        self._sizes = coarsened(amounts.units, amounts.total, 2**60)
        self._rooms = coarsened(problem.service.rooms, amounts.total, 2**60)
        rows, parts = problem.load(), []
        sites = problem.sites or problem.as_sites(rows)
        self.next_cost = np.inf
        """Below this, the sites reach what they do now."""
        for part in rows.slices(len(sites)):
            self._mind_limits()
            costs = problem.costs(part, sites)
            self.next_cost = float(costs.min(where=costs > radius, initial=self.next_cost))
            parts.append(costs <= radius)
        self.within = np.vstack(parts)

    def values(self, prices: Array) -> Array:
        sums = np.array([self._shares(site, prices) @ prices for site in range(len(self._rooms))])
        return sums.astype(np.int64) + (sums > 0)

    def taken(self, prices: Array, openness: Array) -> Array:
        parts = (
            openness[site] * self._shares(site, prices)
            for site in np.flatnonzero(openness).tolist()
        )
        return sum(parts, np.zeros(len(prices)))

    def _shares(self, site: int, prices: Array) -> Array:
        """How much of each row `site` takes. Those that pay most for their size go first."""
        self._mind_limits()
        sizes, room = self._sizes, self._rooms[site]
        rows = np.flatnonzero(self.within[:, site] & (sizes <= room))
        rows = rows[np.argsort(sizes[rows] / np.maximum(prices[rows], 1e-30), kind="stable")]
        left = room - (sizes[rows].cumsum() - sizes[rows])
        shares = np.zeros(len(sizes))
        shares[rows] = np.where(sizes[rows], left / np.maximum(sizes[rows], 1), 1).clip(0, 1)
        return shares

    def _mind_limits(self) -> None:
        if self._stopped():
            raise Stopped
