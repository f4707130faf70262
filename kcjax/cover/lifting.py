"""Passes that lift the working set's findings to bounds on the whole problem, and grow the set."""

import math

from kcjax.cover.schedule import Attempt
from kcjax.cover.witness_loop import WitnessLoop
from kcjax.data.collectors import FarAndNearRows, FarRows, UsefulSites
from kcjax.data.passes import StreamedRows
from kcjax.data.protocols import Backend
from kcref.cover.goal import unreachable_within
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Ledger
from kcref.driver.protocols import Event
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.tolerance import ROUNDING, closing_bound

PASSES_BEFORE_SETTLING = 3


class Lifting:
    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        rows: StreamedRows,
        loop: WitnessLoop,
        ledger: Ledger,
        gap: float,
    ) -> None:
        self._problem, self._backend, self._rows = problem, backend, rows
        self._loop, self._ledger, self._gap = loop, ledger, gap
        self._passes = self.work_since_pass = 0
        self._site_limit = 20_000
        self._near_rows: Points | None = None
        self._measured: set[int] = set()

    def is_due(self) -> bool:
        """When the working set is solved, or has had as much work as a pass would take."""
        problem, loop = self._problem, self._loop
        points = len(loop.best.centers) + len(loop.held.table.witnesses)
        pass_work = max(problem.n_rows, problem.n_sites) * problem.terms * points
        return loop.is_closed or self.work_since_pass >= pass_work // problem.ranks.size

    def step(self) -> Event:
        """A pass; but first the last one's near rows, because better sites there save a pass."""
        near_rows, self._near_rows = self._near_rows, None
        claim, loop = self._bound_to_test(may_settle=False), self._loop
        # New sites void the floor's proof, so it must be quick to make again.
        if near_rows is None or claim is None or not loop.is_closed or loop.proof_effort:
            return self.make_pass()
        self._problem.ranks.agree(0, claim, len(loop.held.table.witnesses))
        useful = self._site_collector(claim)
        useful.offer(near_rows)
        self._test_bound(claim, useful, saw_all_sites=False)
        return "near", self._sizes()

    def make_pass(self) -> Event:
        """Measure the best centers on all rows, and test the floor against all sites."""
        problem, loop, ledger, held = self._problem, self._loop, self._ledger, self._loop.held
        claim = self._bound_to_test(may_settle=self._passes >= PASSES_BEFORE_SETTLING)
        centers = loop.best.centers
        far = None
        if not held.has_all_rows and (claim is None or set(centers.ids) != self._measured):
            # A pass that examines every site leaves nothing to find among its near rows.
            keeps_near = claim is None and problem.sites is None
            far = FarAndNearRows(problem, self._backend, centers, keeps_near)
        useful = None if claim is None else self._site_collector(claim)
        problem.ranks.agree(0, centers.ids.tolist(), claim, len(held.table.witnesses))
        self._passes, self.work_since_pass = self._passes + 1, 0
        if not self._rows.scan(far, useful, may_abort=ledger.incumbent is not None):
            return "pass", {}
        if far:
            self._take_rows(far)
        if useful and claim is not None:
            self._test_bound(claim, useful, saw_all_sites=True)
        return "pass", self._sizes()

    def require_reachable(self) -> None:
        """With a radius to keep to, name the row that no site can serve within it."""
        problem, loop = self._problem, self._loop
        if loop.goal.within is None or math.isfinite(loop.value) or problem.sites is None:
            return
        far = FarRows(problem, problem.sites)
        self._rows.scan(far, None)
        solution, rows = far.result()
        raise unreachable_within(problem, rows.ids[problem.outliers], solution.cost)

    def _sizes(self) -> dict[str, int]:
        held = self._loop.held
        return {"rows": len(held.rows.points), "sites": len(held.table.sites)}

    def _take_rows(self, far: FarAndNearRows) -> None:
        loop, ledger, held = self._loop, self._ledger, self._loop.held
        solution, far_rows = far.result()
        if ledger.incumbent is None and not held.has_all_sites:
            # The sample's witnesses lie inside the true far rows, and would only slow passes.
            held.forget_witnesses()
            loop.floor = ledger.lower
        if math.isfinite(value := loop.goal.value(solution)) or loop.goal.within is None:
            ledger.offer(solution, value)
        held.add_rows(far_rows)
        loop.remeasure(*([ledger.incumbent.centers] if ledger.incumbent else []))
        self.require_reachable()
        self._near_rows, self._measured = far.near_rows(), set(solution.centers.ids)

    def _bound_to_test(self, may_settle: bool) -> float | None:
        loop, lower = self._loop, self._ledger.lower
        # Before the first pass has found the far rows, the floor is too low to be worth testing.
        if loop.held.has_all_sites or loop.floor <= lower or self._ledger.incumbent is None:
            return None
        claim = min(loop.floor, loop.value)
        if loop.goal.within is None and math.isfinite(claim):
            # The floor is tight for the sites held, so new sites often break it. A little lower
            # it tends to hold, which gives a long search a good bound early.
            settles = may_settle and lower < claim * 0.8
            enough = closing_bound(loop.value, self._gap)
            claim = min(claim, enough, claim * 0.97 if settles else claim)
        return claim

    def _site_collector(self, claim: float) -> UsefulSites:
        goal, table = self._loop.goal, self._loop.held.table
        radius = goal.question(goal.below(claim))[1]
        witnesses, screens = table.witnesses[table.unserved(radius)], table.screens(radius)
        # Masks taken a little inside the radius are contained in the table's, rounding or not.
        inner, limit = radius * (1 - ROUNDING), self._site_limit
        return UsefulSites(self._problem, self._backend, witnesses, inner, screens, limit)

    def _test_bound(self, claim: float, useful: UsefulSites, saw_all_sites: bool) -> None:
        """With a site for every maximal mask, a refutation on the sites held is one for all."""
        loop, ledger = self._loop, self._ledger
        sites, _, complete = useful.result()
        if not complete and loop.is_closed:
            self._site_limit *= 2
        loop.held.add_sites(sites)
        loop.floor = ledger.lower
        witnesses = loop.held.table.witnesses.ids
        verdict = loop.ask(Attempt(loop.goal.below(claim), loop.proof_effort + 1))
        if verdict is Verdict.REFUTED and complete and saw_all_sites:
            ledger.prove(claim, witnesses)
        elif verdict is Verdict.COVERED:
            loop.schedule.sites_changed(0.0 if loop.proof_effort else claim)
