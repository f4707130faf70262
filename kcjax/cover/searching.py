"""The tasks that ask whether the sites held can serve the witnesses at some level.

That is the restricted master problem of row and column generation. A cover is measured on the rows
held, and the rows that it leaves short become witnesses.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kcjax.cover.witnesses import Witnesses
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import phase, spend
from kcjax.parallel.two_cores import Core, CoreTask
from kcjax.plan import Plan
from kcjax.setcover.portfolio import Portfolio
from kcjax.spaces.space import Far, Space
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.formulations.cover.set_cover import Answer, Verdict
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, among
from kcref.search.findings import Feasible, Finding, Refuted, Undecided
from kcref.search.levels import Attempt, Bisection, Descent
from kcref.search.separation import new_witnesses


class CoverSearch(CoreTask):
    """What the local search and the exact search share."""

    proves = False

    def __init__(self, plan: Plan, held: WorkingSet, seed: int, cancel: Array) -> None:
        self._plan = plan
        self._problem = plan.problem
        self._held = held
        self._portfolio = Portfolio(seed, cancel)
        self._known = Ledger(plan.problem.goal)
        """On the working set."""
        self._followed: Solution | None = None
        self._trial = plan.problem.spares[:0]
        self.witnesses = Witnesses(plan.problem, np.int64)
        self.sites = held.sites

    @property
    def rows(self) -> Space:
        return self._held.rows

    def follow(self, ledger: Ledger) -> None:
        self._known = ledger.held

    def interval(self, ledger: Ledger) -> tuple[float, float]:
        return self._known.lower, self._known.upper

    def take_new_sites(self) -> None:
        if self.sites is not self._held.sites:
            self.sites = self._held.sites
            self._portfolio.forget()

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        witnesses, sites, level = self.witnesses, self.sites, attempt.level
        self._start_from_incumbent()
        ids = witnesses.points.ids
        unserved, question = witnesses.question(sites, level)
        start = sites.slots_of(self._trial.without(self._problem.fixed))
        weights = witnesses.weights[unserved]
        answer = self._portfolio.solve(
            question, np.sort(start), weights, attempt.effort, self.proves
        )
        witnesses.weights[unserved] = weights
        spend(tuning().round_work)

        found = sites.at(np.array(answer.sets, np.int64))
        if answer.verdict is Verdict.REFUTED:
            yield self._refuted(attempt, answer, ids[unserved])
        elif answer.verdict is Verdict.COVERED:
            yield from self._try(found, level)
        else:
            self._followed = None
            yield self._undecided(level)
        self.has_asked = self.core is Core.FIRST
        detail = {"level": level, "witnesses": ids, "centers": self._trial.ids}
        self.event = answer.verdict.value, detail

    def _refuted(self, attempt: Attempt, answer: Answer, unserved: Array) -> Finding:
        """A local search leaves the bound to others."""
        return Undecided()

    def _undecided(self, level: float) -> Finding:
        return Undecided(self._portfolio.is_promising)

    def _start_from_incumbent(self) -> None:
        if (best := self._known.incumbent) is not self._followed and best is not None:
            self._followed, self._trial = best, best.centers
            upper = self._known.upper
            for space in (self.rows, self.sites):
                space.expect(
                    self._problem.goal.question(upper)[1] if upper < math.inf else best.cost
                )

    def _try(self, found: Points, level: float) -> Iterator[Finding]:
        """Measure a cover of the witnesses on the rows held. Those that it misses join them."""
        problem, rows, known = self._problem, self.rows, len(self.witnesses)
        radius = problem.goal.question(level)[1]
        centers = Points.join(problem.fixed, found).distinct()
        with phase("measuring centers"):
            if len(centers) < problem.k and not (
                problem.rules.limits or self._plan.leaves_out_many
            ):
                centers = rows.traverse(centers, rows.points[:1]).solution.centers
            self._trial = centers = problem.complete(centers)
            solution, far = rows.worst(centers, radius)
            self.add_witnesses(far.at(far.costs > radius), problem.goal.spare(level, problem.spare))
        if problem.goal.value(solution) < self._known.upper:
            yield Feasible(solution, not self._held.has_all_rows)
        elif len(self.witnesses) == known and solution.cost > radius:
            problem.metric.require_steady()

    def add_witnesses(self, far: Far, spare: int) -> None:
        """The farthest rows, well over the worth that may be left out, and each cluster's."""
        problem, witnesses, ids = self._problem, self.witnesses, self.rows.points.ids[far.positions]
        is_new = ~among(ids, witnesses.points.ids) & (problem.worths(ids) > 0)
        far = far.at(is_new)
        count = len(problem.costliest(far.costs, ids[is_new], 3 * spare))
        count += tuning().screened_witnesses * (self._plan.space == "screened")
        new = far.positions[new_witnesses(far.costs, far.labels, count)]
        witnesses.add(self.rows.points[new], witnesses.weights.mean() if len(witnesses) else 1)
        spend(150 * len(far.costs))


class Completion(NamedTuple):
    """The sites held answer the question at `level`, about `witnesses`, as all sites do."""

    witnesses: Points
    level: float
    bound: float | None
    """What refuting that level proves, if more than the level itself."""


class ExactSearch(CoverSearch):
    """Bisects, and settles each level by the swap search or by branch and cut."""

    proves = True
    levels: Bisection

    def __init__(self, plan: Plan, held: WorkingSet, seed: int, cancel: Array, gap: float) -> None:
        super().__init__(plan, held, seed, cancel)
        self._gap = gap
        # Limits are lazy rows: they join the questions once a cover breaks them.
        problem = plan.problem
        is_plain = problem.need == 1 and not problem.counts_demand and problem.goal.seeks_radius
        self.witnesses.ignores_limits = is_plain and problem.rules.limits is not None
        self.levels = Bisection(plan.problem.goal, gap, tuning())
        if plan.leaves_out_many:
            self.levels.longest_step = tuning().descent_step
        self.refutation: tuple[Refuted, int] | None = None
        """The last on the sites held, and the effort that it took."""
        self.completion: Completion | None = None
        self.waits_for: CoreTask | None = None

    @property
    def is_closed(self) -> bool:
        """On the working set."""
        return self._known.incumbent is not None and self._known.gap <= self._gap

    @property
    def is_due(self) -> bool:
        is_next = not (self.waits_for and self.waits_for.is_due)
        return is_next and (self._held.is_whole or not self.is_closed)

    @property
    def completed(self) -> Completion | None:
        """The completion, unless the witnesses have changed since."""
        done = self.completion
        return done if done and done.witnesses is self.witnesses.points else None

    @property
    def has_few_centers(self) -> bool:
        return self._problem.goal.centers(self._known.upper) < tuning().few_centers

    def take_new_sites(self) -> None:
        if self.sites is not self._held.sites:
            was_hard = self.refutation is not None and self.refutation[1] > 0
            self.levels.sites_changed(self._known.lower, was_hard)
            self.refutation = None
        super().take_new_sites()

    def forget_witnesses(self) -> None:
        self.witnesses.keep(np.empty(0, np.int64))
        self.refutation = self.completion = None

    def _try(self, found: Points, level: float) -> Iterator[Finding]:
        problem, centers = self._problem, np.union1d(self._problem.fixed.ids, found.ids)
        if self.witnesses.ignores_limits and not problem.rules.allow(centers, problem.k):
            self.witnesses.ignores_limits, self.refutation, self.completion = False, None, None
        else:
            yield from super()._try(found, level)

    def _refuted(self, attempt: Attempt, answer: Answer, unserved: Array) -> Finding:
        level, witnesses, sites = attempt.level, self.witnesses, self.sites
        radius = self._problem.goal.question(level)[1]
        reason = answer.proof.about(unserved, sites.ids) if answer.proof else witnesses.points.ids
        if (done := self.completed) and done.level == level:
            return Refuted(level, reason, done.bound or math.nextafter(radius, math.inf))
        next_cost = min(
            sites.next_cost(witnesses.points, radius), witnesses.next_fixed_cost(radius)
        )
        refuted = Refuted(level, reason, next_cost, not self._held.has_all_sites)
        self.refutation = refuted, attempt.effort
        return refuted

    def _undecided(self, level: float) -> Finding:
        """After a hard question with many small clusters, every row becomes a witness.

        Witnesses stop growing as soon as they cannot be covered, which is when that is hardest
        to prove. The remaining rows then add little work, and tighten the linear relaxation.
        """
        t, rows = tuning(), self.rows.points
        k = min(self._problem.goal.question(level)[0], len(self._trial))
        is_small = len(rows) <= k * t.rows_per_center and self._plan.space != "screened"
        if self._held.is_whole and k >= t.many_centers and is_small:
            self.witnesses.add(rows, 1)
        return super()._undecided(level)


class LocalSearch(CoverSearch):
    """Steps down from the incumbent by the swap search alone, on the second core."""

    core = Core.SECOND

    def __init__(
        self, plan: Plan, held: WorkingSet, seed: int, cancel: Array, exact: ExactSearch
    ) -> None:
        super().__init__(plan, held, seed, cancel)
        self._exact = exact
        self.levels = Descent(plan.problem.goal, tuning())

    @property
    def is_due(self) -> bool:
        is_open = self._known.upper < math.inf and self._known.gap > 0
        return is_open and len(self.witnesses) > 0

    def prepare(self) -> None:
        self.take_new_sites()
        if not len(self.witnesses):
            self.witnesses.add(self._exact.witnesses.points, 1)
