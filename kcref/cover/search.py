"""The cover method as a strategy for the driver.

The witness loop solves the problem on a working set. Where that set is not the whole data,
passes over all rows turn its findings into bounds on the whole problem, and grow the set.
"""

import math
from collections.abc import Iterator, Mapping

from kcref.arrays import Array
from kcref.backend import Backend
from kcref.cover.masks import pack
from kcref.cover.schedule import Attempt
from kcref.cover.set_cover import Verdict
from kcref.cover.witness_loop import WitnessLoop
from kcref.driver import Event, Ledger
from kcref.monitor import Monitor
from kcref.options import Options
from kcref.paper.farthest_first import greedy_bound, record, traversals
from kcref.passes import RUNNING_COST_ROWS, FarRows, StreamedRows, UsefulSites
from kcref.points import Points
from kcref.problem import Problem
from kcref.tolerance import ROUNDING

FULL_TRAVERSAL_WORK = 2**33
"""Under a limit, up to this many terms go to farthest-first on all rows before anything else."""

HEAD_START_ROUNDS = 200
"""Without a limit, the first pass waits for good centers, so that it finds the right far rows."""

PASSES_BEFORE_SETTLING = 3

ENGINE_WORK = 2 * 10**7
"""A give-up at effort 0 takes about as long as this many terms of a pass."""


class CoverSearch:
    def __init__(
        self, problem: Problem, backend: Backend, options: Options, ledger: Ledger, monitor: Monitor
    ) -> None:
        self._problem, self._backend, self._options = problem, backend, options
        self._ledger, self._monitor = ledger, monitor
        self._loop = WitnessLoop(problem, backend, options, monitor.stopped)
        self._all_rows = StreamedRows(problem, backend, monitor.stopped)
        self._carried: list[Points] = []
        self._passes = self._work_since_pass = 0
        self._site_limit = 20_000

    def events(self) -> Iterator[Event]:
        held = self._loop.held
        self._start()
        yield "started", {"witnesses": held.table.witnesses.ids}
        while True:
            if not (held.has_all_rows and held.has_all_sites) and self._pass_is_due():
                yield self._pass()
            else:
                yield self._round()

    def _start(self) -> None:
        problem, loop, ledger = self._problem, self._loop, self._ledger
        limits = (self._options.time_limit, self._options.node_limit)
        limited = bool(problem.team.agree(int(limits != (None, None))))
        ledger.prove(loop.goal.least)
        if loop.goal.within is None:
            self._traverse(limited)
        for centers in self._carried or ([] if len(loop.best.centers) else [problem.fixed]):
            loop.offer(loop.extend(centers))
        loop.floor = ledger.lower
        self._require_reachable()
        self._publish()
        if ledger.incumbent is None and not limited:
            for _ in range(HEAD_START_ROUNDS):
                if self._pass_is_due() or problem.team.agree(int(self._monitor.stopped())):
                    break
                self._round()
        while ledger.incumbent is None:
            self._pass()
            if limited and loop.goal.within is None and not self._monitor.overdue():
                self._traverse_held_rows()
                self._pass()

    def _traverse(self, limited: bool) -> None:
        problem, held = self._problem, self._loop.held
        is_cheap = (
            problem.n_rows <= RUNNING_COST_ROWS
            and problem.n_rows * problem.k * problem.terms <= FULL_TRAVERSAL_WORK
        )
        if limited and is_cheap and not held.has_all_rows and self._ledger.incumbent is None:
            for greedy in traversals(problem, self._all_rows, self._monitor.overdue):
                record(problem, self._ledger, greedy)
                held.add_rows(greedy.visited)
                self._carried.append(greedy.solution.centers)
        self._traverse_held_rows()

    def _traverse_held_rows(self) -> None:
        loop = self._loop
        greedy = list(traversals(self._problem, loop.held.rows, self._monitor.overdue))
        for traversal in greedy:
            loop.offer(traversal.solution)
            self._ledger.prove(*greedy_bound(self._problem, traversal))
        loop.held.table.add(max(greedy, key=lambda traversal: traversal.solution.cost).visited)

    def _round(self) -> Event:
        loop, table = self._loop, self._loop.held.table
        effort = loop.schedule.next(loop.floor, loop.value).effort
        event = loop.round()
        self._ledger.nodes += 1
        self._work_since_pass += table.costs.size
        if event[0] != Verdict.COVERED.value:
            self._work_since_pass += ENGINE_WORK * 3**effort
        self._publish()
        return event

    def _publish(self) -> None:
        """What holds on the working set holds outright where that set is everything."""
        loop = self._loop
        if loop.held.has_all_rows:
            self._ledger.offer(loop.best, loop.value)
        if loop.held.has_all_sites:
            self._ledger.prove(loop.floor, loop.held.table.witnesses.ids)

    def _pass_is_due(self) -> bool:
        """When the working set is solved, or has had as much work as a pass would take."""
        problem, loop = self._problem, self._loop
        points = len(loop.best.centers) + len(loop.held.table.witnesses)
        pass_work = max(problem.n_rows, problem.n_sites) * problem.terms * points
        return loop.is_closed or self._work_since_pass >= pass_work // problem.team.size

    def _pass(self) -> Event:
        """Measure the best centers on all rows, and test the floor against all sites."""
        problem, loop, ledger, held = self._problem, self._loop, self._ledger, self._loop.held
        claim = self._bound_to_test()
        far, useful = None, None
        if not held.has_all_rows:
            far = FarRows(problem, loop.best.centers, len(problem.sample) // problem.team.size)
        if claim is not None:
            radius = loop.goal.question(loop.goal.below(claim))[1]
            unserved = held.table.unserved(radius)
            masks = pack((held.table.costs <= radius)[unserved].T)
            # Masks taken a little inside the radius are contained in the table's, rounding or not.
            witnesses, radius = held.table.witnesses[unserved], radius * (1 - ROUNDING)
            useful = UsefulSites(problem, self._backend, witnesses, radius, masks, self._site_limit)
        problem.team.agree(0, loop.best.centers.ids.tolist(), claim, len(held.table.witnesses))
        self._passes, self._work_since_pass = self._passes + 1, 0
        if not self._all_rows.scan(far, useful, may_abort=ledger.incumbent is not None):
            return "pass", {}
        if far:
            solution, far_rows = far.result()
            if ledger.incumbent is None and not held.has_all_sites:
                # The sample's witnesses lie inside the true far rows, and would only slow passes.
                held.forget_witnesses()
                loop.floor = ledger.lower
            if math.isfinite(value := loop.goal.value(solution)) or loop.goal.within is None:
                ledger.offer(solution, value)
            held.add_rows(far_rows)
            loop.remeasure(*([ledger.incumbent.centers] if ledger.incumbent else []))
            self._require_reachable()
        if useful and claim is not None:
            self._test_bound(claim, useful)
        self._publish()
        return "pass", {"rows": len(held.rows.points), "sites": len(held.table.sites)}

    def _bound_to_test(self) -> float | None:
        loop, lower = self._loop, self._ledger.lower
        # Before the first pass has found the far rows, the floor is too low to be worth testing.
        if loop.held.has_all_sites or loop.floor <= lower or self._ledger.incumbent is None:
            return None
        claim = min(loop.floor, loop.value)
        if loop.goal.within is None and math.isfinite(claim):
            # The floor is tight for the sites held, so new sites often break it. A little lower
            # it tends to hold, which gives a long search a good bound early.
            settles = self._passes >= PASSES_BEFORE_SETTLING and lower < claim * 0.8
            enough = loop.value * (1 - self._options.gap * (1 - 1e-6))
            claim = min(claim, enough, claim * 0.97 if settles else claim)
        return claim

    def _test_bound(self, claim: float, useful: UsefulSites) -> None:
        """With a site for every maximal mask, a refutation on the sites held is one for all."""
        loop, ledger = self._loop, self._ledger
        sites, _, complete = useful.result()
        if not complete and loop.is_closed:
            self._site_limit *= 2
        loop.held.add_sites(sites)
        loop.floor = ledger.lower
        witnesses = loop.held.table.witnesses.ids
        verdict = loop.ask(Attempt(loop.goal.below(claim), loop.proof_effort + 1))
        if verdict is Verdict.REFUTED and complete:
            ledger.prove(claim, witnesses)
        elif verdict is Verdict.COVERED:
            loop.schedule.sites_changed()

    def _require_reachable(self) -> None:
        """With a radius to keep to, name the row that no site can serve within it."""
        problem, loop = self._problem, self._loop
        if loop.goal.within is None or math.isfinite(loop.value) or problem.sites is None:
            return
        far = FarRows(problem, problem.sites)
        self._all_rows.scan(far, None)
        solution, rows = far.result()
        row, least = rows.ids[problem.outliers], problem.metric.radius(solution.cost)
        advice = f"; the least workable radius is {least:.15g}" if least < math.inf else ""
        raise ValueError(
            f"no site is within radius {problem.radius_limit:.15g} of demand row {row}{advice}"
        )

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
