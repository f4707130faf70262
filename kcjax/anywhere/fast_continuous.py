"""The fast parts for centers anywhere, with the packing bound on a second thread."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from kcjax.anywhere.fast_pool import FastPool
from kcjax.anywhere.fast_questions import FastQuestions
from kcjax.cover.engine import Covering
from kcjax.cover.packer import Packer
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import Meter, phase, spend
from kcjax.parallel.threads import Background
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.streaming.heavy_sites import HeavySites
from kcjax.streaming.packing import Packing
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.formulations.anywhere.continuous import Parts
from kcref.formulations.anywhere.rims import has_rims, rim_sites
from kcref.formulations.anywhere.shapes import Shapes
from kcref.model.points import Points
from kcref.model.ranks import Ranks
from kcref.search.findings import Finding, Grown
from kcref.search.levels import Attempt, Levels
from kcref.search.loop import Search, Task, advance, record


def fast_parts(plan: Plan, on_rows: Search, ledger: Ledger, monitor: Monitor, seed: int) -> Parts:
    assert isinstance(on_rows.formulation, Covering)
    held = WorkingSet(plan)
    statistics = monitor.statistics
    pool = FastPool(plan, held, on_rows.formulation.passes, Meter(statistics))
    questions = FastQuestions(plan, seed, monitor.stopped, Meter(statistics))
    packing = RimPacking(plan, held, ledger, monitor, seed)
    given = on_rows, pool, questions, monitor.stopped, tuning()
    return Parts(*given, packing if tuning().packing else None, packing.close)


class RimPacking(Task):
    """The LP is over the sites held. A pass over its witnesses' rims tests it and adds more.

    A step takes in what the last one set going, and sets going the next stretch.
    """

    event = "packing", {}

    def __init__(
        self, plan: Plan, pool: WorkingSet, ledger: Ledger, monitor: Monitor, seed: int
    ) -> None:
        self._plan = plan
        self._problem = plan.problem
        self._shapes = Shapes(plan.problem)
        self._pool = pool
        self._held = copy.copy(pool)
        self._ledger = ledger
        self._monitor = monitor
        self._cancel = np.zeros(1, np.int64)
        self._packer = Packer(plan, self._held, seed, self._cancel)
        self._meter = Meter(monitor.statistics)
        self._stretch = tuning().least_stretch
        self._running: Background[list[Packing]] | None = None
        self._paid = 0
        self.levels = Levels(ledger.goal)

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        t = tuning()
        ledger = self._ledger
        if self._running:
            tested = self._running.result(self._poll)
            self._running = None
            yield from (packing.refutation(self._problem) for packing in tested)
            # Steps that outlast their stretch must not starve the other tasks.
            self.work += max(
                0, (self._meter.work - self._paid) // t.rim_packing_share - self._stretch
            )
            self._stretch = min(self._stretch + self._stretch // 4, 1 + t.most_stretch // 4)
        self.levels.is_done = self._packer.levels.is_done and self._held.rows is self._pool.rows
        if not self.levels.is_done:
            self._held.rows = self._pool.rows
            self._paid = self._meter.work
            self._running = Background(partial(self._meter.run, self._packed, ledger.copy()))
            self.work += self._stretch

    def close(self) -> None:
        self._cancel[0] = 1
        if self._running:
            self._running.wait()

    def _packed(self, known: Ledger) -> list[Packing]:
        """On the second thread, with a copy of the ledger."""
        packer = self._packer
        meter = self._meter
        tested = []
        end = meter.work + tuning().rim_packing_share * self._stretch
        while meter.work < end and not self._cancel[0] and known.lower < known.upper:
            for _ in range(tuning().steps_per_rim_pass):
                packer.follow(known)
                if packer.is_due and not self._cancel[0]:
                    advance(packer, known)
            if not (packings := packer.to_test(known.lower)):
                break
            if found := self._tested(packings[0], self._held):
                packer.tested(packings[0], found)
                tested.append(found)
                record([found.refutation(self._problem), Grown(sites=True)], known)
        return tested

    @phase("rim pass")
    def _tested(self, packing: Packing, held: WorkingSet) -> Packing | None:
        """Weights that hold for every point. None if the search is to stop."""
        plan = self._plan
        shapes = self._shapes
        witnesses, weights, radius, bar = packing[:4]
        if not has_rims(shapes, witnesses, radius):
            return packing._replace(weights=0 * weights)
        alone = replace(plan, problem=replace(self._problem, ranks=Ranks()))
        wider = packing._replace(radius=shapes.widened(radius, 3))
        test = HeavySites(alone, wider, tuning().priced_sites + 2 * len(weights))
        for sites in rim_sites(shapes, witnesses, radius, weights, bar):
            if self._cancel[0]:
                return None
            test.test(hold(plan, sites))
            spend(2000 * len(sites))
        spend(20 * len(weights) ** 2)
        found, sites = test.result()
        first = max(self._problem.n_rows, held.sites.points.ids[-1] + 1)
        held.add_sites(Points.of(first + np.arange(len(sites)), sites.values))
        return found._replace(radius=radius)

    def _poll(self) -> None:
        self._cancel[0] |= self._monitor.stopped()
