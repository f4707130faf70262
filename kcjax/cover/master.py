"""The restricted master problem: set cover on the rows and sites of the working set."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kcjax.cover.polishing import polished, recentered, slots_near
from kcjax.cover.witnesses import Witnesses
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import phase, spend
from kcjax.plan import LATTICE_COLUMNS, Plan
from kcjax.setcover.portfolio import Portfolio, Question
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Far
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.protocols import Event
from kcref.formulations.cover.set_cover import Verdict
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.model.tolerance import relative_gap
from kcref.rows.arrays import Array, among
from kcref.search.findings import Feasible, Finding, Refuted, Undecided
from kcref.search.levels import Attempt, Bisection, Descent
from kcref.search.loop import Task, advance, record
from kcref.search.separation import new_witnesses


class RestrictedMaster(Task):
    """In its own ledger, the incumbent is measured on the rows held, and the bound holds for
    its `sites`."""

    def __init__(
        self, plan: Plan, held: WorkingSet, gap: float, seed: int, cancel: Array, proves: bool
    ) -> None:
        """Unless it `proves`, it is a local search for better centers."""
        self._plan = plan
        self._problem = plan.problem
        self._held = held
        self._gap = gap
        self._proves = proves
        self._cancel = cancel
        self._portfolio = Portfolio(seed, cancel)
        self.goal = plan.problem.goal
        self.ledger = Ledger(self.goal)
        self.levels = (
            Bisection(self.goal, gap, tuning()) if proves else Descent(self.goal, tuning())
        )
        self.witnesses = Witnesses(plan.problem, np.int64)
        self.sites = held.sites
        self.refutation: Refuted | None = None
        """That of the last step."""
        self.proof_effort = 0
        self._known_bound = self.goal.least
        self._trial = self.best.centers
        self._reserve = _reserved_centers(plan) if proves else 0
        small = _sampled(plan, held) if proves else None
        self._on_sample = (
            RestrictedMaster(*small, 0.0, seed, cancel, proves=False) if small else None
        )

    @property
    def best(self) -> Solution:
        return self.ledger.incumbent or Solution(self._problem.spares[:0], math.inf)

    @property
    def value(self) -> float:
        return self.ledger.upper

    @property
    def floor(self) -> float:
        return max(self._known_bound, self.ledger.lower)

    @property
    def is_closed(self) -> bool:
        return relative_gap(self.floor, self.value) <= self._gap

    @property
    def has_few_centers(self) -> bool:
        return self.goal.centers(self.value) < tuning().few_centers

    @property
    def is_on_sample(self) -> bool:
        return self._on_sample is not None

    def interval(self, ledger: Ledger) -> tuple[float, float]:
        return self.floor, self.value

    def learn_bound(self, lower: float) -> None:
        """It may fall: a bound for the sites held does not outlast new ones."""
        self._known_bound = max(self.goal.least, lower)

    def take_new_sites(self) -> None:
        """That voids the bound, and any tree that is paused."""
        if self.sites is not self._held.sites:
            self.levels.sites_changed(self.floor, self.proof_effort > 0)
            self.sites = self._held.sites
            self._forget_bound()

    def offer(self, solution: Solution) -> None:
        """From another search."""
        before = self.ledger.incumbent
        self.ledger.offer(solution)
        if self.ledger.incumbent is not before:
            self._follow_incumbent()

    def extend(self, centers: Points) -> Solution:
        """`centers`, made a solution on the rows held by farthest-first traversal."""
        rows, problem = self._held.rows, self._problem
        centers = Points.join(problem.fixed, centers).distinct()
        if len(centers) == self.goal.most_centers and len(self.witnesses):
            return rows.worst(centers, self.best.cost)[0]
        greedy = rows.traverse(centers, rows.points[:1])
        if not len(self.witnesses):
            self.witnesses.add(greedy.visited, 1)
        return greedy.solution

    def remeasure(self, *others: Points) -> None:
        """After the rows held have grown: start again from the best of the known centers."""
        known = [self.extend(centers) for centers in (self.best.centers, *others)]
        self.ledger.incumbent = None
        for solution in known:
            self.offer(solution)

    def forget_witnesses(self) -> None:
        self.witnesses.keep(np.empty(0, np.int64))
        self._forget_bound()

    def round(self) -> Event:
        if self._on_sample:
            return self._round_on_sample(self._on_sample)
        if self._reserve:
            return self._round_with_reserve()
        return advance(self, self.ledger)

    def step(self, attempt: Attempt, reserve: int = 0) -> Iterator[Finding]:
        plan, problem, sites, witnesses = self._plan, self._problem, self.sites, self.witnesses
        (k, radius) = self.goal.question(attempt.level)
        ids = witnesses.points.ids
        self.refutation = None
        unserved, incidence = witnesses.incidence(sites, radius)
        question = Question(incidence, k - len(problem.fixed), problem.outliers)
        start = slots_near(plan, sites, self._trial)
        weights = witnesses.weights[unserved]
        if reserve:
            fewer = replace(question, k=question.k - reserve)
            answer = self._portfolio.cover_quickly(fewer, start, weights.copy())
        else:
            answer = self._portfolio.solve(question, start, weights, attempt.effort, self._proves)
        witnesses.weights[unserved] = weights
        spend(tuning().round_work)
        if answer.verdict is Verdict.REFUTED:
            reason = answer.proof.about(ids[unserved]) if answer.proof else ids
            self.refutation = Refuted(
                attempt.level, reason, sites.next_cost(witnesses.points, radius)
            )
            self.proof_effort = attempt.effort
            yield self.refutation
        elif answer.verdict is Verdict.COVERED:
            chosen = np.array(answer.sets, np.int64)
            yield from self._try(
                recentered(plan, sites, witnesses.points[unserved], chosen, radius), radius
            )
        else:
            self._trial = self.best.centers
            yield Undecided(self._portfolio.is_promising)
            self._strengthen(k * (not reserve))
        self.event = (
            answer.verdict.value,
            {"level": attempt.level, "witnesses": ids, "centers": self._trial.ids},
        )

    def _try(self, chosen: Array, radius: float) -> Iterator[Finding]:
        """Measure a cover of the witnesses on the rows held. Those that it misses join them."""
        problem = self._problem
        rows = self._held.rows
        known = len(self.witnesses)
        centers = Points.join(problem.fixed, self.sites.at(chosen)).distinct()
        with phase("measuring centers"):
            if len(centers) < problem.k:
                greedy = rows.traverse(centers, rows.points[:1])
                centers = greedy.solution.centers
                if self._reserve:
                    self.witnesses.add(greedy.visited, self.witnesses.weights.mean())
            solution, far = rows.worst(centers, radius)
            self._add_witnesses(far.at(far.costs > radius))
        self._trial = centers
        if self.goal.value(solution) < self.value:
            yield Feasible(solution)
            self._follow_incumbent()
            if self.goal.seeks_radius:
                yield Feasible(self._polished())
                self._follow_incumbent()
        elif len(self.witnesses) == known and solution.cost > radius:
            problem.metric.require_steady()

    def _follow_incumbent(self) -> None:
        self._trial = self.best.centers
        for space in (self._held.rows, self.sites):
            space.expect(
                self.goal.question(self.value)[1] if self.value < math.inf else self.best.cost
            )

    def _forget_bound(self) -> None:
        self.ledger.lower = 0.0
        self.proof_effort = 0

    def _polished(self) -> Solution:
        rows, sites, problem = self._held.rows, self.sites, self._problem
        # On a map, all rows held are quick to try as sites.
        is_wider = problem.sites is None and problem.terms <= LATTICE_COLUMNS
        return polished(self._plan, rows, rows if is_wider else sites, self.best, self._cancel)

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
        rows = self._held.rows.points
        t = tuning()
        is_small = len(rows) <= k * t.rows_per_center and self._plan.space != "screened"
        if self._held.is_whole and k >= t.many_centers and is_small:
            self.witnesses.add(rows, 1)

    def _round_with_reserve(self) -> Event:
        """A cover of the witnesses leaves other rows far. Centers that are kept back go to those,
        so that nearly every round gives a better solution."""
        level = self.goal.scaled(self.value, 1 - tuning().reserve_step)
        if not self.floor < level < math.inf:
            self._reserve = 0
            return self.round()
        record(self.step(Attempt(level), self._reserve), self.ledger)
        if self.event[0] != Verdict.COVERED.value:
            self._reserve //= 3
        return self.event

    def _round_on_sample(self, small: "RestrictedMaster") -> Event:
        if not len(small.best.centers):
            small.offer(small.extend(self.best.centers))
        before = small.best
        event = small.round()
        if small.best is not before:
            self.offer(self._held.rows.worst(small.best.centers, 0.9 * small.best.cost)[0])
        if small.is_closed or small.levels.effort:
            self.offer(self._polished())
            self._on_sample = None
        return event


def _reserved_centers(plan: Plan) -> int:
    """In few dimensions, polishing does better."""
    problem, t = plan.problem, tuning()
    free = problem.k - len(problem.fixed)
    is_apt = problem.goal.seeks_radius and problem.terms > t.polished_columns
    return int(t.reserved_share * free) * (
        is_apt and free >= t.many_centers and not problem.outliers
    )


def _sampled(plan: Plan, held: WorkingSet) -> tuple[Plan, WorkingSet] | None:
    """The problem on a sample with the same share of outliers, to be searched first.

    Every outlier must be a witness, so its questions are far smaller. None if that saves little.
    """
    problem, few = plan.problem, tuning().sampled_outliers
    if not (problem.outliers and problem.goal.seeks_radius):
        return None
    rows = problem.sample[: few * problem.n_rows // problem.outliers]
    small = replace(problem, outliers=problem.outliers * len(rows) // problem.n_rows)
    if 2 * len(rows) > problem.n_rows or small.outliers < min(few, tuning().annealed_outliers) - 1:
        return None
    thinned = copy.copy(held)
    plan = replace(plan, problem=small)
    thinned.rows = hold(plan, rows[rows.ids.argsort()])
    thinned.has_all_rows = False
    return plan, thinned
