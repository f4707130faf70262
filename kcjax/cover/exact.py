"""Settling a reduced question: small components apart, and the rest by the tree and CP-SAT."""

import numpy as np

from kcjax.cover.lagrangian import TreeSearch
from kcjax.cover.reduction import Reduced, components, subquestion
from kcref.cover.set_cover import Answer, Verdict
from kcref.model.arrays import Array

TREE_WORK = 10_000_000
CPSAT_WORK = 0.15
"""Budgets at effort 0: inner-loop steps, and CP-SAT's deterministic seconds."""
LEAST_CPSAT_WORK = 0.4
"""Less than this hardly gets past its presolve."""
TREE_STEP, CPSAT_SECOND = 3, 2_500_000_000
"""The work in each."""

MANY_SETS = 25
"""Below this k the tree proves faster than CP-SAT. From here on, CP-SAT's cuts and learned
clauses win, and the tree goes on only while it makes headway."""

WORK_PER_CELL, MOST_CELLS = 8, 2**26
"""The tree holds its question as a table, and is not tried where its root alone is too dear."""
CLOSE_GAP = 2.0
RUNS_AHEAD = 12
SMALL_COMPONENT = 200


class ExactSearch:
    """Keeps its place between runs."""

    def __init__(self, reduced: Reduced, k: int) -> None:
        self._reduced, self._k = reduced, k
        self._tree: TreeSearch | None = None
        self._rest: Array | None = None
        self._chosen: list[int] = []
        self.is_promising = False
        """Whether the tree looks set to end within two more steps of effort."""

    @property
    def is_close(self) -> bool:
        """Whether the root's bound falls short of k by so little that a proof is likely."""
        return self._tree is not None and self._tree.root_gap <= CLOSE_GAP

    def run(self, scale: int, cancel: Array) -> tuple[Answer, int]:
        """The answer, in the sets of the reduced question, and the work done."""
        work = 0
        if self._rest is None:
            self._rest, work = self._settle_small_components(cancel)
        lists, rest, k = self._reduced.lists, self._rest, self._k - len(self._chosen)
        if k < 0 or not len(rest):
            return Answer(Verdict.REFUTED if k < 0 else Verdict.COVERED, tuple(self._chosen)), work
        if self._tree is None:
            cells = len(rest) * lists.n_keys
            if cells > min(MOST_CELLS * max(1, scale // 3**12), TREE_WORK * scale // WORK_PER_CELL):
                return Answer(Verdict.UNKNOWN), work
            self._covers = subquestion(lists, rest)
            self._tree = TreeSearch(self._covers, k, self._reduced.spare)
            work += 4 * cells
        before = self._tree.progress
        answer = self._tree.run(
            TREE_WORK * (scale if k < MANY_SETS or self.is_promising else 1), cancel
        )
        work += TREE_STEP * self._tree.work
        self.is_promising = RUNS_AHEAD * (self._tree.progress - before) >= 1 - self._tree.progress
        # The wider the gap that the bound leaves, the less likely a proof, so the less is bet.
        share = 1 / max(1.0, self._tree.root_gap / CLOSE_GAP) ** 4 if k >= MANY_SETS else 0.004
        seconds = CPSAT_WORK * scale * share
        if answer.verdict is Verdict.UNKNOWN and seconds >= LEAST_CPSAT_WORK and not cancel[0]:
            from kcjax.cover import cpsat

            useful, spare = self._tree.useful_sets(), self._reduced.spare
            answer = cpsat.solve(self._covers[useful], k, spare, seconds, lambda: bool(cancel[0]))
            rest, work = rest[useful], work + int(seconds * CPSAT_SECOND)
        return Answer(answer.verdict, (*self._chosen, *rest[list(answer.sets)].tolist())), work

    def _settle_small_components(self, cancel: Array) -> tuple[Array, int]:
        """Cover each with its fewest sets. Returns the sets of the others, and the work done."""
        lists = self._reduced.lists
        if self._reduced.spare:
            # The components would compete for the outliers.
            return np.arange(lists.n_groups), 0
        labels = components(lists)
        sizes = np.bincount(labels)
        self._chosen = np.flatnonzero(sizes[labels] == 1).tolist()
        is_left, work = sizes[labels] > 1, 0
        for label in np.argsort(sizes, kind="stable")[:-1]:
            if 1 < sizes[label] <= SMALL_COMPONENT and not cancel[0]:
                sets = np.flatnonzero(labels == label)
                fewest, spent = _fewest_sets(subquestion(lists, sets), cancel)
                work += spent
                if fewest is not None:
                    self._chosen += sets[list(fewest)].tolist()
                    is_left[sets] = False
        return np.flatnonzero(is_left), work


def _fewest_sets(covers: Array, cancel: Array) -> tuple[tuple[int, ...] | None, int]:
    """None if that is not quickly found."""
    k, work = -(-covers.shape[1] // covers.sum(axis=1).max()), 0
    while True:
        tree = TreeSearch(covers, int(k), 0)
        answer = tree.run(TREE_WORK, cancel)
        k, work = k + 1, work + TREE_STEP * tree.work + 300_000
        if answer.verdict is not Verdict.REFUTED:
            return answer.sets if answer.verdict is Verdict.COVERED else None, work
