"""`FreeLoop` with the fast parts, and on a map with the packing bound on a second thread."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from kcjax.anywhere.fast_pool import FastPool
from kcjax.anywhere.fast_questions import FastQuestions
from kcjax.cover.packer import Packer
from kcjax.cover.search import CoverSearch
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import Meter, phase, spend
from kcjax.parallel.threads import Task
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.streaming.heavy_sites import HeavySites
from kcjax.tuning import tuning
from kcref.anywhere.free_loop import FreeLoop, Line
from kcref.anywhere.pool import Pool
from kcref.anywhere.questions import Questions
from kcref.anywhere.rims import has_rims, rim_sites
from kcref.cover.packing import Packing
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Event
from kcref.model.options import Options
from kcref.model.points import Points
from kcref.model.ranks import Ranks


class FastFreeLoop(FreeLoop):
    def __init__(self, plan: Plan, options: Options, ledger: Ledger, monitor: Monitor) -> None:
        self._plan, self._cancel = replace(plan, holds_sites=False), np.zeros(1, np.int64)
        self._task: Task[list[Packing]] | None = None
        super().__init__(
            plan.problem,
            ledger,
            monitor,
            options.seed,
            lambda on_rows, own: CoverSearch(
                replace(plan, problem=on_rows), replace(options, gap=0.0), own, monitor, threads=1
            ),
        )

    def _parts(self) -> tuple[Pool, Questions]:
        assert isinstance(self._row_search, CoverSearch)
        plan, statistics, self._held = self._plan, self._monitor.statistics, WorkingSet(self._plan)
        self._fast = FastQuestions(plan, self._seed, self._monitor.stopped, Meter(statistics))
        return FastPool(plan, self._held, self._row_search.passes, Meter(statistics)), self._fast

    def _lines(self, on_rows: Iterator[Event]) -> list[Line]:
        settle, pull, crowd, rows = super()._lines(on_rows)
        cost = self._goal.within or self._ledger.upper / 16
        packs = tuning().packing and has_rims(self._shapes, self._witnesses, cost)
        return [settle, pull, self._pack() if packs else crowd, rows]

    def events(self) -> Iterator[Event]:
        try:
            yield from super().events()
        finally:
            self._cancel[0] = 1
            if self._task:
                self._task.wait()

    def _pack(self) -> Line:
        """The LP is over the sites held. A pass over its witnesses' rims tests it and adds more."""
        ledger, problem, held = self._ledger, self._problem, copy.copy(self._held)
        packer = Packer(self._plan, held, self._seed, self._cancel)
        meter, stretch = Meter(self._monitor.statistics), tuning().least_stretch

        def work(lower: float, upper: float) -> list[Packing]:
            end, tested = meter.work + tuning().rim_packing_share * stretch, []
            while meter.work < end and not self._cancel[0]:
                for _ in range(tuning().steps_per_rim_pass):
                    if not (packer.is_done or self._cancel[0]):
                        packer.step(lower, upper, problem.fixed)
                if not (packings := packer.to_test(lower)):
                    break
                if found := self._tested(packings[0], held):
                    packer.tested(packings[0], found)
                    tested.append(found)
                    lower = max(lower, found.bound(problem))
                if lower >= upper:
                    break
            return tested

        overrun = 0
        while not packer.is_done or held.rows is not self._held.rows:
            held.rows, before = self._held.rows, meter.work
            self._task = task = Task(partial(meter.run, work, ledger.lower, ledger.upper))
            yield "packing", stretch + overrun
            for packing in task.result(self._poll):
                ledger.prove(packing.bound(problem), packing.proof)
            # Steps that outlast their stretch must not starve the other lines.
            overrun = max(0, (meter.work - before) // tuning().rim_packing_share - stretch)
            stretch = min(stretch + stretch // 4, 1 + tuning().most_stretch // 4)

    @phase("rim pass")
    def _tested(self, packing: Packing, held: WorkingSet) -> Packing | None:
        """Weights that hold for every point. None if the search is to stop."""
        plan, shapes, (witnesses, weights, radius, bar) = self._plan, self._shapes, packing
        if not has_rims(shapes, witnesses, radius):
            return packing._replace(weights=0 * weights)
        alone = replace(plan, problem=replace(self._problem, ranks=Ranks()))
        wider = packing._replace(radius=shapes.widened(radius, 3))
        test = HeavySites(alone, wider, tuning().priced_sites + 2 * len(weights))
        for sites in rim_sites(shapes, witnesses, radius, weights, bar):
            if self._cancel[0]:
                return None
            test.keep(test.look(hold(plan, sites)))
            spend(2000 * len(sites))
        spend(20 * len(weights) ** 2)
        found, sites = test.result()
        first = max(self._problem.n_rows, held.sites.points.ids[-1] + 1)
        held.add_sites(Points.of(first + np.arange(len(sites)), sites.values))
        return found._replace(radius=radius)

    def _poll(self) -> None:
        self._cancel[0] |= self._monitor.stopped()
