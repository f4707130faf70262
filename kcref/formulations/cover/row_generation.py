"""Row generation over set cover (Chen and Chen, 2009; Contardo, Iori and Kramer, 2019).

No solution can be better on all rows than it is on a few of them, the *witnesses*. Each step is

    a site pass    which sites serve the witnesses in ways that no other site betters?
    a small table  of witnesses by those sites: a cover, or a proof that there is none
    a row pass     which rows does that cover leave far? They become witnesses
"""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.formulations.cover.packing import find_weights
from kcref.formulations.cover.set_cover import Verdict, depth_first, maximal_sets
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.model.solution import Solution
from kcref.rows.arrays import Array
from kcref.search.findings import Feasible, Finding, Refuted, Undecided
from kcref.search.greedy import findings_of
from kcref.search.levels import Alternation, Attempt, LevelTuning
from kcref.search.loop import Formulation, Task
from kcref.search.separation import NumpyRows, new_witnesses

FIRST_NODES = 100
FAR_ROWS = 4096


class RowGeneration(Formulation, Task):
    """It is its own one task."""

    def __init__(
        self, problem: Problem, ledger: Ledger, monitor: Monitor, stopped: Callable[[], bool]
    ) -> None:
        self._problem = problem
        self._ledger = ledger
        self._overdue = monitor.overdue
        self._stopped = stopped
        self._rows = NumpyRows(problem)
        self._witnesses = problem.sample[:0]
        self.levels = Alternation(problem.goal, LevelTuning())

    def start(self) -> Iterator[Finding]:
        """Farthest-first gives both bounds, and the first witnesses."""
        problem = self._problem
        for greedy in self._rows.traversals(self._overdue):
            if greedy.solution.cost > problem.goal.given_cost and math.isinf(
                problem.goal.value(greedy.solution)
            ):
                raise self._rows.unreachable(problem.sites or greedy.visited)
            yield from findings_of(greedy, problem)
        self._witnesses = Points.join(self._witnesses, greedy.visited).distinct()

    def tasks(self) -> list[Task]:
        return [self]

    def detail(self) -> Mapping[str, Array]:
        return {"witnesses": self._witnesses.ids}

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        """Can k sites serve the witnesses at this level?"""
        problem = self._problem
        (k, radius) = self._problem.goal.question(attempt.level)
        detail = {
            "level": attempt.level,
            "witnesses": self._witnesses.ids,
            "centers": problem.fixed.ids,
        }
        self.event = Verdict.UNKNOWN.value, detail
        found = self._site_pass(radius)
        self.has_asked = found is not None
        if found is None:
            return
        sites, unserved, covers, next_cost = found
        asked = (
            covers,
            k - len(problem.fixed),
            problem.outliers,
            FIRST_NODES << min(attempt.effort, 60),
        )
        answer = depth_first(*asked, self._stopped)
        self.work += 2_000_000 + 5 * len(self._witnesses) * problem.n_sites * (problem.terms + 6)
        if answer.verdict is Verdict.REFUTED:
            # No: then they cannot serve all rows that well.
            yield Refuted(
                attempt.level, answer.proof.about(unserved) if answer.proof else unserved, next_cost
            )
        elif answer.verdict is Verdict.COVERED:
            # Yes: try those sites on all rows. Rows that they miss become witnesses.
            centers = problem.complete(sites[list(answer.sets)])
            detail["centers"] = centers.ids
            yield Feasible(self._row_pass(centers, radius))
        elif (weights := find_weights(*asked, self._stopped)) is not None:
            # Too hard to search, but dual weights say no.
            yield Refuted(attempt.level, Proof.packing(unserved, weights), next_cost)
        else:
            yield Undecided()
        self.event = answer.verdict.value, detail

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
                sites = sites[kept]
                covers = costs[kept] <= radius
                if self._stopped():
                    return None
        return sites, witnesses.ids, covers, float(next_cost)

    def _row_pass(self, centers: Points, radius: float) -> Solution:
        """Measure `centers`, and take each cluster's farthest row beyond `radius`."""
        problem = self._problem
        far, costs = self._rows.far_rows(centers, FAR_ROWS + problem.outliers)
        solution = Solution.of(centers, costs, far.ids, problem.outliers)
        far = far[costs > radius].without(self._witnesses)
        if problem.goal.value(solution) >= self._ledger.upper and not len(far):
            problem.metric.require_steady()
        new = far[new_witnesses(*problem.nearest(far, centers), problem.outliers + 1)]
        self._witnesses = Points.join(self._witnesses, new).distinct()
        return solution

    def snapshot(self) -> dict[str, Array]:
        return {"witnesses": self._witnesses.pack()}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._witnesses = Points.unpack(state["witnesses"])
