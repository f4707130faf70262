"""The witness loop: solve the problem on a working set, one set-cover question at a time."""

import math
from collections.abc import Callable

import numpy as np

from kcjax.cover.engine import FastEngine
from kcjax.cover.schedule import Attempt, Schedule
from kcjax.cover.working_set import WorkingSet
from kcjax.data.protocols import Backend
from kcref.cover.goal import goal_of
from kcref.cover.greedy import traverse
from kcref.cover.set_cover import Answer, Verdict
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Event
from kcref.model.arrays import Array
from kcref.model.options import Options
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.tolerance import relative_gap


class WitnessLoop:
    """`best` is measured on the rows held, and `floor` is proved for the sites held."""

    def __init__(
        self, problem: Problem, backend: Backend, options: Options, stopped: Callable[[], bool]
    ) -> None:
        self._problem, self._gap, self._stopped = problem, options.gap, stopped
        self._engine = FastEngine(options.seed)
        self.goal = goal_of(problem)
        self.schedule = Schedule(self.goal, options.gap)
        self.held = WorkingSet(problem, backend)
        self.best = Solution(problem.spares[:0], math.inf)
        self.floor = self.goal.least
        self.proof_effort = 0
        self._trial = self.best.centers

    @property
    def value(self) -> float:
        return self.goal.value(self.best)

    @property
    def is_closed(self) -> bool:
        return relative_gap(self.floor, self.value) <= self._gap

    def offer(self, solution: Solution) -> None:
        if not len(self.best.centers) or self.goal.value(solution) < self.value:
            self.best, self._trial = solution, solution.centers

    def extend(self, centers: Points) -> Solution:
        """`centers`, made a solution on the rows held by farthest-first traversal."""
        rows, problem = self.held.rows, self._problem
        centers = Points.join(problem.fixed, centers).distinct()
        greedy = traverse(problem, rows, centers, rows.points[:1], self.goal.within)
        if not len(self.held.table.witnesses):
            self.held.table.add(greedy.visited)
        return greedy.solution

    def remeasure(self, *others: Points) -> None:
        """After the rows held have grown: start again from the best of the known centers."""
        known, self.best = [self.best.centers, *others], Solution(self._trial[:0], math.inf)
        for centers in known:
            self.offer(self.extend(centers))

    def round(self) -> Event:
        """Ask one question, and learn from the answer."""
        attempt = self.schedule.next(self.floor, self.value)
        witnesses = self.held.table.witnesses.ids
        verdict = self.ask(attempt)
        if verdict is Verdict.UNKNOWN:
            self.schedule.gave_up()
            self.held.strengthen(self.goal.question(attempt.level)[0])
        detail = {"level": attempt.level, "witnesses": witnesses, "centers": self._trial.ids}
        return verdict.value, detail

    def ask(self, attempt: Attempt) -> Verdict:
        table = self.held.table
        k, radius = self.goal.question(attempt.level)
        free = k - len(self._problem.fixed)
        chosen = table.positions(self._trial.without(self._problem.fixed))
        chosen, covers = table.recenter(chosen, radius) if len(chosen) <= free else (chosen, False)
        if not covers:
            answer = self._answer(free, radius, chosen, attempt.effort)
            if answer.verdict is Verdict.REFUTED:
                self.floor = max(
                    self.floor, self.goal.above(attempt.level, table.next_cost(radius))
                )
                if attempt.level >= self.goal.below(self.value):
                    self.floor = self.value
                self.proof_effort = attempt.effort
            if answer.verdict is not Verdict.COVERED:
                return answer.verdict
            chosen, _ = table.recenter(np.array(answer.sets, np.int64), radius)
        self._measure(chosen, radius)
        return Verdict.COVERED

    def _answer(self, free: int, radius: float, hint: Array, effort: int) -> Answer:
        question = self.held.table.question(free, radius)
        if len(question.elements) <= question.spare:
            return Answer(Verdict.COVERED)
        if not free:
            return Answer(Verdict.REFUTED)
        return self._engine.solve(question, hint, effort, self._stopped)

    def _measure(self, chosen: Array, radius: float) -> None:
        """Try a cover of the witnesses on the rows held. Those that it misses become witnesses."""
        problem, rows = self._problem, self.held.rows
        centers = Points.join(problem.fixed, self.held.table.sites[chosen]).distinct()
        if len(centers) < problem.k:
            centers = traverse(problem, rows, centers, rows.points[:1]).solution.centers
        costs = rows.costs(centers)
        self.offer(rows.measure(centers, costs))
        self._trial = centers
        self.held.add_witnesses(centers, costs, radius)
