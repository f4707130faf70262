"""The continuous K-center problem as a formulation. Four tasks take turns, by counts of work:

deciding     can k balls cover the witnesses at this level? A proof, or centers to try on the rows
relocating   a local search for better centers
separating   a quick bound from independent sets, for when no proof is in reach
on rows      the search with centers at rows, whose solutions are solutions here too
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kcref.driver.ledger import Ledger
from kcref.formulations.anywhere import independent_sets
from kcref.formulations.anywhere.balls import recentered
from kcref.formulations.anywhere.pool import Pool
from kcref.formulations.anywhere.questions import Questions
from kcref.formulations.anywhere.relocation import Relocation
from kcref.formulations.anywhere.rims import has_rims
from kcref.formulations.anywhere.shapes import Shapes
from kcref.formulations.cover.set_cover import Verdict
from kcref.model.goals import LeastFreeRadius, at_sites
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.solution import Solution
from kcref.model.tolerance import FREE_GAP
from kcref.rows.arrays import Array
from kcref.search.findings import DualProgress, Feasible, Finding, Refuted, Undecided
from kcref.search.levels import Alternation, Ascent, Attempt, Levels, LevelTuning
from kcref.search.loop import Formulation, Search, Task

HEAD_START = 500_000_000
"""Most small problems are decided before the other tasks begin."""
MOST_SEPARATED = 4096


def on_rows(problem: Problem) -> Problem:
    return replace(problem, is_anywhere=False, goal=at_sites(problem.goal))


@dataclass(frozen=True)
class Parts:
    """What a backend provides."""

    on_rows: Search
    pool: Pool
    questions: Questions
    stopped: Callable[[], bool]
    tuning: LevelTuning
    packing: Task | None = None
    """On a map, this takes the place of the independent sets."""
    close: Callable[[], None] = lambda: None


class Continuous(Formulation):
    def __init__(self, problem: Problem, ledger: Ledger, seed: int, parts: Parts) -> None:
        self.problem = problem
        self.ledger = ledger
        self.seed = seed
        self.parts = parts
        self.shapes = Shapes(problem)
        self.relocation = Relocation(self.shapes, parts.pool, seed, parts.stopped)
        self.row_events = parts.on_rows.events()
        self.witnesses = problem.sample[:0]
        self.ceiling = math.inf
        """A level that balls reach, though no centers that floats can name were seen to."""
        self._carried: list[Points] = []
        self._promising: Solution | None = None
        """Better than the incumbent on the pool, and waiting for a row pass."""

    @property
    def is_exhausted(self) -> bool:
        return self.ledger.lower >= self.ceiling * (1 - FREE_GAP)

    def start(self) -> Iterator[Finding]:
        """Farthest-first on the rows gives an incumbent, and its witnesses the first bound."""
        problem, goal = self.problem, self.problem.goal
        next(self.row_events)
        yield Feasible(self.best_on_rows)
        self.add(
            Points.join(
                Points.unpack(self.parts.on_rows.snapshot()["witnesses"]), problem.sample[:1]
            )
        )
        for centers in self._carried:
            self.try_cover(centers.without(problem.fixed), math.inf)
        yield from self.row_pass()
        if goal.seeks_radius and not problem.outliers:
            # The witnesses are a radius apart, so two of them share a ball of half that.
            level = goal.scaled(self.ledger.upper, 0.499)
            yield from self.separated(self.witnesses, level, np.random.default_rng(0))

    def tasks(self) -> list[Task]:
        goal, packing = self.problem.goal, self.parts.packing
        cost = goal.question(self.ledger.upper / 16)[1]
        bounding = (
            packing if packing and has_rims(self.shapes, self.witnesses, cost) else Separating(self)
        )
        tasks = [Deciding(self), Relocating(self), bounding, OnRows(self)]
        for task in tasks[1:]:
            task.work = HEAD_START
        return tasks

    @property
    def best_on_rows(self) -> Solution:
        best = self.parts.on_rows.ledger.incumbent
        assert best is not None
        return replace(
            best, centers=self.shapes.with_fixed(best.centers.without(self.problem.fixed))
        )

    def add(self, rows: Points) -> bool:
        new = rows.distinct().without(self.witnesses)
        self.witnesses = Points.join(self.witnesses, new)
        return len(new) > 0

    def propose(self, solution: Solution) -> bool:
        """`solution` is measured on the pool. Returns whether it beats the incumbent there."""
        value = self.problem.goal.value
        if value(solution) < (value(self._promising) if self._promising else self.ledger.upper):
            self._promising = solution
        return value(solution) < self.ledger.upper

    def try_cover(self, free: Points, cost: float) -> bool:
        """Measure a cover of the witnesses on the pool. Returns whether that brought any news."""
        problem, shapes = self.problem, self.shapes
        lacking = problem.k - len(problem.fixed) - len(free)
        centers = shapes.with_fixed(Points.join(free, problem.spares[: max(0, lacking)]))
        centers = recentered(shapes, self.witnesses, centers)
        solution, far = self.parts.pool.look(centers, shapes.widened(cost, 4), self.witnesses)
        return self.add(far) | self.propose(solution)

    def row_pass(self) -> Iterator[Finding]:
        ranks, pool, stopped = self.problem.ranks, self.parts.pool, self.parts.stopped
        tried = ranks.broadcast(self._promising)
        self._promising = None
        if tried and not pool.is_whole:
            tried = None if ranks.agree(int(stopped())) else pool.scan(tried, stopped)
        if tried:
            yield Feasible(tried)

    def separated(
        self, rows: Points, level: float, random: np.random.Generator
    ) -> Iterator[Refuted]:
        problem, shapes, stopped = self.problem, self.shapes, self.parts.stopped
        k, cost = problem.goal.question(level)
        free = k - len(problem.fixed)
        wider = shapes.widened(cost)
        rows = rows[problem.nearest_costs(rows, problem.fixed) > wider]
        points = shapes.embed(rows)
        is_near = np.ones((len(rows), len(rows)), bool)
        for first in range(0, len(rows), step := max(1, 2**24 // max(1, points.size))):
            gaps = shapes.gaps(points[first : first + step], points)
            is_near[first : first + step] = gaps <= 2 * shapes.ball_radius(wider)
            if first and stopped():
                return
        found = independent_sets.disjoint_sets(is_near, free, problem.outliers, random, stopped)
        if independent_sets.left_out(found, free) > problem.outliers:
            needed = k + 1 if problem.outliers else len(problem.fixed) + len(found[0])
            refuted = problem.goal.refuted_by_count(needed, cost)
            assert refuted is not None
            yield Refuted(refuted, independent_sets.proof_of(rows, found))

    def detail(self) -> Mapping[str, Array]:
        return {"witnesses": self.witnesses.ids}

    def snapshot(self) -> dict[str, Array]:
        best = self.ledger.incumbent
        centers = best.centers if best else self.problem.fixed
        return {"witnesses": self.witnesses.pack(), "centers": centers.pack()}

    def restore(self, state: Mapping[str, Array]) -> None:
        self.witnesses = Points.unpack(state["witnesses"])
        self._carried = [Points.unpack(state["centers"])] if "centers" in state else []

    def close(self) -> None:
        self.row_events.close()
        self.parts.close()


class PooledTask(Task):
    """After its own work, the best centers on the pool get a row pass."""

    kind: str

    def __init__(self, search: Continuous) -> None:
        self._search = search
        self._ledger = search.ledger
        self.levels = Levels(search.problem.goal)

    @abstractmethod
    def attempt(self, attempt: Attempt) -> Iterator[Finding]: ...

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        pool = self._search.parts.pool
        self.work = self.work - pool.work
        yield from self.attempt(attempt)
        yield from self._search.row_pass()
        self.work += pool.work
        self.event = self.kind, self._search.detail()


class Deciding(PooledTask):
    has_asked = True

    def __init__(self, search: Continuous) -> None:
        super().__init__(search)
        self.levels = Alternation(search.problem.goal, search.parts.tuning)

    def interval(self, ledger: Ledger) -> tuple[float, float]:
        return ledger.lower, min(ledger.upper, self._search.ceiling)

    def attempt(self, attempt: Attempt) -> Iterator[Finding]:
        search, goal, questions = self._search, self.levels.goal, self._search.parts.questions
        (k, cost) = goal.question(attempt.level)
        before = questions.work
        upper = self._ledger.upper if goal.seeks_radius else math.inf
        reply = questions.ask(
            search.witnesses, k - len(search.problem.fixed), cost, attempt.effort, upper
        )
        self.kind = reply.verdict.value
        self.work += questions.work - before + 500_000 * k
        if reply.verdict is Verdict.REFUTED:
            yield Refuted(attempt.level, reply.proof or search.witnesses.ids)
        elif reply.centers is None or reply.verdict is Verdict.UNKNOWN:
            yield Undecided()
        elif not search.try_cover(reply.centers, cost) and not search.parts.stopped():
            search.ceiling = min(search.ceiling, attempt.level)
            if isinstance(goal, LeastFreeRadius):
                self.levels.goal = replace(goal, is_polished=False)


class Relocating(PooledTask):
    """From each new solution at rows; otherwise from the incumbent, shaken. Failures slow it."""

    kind = "relocated"

    def __init__(self, search: Continuous) -> None:
        super().__init__(search)
        goal = search.problem.goal
        self._seen: Solution | None = None
        self._failures = 0
        self._before = math.inf
        self._removed = 0 if goal.seeks_radius else max(1, int(search.ledger.upper) // 16)
        """For the fewest centers, how many a descent tries to do without."""

    @property
    def is_due(self) -> bool:
        return self._free > bool(self._removed)

    @property
    def _free(self) -> int:
        return int(self.levels.goal.centers(self._ledger.upper)) - len(self._search.problem.fixed)

    def attempt(self, attempt: Attempt) -> Iterator[Finding]:
        search, relocation = self._search, self._search.relocation
        if relocation.is_spent or (self._removed and self._ledger.upper < self._before):
            self._restart()
        relocation.work = 0
        relocation.step(self.levels.goal.enough_cost)
        search.propose(relocation.best)
        self.work += relocation.work * (1 + min(self._failures, 6))
        yield from ()

    def _restart(self) -> None:
        search, ledger, on_rows = self._search, self._ledger, self._search.parts.on_rows.ledger
        has_failed = ledger.upper == self._before
        self._before = ledger.upper
        self._failures = self._failures + 1 if has_failed else 0
        self._removed = min(self._removed - self._removed // 2 * has_failed, self._free - 1)
        if not self._removed and self._seen is not on_rows.incumbent:
            self._seen = on_rows.incumbent
            search.relocation.start(search.best_on_rows.centers)
        else:
            assert ledger.incumbent is not None
            search.relocation.start(
                ledger.incumbent.centers, self._removed, int(self._removed <= 1)
            )


class Separating(PooledTask):
    """It is random, and the witnesses grow, so it tries again: ever more seldom while it fails."""

    kind = "separated"

    def __init__(self, search: Continuous) -> None:
        super().__init__(search)
        self._random = np.random.default_rng(search.seed)
        self._failures = 0
        self.levels = self._new_levels()

    def _new_levels(self) -> Ascent:
        return Ascent(self._search.problem.goal, 0.6, 0.003)

    def attempt(self, attempt: Attempt) -> Iterator[Finding]:
        search = self._search
        rows = Points.join(
            search.witnesses, search.relocation.witnesses[::-1], search.parts.pool.rows[:500]
        )
        rows = rows.distinct()[:MOST_SEPARATED]
        yield from (found := list(search.separated(rows, attempt.level, self._random)))
        yield DualProgress(1.1 if found else 0.9, 1.0 if found else 0.9, True)
        self._failures = 0 if found else self._failures + 1
        work = 1_000_000 + len(rows) * (rows.values.size + 5 * len(rows))
        self.work += work * (1 + self._failures // 3)
        if self.levels.is_done:
            self.levels = self._new_levels()


class OnRows(PooledTask):
    kind = "on rows"

    def attempt(self, attempt: Attempt) -> Iterator[Finding]:
        search, inner = self._search, self._search.parts.on_rows
        self.levels.is_done = bool(search.problem.ranks.agree(int(not inner.ledger.gap)))
        if not self.levels.is_done:
            before = inner.work
            next(search.row_events)
            self.work += inner.work - before + 1
            yield Feasible(search.best_on_rows)
