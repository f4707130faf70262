"""Set cover by row and column generation, as a formulation.

The restricted master is searched for covers on one thread, and for packing weights on another.
Where the working set is not the whole data, passes take turns with them.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import TypeVar

import numpy as np

from kcjax.cover.master import RestrictedMaster
from kcjax.cover.passing import Passing
from kcjax.cover.second_thread import SecondThread
from kcjax.cover.separated_groups import separated_groups
from kcjax.cover.summary import WeightedSummary
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import Meter, phase
from kcjax.parallel.threads import Background
from kcjax.plan import Plan
from kcjax.streaming.passes import Passes
from kcjax.streaming.streamed import StreamedRows
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor, Stopped
from kcref.model.options import Options
from kcref.model.points import Points
from kcref.rows.arrays import Array
from kcref.search.findings import Bounded, Feasible, Finding
from kcref.search.greedy import findings_of
from kcref.search.levels import Attempt, Levels
from kcref.search.loop import Formulation, Task

T = TypeVar("T")


class ColumnGeneration(Formulation, Task):
    """Its one task lifts what the master has found. The master has levels of its own."""

    def __init__(
        self, plan: Plan, options: Options, ledger: Ledger, monitor: Monitor, threads: int = 2
    ) -> None:
        self._threads = threads
        self._plan = plan
        self._problem = plan.problem
        self._ledger = ledger
        self._seed = options.seed
        self._monitor = monitor
        limits = options.time_limit, options.node_limit
        self._is_limited = bool(plan.problem.ranks.agree(int(limits != (None, None))))
        milliseconds = int(1000 * min(options.time_limit or math.inf, 1e9))
        self._allowance = 1e6 * plan.problem.ranks.agree(milliseconds)
        """The time limit, as work."""
        self._cancel = np.zeros(1, np.int64)
        self._carried: list[Points] = []
        self._last_pass = 0
        self._first_bound = 0.0
        self._meter = Meter(monitor.statistics, self._cancel)
        self._aside = Meter(monitor.statistics)
        self.levels = Levels(ledger.goal)
        self._aside.run(self._build, options.gap, options.seed)

    def start(self) -> Iterator[Finding]:
        return self._metered(self._start())

    def tasks(self) -> list[Task]:
        if not (self._is_limited and self._plan.suits_a_summary):
            return [self]
        given = self.passes, self._held, self._ledger, self._poll, self._seed
        return [WeightedSummary(self._plan, *given, Meter(self._monitor.statistics)), self]

    def detail(self) -> Mapping[str, Array]:
        return {"witnesses": self._master.witnesses.points.ids}

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        return self._metered(self._turn())

    def close(self) -> None:
        self._cancel[0] = 1
        self._second.wait()

    def _metered(self, findings: Iterator[Finding]) -> Iterator[Finding]:
        yield from self._aside.each(findings)
        self.work = self._meter.work + self._aside.work

    def _turn(self) -> Iterator[Finding]:
        self.has_asked = False
        if self._passing.unconfirmed is not None:
            self.event = "confirming", {}
            yield from self._on_first_thread(self._passing.confirm) or ()
        elif self._is_pass_due():
            self.event = "passed", {}
            self._second.join(self._poll)
            if not self._problem.ranks.agree(int(self._poll())):
                yield from self._make_pass()
        else:
            self._round()
        yield from self._lifted()

    @property
    def _floor(self) -> float:
        """The first bound under outliers is far too low to steer the levels by."""
        return self._ledger.lower if self._ledger.lower > self._first_bound else 0.0

    @property
    def _spacing(self) -> float:
        """What the last pass has not seen is lost at the limit."""
        most = max(tuning().least_pass_spacing, tuning().spacing_share * self._allowance)
        return self._passing.spacing if self._held.is_whole else min(self._passing.spacing, most)

    def _is_pass_due(self) -> bool:
        has_waited = self._meter.work - self._last_pass >= self._spacing
        is_due = self._master.is_closed or (has_waited and self._second.is_idle)
        return is_due and not self._held.is_whole

    def _round(self) -> None:
        if self._threads > 1:
            self._second.start(self._floor, self._spacing)
        self.event = self._on_first_thread(self._master.round) or ("stopped", {})
        self.has_asked = True
        if self._second.is_due or self._cancel[0]:
            self._second.join(self._poll)

    def _make_pass(self) -> Iterator[Finding]:
        yield from self._lifted()
        yield from self._passing.make()
        self._last_pass = self._meter.work

    def _lifted(self) -> Iterator[Finding]:
        """What holds on the working set holds outright where that set is everything."""
        master, packer = self._master, self._second.packer
        if self._held.has_all_rows:
            yield Feasible(master.best)
        if self._held.has_all_sites:
            yield Bounded(master.ledger.lower, master.ledger.reason)
            if self._second.is_idle and packer.found and packer.floor > self._ledger.lower:
                yield packer.found.refutation(self._problem)
        master.learn_bound(self._floor)

    def _on_first_thread(self, work: Callable[[], T]) -> T | None:
        """The calling thread stays free for signals, the clock and MPI."""
        try:
            return Background(lambda: self._meter.run(work)).result(self._poll)
        except Stopped:
            return None

    def _poll(self, pass_share: float | None = None) -> bool:
        """Pass a stop on to the native loops."""
        if stopped := self._monitor.stopped(pass_share):
            self._cancel[0] = 1
        return stopped

    def _build(self, gap: float, seed: int) -> None:
        plan, cancel = self._plan, self._cancel
        self.passes = passes = Passes(plan, self._poll)
        self._held = held = WorkingSet(
            plan, passes.lattice.shared_net() if passes.lattice else None
        )
        if plan.holds_rows and plan.may_sort and self._problem.ranks.size == 1:
            passes.index = held.rows
        self._master = master = RestrictedMaster(plan, held, gap, seed, cancel, proves=True)
        self._second = SecondThread(plan, held, master, self._meter, seed, cancel, self._allowance)
        self._passing = Passing(plan, passes, held, master, self._second.packer, self._ledger, gap)

    def _start(self) -> Iterator[Finding]:
        """Farthest-first gives the first witnesses, and a pass the first incumbent."""
        problem, master, ledger = self._problem, self._master, self._ledger
        if master.goal.seeks_radius:
            yield from self._traverse_all_rows()
            yield from self._traverse_held_rows()
            if problem.outliers and self._is_limited and not self._monitor.overdue():
                for bounded in separated_groups(self._plan, self._held.rows):
                    self._first_bound = bounded.bound
                    yield bounded
        carried = self._carried + ([ledger.incumbent.centers] if ledger.incumbent else [])
        for centers in carried or ([] if len(master.best.centers) else [problem.fixed]):
            master.offer(master.extend(centers))
        if not (problem.outliers or self._held.is_whole or master.has_few_centers):
            master.witnesses.add(self._held.net(), 1)
        self._held.add_sites(master.best.centers)
        master.take_new_sites()
        self._passing.require_reachable()
        yield from self._lifted()
        is_slow = self._plan.passes != "resident"
        if ledger.incumbent is None:
            self._passing.survey()
        if ledger.incumbent is None and is_slow and not self._is_limited:
            # The first pass waits for good centers, so that it finds the right far rows.
            for _ in range(tuning().rounds_before_a_pass):
                if problem.ranks.agree(int(self._poll())) or self._is_pass_due():
                    break
                self._round()
            self._second.join(self._poll)
        while ledger.incumbent is None:
            yield from self._make_pass()
            is_greedy = master.goal.seeks_radius and self._plan.passes != "lattice"
            if is_greedy and (self._is_limited or not is_slow) and not self._monitor.overdue():
                yield from self._traverse_held_rows()
                yield from self._make_pass()
        yield from self._lifted()

    def _traverse_all_rows(self) -> Iterator[Finding]:
        """Under a limit, so that the answer is no worse than `farthest_first`."""
        problem, ledger = self._problem, self._ledger
        is_cheap = problem.n_rows * problem.k * problem.terms <= tuning().full_traversal_terms
        if self._is_limited and is_cheap and not self._held.has_all_rows and not ledger.incumbent:
            for greedy in StreamedRows(self._plan).traversals(self._monitor.overdue):
                yield from findings_of(greedy, problem)
                self._held.add_rows(greedy.visited)

    @phase("farthest-first")
    def _traverse_held_rows(self) -> list[Finding]:
        master, held, problem = self._master, self._held, self._problem
        # It picks the outliers, from any start.
        count = 1 if master.is_on_sample else None
        greedy = list(islice(held.rows.traversals(self._monitor.overdue), count))
        for traversal in greedy:
            master.offer(traversal.solution)
        master.witnesses.add(max(greedy, key=lambda traversal: traversal.solution.cost).visited, 1)
        # A sample of the sites would miss the remote ones.
        held.add_sites(Points.join(*(traversal.solution.centers for traversal in greedy)))
        master.take_new_sites()
        return [Bounded(*traversal.bound(problem)) for traversal in greedy]

    def snapshot(self) -> dict[str, Array]:
        return {
            "witnesses": self._master.witnesses.points.pack(),
            "added_rows": self._held.added_rows.pack(),
            "added_sites": self._held.added_sites.pack(),
            "centers": self._master.best.centers.pack(),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Also takes the snapshot of the plain search, or of a search for fewer centers."""
        held = self._held
        saved = {name: Points.unpack(state[name]) for name in state}
        witnesses = saved["witnesses"]
        held.add_rows(Points.join(saved.get("added_rows", witnesses), witnesses))
        self._master.witnesses.add(witnesses, 1)
        if "centers" in saved:
            held.add_sites(saved["added_sites"])
            self._carried.append(saved["centers"])
