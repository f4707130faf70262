"""The tuned witness loop: solve the problem on a working set, one question at a time."""

import math

import numpy as np

from kcjax.cover.branch_and_cut import FEW_SETS
from kcjax.cover.exact import MANY_SETS
from kcjax.cover.polishing import ROUND_WORK, Polisher
from kcjax.cover.portfolio import Portfolio, Question
from kcjax.cover.rehearsal import sampled
from kcjax.cover.schedule import Attempt, Descent, Schedule
from kcjax.cover.witnesses import Witnesses
from kcjax.cover.working_set import WorkingSet
from kcjax.data.holding import is_screened
from kcjax.data.space import Far
from kcref.cover.goal import goal_of
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Event
from kcref.model.arrays import Array, among, largest
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.model.tolerance import relative_gap

SCREENED_WITNESSES = 24
"""A screen takes in so many new witnesses for the price of one."""
ROWS_PER_CENTER = 64
"""With fewer, and many centers, a hard question makes every row a witness."""


class Rounds:
    """`best` is measured on the rows held, and `floor` is proved for the sites held."""

    def __init__(
        self, problem: Problem, held: WorkingSet, gap: float, seed: int, cancel: Array, proves: bool
    ) -> None:
        """Unless it `proves`, the loop only looks for better centers."""
        self._problem, self.held, self._gap, self._proves = problem, held, gap, proves
        self._portfolio, self.cancel = Portfolio(seed, cancel, is_screened(problem)), cancel
        self._polisher = Polisher(problem, held, seed, cancel)
        self.goal = goal_of(problem)
        self.schedule = (
            Schedule(self.goal, gap, problem.k < MANY_SETS, problem.k >= FEW_SETS)
            if proves
            else Descent(self.goal)
        )
        self.witnesses = Witnesses(problem, np.int64)
        self.best = Solution(problem.spares[:0], math.inf)
        self.floor, self.refuted = self.goal.least, self.witnesses.points.ids
        """The witnesses of the last refutation."""
        self.proof: Proof | None = None
        self.proof_effort = self._rounds = 0
        self._trial, self._rehearsed_work = self.best.centers, 0
        small = sampled(problem, held) if proves else None
        self.rehearsal = Rounds(*small, 0.0, seed, cancel, proves=False) if small else None

    @property
    def value(self) -> float:
        return self.goal.value(self.best)

    @property
    def is_closed(self) -> bool:
        return relative_gap(self.floor, self.value) <= self._gap

    @property
    def work(self) -> int:
        parts = self._portfolio.work + self._polisher.work + self.witnesses.work
        return parts + self._rehearsed_work + self._rounds * ROUND_WORK

    def offer(self, solution: Solution) -> bool:
        if is_better := not len(self.best.centers) or self.goal.value(solution) < self.value:
            self.best, self._trial = solution, solution.centers
        return is_better

    def extend(self, centers: Points) -> Solution:
        """`centers`, made a solution on the rows held by farthest-first traversal."""
        rows, problem = self.held.rows, self._problem
        centers = Points.join(problem.fixed, centers).distinct()
        greedy = rows.traverse(centers, rows.points[:1], self.goal.within)
        if not len(self.witnesses):
            self.witnesses.add(greedy.visited, 1)
        return greedy.solution

    def remeasure(self, *others: Points) -> None:
        """After the rows held have grown: start again from the best of the known centers."""
        known, self.best = [self.best.centers, *others], Solution(self._trial[:0], math.inf)
        for centers in known:
            self.offer(self.extend(centers))

    def round(self) -> Event:
        """Ask one question, and learn from the answer."""
        if self.rehearsal:
            return self._rehearse(self.rehearsal)
        attempt = self.schedule.next(self.floor, self.value)
        witnesses = self.witnesses.points.ids
        verdict = self.ask(attempt)
        if verdict is Verdict.UNKNOWN:
            self.schedule.gave_up(self._portfolio.is_promising)
            self._strengthen(self.goal.question(attempt.level)[0])
        detail = {"level": attempt.level, "witnesses": witnesses, "centers": self._trial.ids}
        return verdict.value, detail

    def _rehearse(self, small: "Rounds") -> Event:
        if not len(small.best.centers):
            small.offer(small.extend(self.best.centers))
        before, event = small.best, small.round()
        if small.best is not before:
            self.offer(self._polisher.measure(small.best.centers, small.best.cost / 2)[0])
        self._rehearsed_work = small.work
        if not small.value or (isinstance(small.schedule, Descent) and small.schedule.is_spent):
            self.offer(self._polisher.polished(self.best))
            self.rehearsal = None
        return event

    def ask(self, attempt: Attempt) -> Verdict:
        problem, sites, witnesses = self._problem, self.held.sites, self.witnesses
        k, radius = self.goal.question(attempt.level)
        unserved, incidence = witnesses.incidence(sites, radius)
        question = Question(incidence, k - len(problem.fixed), problem.outliers)
        start, weights = self._polisher.slots_near(self._trial), witnesses.weights[unserved]
        answer = self._portfolio.solve(question, start, weights, attempt.effort, self._proves)
        witnesses.weights[unserved], self._rounds = weights, self._rounds + 1
        chosen = np.array(answer.sets, np.int64)
        if answer.verdict is Verdict.REFUTED:
            bound = self.goal.above(attempt.level, sites.next_cost(witnesses.points, radius))
            is_last = attempt.level >= self.goal.below(self.value)
            self.floor = self.value if is_last else max(self.floor, bound)
            self.refuted, self.proof_effort = witnesses.points.ids, attempt.effort
            self.proof = answer.proof and answer.proof.about(self.refuted[unserved])
        elif answer.verdict is Verdict.COVERED:
            self._measure(self._polisher.recentered(witnesses.points[unserved], chosen), radius)
        else:
            self._trial = self.best.centers
        return answer.verdict

    def _measure(self, chosen: Array, radius: float) -> None:
        """Try a cover of the witnesses on the rows held. Those that it misses become witnesses."""
        problem, rows = self._problem, self.held.rows
        centers = Points.join(problem.fixed, self.held.sites.at(chosen)).distinct()
        if len(centers) < problem.k:
            centers = rows.traverse(centers, rows.points[:1]).solution.centers
        solution, far = self._polisher.measure(centers, radius)
        known = len(self.witnesses)
        self._add_witnesses(far, radius)
        is_news = len(self.witnesses) > known or self.goal.value(solution) < self.value
        if problem.metric.function and not is_news and solution.cost > radius:
            raise problem.metric.function.unsteady()
        if self.offer(solution) and self.goal.within is None:
            self.offer(self._polisher.polished(solution))
        else:
            self._trial = centers

    def _add_witnesses(self, far: Far, radius: float) -> None:
        """Each cluster's farthest row beyond `radius`."""
        points, witnesses = self.held.rows.points, self.witnesses
        new = np.flatnonzero(far.costs > radius)
        new = new[~among(points.ids[far.positions[new]], witnesses.points.ids)]
        # The outliers could swallow a few.
        extra = SCREENED_WITNESSES * is_screened(self._problem)
        worst = new[largest(far.costs[new], 3 * self._problem.outliers + 1 + extra)]
        peaks = np.zeros(far.labels.max(initial=0) + 1)
        np.maximum.at(peaks, far.labels[new], far.costs[new])
        tops = new[far.costs[new] == peaks[far.labels[new]]]
        tops = tops[np.unique(far.labels[tops], return_index=True)[1]]
        weight = witnesses.weights.mean() if len(witnesses) else 1
        witnesses.add(points[far.positions[np.append(worst, tops)]], weight)

    def _strengthen(self, k: int) -> None:
        """After a hard question with many small clusters, make every row a witness.

        Witnesses stop growing as soon as they cannot be covered, which is when that is hardest
        to prove. The remaining rows then add little work, and tighten the linear relaxation.
        """
        rows = self.held.rows.points
        if self.held.has_all_rows and k >= max(MANY_SETS, len(rows) / ROWS_PER_CENTER):
            self.witnesses.add(rows, 1)
