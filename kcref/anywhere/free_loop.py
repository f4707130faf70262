"""The witness loop for centers anywhere. Four lines of work take turns, by counts of work:

settling   can k balls cover the witnesses at this level? A proof, or centers to try on the rows
pulling    better centers, with no proof
crowding   a quick bound, for when no proof is in reach
on rows    the search with centers at rows, whose answers are answers here too
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from kcref.anywhere import crowds
from kcref.anywhere.balls import recentered
from kcref.anywhere.pool import Pool
from kcref.anywhere.pulling import Pulling
from kcref.anywhere.questions import Questions
from kcref.anywhere.shapes import Shapes
from kcref.cover.goal import goal_of
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Ledger, Solution
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Event, Strategy
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.tolerance import FREE_GAP, free_bounds_meet
from kcref.rows.arrays import Array

Line = Iterator[tuple[str, int]]
"""Yields what it did, and the work that that took."""

HEAD_START = 500_000_000
"""Most small problems are settled before the other lines begin."""
MOST_CROWDED = 4096


class FreeLoop:
    def __init__(
        self,
        problem: Problem,
        ledger: Ledger,
        monitor: Monitor,
        seed: int,
        on_rows: Callable[[Problem, Ledger], Strategy],
    ) -> None:
        self._problem, self._ledger, self._monitor, self._seed = problem, ledger, monitor, seed
        self._goal, self._shapes, self._of_rows = goal_of(problem), Shapes(problem), Ledger()
        self._row_search = on_rows(replace(problem, is_anywhere=False), self._of_rows)
        self._pool, self._questions = self._parts()
        self._pulling = Pulling(self._shapes, self._pool, seed, monitor.stopped)
        self._witnesses, self._carried = problem.sample[:0], list[Points]()
        self._promising: Solution | None = None
        """Better than the incumbent on the pool, and waiting for a row pass."""
        self._ceiling = math.inf
        """A level that balls reach, though no centers that floats can name were seen to."""
        if self._goal.within is None:
            ledger.bounds_meet = partial(free_bounds_meet, is_in_km=self._shapes.is_sphere)
        self.work = 0

    def _parts(self) -> tuple[Pool, Questions]:
        return Pool(self._problem), Questions(self._shapes, self._monitor.stopped)

    def _lines(self, on_rows: Iterator[Event]) -> list[Line]:
        return [self._settle(), self._pull(), self._crowd(), self._search_rows(on_rows)]

    def events(self) -> Iterator[Event]:
        ranks, on_rows = self._problem.ranks, self._row_search.events()
        try:
            next(on_rows)
            self._start()
            yield "started", {"witnesses": self._witnesses.ids}
            lines = self._lines(on_rows)
            spent = np.append(0.0, np.full(len(lines) - 1, HEAD_START))
            # Rank 0 decides, so that all make the same passes whatever their rounding.
            while (turn := ranks.broadcast(-1 if self._is_spent else int(spent.argmin()))) >= 0:
                before = self._pool.work
                kind, work = next(lines[turn], ("done", math.inf))
                self._row_pass()
                spent[turn] += (work := work + self._pool.work - before)
                self.work += int(work) if work < math.inf else 0
                yield kind, {"witnesses": self._witnesses.ids}
            self._ledger.is_final = True
            yield "done", {}
        finally:
            on_rows.close()  # type: ignore[attr-defined]

    @property
    def _is_spent(self) -> bool:
        return self._ledger.lower >= self._ceiling * (1 - FREE_GAP)

    def _start(self) -> None:
        """Farthest-first on the rows gives an incumbent, and its witnesses the first bound."""
        ledger, state = self._ledger, self._row_search.snapshot()
        ledger.prove(self._goal.least)
        self._take_from_rows()
        self._add(Points.join(Points.unpack(state["witnesses"]), self._problem.sample[:1]))
        for centers in self._carried:
            self._try(centers.without(self._problem.fixed), math.inf)
        self._row_pass()
        if self._goal.within is None and not self._problem.outliers:
            # The witnesses are a radius apart, so two of them share a ball of half that.
            share = 0.499**self._problem.metric.power
            self._crowded(self._witnesses, ledger.upper * share, np.random.default_rng(0))

    def _take_from_rows(self) -> None:
        best = self._of_rows.incumbent
        assert best is not None
        centers = self._shapes.with_fixed(best.centers.without(self._problem.fixed))
        self._ledger.offer(replace(best, centers=centers), self._of_rows.upper)

    def _add(self, rows: Points) -> bool:
        new = rows.distinct().without(self._witnesses)
        self._witnesses = Points.join(self._witnesses, new)
        return len(new) > 0

    def _offer(self, solution: Solution) -> bool:
        """`solution` is measured on the pool. Returns whether it is better there."""
        value = self._goal.value(solution)
        if value >= self._ledger.upper:
            return False
        if self._pool.is_whole:
            self._ledger.offer(solution, value)
        elif self._promising is None or value < self._goal.value(self._promising):
            self._promising = solution
        return True

    def _row_pass(self) -> None:
        ranks = self._problem.ranks
        tried, self._promising = ranks.broadcast(self._promising), None
        if tried is None or ranks.agree(int(self._monitor.stopped())):
            return
        if solution := self._pool.scan(tried, self._monitor.stopped):
            self._ledger.offer(solution, self._goal.value(solution))

    def _settle(self) -> Line:
        """Ask in turn whether the incumbent can be beaten, and about a level between the bounds."""
        ledger, goal, efforts, share, is_top = self._ledger, self._goal, [0, 0], 0.5, False
        while True:
            level = goal.between(ledger.lower, min(ledger.upper, self._ceiling), share)
            if self._ceiling < ledger.upper:
                level = level if goal.within is not None else (ledger.lower + self._ceiling) / 2
            elif is_top:
                level = goal.below(ledger.upper)
            before = ledger.upper
            verdict, work = self._ask(level, efforts[is_top])
            if verdict is Verdict.UNKNOWN:
                efforts[is_top] += 1
                share, is_top = share if is_top else share * 0.7, not is_top
            elif not is_top:
                share = min(0.5, share * 1.05)
            elif before * (1 - 10 * FREE_GAP) < ledger.upper < before:
                # Recentering gained nothing, as on caps wider than a hemisphere. Do not creep.
                is_top = False
            yield verdict.value, work

    def _ask(self, level: float, effort: int) -> tuple[Verdict, int]:
        ledger, goal, before = self._ledger, self._goal, self._questions.work
        k, cost = goal.question(level)
        free, upper = k - len(self._problem.fixed), math.inf if goal.within else ledger.upper
        reply = self._questions.ask(self._witnesses, free, cost, effort, upper)
        ledger.nodes += 1
        if reply.verdict is Verdict.REFUTED:
            ledger.prove(goal.above(level, level), reply.proof or self._witnesses.ids)
        elif reply.verdict is Verdict.COVERED:
            assert reply.centers is not None
            if not self._try(reply.centers, cost) and not self._monitor.stopped():
                self._ceiling = min(self._ceiling, level)
        return reply.verdict, self._questions.work - before + 500_000 * k

    def _try(self, free: Points, cost: float) -> bool:
        """Measure a cover of the witnesses on the pool. Returns whether that brought any news."""
        problem, shapes = self._problem, self._shapes
        lacking = problem.k - len(problem.fixed) - len(free)
        centers = shapes.with_fixed(Points.join(free, problem.spares[: max(0, lacking)]))
        centers = recentered(shapes, self._witnesses, centers)
        solution, far = self._pool.look(centers, shapes.widened(cost, 4), self._witnesses)
        return self._add(far) | self._offer(solution)

    def _pull(self) -> Line:
        """From each new answer at rows; otherwise from the incumbent, shaken. Failures slow it."""
        ledger, pulling, within = self._ledger, self._pulling, self._goal.within
        seen, failures = None, 0
        removed = 0 if within is None else max(1, int(ledger.upper) // 16)
        while True:
            assert ledger.incumbent is not None and self._of_rows.incumbent is not None
            centers, before = ledger.incumbent.centers, ledger.upper
            free = len(centers) - len(self._problem.fixed)
            if free <= (within is not None):
                return
            if within is None and seen is not self._of_rows.incumbent:
                seen = self._of_rows.incumbent
                pulling.start(self._shapes.with_fixed(seen.centers.without(self._problem.fixed)))
            else:
                removed = min(removed, free - 1)
                pulling.start(centers, removed, int(removed <= 1))
            while not pulling.is_spent and (within is None or ledger.upper == before):
                pulling.work = 0
                pulling.step(within or 0.0)
                self._offer(pulling.best)
                yield "pulled", pulling.work * (1 + min(failures, 6))
            failures = failures + 1 if ledger.upper == before else 0
            removed -= removed // 2 * (ledger.upper == before)

    def _crowd(self) -> Line:
        """At levels ever nearer to the bound, and ever more seldom while that fails."""
        ledger, random, failures = self._ledger, np.random.default_rng(self._seed), 0
        while True:
            rows = Points.join(
                self._witnesses, self._pulling.witnesses[::-1], self._pool.rows[:500]
            )
            rows = rows.distinct()[:MOST_CROWDED]
            level = self._goal.between(ledger.lower, ledger.upper, 0.3 / 2 ** (failures % 6))
            failures = 0 if self._crowded(rows, level, random) else failures + 1
            work = 1_000_000 + len(rows) * (rows.values.size + 5 * len(rows))
            yield "crowded", work * (1 + failures // 3)

    def _crowded(self, rows: Points, level: float, random: np.random.Generator) -> bool:
        problem, shapes, stopped = self._problem, self._shapes, self._monitor.stopped
        k, cost = self._goal.question(level)
        k, cost = k - len(problem.fixed), shapes.widened(cost)
        rows = rows[problem.nearest_costs(rows, problem.fixed) > cost]
        points, is_near = shapes.embed(rows), np.ones((len(rows), len(rows)), bool)
        for first in range(0, len(rows), step := max(1, 2**24 // max(1, points.size))):
            gaps = shapes.gaps(points[first : first + step], points)
            is_near[first : first + step] = gaps <= 2 * shapes.ball_radius(cost)
            if first and stopped():
                return False
        found = crowds.crowds(is_near, k, problem.outliers, random, stopped)
        if crowds.left_out(found, k) <= problem.outliers:
            return False
        if self._goal.within is not None and not problem.outliers:
            level = len(problem.fixed) + len(found[0]) - 1
        self._ledger.prove(self._goal.above(level, level), crowds.proof_of(rows, found))
        return True

    def _search_rows(self, events: Iterator[Event]) -> Line:
        while not self._problem.ranks.agree(int(not self._of_rows.gap)):
            before = self._row_search.work  # type: ignore[attr-defined]
            next(events)
            self._take_from_rows()
            yield "on rows", self._row_search.work - before + 1  # type: ignore[attr-defined]

    def snapshot(self) -> dict[str, Array]:
        best = self._ledger.incumbent
        centers = best.centers if best else self._problem.fixed
        return {"witnesses": self._witnesses.pack(), "centers": centers.pack()}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Also takes the snapshot of a search for fewer centers."""
        self._witnesses = Points.unpack(state["witnesses"])
        self._carried = [Points.unpack(state["centers"])] if "centers" in state else []
