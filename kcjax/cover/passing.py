"""The two passes, as a task. They share one reading of the data.

The row pass measures the best centers on all rows, and the site pass tests the bounds against all
sites. So they turn what holds on the working set into bounds, and they make the working set grow.
"""

import math
from collections.abc import Iterator

from kcjax.cover.half_radius import at_half_radius, first_bound
from kcjax.cover.packer import Packer
from kcjax.cover.searching import Completion, ExactSearch
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import meter, spend
from kcjax.parallel.two_cores import Core, CoreTask
from kcjax.plan import Plan
from kcjax.streaming.cores import around_centroids
from kcjax.streaming.far_rows import FarRows
from kcjax.streaming.heavy_sites import HeavySites
from kcjax.streaming.passes import Collector, Passes
from kcjax.streaming.useful_sites import UsefulSites
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.model.points import Points
from kcref.model.tolerance import closing_bound
from kcref.search.findings import Bounded, Feasible, Finding, Grown
from kcref.search.levels import Attempt, Levels

HALVING = 8
"""With so many sites for each witness, a bound at half the radius is worth having meanwhile."""


class Passing(CoreTask):
    core = Core.BOTH
    event = "passed", {}

    def __init__(
        self,
        plan: Plan,
        passes: Passes,
        held: WorkingSet,
        exact: ExactSearch,
        packer: Packer,
        gap: float,
        allowance: float,
    ) -> None:
        """`allowance` is the time limit, as work."""
        self._plan = plan
        self._problem = plan.problem
        self._passes = passes
        self._held = held
        self._exact = exact
        self._packer = packer
        self._gap = gap
        self._allowance = allowance
        self._site_limit = tuning().useful_sites
        self._measured = set[int]()
        self._has_surveyed = False
        self.levels = Levels(plan.problem.goal)

    @property
    def is_due(self) -> bool:
        return not self._held.is_whole

    @property
    def spacing(self) -> float:
        """What a pass is charged, which is the work that the search does between two."""
        problem, t = self._problem, tuning()
        first = 0 if self._plan.passes == "resident" else 15 * problem.n_rows // problem.ranks.size
        # The survey is cheap, and says little of the pass that is to close the gap.
        work = max(self._passes.work, 12 * first * self._has_surveyed) or first
        # What the last pass has not seen is lost at the limit.
        return max(
            t.least_pass_spacing,
            min(work, t.spacing_share * self._allowance),
            self._passes.work / 2,
        )

    def follow(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def survey(self) -> Iterator[Finding]:
        """Before the first pass, for few centers: hold each cluster's rim and core."""
        problem, held = self._problem, self._held
        is_apt = self._plan.passes == "scanned" and problem.goal.seeks_radius
        if not (is_apt and problem.k < tuning().few_centers and tuning().centroids):
            return
        centers = self._best_centers()
        rim, core = around_centroids(self._plan, centers)
        if self._passes.scan([rim], [] if held.has_all_sites else [core], True):
            self._has_surveyed = True
            held.add_sites(core.result())
            self._exact.forget_witnesses()
            self._exact.take_new_sites()
            yield from self._add_rows(rim.result()[1], centers)

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        before = meter().work
        yield from self._make()
        spend(self.spacing - (meter().work - before))

    def require_reachable(self) -> None:
        """If no solution is known, refuses a problem that not even all sites together solve."""
        problem = self._problem
        is_bound_to_have_one = problem.goal.seeks_radius and not problem.service
        if problem.sites and math.isinf(self._ledger.held.upper) and not is_bound_to_have_one:
            self._passes.scan([far := FarRows(self._plan, problem.sites)], [])
            problem.require_within(*far.costliest())

    def _best_centers(self) -> Points:
        """A stop may have caught the ranks at different centers."""
        best = self._ledger.held.incumbent
        assert best is not None
        return self._problem.ranks.broadcast(best.centers)

    def _make(self) -> Iterator[Finding]:
        problem, ledger, held = self._problem, self._ledger, self._held
        centers = self._best_centers()
        is_new = set(centers.ids) != self._measured or ledger.incumbent is None
        far = self._far_rows(centers) if is_new and not held.has_all_rows else None
        if far and self._plan.leaves_out_many:
            # The site pass may take longer than there is time, so it goes by itself.
            if not self._passes.scan([far], [], ledger.incumbent is not None):
                return
            yield from self._take_rows(far, centers)
            far = None
        claim = self._claim()
        heavy, new, useful = list[HeavySites](), [centers], None
        if not held.has_all_sites and (ledger.incumbent or self._has_surveyed):
            is_settled = claim is not None and self._exact.is_closed
            packings = [] if is_settled else self._packer.to_test(ledger.lower)
            if (
                self._plan.leaves_out_many
                and packings
                and problem.n_sites > HALVING * len(packings[0].weights)
            ):
                yield from at_half_radius(self._plan, packings[0], ledger)
            heavy = [HeavySites(self._plan, own, tuning().priced_sites) for own in packings]
            useful = self._useful_sites(claim)
        asked = self._exact.witnesses.points
        on_sites: list[Collector] = [*heavy, *([useful] if useful else [])]
        problem.ranks.agree(0, [type(collector).__name__ for collector in on_sites], claim)
        if not self._passes.scan([far] if far else [], on_sites, ledger.incumbent is not None):
            return
        self._measured = set(centers.ids)
        if far:
            yield from self._take_rows(far, centers)
        for test in heavy:
            packing, sites = test.result()
            yield (refuted := packing.refutation(problem))
            is_lost = refuted.level < 0 <= test.packing.refutation(problem).level
            if is_lost and (lowered := test.lowered(ledger.lower)):
                yield lowered.refutation(problem)
            self._packer.tested(test.packing, packing)
            new.append(sites)
        if not held.has_all_sites:
            before = held.sites
            yield from self._take_sites(Points.join(*new), useful, asked, claim)
            if held.sites is not before or self._exact.is_closed:
                yield Grown(sites=True)

    def _claim(self) -> float | None:
        """The exact search's bound on the sites held, if that is worth a test."""
        exact, known, lower = self._exact, self._ledger.held, self._ledger.lower
        if not exact.refutation or self._held.has_all_sites:
            return None
        (level, _, next_cost, _), effort = exact.refutation
        claim = min(known.goal.bound(level, next_cost or level, known.upper), known.upper)
        is_closing = exact.is_closed and claim >= min(known.lower, known.upper)
        if known.goal.seeks_radius and math.isfinite(claim):
            claim = min(claim, closing_bound(known.upper, self._gap))
        # An easy refutation will soon be bettered, so it must close much of the gap.
        is_leap = claim - lower > tuning().worthy_share * (known.upper - lower)
        is_worthy = (effort > 1 or is_leap) and claim > self._packer.floor
        is_worthy &= len(exact.witnesses) <= tuning().tested_witnesses
        return claim if claim > lower and (is_closing or is_worthy) else None

    def _far_rows(self, centers: Points) -> FarRows:
        problem, t, best = self._problem, tuning(), self._ledger.held.incumbent
        assert best is not None
        cost = self._held.rows.worst(centers, best.cost)[0].cost
        share = t.far_share if self._plan.passes == "resident" else t.streamed_far_share
        count = max(t.far_rows, self._plan.left_out)
        return FarRows(self._plan, centers, count, cost * share**problem.metric.degree)

    def _useful_sites(self, claim: float | None) -> UsefulSites | None:
        """For the claim; or before a hard question, which saves proving that a second time."""
        exact = self._exact
        level = exact.levels.hard_level if claim is None else self._problem.goal.below(claim)
        is_small = len(exact.witnesses) <= tuning().tested_witnesses and exact.has_few_centers
        is_done = exact.completed and exact.completed.level == level
        if level is None or (claim is None and (is_done or not is_small)):
            return None
        unserved, question = exact.witnesses.question(exact.sites, level)
        given = exact.witnesses.points[unserved], level, question, exact.sites
        return UsefulSites(self._plan, *given, self._site_limit)

    def _take_rows(self, far: FarRows, centers: Points) -> Iterator[Finding]:
        goal, ledger = self._problem.goal, self._ledger
        solution, rows = far.result()
        is_first = ledger.incumbent is None
        is_sample = is_first and not (self._passes.lattice or self._has_surveyed)
        if is_sample and not self._held.has_all_sites and goal.seeks_radius:
            # The sample's witnesses lie inside the true far rows, and would only slow passes.
            self._exact.forget_witnesses()
        # Centers that miss a given radius go on to the next pass, unless no more can join them.
        if goal.value(solution) < math.inf or goal.seeks_radius or math.isinf(ledger.held.upper):
            yield Feasible(solution)
        yield from self._add_rows(rows, centers)
        if is_first and goal.seeks_radius and not self._plan.leaves_out_many:
            greedy = self._held.rows.traverse(self._problem.fixed, rows[:1])
            self._exact.witnesses.add(greedy.visited, 1)
            yield Feasible(greedy.solution, True)
            yield Bounded(*greedy.bound(self._problem))
        if is_first:
            yield from first_bound(self._plan, self._held.rows.points, ledger)
        self.require_reachable()

    def _add_rows(self, rows: Points, centers: Points) -> Iterator[Finding]:
        if self._held.add_rows(rows):
            yield Grown(rows=True)
            yield Feasible(self._held.extended(centers, self._exact.witnesses), True)
            self._packer.rows_changed()

    def _take_sites(
        self, sites: Points, useful: UsefulSites | None, asked: Points, claim: float | None
    ) -> Iterator[Finding]:
        """`asked` are the witnesses as they were before the pass."""
        exact, needed = self._exact, sites[:0]
        if useful:
            needed, is_complete = useful.result()
            self._site_limit *= 2 if exact.is_closed and not is_complete else 1
            exact.completion = Completion(asked, useful.level, claim) if is_complete else None
            if exact.refutation and is_complete and claim is not None:
                if len(needed):
                    # With these sites, the same refutation would hold for all.
                    exact.levels.insist(Attempt(useful.level, exact.refutation[1] + 1))
                else:
                    yield Bounded(claim, exact.refutation[0].reason)
        if self._problem.exempts_centers:
            sites = Points.join(sites, self._problem.as_sites(exact.witnesses.points))
        if self._ledger.gap > self._gap:
            self._held.add_sites(Points.join(sites, needed))
        # Other new sites would only void the trees that are paused.
        if len(needed) or not exact.completed:
            exact.take_new_sites()
