"""The cover method as a strategy for the driver.

The witness loop solves the problem on a working set. Where that set is not the whole data,
rounds of that loop take turns with the passes of `lifting`.
"""

from collections.abc import Iterator, Mapping

from kcjax.cover.lifting import Lifting
from kcjax.cover.witness_loop import WitnessLoop
from kcjax.data.passes import StreamedRows
from kcjax.data.protocols import Backend
from kcref.cover.greedy import traversals
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Event
from kcref.model.arrays import Array
from kcref.model.options import Options
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.paper.numpy_backend import RUNNING_COST_ROWS

FULL_TRAVERSAL_WORK = 2**33
"""Under a limit, up to this many terms go to farthest-first on all rows before anything else."""

HEAD_START_ROUNDS = 200
"""Without a limit, the first pass waits for good centers, so that it finds the right far rows."""

ENGINE_WORK = 2 * 10**7
"""A give-up at effort 0 takes about as long as this many terms of a pass."""


class CoverSearch:
    def __init__(
        self, problem: Problem, backend: Backend, options: Options, ledger: Ledger, monitor: Monitor
    ) -> None:
        self._problem, self._options = problem, options
        self._ledger, self._monitor = ledger, monitor
        self._loop = WitnessLoop(problem, backend, options, monitor.stopped)
        self._all_rows = StreamedRows(problem, backend, monitor.stopped)
        self._lifting = Lifting(problem, backend, self._all_rows, self._loop, ledger, options.gap)
        self._carried: list[Points] = []

    def events(self) -> Iterator[Event]:
        held = self._loop.held
        self._start()
        yield "started", {"witnesses": held.table.witnesses.ids}
        while True:
            if not (held.has_all_rows and held.has_all_sites) and self._lifting.is_due():
                event = self._lifting.step()
                self._publish()
                yield event
            else:
                yield self._round()

    def _start(self) -> None:
        problem, loop, ledger = self._problem, self._loop, self._ledger
        limits = (self._options.time_limit, self._options.node_limit)
        limited = bool(problem.ranks.agree(int(limits != (None, None))))
        ledger.prove(loop.goal.least)
        if loop.goal.within is None:
            self._traverse(limited)
        for centers in self._carried or ([] if len(loop.best.centers) else [problem.fixed]):
            loop.offer(loop.extend(centers))
        loop.floor = ledger.lower
        self._lifting.require_reachable()
        self._publish()
        if ledger.incumbent is None and not limited:
            for _ in range(HEAD_START_ROUNDS):
                if self._lifting.is_due() or problem.ranks.agree(int(self._monitor.stopped())):
                    break
                self._round()
        while ledger.incumbent is None:
            self._lifting.make_pass()
            if limited and loop.goal.within is None and not self._monitor.overdue():
                self._traverse_held_rows()
                self._lifting.make_pass()
        self._publish()

    def _traverse(self, limited: bool) -> None:
        problem, held = self._problem, self._loop.held
        is_cheap = (
            problem.n_rows <= RUNNING_COST_ROWS
            and problem.n_rows * problem.k * problem.terms <= FULL_TRAVERSAL_WORK
        )
        if limited and is_cheap and not held.has_all_rows and self._ledger.incumbent is None:
            for greedy in traversals(problem, self._all_rows, self._monitor.overdue):
                greedy.record(problem, self._ledger)
                held.add_rows(greedy.visited)
                self._carried.append(greedy.solution.centers)
        self._traverse_held_rows()

    def _traverse_held_rows(self) -> None:
        loop = self._loop
        greedy = list(traversals(self._problem, loop.held.rows, self._monitor.overdue))
        for traversal in greedy:
            loop.offer(traversal.solution)
            traversal.prove(self._problem, self._ledger)
        loop.held.table.add(max(greedy, key=lambda traversal: traversal.solution.cost).visited)

    def _round(self) -> Event:
        loop, table = self._loop, self._loop.held.table
        effort = loop.schedule.next(loop.floor, loop.value).effort
        event = loop.round()
        self._ledger.nodes += 1
        self._lifting.work_since_pass += table.costs.size
        if event[0] != Verdict.COVERED.value:
            self._lifting.work_since_pass += ENGINE_WORK * 3**effort
        self._publish()
        return event

    def _publish(self) -> None:
        """What holds on the working set holds outright where that set is everything."""
        loop = self._loop
        if loop.held.has_all_rows:
            self._ledger.offer(loop.best, loop.value)
        if loop.held.has_all_sites:
            self._ledger.prove(loop.floor, loop.held.table.witnesses.ids)

    def snapshot(self) -> dict[str, Array]:
        held = self._loop.held
        return {
            "witnesses": held.table.witnesses.pack(),
            "added_rows": held.added_rows.pack(),
            "added_sites": held.added_sites.pack(),
            "centers": self._loop.best.centers.pack(),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Also takes the snapshot of a search for fewer centers, as a warm start."""
        held, witnesses = self._loop.held, Points.unpack(state["witnesses"])
        held.add_rows(Points.join(Points.unpack(state["added_rows"]), witnesses))
        held.add_sites(Points.unpack(state["added_sites"]))
        held.table.add(witnesses)
        self._carried.append(Points.unpack(state["centers"]))
        if self._ledger.incumbent:
            self._carried.append(self._ledger.incumbent.centers)
