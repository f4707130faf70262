"""Passes that lift the working set's findings to bounds on the whole problem, and grow the set."""

import math

from kcjax.cover.packer import Packer
from kcjax.cover.portfolio import TREE_SETS
from kcjax.cover.rounds import Rounds
from kcjax.cover.schedule import Attempt
from kcjax.cover.site_collectors import HeavySites, UsefulSites
from kcjax.data.far_rows import FarAndNearRows, FarRows, RowsByCell, just_below
from kcjax.data.passes import Passes
from kcjax.parallel.threads import Task
from kcref.cover.goal import unreachable_within
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Ledger
from kcref.driver.protocols import Event
from kcref.model.points import Points
from kcref.model.tolerance import closing_bound

FEW_WITNESSES = 1024
"""With more, a refutation is tested against all sites only if it ends the search."""
FAR_SHARE = 0.99
"""With a lattice, a pass keeps rows from this share of the radius on the rows held."""
LATTICE_WORK_PER_ROW, WORK_PER_PASS = 30, 600_000_000


class Lifting:
    def __init__(
        self, passes: Passes, loop: Rounds, packer: Packer, ledger: Ledger, gap: float
    ) -> None:
        self._problem, self._passes = passes.problem, passes
        self._loop, self._packer, self._ledger, self._gap = loop, packer, ledger, gap
        self._work_at_pass = self._work_at_test = 0
        self._site_limit, self._anticipated = 20_000, (0, 0.0)
        self._near_rows: Points | None = None
        self._fresh_sites = self._problem.spares[:0]
        self._measured: set[int] = set()

    def is_due(self) -> bool:
        """When the working set is solved, or has had more work than a pass would take."""
        problem, loop = self._problem, self._loop
        points = len(loop.best.centers) + min(len(loop.witnesses), FEW_WITNESSES)
        per_row = LATTICE_WORK_PER_ROW if self._passes.lattice else problem.terms * points
        pass_work = max(problem.n_rows, problem.n_sites) * per_row // problem.ranks.size
        has_hard_proof = loop.proof_effort > 1 and self._bound_to_test() is not None
        if self._level_to_anticipate() is not None or has_hard_proof:
            return loop.is_closed or loop.work - self._work_at_pass >= pass_work
        # Each pass unsettles both searches, so a long run spaces them out.
        spacing = max(WORK_PER_PASS, loop.work // 4)
        return loop.is_closed or loop.work - self._work_at_test >= pass_work + spacing

    def _level_to_anticipate(self) -> float | None:
        """Before a hard question, the sites that it needs save proving it a second time."""
        loop, level = self._loop, self._loop.schedule.hard_level
        is_new = self._anticipated != (len(loop.witnesses), level)
        is_small = self._problem.k < TREE_SETS and len(loop.witnesses) <= FEW_WITNESSES
        return (
            level
            if is_new and is_small and not (loop.held.has_all_sites or loop.is_closed)
            else None
        )

    def step(self) -> Event:
        """A pass; but first the last one's near rows, because better sites there save a pass."""
        near_rows, self._near_rows = self._near_rows, None
        claim, loop = self._bound_to_test(), self._loop
        # New sites void the floor's proof, so it must be quick to make again.
        if near_rows is None or claim is None or not loop.is_closed or loop.proof_effort:
            return self.make_pass()
        self._problem.ranks.agree(0, claim, len(loop.witnesses))
        useful = self._site_collector(loop.goal.below(claim))
        useful.keep(near_rows)
        self._test_bound(claim, useful, saw_all_sites=False)
        return "near", self._sizes()

    def make_pass(self) -> Event:
        """Measure the best centers on all rows, and test the better floor against all sites."""
        problem, loop, ledger, held = self._problem, self._loop, self._ledger, self._loop.held
        claim = self._bound_to_test()
        packing, packed = self._packer.found, self._packer.floor
        sites: UsefulSites | HeavySites | None = None
        if (level := self._level_to_anticipate()) is not None:
            sites, claim = self._site_collector(level), None
            self._anticipated = len(loop.witnesses), level
        elif (
            packing
            and not held.has_all_sites
            and packed > max(ledger.lower, claim or 0.0)
            and not loop.is_closed
        ):
            sites = HeavySites(problem, packing, packed)
        elif claim is not None:
            sites = self._site_collector(loop.goal.below(claim))
        # A stop may have caught the ranks at different centers.
        centers, far = problem.ranks.broadcast(loop.best.centers), None
        if not held.has_all_rows and set(centers.ids) != self._measured:
            far = self._row_collector(centers, keeps_near=sites is None and problem.sites is None)
        problem.ranks.agree(0, type(sites).__name__, claim)
        self._work_at_pass = loop.work
        if claim is not None or not isinstance(sites, UsefulSites):
            self._work_at_test = loop.work
        if not self._passes.scan(far, sites, may_abort=ledger.incumbent is not None):
            return "pass", {}
        if far:
            self._take_rows(far)
        if isinstance(sites, HeavySites) and packing:
            bound, heavy = sites.result()
            ledger.prove(bound, packing.proof)
            if bound < packed:
                self._packer.forget()
            # New sites would also void the trees that are paused on hard questions.
            if not self._anticipated[0] or bound < packed * 0.97:
                self._add_sites(heavy)
        elif isinstance(sites, UsefulSites) and claim is not None:
            self._test_bound(claim, sites, saw_all_sites=True)
        elif isinstance(sites, UsefulSites):
            self._add_sites(sites.result()[0])
        fresh, self._fresh_sites = self._fresh_sites, self._fresh_sites[:0]
        if ledger.gap > self._gap:
            self._add_sites(fresh)
        return "pass", self._sizes()

    def require_reachable(self) -> None:
        """With a radius to keep to, name the row that no site can serve within it."""
        problem, loop = self._problem, self._loop
        if loop.goal.within is None or math.isfinite(loop.value) or problem.sites is None:
            return
        far = FarRows(problem, problem.sites)
        self._passes.scan(far, None)
        solution, rows = far.result()
        raise unreachable_within(problem, rows.ids[problem.outliers], solution.cost)

    def _sizes(self) -> dict[str, int]:
        held = self._loop.held
        return {"rows": len(held.rows.points), "sites": len(held.sites.points)}

    def _row_collector(self, centers: Points, keeps_near: bool) -> FarAndNearRows:
        problem, lattice = self._problem, self._passes.lattice
        if lattice is None:
            return FarAndNearRows.by_sample(problem, centers, keeps_near)
        cost = self._loop.held.rows.measure(centers).cost
        return RowsByCell(problem, lattice, centers, just_below(cost * FAR_SHARE))

    def _take_rows(self, far: FarAndNearRows) -> None:
        loop, ledger, held = self._loop, self._ledger, self._loop.held
        solution, far_rows = far.result()
        if ledger.incumbent is None and not held.has_all_sites and not self._passes.lattice:
            # The sample's witnesses lie inside the true far rows, and would only slow passes.
            loop.witnesses.keep(loop.refuted[:0])
            loop.floor = ledger.lower
        if math.isfinite(value := loop.goal.value(solution)) or loop.goal.within is None:
            ledger.offer(solution, value)
        held.add_rows(far_rows)
        loop.remeasure(*([ledger.incumbent.centers] if ledger.incumbent else []))
        self.require_reachable()
        self._packer.rows_changed()
        self._near_rows, self._measured = far.near_rows(), set(solution.centers.ids)
        if self._passes.lattice and self._near_rows is not None:
            self._fresh_sites, self._near_rows = self._problem.gather(self._near_rows), None

    def _bound_to_test(self) -> float | None:
        loop, lower = self._loop, self._ledger.lower
        # Before the first pass has found the far rows, the floor is too low to be worth testing.
        if loop.held.has_all_sites or loop.floor <= lower or self._ledger.incumbent is None:
            return None
        if len(loop.witnesses) > FEW_WITNESSES and not loop.is_closed:
            return None
        claim = min(loop.floor, loop.value)
        if loop.goal.within is None and math.isfinite(claim):
            claim = min(claim, closing_bound(loop.value, self._gap))
        return claim if claim > lower else None

    def _site_collector(self, level: float) -> UsefulSites:
        loop, sites = self._loop, self._loop.held.sites
        question = loop.goal.question(level)
        unserved, incidence = loop.witnesses.incidence(sites, question[1])
        witnesses = loop.witnesses.points[unserved]
        return UsefulSites(self._problem, witnesses, question, sites, incidence, self._site_limit)

    def _add_sites(self, sites: Points) -> bool:
        """New sites void what was proved for the old ones."""
        held, before = self._loop.held, self._loop.held.sites
        held.add_sites(sites)
        if held.sites is not before:
            self._loop.floor = self._ledger.lower
        return held.sites is not before

    def _test_bound(self, claim: float, useful: UsefulSites, saw_all_sites: bool) -> None:
        """With a site for every maximal mask, a refutation on the sites held is one for all."""
        loop, ledger = self._loop, self._ledger
        sites, complete = useful.result()
        if not complete and loop.is_closed:
            self._site_limit *= 2
        verdict = Verdict.REFUTED
        if self._add_sites(sites):
            attempt = Attempt(loop.goal.below(claim), loop.proof_effort + 1)
            verdict = Task(lambda: loop.ask(attempt)).result(self._passes.poll)
        if verdict is Verdict.REFUTED and complete and saw_all_sites:
            proof = loop.proof
            if useful.has_excused:
                proof = Task(lambda: useful.proof(loop.cancel)).result(self._passes.poll)
            ledger.prove(claim, proof or loop.witnesses.points.ids)
        elif verdict is Verdict.COVERED:
            loop.schedule.sites_changed(claim, was_hard=loop.proof_effort > 0)
