"""Passes: they turn what holds on the working set into bounds, and make the working set grow."""

import math

from kcjax.cover.packer import Packer
from kcjax.cover.polishing import outer_rows
from kcjax.cover.rounds import Rounds
from kcjax.cover.schedule import Attempt
from kcjax.cover.working_set import WorkingSet
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.streaming.far_rows import FarRows
from kcjax.streaming.heavy_sites import HeavySites
from kcjax.streaming.passes import Passes
from kcjax.streaming.useful_sites import CentralSites, UsefulSites
from kcjax.tuning import tuning
from kcref.cover.goal import unreachable_within
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Ledger
from kcref.model.points import Points
from kcref.model.tolerance import closing_bound


class Passing:
    def __init__(
        self,
        plan: Plan,
        passes: Passes,
        held: WorkingSet,
        loop: Rounds,
        packer: Packer,
        ledger: Ledger,
        gap: float,
    ) -> None:
        self._plan, self._problem, self._passes, self._held = plan, plan.problem, passes, held
        self._loop, self._packer, self._ledger, self._gap = loop, packer, ledger, gap
        self._site_limit, self._measured = tuning().useful_sites, set[int]()
        self._completed: tuple[int, float] | None = None
        """The number of witnesses and the level for which the loop has every useful site."""
        self.unconfirmed: float | None = None
        """A bound that the loop must prove again, now that it has every site that matters."""

    @property
    def spacing(self) -> float:
        """The work that the search does between two passes."""
        problem, t = self._problem, tuning()
        if self._held.is_whole:
            return math.inf
        first = 0 if self._plan.passes == "resident" else 15 * problem.n_rows // problem.ranks.size
        return max(t.least_pass_spacing, t.pass_spacing * (self._passes.work or first))

    def make(self) -> None:
        """Measure the best centers on all rows, and test both lower bounds against all sites."""
        problem, ledger, held = self._problem, self._ledger, self._held
        # A stop may have caught the ranks at different centers.
        centers = problem.ranks.broadcast(self._loop.best.centers)
        is_new, claim = set(centers.ids) != self._measured, self._claim()
        far = self._far_rows(centers) if is_new and not held.has_all_rows else None
        heavy, useful, central = list[HeavySites](), None, None
        if not held.has_all_sites and ledger.incumbent is not None:
            packings = [] if self._loop.is_closed else self._packer.to_test(ledger.lower)
            heavy = [HeavySites(self._plan, own, tuning().priced_sites) for own in packings]
            useful = self._useful_sites(claim)
        if not held.has_all_sites and is_new:
            central = self._central_sites(centers)
        on_sites = [own for own in (*heavy, useful, central) if own]
        problem.ranks.agree(0, [type(own).__name__ for own in on_sites], claim)
        if not self._passes.scan([far] if far else [], on_sites, ledger.incumbent is not None):
            return
        self._measured, new = set(centers.ids), [centers, central.result() if central else centers]
        if far:
            self._take_rows(far)
        for test in heavy:
            packing, sites = test.result()
            ledger.prove(packing.bound(problem), packing.proof)
            self._packer.tested(test.packing, packing)
            new.append(sites)
        self._take_sites(Points.join(*new), useful, claim)

    def confirm(self) -> None:
        """With a site for every maximal set, a refutation on the loop's sites is one for all."""
        claim, loop, self.unconfirmed = self.unconfirmed, self._loop, None
        assert claim is not None
        if loop.ask(Attempt(loop.goal.below(claim), self._effort + 1)) is Verdict.REFUTED:
            self._ledger.prove(claim, loop.refutation.reason)

    def require_reachable(self) -> None:
        """With a radius to keep to, name the row that no site can serve within it."""
        problem, loop = self._problem, self._loop
        if loop.goal.within is None or math.isfinite(loop.value) or problem.sites is None:
            return
        self._passes.scan([far := FarRows(self._plan, problem.sites)], [])
        solution, rows = far.result()
        raise unreachable_within(problem, rows.ids[problem.outliers], solution.cost)

    def _claim(self) -> float | None:
        """The loop's bound, if that is worth a test."""
        loop, lower = self._loop, self._ledger.lower
        if len(loop.witnesses) > tuning().tested_witnesses and not loop.is_closed:
            return None
        claim = min(loop.floor, loop.value)
        if loop.goal.within is None and math.isfinite(claim):
            claim = min(claim, closing_bound(loop.value, self._gap))
        # An easy refutation will soon be bettered, so it must close much of the gap.
        is_leap = claim - lower > tuning().worthy_share * (loop.value - lower)
        is_worthy = loop.is_closed or (
            (loop.refutation.effort > 1 or is_leap) and claim > self._packer.floor
        )
        return claim if claim > lower and is_worthy else None

    def _far_rows(self, centers: Points) -> FarRows:
        cost, t = self._held.rows.worst(centers, self._loop.best.cost)[0].cost, tuning()
        share = t.far_share if self._plan.passes == "resident" else t.streamed_far_share
        return FarRows(self._plan, centers, t.far_rows, cost * share**self._problem.metric.degree)

    def _useful_sites(self, claim: float | None) -> UsefulSites | None:
        """For the claim; or before a hard question, which saves proving that a second time."""
        loop, t = self._loop, tuning()
        level = loop.schedule.hard_level if claim is None else loop.goal.below(claim)
        is_small = len(loop.witnesses) <= t.tested_witnesses and loop.has_few_centers
        if level is None or (claim is None and not is_small):
            return None
        if claim is None and self._completed == (len(loop.witnesses), level):
            return None
        self._level, radius = level, loop.goal.question(level)[1]
        unserved, incidence = loop.witnesses.incidence(loop.sites, radius)
        witnesses = loop.witnesses.points[unserved]
        return UsefulSites(self._plan, witnesses, radius, incidence, self._site_limit)

    def _central_sites(self, centers: Points) -> CentralSites | None:
        problem, cost = self._problem, self._loop.best.cost
        # A screen has no boxes, so it would measure every witness against every site.
        is_wanted = tuning().central_sites and self._plan.space != "screened"
        if not is_wanted or not len(self._loop.witnesses) or math.isinf(cost):
            return None
        centers = Points.join(centers.without(problem.fixed), problem.fixed)
        witnesses = hold(self._plan, self._loop.witnesses.points)
        members, labels = outer_rows(self._plan, witnesses, centers, cost)
        return CentralSites(self._plan, members, labels, cost) if len(members) else None

    def _take_rows(self, far: FarRows) -> None:
        loop, ledger = self._loop, self._ledger
        solution, rows = far.result()
        if ledger.incumbent is None and not self._held.has_all_sites and not self._passes.lattice:
            # The sample's witnesses lie inside the true far rows, and would only slow passes.
            loop.forget_witnesses()
        if math.isfinite(value := loop.goal.value(solution)) or loop.goal.within is None:
            ledger.offer(solution, value)
        if self._held.add_rows(rows):
            loop.remeasure(*([ledger.incumbent.centers] if ledger.incumbent else []))
            self._packer.rows_changed()
        self.require_reachable()

    def _take_sites(self, sites: Points, useful: UsefulSites | None, claim: float | None) -> None:
        loop, needed = self._loop, sites[:0]
        if useful:
            needed, is_complete = useful.result()
            self._completed = (len(loop.witnesses), self._level) if is_complete else None
            self._site_limit *= 2 if loop.is_closed and not is_complete else 1
            if is_complete and claim is not None and not len(needed):
                self._ledger.prove(claim, loop.refutation.reason)
            elif is_complete:
                self.unconfirmed, self._effort = claim, loop.refutation.effort
        if self._ledger.gap > self._gap:
            self._held.add_sites(Points.join(sites, needed))
        is_complete = self._completed is not None and self._completed[0] == len(loop.witnesses)
        if len(needed) or not is_complete:
            loop.take_new_sites()
