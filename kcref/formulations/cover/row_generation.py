"""Row generation over set cover (Chen and Chen, 2009; Contardo, Iori and Kramer, 2019).

No solution can be better on all rows than it is on a few of them, the *witnesses*. Each step is

    a site pass    which sites serve the witnesses in ways that no other site betters?
    a small table  of witnesses by those sites: a cover, or a proof that there is none
    a row pass     which rows does that cover leave far? They become witnesses
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.formulations.cover.packing import find_weights
from kcref.formulations.cover.set_cover import Verdict, depth_first, needed_sets
from kcref.model.cover import Cover
from kcref.model.goals import FewestCenters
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


class Table(NamedTuple):
    sites: Points
    witnesses: Array
    """Those that the fixed centers do not serve."""
    covers: Array
    """(sites, witnesses): which pairs are within the radius."""
    cover: Cover
    next_cost: float
    """The least cost above the radius. Until there, the table does not change."""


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
            yield from findings_of(greedy, problem)
        if isinstance(problem.goal, FewestCenters):
            yield Feasible(self._rows.backed_up(greedy.solution))
        if math.isinf(self._ledger.upper) and (problem.service or not problem.goal.seeks_radius):
            self._rows.require_reachable()
        self._witnesses = Points.join(self._witnesses, greedy.visited).distinct()
        if problem.service:
            far = self._rows.far_rows(greedy.solution.centers, 1)[0]
            self._witnesses = Points.join(self._witnesses, far).distinct()

    def tasks(self) -> list[Task]:
        return [self]

    def detail(self) -> Mapping[str, Array]:
        return {"witnesses": self._witnesses.ids}

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        """Can k sites serve the witnesses at this level?"""
        problem, (level, effort) = self._problem, attempt
        radius = problem.goal.question(level)[1]
        detail = {"level": level, "witnesses": self._witnesses.ids, "centers": problem.fixed.ids}
        self.event = Verdict.UNKNOWN.value, detail
        table = self._site_pass(level)
        self.has_asked = table is not None
        if table is None:
            return
        sites, unserved, covers, cover, next_cost = table
        asked = covers, cover, FIRST_NODES << min(effort, 60), self._stopped
        answer = depth_first(*asked)
        self.work += 2_000_000 + 5 * len(self._witnesses) * problem.n_sites * (problem.terms + 6)

        if answer.verdict is Verdict.REFUTED:
            # No: then they cannot serve all rows that well.
            reason = answer.proof.about(unserved, sites.ids) if answer.proof else unserved
            yield Refuted(level, reason, next_cost)
        elif answer.verdict is Verdict.COVERED:
            # Yes: try those sites on all rows. Rows that they miss become witnesses.
            centers = problem.complete(sites[list(answer.sets)])
            detail["centers"] = centers.ids
            yield Feasible(self._row_pass(centers, radius, cover.spare))
        elif (weights := find_weights(*asked)) is not None:
            # Too hard to search, but dual weights say no.
            yield Refuted(level, Proof.packing(unserved, weights), next_cost)
        else:
            yield Undecided()
        self.event = answer.verdict.value, detail

    def _site_pass(self, level: float) -> Table | None:
        """Keeps the sites that serve the witnesses in ways that no others better.

        None if the search is to stop.
        """
        problem, radius = self._problem, self._problem.goal.question(level)[1]
        fixed_costs = problem.fixed_costs(self._witnesses)
        needs = (fixed_costs > radius).sum(axis=1)
        witnesses, needs = self._witnesses[needs > 0], needs[needs > 0]
        next_cost = fixed_costs.min(where=fixed_costs > radius, initial=np.inf)
        sites = problem.spares[:0]
        for block in problem.site_blocks():
            for part in block.points().slices(64 * len(witnesses)):
                sites = Points.join(sites, part.without(problem.fixed))
                costs = problem.costs(witnesses, sites).T
                next_cost = costs.min(where=costs > radius, initial=next_cost)
                # Of sites with the same set, the one that is nearest to its farthest member stays.
                reaches = costs.max(axis=1, where=costs <= radius, initial=0)
                order = np.argsort(reaches, kind="stable")
                cover = problem.cover(level, witnesses.ids, needs, sites.ids[order])
                kept = order[needed_sets(costs[order] <= radius, cover)]
                sites, covers = sites[kept], costs[kept] <= radius
                if self._stopped():
                    return None
        cover = problem.cover(level, witnesses.ids, needs, sites.ids)
        return Table(sites, witnesses.ids, covers, cover, float(next_cost))

    def _row_pass(self, centers: Points, radius: float, spare: int) -> Solution:
        """Measure `centers`, and take each cluster's farthest row beyond `radius`."""
        problem = self._problem
        far, costs = self._rows.far_rows(centers, FAR_ROWS)
        solution = problem.solution(centers, costs, far.ids)
        far = far[(costs > radius) & (problem.worths(far.ids) > 0)].without(self._witnesses)
        if problem.goal.value(solution) >= self._ledger.upper and not len(far):
            problem.metric.require_steady()
        costs, labels = problem.row_costs(far, centers)
        new = far[new_witnesses(costs, labels, len(problem.costliest(costs, far.ids, spare)))]
        self._witnesses = Points.join(self._witnesses, new).distinct()
        return solution

    def snapshot(self) -> dict[str, Array]:
        return {"witnesses": self._witnesses.pack()}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._witnesses = Points.unpack(state["witnesses"])
