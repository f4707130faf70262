"""Can k balls at any points cover the witnesses? By set cover where rims give sites, or else by
grouping."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kcref.formulations.anywhere.balls import middle
from kcref.formulations.anywhere.grouping import Grouping
from kcref.formulations.anywhere.rims import has_rims, rim_sites
from kcref.formulations.anywhere.shapes import Shapes
from kcref.formulations.cover.set_cover import Verdict, depth_first, maximal_sets
from kcref.model.cover import Cover
from kcref.model.points import Points
from kcref.model.proof import Proof

TREE_WORK, COVER_NODES, GROWTH, MOST_EFFORT = 30_000_000, 100, 3, 24
MOST_GROUPED = 4096
"""A tree keeps tables of witnesses by witnesses, and would not end on more."""


class BallCover(NamedTuple):
    verdict: Verdict
    centers: Points | None = None
    """The free ones of a cover; perhaps fewer than k."""
    proof: Proof | None = None


class Questions:
    def __init__(self, shapes: Shapes, stopped: Callable[[], bool]) -> None:
        self._shapes = shapes
        self._problem = shapes.problem
        self._stopped = stopped
        self._trees: list[Grouping] = []
        self.work = 0

    def ask(self, witnesses: Points, k: int, cost: float, effort: int, upper: float) -> BallCover:
        """`witnesses` begin with those of earlier questions. No cost from `upper` up will come."""
        is_needed = self._problem.nearest_costs(witnesses, self._problem.fixed) > (
            self._shapes.widened(cost)
        )
        needed = witnesses[is_needed]
        if len(needed) <= self._problem.outliers:
            return BallCover(Verdict.COVERED, needed[:0])
        if has_rims(self._shapes, needed, cost):
            return self._by_cover(needed, k, cost, effort)
        if len(witnesses) > MOST_GROUPED:
            self.work += TREE_WORK * GROWTH ** min(effort, MOST_EFFORT)
            return BallCover(Verdict.UNKNOWN)
        tree = self._paused(k, cost, upper) or self._new_tree(k, cost)
        before = tree.work
        budget = TREE_WORK * GROWTH ** min(effort, MOST_EFFORT)
        verdict = tree.run(self._shapes.embed(witnesses), is_needed, budget, self._stopped)
        self.work += tree.work - before
        if verdict is Verdict.REFUTED:
            return BallCover(verdict, proof=tree.proof(witnesses.ids))
        self._trees = [tree, *self._trees][:3]
        if verdict is Verdict.UNKNOWN:
            return BallCover(verdict)
        values = np.array([middle(self._shapes, witnesses[group]) for group in tree.groups])
        return BallCover(verdict, Points.of(np.arange(len(values)), values))

    def _paused(self, k: int, cost: float, upper: float) -> Grouping | None:
        """That of this question, or of the last question about an incumbent that has fallen."""
        for tree in self._trees:
            if tree.k == k and (tree.cost == cost or tree.cost >= upper > cost > upper * 0.9999):
                self._trees.remove(tree)
                tree.cost = cost
                return tree
        return None

    def _new_tree(self, k: int, cost: float) -> Grouping:
        return Grouping(self._shapes, k, cost)

    def _by_cover(self, witnesses: Points, k: int, cost: float, effort: int) -> BallCover:
        problem = self._problem
        reach = self._shapes.widened(cost, 3)
        sites = witnesses[:0]
        covers = np.empty((0, len(witnesses)), bool)
        for found in rim_sites(self._shapes, witnesses, cost):
            for part in found.slices(8 * len(witnesses)):
                sites = Points.join(sites, part)
                covers = np.vstack([covers, reach >= problem.costs(witnesses, part).T])
                kept = maximal_sets(covers)
                self.work += covers.size * (20 + len(kept) // 8)
                sites, covers = sites[kept], covers[kept]
                if self._stopped():
                    return BallCover(Verdict.UNKNOWN)
        nodes = COVER_NODES * GROWTH ** min(effort, MOST_EFFORT)
        answer = depth_first(
            covers, Cover.plain(covers.shape[1], k, problem.outliers), nodes, self._stopped
        )
        self.work += 3_000_000 + 200_000 * nodes * (answer.verdict is Verdict.UNKNOWN)
        proof = answer.proof and answer.proof.about(witnesses.ids)
        return BallCover(answer.verdict, sites[list(answer.sets)], proof)
