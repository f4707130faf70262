"""The one loop of the default method, as a strategy for the driver.

A small table of witnesses and sites is searched for covers on one thread, and for packing weights
on another. Where the working set is not the whole data, passes take turns with them.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from kcjax.cover.passing import Passing
from kcjax.cover.rounds import Rounds
from kcjax.cover.second_thread import SecondThread
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import Meter, phase
from kcjax.parallel.threads import Task
from kcjax.plan import Plan
from kcjax.streaming.passes import Passes
from kcjax.streaming.streamed import StreamedRows
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor, Stopped
from kcref.driver.protocols import Event
from kcref.model.options import Options
from kcref.model.points import Points
from kcref.rows.arrays import Array

T = TypeVar("T")


class CoverSearch:
    def __init__(
        self, plan: Plan, options: Options, ledger: Ledger, monitor: Monitor, threads: int = 2
    ) -> None:
        self._threads = threads
        self._plan, self._problem, self._ledger, self._monitor = plan, plan.problem, ledger, monitor
        limits = options.time_limit, options.node_limit
        self._is_limited = bool(plan.problem.ranks.agree(int(limits != (None, None))))
        self._cancel, self._carried, self._last_pass = np.zeros(1, np.int64), list[Points](), 0
        self._meter, self._aside = (
            Meter(monitor.statistics, self._cancel),
            Meter(monitor.statistics),
        )
        self._aside.run(self._build, options.gap, options.seed)

    @property
    def work(self) -> int:
        return self._meter.work + self._aside.work

    def events(self) -> Iterator[Event]:
        try:
            self._aside.run(self._start)
            yield "started", {"witnesses": self._loop.witnesses.points.ids}
            while True:
                yield self._aside.run(self._turn)
        finally:
            self._cancel[0] = 1
            self._second.wait()

    def _turn(self) -> Event:
        if self._passing.unconfirmed is not None:
            self._on_first_thread(self._passing.confirm)
            event: Event = "confirming", {}
        elif self._is_pass_due():
            self._second.join(self._poll)
            if not self._problem.ranks.agree(int(self._poll())):
                self._make_pass()
            event = "passed", {}
        else:
            event = self._round()
        self._publish()
        return event

    def _is_pass_due(self) -> bool:
        has_waited = self._meter.work - self._last_pass >= self._passing.spacing
        is_due = self._loop.is_closed or (has_waited and self._second.is_idle)
        return is_due and not self._held.is_whole

    def _round(self) -> Event:
        if self._threads > 1:
            self._second.start(self._ledger.lower, self._passing.spacing)
        event = self._on_first_thread(self._loop.round) or ("stopped", {})
        self._ledger.nodes += 1
        if self._second.is_due or self._cancel[0]:
            self._second.join(self._poll)
        return event

    def _make_pass(self) -> None:
        self._publish()
        self._passing.make()
        self._last_pass = self._meter.work

    def _publish(self) -> None:
        """What holds on the working set holds outright where that set is everything."""
        loop, ledger, packer = self._loop, self._ledger, self._second.packer
        if self._held.has_all_rows:
            ledger.offer(loop.best, loop.value)
        if self._held.has_all_sites:
            ledger.prove(loop.refutation.bound, loop.refutation.reason)
            if self._second.is_idle and packer.found:
                ledger.prove(packer.floor, packer.found.proof)
        loop.learn_bound(ledger.lower)

    def _on_first_thread(self, work: Callable[[], T]) -> T | None:
        """The calling thread stays free for signals, the clock and MPI."""
        try:
            return Task(lambda: self._meter.run(work)).result(self._poll)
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
        self._loop = loop = Rounds(plan, held, gap, seed, cancel, proves=True)
        self._second = SecondThread(plan, held, loop, self._meter, seed, cancel)
        self._passing = Passing(plan, passes, held, loop, self._second.packer, self._ledger, gap)

    def _start(self) -> None:
        """Farthest-first gives the first witnesses, and a pass the first incumbent."""
        problem, loop, ledger = self._problem, self._loop, self._ledger
        ledger.prove(loop.goal.least)
        if loop.goal.within is None:
            self._traverse_all_rows()
            self._traverse_held_rows()
        carried = self._carried + ([ledger.incumbent.centers] if ledger.incumbent else [])
        for centers in carried or ([] if len(loop.best.centers) else [problem.fixed]):
            loop.offer(loop.extend(centers))
        self._held.add_sites(loop.best.centers)
        loop.take_new_sites()
        self._passing.require_reachable()
        self._publish()
        is_dear = self._plan.passes != "resident"
        if ledger.incumbent is None and is_dear and not self._is_limited:
            # The first pass waits for good centers, so that it finds the right far rows.
            for _ in range(tuning().rounds_before_a_pass):
                if problem.ranks.agree(int(self._poll())) or self._is_pass_due():
                    break
                self._round()
            self._second.join(self._poll)
        while ledger.incumbent is None:
            self._make_pass()
            is_greedy = loop.goal.within is None and self._plan.passes != "lattice"
            if is_greedy and (self._is_limited or not is_dear) and not self._monitor.overdue():
                self._traverse_held_rows()
                self._make_pass()
        self._publish()

    def _traverse_all_rows(self) -> None:
        """Under a limit, so that the answer is no worse than `farthest_first`."""
        problem, ledger = self._problem, self._ledger
        is_cheap = problem.n_rows * problem.k * problem.terms <= tuning().full_traversal_terms
        if self._is_limited and is_cheap and not self._held.has_all_rows and not ledger.incumbent:
            for greedy in StreamedRows(self._plan).traversals(self._monitor.overdue):
                greedy.record(problem, ledger)
                self._held.add_rows(greedy.visited)

    @phase("farthest-first")
    def _traverse_held_rows(self) -> None:
        loop, held, problem = self._loop, self._held, self._problem
        greedy = list(held.rows.traversals(self._monitor.overdue))
        for traversal in greedy:
            loop.offer(traversal.solution)
            traversal.prove(problem, self._ledger)
        loop.witnesses.add(max(greedy, key=lambda traversal: traversal.solution.cost).visited, 1)
        # A sample of the sites would miss the remote ones.
        held.add_sites(Points.join(*(traversal.solution.centers for traversal in greedy)))
        loop.take_new_sites()

    def snapshot(self) -> dict[str, Array]:
        return {
            "witnesses": self._loop.witnesses.points.pack(),
            "added_rows": self._held.added_rows.pack(),
            "added_sites": self._held.added_sites.pack(),
            "centers": self._loop.best.centers.pack(),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Also takes the snapshot of the plain loop, or of a search for fewer centers."""
        held, saved = self._held, {name: Points.unpack(state[name]) for name in state}
        witnesses = saved["witnesses"]
        held.add_rows(Points.join(saved.get("added_rows", witnesses), witnesses))
        self._loop.witnesses.add(witnesses, 1)
        if "centers" in saved:
            held.add_sites(saved["added_sites"])
            self._carried.append(saved["centers"])
