"""The witness loop on a working set: ask one question at a time, and learn from the answer."""

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kcjax.cover.polishing import polished, recentered, slots_near
from kcjax.cover.schedule import Attempt, Descent, Schedule, has_few_centers
from kcjax.cover.witnesses import Witnesses
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import phase, spend
from kcjax.plan import LATTICE_COLUMNS, Plan
from kcjax.setcover.portfolio import Portfolio, Question
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Far
from kcjax.tuning import tuning
from kcref.cover.goal import goal_of
from kcref.cover.row_pass import new_witnesses
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Event
from kcref.model.points import Points
from kcref.model.proof import Proof
from kcref.model.tolerance import relative_gap
from kcref.rows.arrays import Array, among


class Refutation(NamedTuple):
    bound: float
    reason: Proof | Array | None
    """A proof; or the witnesses, if that was too long to keep."""
    effort: int


NO_REFUTATION = Refutation(0.0, None, 0)


class Rounds:
    """`best` is measured on the rows held, and `refutation` holds for the loop's `sites`."""

    def __init__(
        self, plan: Plan, held: WorkingSet, gap: float, seed: int, cancel: Array, proves: bool
    ) -> None:
        """Unless it `proves`, the loop only looks for better centers."""
        self._plan, self._problem, self._held = plan, plan.problem, held
        self._gap, self._proves, self._cancel = gap, proves, cancel
        self._portfolio, self.goal = Portfolio(seed, cancel), goal_of(plan.problem)
        self.schedule = Schedule(self.goal, gap) if proves else Descent(self.goal)
        self.witnesses, self.sites = Witnesses(plan.problem, np.int64), held.sites
        self.best = Solution(plan.problem.spares[:0], math.inf)
        self.refutation, self._lower = NO_REFUTATION, self.goal.least
        self._trial = self.best.centers
        small = _sampled(plan, held) if proves else None
        self._on_sample = Rounds(*small, 0.0, seed, cancel, proves=False) if small else None

    @property
    def value(self) -> float:
        return self.goal.value(self.best)

    @property
    def floor(self) -> float:
        return max(self._lower, self.refutation.bound)

    @property
    def is_closed(self) -> bool:
        return relative_gap(self.floor, self.value) <= self._gap

    @property
    def has_few_centers(self) -> bool:
        return has_few_centers(self.goal, self.value)

    @property
    def is_on_sample(self) -> bool:
        return self._on_sample is not None

    def learn_bound(self, lower: float) -> None:
        """It may fall: a bound for the sites held does not outlast new ones."""
        self._lower = max(self.goal.least, lower)

    def take_new_sites(self) -> None:
        """That voids the refutation, and any tree that is paused."""
        if self.sites is not self._held.sites:
            self.schedule.sites_changed(self.floor, self.refutation.effort > 0)
            self.sites, self.refutation = self._held.sites, NO_REFUTATION

    def offer(self, solution: Solution) -> bool:
        if is_better := not len(self.best.centers) or self.goal.value(solution) < self.value:
            self.best, self._trial = solution, solution.centers
            for space in (self._held.rows, self.sites):
                space.expect(self.goal.within or solution.cost)
        return is_better

    def extend(self, centers: Points) -> Solution:
        """`centers`, made a solution on the rows held by farthest-first traversal."""
        rows, problem = self._held.rows, self._problem
        centers = Points.join(problem.fixed, centers).distinct()
        if len(centers) == problem.k and len(self.witnesses) and self.goal.within is None:
            return rows.worst(centers, self.best.cost)[0]
        greedy = rows.traverse(centers, rows.points[:1], self.goal.within)
        if not len(self.witnesses):
            self.witnesses.add(greedy.visited, 1)
        return greedy.solution

    def remeasure(self, *others: Points) -> None:
        """After the rows held have grown: start again from the best of the known centers."""
        known = [self.extend(centers) for centers in (self.best.centers, *others)]
        self.best = replace(self.best, centers=self._trial[:0])
        for solution in known:
            self.offer(solution)

    def forget_witnesses(self) -> None:
        self.witnesses.keep(np.empty(0, np.int64))
        self.refutation = NO_REFUTATION

    def round(self) -> Event:
        if self._on_sample:
            return self._round_on_sample(self._on_sample)
        attempt, witnesses = self.schedule.next(self.floor, self.value), self.witnesses.points.ids
        verdict = self.ask(attempt)
        if verdict is Verdict.UNKNOWN:
            self.schedule.gave_up(self._portfolio.is_promising)
            self._strengthen(self.goal.question(attempt.level)[0])
        detail = {"level": attempt.level, "witnesses": witnesses, "centers": self._trial.ids}
        return verdict.value, detail

    def ask(self, attempt: Attempt) -> Verdict:
        plan, problem, sites, witnesses = self._plan, self._problem, self.sites, self.witnesses
        k, radius = self.goal.question(attempt.level)
        unserved, incidence = witnesses.incidence(sites, radius)
        is_scattered = plan.space == "screened"
        question = Question(incidence, k - len(problem.fixed), problem.outliers, is_scattered)
        start, weights = slots_near(plan, sites, self._trial), witnesses.weights[unserved]
        answer = self._portfolio.solve(question, start, weights, attempt.effort, self._proves)
        witnesses.weights[unserved], chosen = weights, np.array(answer.sets, np.int64)
        spend(tuning().round_work)
        if answer.verdict is Verdict.REFUTED:
            bound = self.goal.above(attempt.level, sites.next_cost(witnesses.points, radius))
            is_last, ids = attempt.level >= self.goal.below(self.value), witnesses.points.ids
            reason = answer.proof.about(ids[unserved]) if answer.proof else ids
            self.refutation = Refutation(self.value if is_last else bound, reason, attempt.effort)
        elif answer.verdict is Verdict.COVERED:
            self._try(recentered(plan, sites, witnesses.points[unserved], chosen, radius), radius)
        else:
            self._trial = self.best.centers
        return answer.verdict

    def _try(self, chosen: Array, radius: float) -> None:
        """Measure a cover of the witnesses on the rows held. Those that it misses join them."""
        problem, rows, known = self._problem, self._held.rows, len(self.witnesses)
        centers = Points.join(problem.fixed, self.sites.at(chosen)).distinct()
        with phase("measuring centers"):
            if len(centers) < problem.k:
                centers = rows.traverse(centers, rows.points[:1]).solution.centers
            solution, far = rows.worst(centers, radius)
            self._add_witnesses(far.at(far.costs > radius))
        is_news = len(self.witnesses) > known or self.goal.value(solution) < self.value
        if problem.metric.function and not is_news and solution.cost > radius:
            raise problem.metric.function.unsteady()
        if self.offer(solution) and self.goal.within is None:
            self._polish()
        else:
            self._trial = centers

    def _polish(self) -> None:
        rows, sites, problem = self._held.rows, self.sites, self._problem
        # On a map, all rows held are quick to try as sites.
        is_wider = problem.sites is None and problem.terms <= LATTICE_COLUMNS
        self.offer(polished(self._plan, rows, rows if is_wider else sites, self.best, self._cancel))

    def _add_witnesses(self, far: Far) -> None:
        points, witnesses = self._held.rows.points, self.witnesses
        far = far.at(~among(points.ids[far.positions], witnesses.points.ids))
        extra = tuning().screened_witnesses * (self._plan.space == "screened")
        new = new_witnesses(far.costs, far.labels, 3 * self._problem.outliers + 1 + extra)
        weight = witnesses.weights.mean() if len(witnesses) else 1
        witnesses.add(points[far.positions[new]], weight)
        spend(150 * len(far.costs))

    def _strengthen(self, k: int) -> None:
        """After a hard question with many small clusters, make every row a witness.

        Witnesses stop growing as soon as they cannot be covered, which is when that is hardest
        to prove. The remaining rows then add little work, and tighten the linear relaxation.
        """
        rows, t = self._held.rows.points, tuning()
        is_small = len(rows) <= k * t.rows_per_center and self._plan.space != "screened"
        if self._held.is_whole and k >= t.many_centers and is_small:
            self.witnesses.add(rows, 1)

    def _round_on_sample(self, small: "Rounds") -> Event:
        if not len(small.best.centers):
            small.offer(small.extend(self.best.centers))
        before, event = small.best, small.round()
        if small.best is not before:
            self.offer(self._held.rows.worst(small.best.centers, 0.9 * small.best.cost)[0])
        if small.is_closed or (isinstance(small.schedule, Descent) and small.schedule.is_spent):
            self._polish()
            self._on_sample = None
        return event


def _sampled(plan: Plan, held: WorkingSet) -> tuple[Plan, WorkingSet] | None:
    """The problem on a sample with the same share of outliers, to be searched first.

    Every outlier must be a witness, so its questions are far smaller. None if that saves little.
    """
    problem, few = plan.problem, tuning().sampled_outliers
    if problem.outliers < 2 * few or problem.radius_limit is not None:
        return None
    rows = problem.sample[: few * problem.n_rows // problem.outliers]
    small = replace(problem, outliers=problem.outliers * len(rows) // problem.n_rows)
    thinned, plan = copy.copy(held), replace(plan, problem=small)
    thinned.rows, thinned.has_all_rows = hold(plan, rows[rows.ids.argsort()]), False
    return plan, thinned
