"""The tuned witness method as a strategy for the driver.

Rounds of the witness loop solve the problem on a working set, while a second thread raises the
packing bound. Where that set is not the whole data, both take turns with the passes of `lifting`.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from kcjax.cover.lifting import Lifting
from kcjax.cover.rounds import Rounds
from kcjax.cover.second_thread import SecondThread
from kcjax.cover.working_set import WorkingSet, fits_in_memory
from kcjax.data.lattice import Lattice, lattice_cells
from kcjax.data.passes import Passes
from kcjax.data.streamed import StreamedRows
from kcjax.parallel.threads import Task
from kcref.cover.greedy import traversals
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Event
from kcref.model.arrays import Array
from kcref.model.options import Options
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.paper.alg2_farthest_first import starting_rows

if TYPE_CHECKING:
    from kcjax.kernels.device import Device

FULL_TRAVERSAL_WORK = 2**25
"""Under a limit, up to this many terms go to farthest-first on all rows before anything else."""

HEAD_START_ROUNDS = 200
"""Without a limit, the first pass waits for good centers, so that it finds the right far rows."""


class CoverSearch:
    def __init__(
        self,
        problem: Problem,
        device: "Callable[[], Device] | None",
        options: Options,
        ledger: Ledger,
        monitor: Monitor,
    ) -> None:
        self._problem, self._options, self._ledger, self._monitor = (
            problem,
            options,
            ledger,
            monitor,
        )
        cells = None if fits_in_memory(problem) else lattice_cells(problem)
        lattice = Lattice(problem, cells, monitor.stopped) if cells else None
        held = WorkingSet(problem, lattice.shared_net() if lattice else problem.sample[:0])
        self._cancel = np.zeros(1, np.int64)
        self._loop = Rounds(problem, held, options.gap, options.seed, self._cancel, proves=True)
        self._second = SecondThread(problem, self._loop, options.seed, self._cancel)
        self._passes = Passes(problem, device, lattice, self._poll)
        self._lifting = Lifting(self._passes, self._loop, self._second.packer, ledger, options.gap)
        self._carried: list[Points] = []

    def events(self) -> Iterator[Event]:
        try:
            self._start()
            yield "started", {"witnesses": self._loop.witnesses.points.ids}
            while True:
                is_due = not self._loop.held.is_whole and self._lifting.is_due()
                yield self._lift() if is_due else self._round()
        finally:
            self._cancel[0] = 1
            self._second.wait()

    def _poll(self, pass_share: float | None = None) -> bool:
        """Pass a stop on to the native loops."""
        if stopped := self._monitor.stopped(pass_share):
            self._cancel[0] = 1
        return stopped

    def _start(self) -> None:
        problem, loop, ledger = self._problem, self._loop, self._ledger
        limits = (self._options.time_limit, self._options.node_limit)
        limited = bool(problem.ranks.agree(int(limits != (None, None))))
        ledger.prove(loop.goal.least)
        if loop.goal.within is None:
            self._traverse(limited)
        carried = self._carried + ([ledger.incumbent.centers] if ledger.incumbent else [])
        for centers in carried or ([] if len(loop.best.centers) else [problem.fixed]):
            loop.offer(loop.extend(centers))
        loop.floor = ledger.lower
        self._lifting.require_reachable()
        self._publish()
        if ledger.incumbent is None and not limited:
            for _ in range(HEAD_START_ROUNDS):
                if problem.ranks.agree(int(self._poll())) or self._lifting.is_due():
                    break
                self._round()
            self._second.join(self._poll)
        while ledger.incumbent is None:
            self._lifting.make_pass()
            is_greedy = limited and loop.goal.within is None and not self._passes.lattice
            if is_greedy and not self._monitor.overdue():
                self._traverse_held_rows()
                self._lifting.make_pass()
        self._publish()

    def _traverse(self, limited: bool) -> None:
        problem, held = self._problem, self._loop.held
        is_cheap = problem.n_rows * problem.k * problem.terms <= FULL_TRAVERSAL_WORK
        if limited and is_cheap and not held.has_all_rows and self._ledger.incumbent is None:
            rows = StreamedRows(problem, None)
            for greedy in traversals(problem, rows, self._monitor.overdue):
                greedy.record(problem, self._ledger)
                held.add_rows(greedy.visited)
        self._traverse_held_rows()

    def _traverse_held_rows(self) -> None:
        loop = self._loop
        starts = starting_rows(self._problem, self._monitor.overdue)
        greedy = [loop.held.rows.traverse(self._problem.fixed, row) for row in starts]
        for traversal in greedy:
            loop.offer(traversal.solution)
            traversal.prove(self._problem, self._ledger)
        loop.witnesses.add(max(greedy, key=lambda traversal: traversal.solution.cost).visited, 1)
        # A sample of the sites would miss the remote ones.
        loop.held.add_sites(Points.join(*(traversal.solution.centers for traversal in greedy)))

    def _round(self) -> Event:
        self._second.start(self._ledger.lower)
        event = Task(self._loop.round).result(self._poll)
        self._ledger.nodes += 1
        self._publish()
        if self._second.is_due or self._cancel[0]:
            self._second.join(self._poll)
            self._publish()
        return event

    def _lift(self) -> Event:
        self._second.join(self._poll)
        if self._problem.ranks.agree(int(self._poll())):
            return "pass", {}
        self._publish()
        event = self._lifting.step()
        self._publish()
        return event

    def _publish(self) -> None:
        """What holds on the working set holds outright where that set is everything."""
        loop, ledger = self._loop, self._ledger
        if loop.held.has_all_rows:
            ledger.offer(loop.best, loop.value)
        if loop.held.has_all_sites:
            ledger.prove(loop.floor, loop.proof or loop.refuted)
            if packing := self._second.packing:
                ledger.prove(packing[0], packing[1].proof)
        elif (lattice := self._passes.lattice) and lattice.is_whole and self._net_is_sites:
            # Every site shares a cell with one that is held, so it is at most two slacks better.
            ledger.prove(
                lattice.widened(lattice.widened(loop.floor, -1), -1), loop.proof or loop.refuted
            )
        loop.floor = max(loop.floor, ledger.lower)

    @property
    def _net_is_sites(self) -> bool:
        loop = self._loop
        return (
            self._problem.sites is None and loop.goal.within is None and not loop.held.has_all_rows
        )

    def snapshot(self) -> dict[str, Array]:
        held = self._loop.held
        return {
            "witnesses": self._loop.witnesses.points.pack(),
            "added_rows": held.added_rows.pack(),
            "added_sites": held.added_sites.pack(),
            "centers": self._loop.best.centers.pack(),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Also takes the snapshot of the plain loop, or of a search for fewer centers."""
        held, saved = self._loop.held, {name: Points.unpack(state[name]) for name in state}
        witnesses = saved["witnesses"]
        held.add_rows(Points.join(saved.get("added_rows", witnesses), witnesses))
        self._loop.witnesses.add(witnesses, 1)
        if "centers" in saved:
            held.add_sites(saved["added_sites"])
            self._carried.append(saved["centers"])
