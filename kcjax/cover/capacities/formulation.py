"""Capacities as a formulation, and the tasks that share its work.

the relaxation     the covering engine, without the capacities, on both cores
the search         swaps over a flow, on the first core               searching.py
the exact search   prices and CP-SAT, there too                       exact.py
the bound          dual ascent, on the second                         ascent.py

Once the bound has converged, the search has the second core, and leaves the first to the exact one.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from kcjax.cover.capacities.allocation import allocated
from kcjax.cover.capacities.ascent import DualAscent
from kcjax.cover.capacities.demand import Demand
from kcjax.cover.capacities.exact import ExactSearch
from kcjax.cover.capacities.searching import FlowSearch
from kcjax.cover.engine import Covering
from kcjax.parallel.meter import phase, spend
from kcjax.parallel.two_cores import Core, CoreTask, TwoCores
from kcjax.plan import Plan
from kcjax.plan import plan as plan_for
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.formulations.capacities.screening import require_possible
from kcref.model.options import Options
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.search.carrying import KeepsItsPlan
from kcref.search.findings import Bounded, Feasible, Finding
from kcref.search.levels import Attempt, Levels
from kcref.search.loop import Task


class Capacities(KeepsItsPlan):
    def __init__(self, plan: Plan, options: Options, ledger: Ledger, monitor: Monitor) -> None:
        self._problem = problem = plan.problem
        self._seed = options.seed
        self._ledger = ledger
        self._monitor = monitor
        self._cancel = np.zeros(1, np.int64)
        require_possible(problem)
        simpler = plan_for(problem.relaxed(), options, plan.local_rank)
        engine = Covering(simpler, options, Ledger(problem.goal), monitor)
        self._demand = Demand(plan, engine.held)
        self._relaxation = Relaxation(self._demand, engine.search(True), ledger, self._poll)

    def search(self) -> TwoCores:
        given = self._problem.ranks, self._monitor.statistics, self._poll, self._cancel
        return TwoCores(self, self._ledger, *given, 0.0)

    def _poll(self) -> bool:
        if stopped := self._monitor.stopped():
            self._cancel[0] = 1
        return stopped

    def start(self) -> Iterator[Finding]:
        demand = self._demand
        relaxed = self._relaxation.start()
        yield Bounded(relaxed.lower, relaxed.reason)
        assert relaxed.incumbent is not None
        centers = self._apportioned(relaxed.incumbent.centers)
        yield from self._carried_plan(self._problem, demand.rows.points)
        first = allocated(demand, centers, 0.0, math.inf, bool)[0]
        assert first is not None
        yield Feasible(first)

    def _apportioned(self, centers: Points) -> Points:
        """Where the demand fills many of them, the later `centers` give way to a sample of it."""
        problem, demand, rows = self._problem, self._demand, self._demand.rows
        ends = demand.sizes[rows.ids].astype(float).cumsum()
        count = min(int(ends[-1] / max(1, demand.rooms.max())), problem.k - len(problem.fixed))
        if problem.goal.most_centers != problem.k or not count:
            return centers
        drawn = rows.at(ends.searchsorted((np.arange(count) + 0.5) * (ends[-1] / count)))
        sites = Points.join(problem.fixed, demand.sites_near(drawn), centers)
        return problem.complete(sites.distinct()[: problem.k])

    def tasks(self) -> list[Task]:
        demand, cancel = self._demand, self._cancel
        first, second = (
            FlowSearch(demand, self._seed + n, cancel, core)
            for n, core in enumerate([Core.FIRST, Core.SECOND])
        )
        exact, ascent = ExactSearch(demand, first, cancel), DualAscent(demand)
        first.is_relieved = lambda: ascent.has_ended and exact.is_in_reach
        self._relaxation.rivals = first, exact
        return [self._relaxation, exact, first, ascent, second]

    def close(self) -> None:
        self._relaxation.events.close()


class Relaxation(CoreTask):
    """The problem without capacities. Its bounds hold here too, and its centers may fit.

    It gets a share of the work that grows with the share of the gap that it could still close.
    """

    core = Core.BOTH
    event = "relaxed", {}
    rivals: tuple[Task, ...]

    def __init__(
        self, demand: Demand, search: TwoCores, ledger: Ledger, poll: Callable[[], bool]
    ) -> None:
        self._demand = demand
        self._search = search
        self._ledger = ledger
        self._poll = poll
        self._tried: Solution | None = None
        self.events = search.events()
        self.levels = Levels(ledger.goal)

    def start(self) -> Ledger:
        next(self.events)
        return self._search.ledger

    @property
    def is_due(self) -> bool:
        relaxed = self._search.ledger
        return not self.levels.is_done and relaxed.upper > self._ledger.lower

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        search, relaxed, ledger = self._search, self._search.ledger, self._ledger
        before, least = search.work, tuning().least_stretch
        share = (relaxed.upper - ledger.lower) / max(ledger.upper - ledger.lower, 1e-300)
        share = min(max(share, 0.05), 1.0) if math.isfinite(share) else 0.05
        rate = 0.06 + 4 * ((1 - share) / share) ** 1.5
        # It catches up with its rivals, but lets a better plan come out now and then.
        lead = max(rival.work for rival in self.rivals)
        length = least + min((lead - self.work) / rate, before + lead / 2)
        with phase("without capacities"):
            for _ in self.events:
                is_long = search.work - before > length
                if is_long or not relaxed.gap or self._poll():
                    break
            search.meet()
        self.levels.is_done = not relaxed.gap or relaxed.is_final
        yield Bounded(min(relaxed.lower, ledger.upper), relaxed.reason)
        best = relaxed.incumbent
        if best and best is not self._tried and relaxed.upper < ledger.upper:
            self._tried = best
            if plan := allocated(self._demand, best.centers, 0.0, ledger.upper, self._poll)[0]:
                yield Feasible(plan)
        spend((search.work - before) * rate)
