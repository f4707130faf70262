"""Capacities, backup and coverage as a formulation. A `SitingModel` knows the variant.

Its tasks take turns by effort: a task's `work` is the number of efforts that it has used up.
"""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Stopped
from kcref.formulations.cover.set_cover import Verdict
from kcref.formulations.siting.model import Reply, SitingModel
from kcref.model.goals import FewestCenters, MostDemand
from kcref.model.solution import Solution
from kcref.model.tolerance import PROMISE
from kcref.rows.arrays import Array
from kcref.search.findings import Bounded, Feasible, Finding, Refuted, Undecided
from kcref.search.levels import Alternation, Attempt, Descent, Levels, LevelTuning, Listed
from kcref.search.loop import Formulation, Search, Task

RELAXED_WORK = 1_500_000_000
"""What the plain problem gets at effort 0."""
OVERTAKEN = 0.97
"""It ends once its bound is below this share of that from the prices."""


class Location(Formulation):
    def __init__(
        self, model: SitingModel, ledger: Ledger, relaxed: Search | None, tuning: LevelTuning
    ) -> None:
        """`relaxed` searches the problem without its service, if its bounds hold here too."""
        self.model = model
        self.ledger = ledger
        self.relaxation = None if relaxed is None else Relaxation(relaxed, ledger)
        self._tuning = tuning
        self._carried: list[Solution] = []
        self._guess = 0.0

    def start(self) -> Iterator[Finding]:
        model, goal = self.model, self.ledger.goal
        if not isinstance(goal, MostDemand):
            model.require_possible(goal.most_centers, min(goal.given_cost, sys.float_info.max))
        yield from map(Feasible, self._carried)
        if isinstance(goal, FewestCenters):
            yield Feasible(model.quick_plan(goal.given_cost))
        else:
            sites, cost = model.costs.farthest_first()
            yield Feasible(model.first_plan(sites))
            # Leaving rows out shortens the radius.
            cost = goal.scaled(min(cost, self.ledger.upper), 0.6 if model.service.is_partial else 1)
            self._guess = cost * (1 + PROMISE) if goal.seeks_radius and cost < math.inf else 0.0
        if self.relaxation:
            yield from self.relaxation.step(Attempt(0))

    def tasks(self) -> list[Task]:
        goal, model, ledger = self.ledger.goal, self.model, self.ledger
        levels = (
            Descent(goal, self._tuning, True) if model.is_large else Alternation(goal, self._tuning)
        )
        return [
            GreedyPlan(model, ledger),
            *([self.relaxation] if self.relaxation else []),
            Decision(model, ledger, Listed.rising(goal, self._guess)),
            Decision(model, ledger, levels),
        ]

    def snapshot(self) -> dict[str, Array]:
        best = incumbent_of(self.ledger)
        servers = np.empty(0, np.int64) if best.servers is None else best.servers
        return {"sites": best.centers.ids, "servers": servers}

    def restore(self, state: Mapping[str, Array]) -> None:
        """The plan is measured again."""
        servers = state["servers"] if len(state["servers"]) else None
        self._carried.append(self.model.measured(state["sites"], servers))

    def close(self) -> None:
        if self.relaxation:
            self.relaxation.events.close()


class GreedyPlan(Task):
    """Greedy set cover, once: where the radius is given, or there is no plan yet."""

    work = -2
    event = "improving", {}

    def __init__(self, model: SitingModel, ledger: Ledger) -> None:
        self._model = model
        self.levels = Levels(ledger.goal)
        self.levels.is_done = ledger.goal.seeks_radius and ledger.upper < math.inf

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        goal = self.levels.goal
        self.levels.is_done = True
        with suppress(Stopped):
            self._model.set_radius(min(goal.given_cost, sys.float_info.max))
            yield Feasible(self._model.greedy(goal.most_centers))


class Relaxation(Task):
    """The plain problem, for as long as that may raise the bound."""

    event = "relaxed", {}

    def __init__(self, search: Search, ledger: Ledger) -> None:
        self.search = search
        self.events = search.events()
        self._ledger = ledger
        self.levels = Levels(ledger.goal)

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        next(self.events)
        relaxed, ledger = self.search.ledger, self._ledger
        if math.isfinite(relaxed.lower):
            yield Bounded(min(relaxed.lower, ledger.upper), relaxed.reason)
        is_overtaken = False
        if self.search.work > RELAXED_WORK * 2**self.work:
            self.work += 1
            is_overtaken = relaxed.lower < ledger.lower * OVERTAKEN
        if is_overtaken or not relaxed.gap or relaxed.upper <= ledger.lower:
            self.levels.is_done = True
            self.events.close()


class Decision(Task):
    """Prices may refute a level. Otherwise the model searches."""

    def __init__(self, model: SitingModel, ledger: Ledger, levels: Levels) -> None:
        self._model = model
        self._ledger = ledger
        self.levels = levels
        self._open: dict[tuple[int, float, int, int | None], int] = {}
        """The effort at which each question has stayed open. Tied distances make levels equal."""
        self._asked = 0

    @property
    def is_due(self) -> bool:
        if isinstance(self.levels, Listed):
            self.levels.end_above(self._ledger.upper)
        return not self.levels.is_done

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        model = self._model
        ledger = self._ledger
        (level, effort) = attempt
        (k, radius) = ledger.goal.question(level)
        before = ledger.upper
        model.aim_at(level)
        question = k, model.costs.next_cost(radius), model.wanted, ledger.goal.budget(level)
        reply = Reply(Verdict.UNKNOWN)
        self.has_asked = self._open.get(question, -1) < effort
        with suppress(Stopped):
            if not model.rules.allow(model.fixed, k):
                reply = Reply(Verdict.REFUTED)
            elif self.has_asked:
                model.set_radius(radius, effort, incumbent_of(ledger))
                pricing = model.pricing(k, effort)
                yield from model.refutations(level, pricing) if model.has_all_sites else ()
                is_refuted = model.has_all_sites and pricing.margin > 0
                reply = (
                    Reply(Verdict.REFUTED)
                    if is_refuted
                    else model.search(k, effort, pricing, incumbent_of(ledger))
                )
        if reply.plan:
            yield Feasible(reply.plan)
        if reply.verdict is Verdict.REFUTED:
            yield Refuted(level, None, question[1])
        elif reply.verdict is Verdict.UNKNOWN or ledger.upper == before:
            if reply.verdict is Verdict.COVERED:
                model.costs.problem.metric.require_steady()
            self._open[question] = max(effort, self._open.get(question, -1))
            yield Undecided()
        self.event = reply.verdict.value, {"level": level}
        if not isinstance(self.levels, Listed):
            # On many rows, small gains could go on for long, while the bound waits for its turn.
            self._asked += self.has_asked and model.is_large
            self.work = max(self.work, self.levels.effort, int(math.log(self._asked / 4 + 1, 4)))


def incumbent_of(ledger: Ledger) -> Solution:
    assert ledger.incumbent is not None
    return ledger.incumbent
