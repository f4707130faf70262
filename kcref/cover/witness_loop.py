"""The witness loop: no solution can be better on all rows than it is on a few of them.

repeat:  a site pass    which sites serve the witnesses in ways that no other site betters?
         a small table  of witnesses by those sites: a cover, or a proof that there is none
         a row pass     which rows does that cover leave far? They become witnesses
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from kcref.cover.goal import goal_of
from kcref.cover.packing import find_weights
from kcref.cover.row_pass import NumpyRows, new_witnesses
from kcref.cover.set_cover import Verdict, depth_first, maximal_sets
from kcref.driver.ledger import Ledger, Solution
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Event
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.rows.arrays import Array

FIRST_BUDGET = 100
FAR_ROWS = 4096


class WitnessLoop:
    def __init__(self, problem: Problem, ledger: Ledger, monitor: Monitor) -> None:
        self._problem, self._ledger, self._monitor = problem, ledger, monitor
        self._goal, self._rows = goal_of(problem), NumpyRows(problem)
        self._witnesses = problem.sample[:0]
        self.work = 0
        """So far, in rough nanoseconds."""

    def events(self) -> Iterator[Event]:
        problem, ledger, goal = self._problem, self._ledger, self._goal
        self._start()
        yield "started", {"witnesses": self._witnesses.ids}
        budget, share = FIRST_BUDGET, 0.5
        while True:
            # Pick a level between the bounds. Can k sites serve the witnesses that well?
            level = goal.between(ledger.lower, ledger.upper, share)
            k, radius = goal.question(level)
            witnesses, centers = self._witnesses, problem.fixed
            if not (found := self._site_pass(radius)):
                detail = {"level": level, "witnesses": witnesses.ids, "centers": centers.ids}
                yield "unknown", detail
                continue
            sites, unserved, covers, next_cost = found
            free = k - len(problem.fixed)
            answer = depth_first(covers, free, problem.outliers, budget, self._monitor.stopped)
            ledger.nodes += 1
            self.work += 2_000_000 + 5 * len(witnesses) * problem.n_sites * (problem.terms + 6)

            if answer.verdict is Verdict.REFUTED:
                # No: then they cannot serve all rows that well.
                is_last = level >= goal.below(ledger.upper)
                bound = ledger.upper if is_last else goal.above(level, next_cost)
                ledger.prove(bound, answer.proof.about(unserved) if answer.proof else unserved)
            elif answer.verdict is Verdict.COVERED:
                # Yes: try those sites on all rows. Rows that they miss become witnesses.
                centers = problem.complete(sites[list(answer.sets)])
                self._row_pass(centers, radius)
            elif not self._pack(unserved, covers, free, level, budget):
                # Too hard for now. Levels near either bound are easier.
                budget, share = budget * 3 // 2, (0.8 if share < 0.5 else 0.2)
            detail = {"level": level, "witnesses": witnesses.ids, "centers": centers.ids}
            yield answer.verdict.value, detail

    def _start(self) -> None:
        """Farthest-first gives both bounds, and the first witnesses."""
        problem, ledger, goal = self._problem, self._ledger, self._goal
        ledger.prove(goal.least)
        if goal.within is None:
            for greedy in self._rows.traversals(self._monitor.overdue):
                greedy.record(problem, ledger)
        else:
            greedy = self._rows.traverse(problem.fixed, problem.sample[:1], goal.within)
            if math.isinf(goal.value(greedy.solution)):
                raise self._rows.unreachable(problem.sites or greedy.visited)
            ledger.offer(greedy.solution, goal.value(greedy.solution))
        self._witnesses = Points.join(self._witnesses, greedy.visited).distinct()

    def _site_pass(self, radius: float) -> tuple[Points, Array, Array, float] | None:
        """A site for each maximal set of witnesses within `radius`.

        Returns the sites, the witnesses that no fixed center serves, the sets, and the least cost
        above `radius`, until which no set changes. None if the search is to stop.
        """
        problem = self._problem
        fixed_costs = problem.nearest_costs(self._witnesses, problem.fixed)
        witnesses = self._witnesses[fixed_costs > radius]
        next_cost = fixed_costs.min(where=fixed_costs > radius, initial=np.inf)
        sites = problem.spares[:0]
        for block in problem.site_blocks():
            for part in block.points().slices(64 * len(witnesses)):
                sites = Points.join(sites, part)
                costs = problem.costs(witnesses, sites).T
                next_cost = costs.min(where=costs > radius, initial=next_cost)
                # Of sites with the same set, the one that is nearest to its farthest member stays.
                order = np.argsort(
                    costs.max(axis=1, where=costs <= radius, initial=0), kind="stable"
                )
                kept = order[maximal_sets(costs[order] <= radius)]
                sites, covers = sites[kept], costs[kept] <= radius
                if self._monitor.stopped():
                    return None
        return sites, witnesses.ids, covers, float(next_cost)

    def _pack(self, witnesses: Array, covers: Array, free: int, level: float, steps: int) -> bool:
        """Whether packing weights refute the level, which the search could not."""
        weights = find_weights(covers, free, self._problem.outliers, steps, self._monitor.stopped)
        if weights is not None:
            bound = self._goal.above(level, math.nextafter(level, math.inf))
            self._ledger.prove(bound, Proof.packing(witnesses, weights))
        return weights is not None

    def _row_pass(self, centers: Points, radius: float) -> None:
        """Measure `centers`, and take each cluster's farthest row beyond `radius`."""
        problem = self._problem
        far, costs = self._rows.far_rows(centers, FAR_ROWS + problem.outliers)
        solution = Solution.of(centers, costs, far.ids, problem.outliers)
        is_better = self._goal.value(solution) < self._ledger.upper
        self._ledger.offer(solution, self._goal.value(solution))
        far = far[costs > radius].without(self._witnesses)
        if problem.metric.function and not (is_better or len(far)):
            raise problem.metric.function.unsteady()
        new = far[new_witnesses(*problem.nearest(far, centers), problem.outliers + 1)]
        self._witnesses = Points.join(self._witnesses, new).distinct()

    def snapshot(self) -> dict[str, Array]:
        return {"witnesses": self._witnesses.pack()}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._witnesses = Points.unpack(state["witnesses"])
