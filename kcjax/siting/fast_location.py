"""Siting on many rows: a local search and a dual ascent join the formulation's tasks."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

from kcjax.plan import Plan
from kcjax.siting.aggregation import (
    Aggregated,
    AggregatedAscent,
    AggregatedCapacity,
)
from kcjax.siting.ascent import DualAscent
from kcjax.siting.candidates import Candidates
from kcjax.siting.capacities.fast_capacity import FastCapacity
from kcjax.siting.fast_model import FastModel
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Stopped
from kcref.formulations.siting.location import Location
from kcref.model.solution import Solution
from kcref.search.findings import Feasible, Finding
from kcref.search.levels import Attempt, Levels
from kcref.search.loop import Task


def model_for(plan: Plan, stopped: Callable[[], bool], seed: int) -> FastModel:
    kind = AggregatedCapacity if plan.siting == "aggregated capacity" else FastCapacity
    return kind(Candidates(plan, stopped), seed)


class FastLocation(Location):
    model: FastModel

    def tasks(self) -> list[Task]:
        model, ledger = self.model, self.ledger
        *first, rising, deciding = super().tasks()
        ascent = (
            AggregatedAscent(model, ledger)
            if isinstance(model, Aggregated)
            else DualAscent(model, ledger)
        )
        ascents = [ascent] * model.is_large
        if not (isinstance(model, FastCapacity) and model.is_balanced and ledger.goal.seeks_radius):
            return [*first, rising, *ascents, deciding]
        ledgers = [ledger, *([self.relaxation.search.ledger] if self.relaxation else [])]
        brief = Balancing(model, ledgers, -1)
        full = Balancing(model, ledgers, 0)
        if isinstance(model, AggregatedCapacity):
            # Deciding a level takes a table of all rows, and so many seldom settle one.
            deciding.work = 2
            return [*first, brief, *ascents, full, deciding]
        return [*first, brief, rising, *ascents, full, deciding]


class Balancing(Task):
    """The local search for capacities, which needs no level. At effort -1 it is one brief run."""

    event = "improving", {}

    def __init__(self, model: FastCapacity, ledgers: list[Ledger], effort: int) -> None:
        """It starts from the incumbents of the `ledgers`."""
        self._model = model
        self._ledgers = ledgers
        self._run: Iterator[Solution | None] | None = None
        self._rounds = 0
        self.levels = Levels(ledgers[0].goal, effort)
        self.work = effort

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        if self._run is None:
            starts = [ledger.incumbent.centers.ids for ledger in self._ledgers if ledger.incumbent]
            self._run = self._model.improvements(self.levels.goal.k, attempt.effort, starts)
        self._rounds += 1
        self.work = max(self.work, 0 if self._rounds >= tuning().early_rounds else -math.inf)
        with suppress(Stopped):
            for plan in self._run:
                yield from [Feasible(plan)] if plan else []
                return
        self._run = None
        self.levels.is_done = attempt.effort < 0
        self.work = self.levels.effort = attempt.effort + 1
