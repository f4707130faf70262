"""Dominance, swap search, Lagrangian search and CP-SAT, each within a budget of work."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kcjax.cover.lagrangian import TreeSearch
from kcjax.cover.question import Question
from kcjax.cover.swap import swap_search
from kcjax.data.dominance import essential_elements, maximal_positions
from kcjax.data.masks import pack, unpack
from kcjax.parallel.cancel import run_until
from kcref.cover.set_cover import Answer, Verdict
from kcref.model.arrays import Array

SWAP_WORK = 3_000_000
TREE_WORK = 10_000_000
CPSAT_WORK = 0.15
"""Budgets at effort 0: inner-loop steps, and CP-SAT's deterministic seconds. Counting work, and
not time, keeps runs repeatable."""
SWAP_WORK_PER_CELL = 30
"""On a small question the tree is done long before the swap search would give up."""
LEAST_CPSAT_WORK = 0.4
"""Less than this hardly gets past its presolve."""
GROWTH = 3
MAX_EFFORT = 24
PAUSED_TREES = 4

MANY_SETS = 25
"""Below this k the tree proves faster than CP-SAT. From here on, CP-SAT's cuts and learned
clauses win, and the tree only gives a quick bound."""


@dataclass(frozen=True)
class Reduced:
    """What is left of a question after dominance."""

    covers: Array
    """(sets, elements) booleans."""
    sets: Array
    elements: Array
    spare: int

    def translate(self, answer: Answer) -> Answer:
        """From rows of `covers` to the question's sets."""
        return Answer(answer.verdict, tuple(self.sets[list(answer.sets)].tolist()))


def reduce_question(question: Question) -> Reduced:
    sets = maximal_positions(question.masks)
    covers = question.matrix(sets)
    reachable = covers.any(axis=0)
    spare = question.spare - int((~reachable).sum())
    covers, elements = covers[:, reachable], question.elements[reachable]
    while spare == 0:
        essential = essential_elements(pack(covers), len(elements))
        if essential.all():
            break
        covers, elements = covers[:, essential], elements[essential]
        rows = maximal_positions(pack(covers))
        covers, sets = covers[rows], sets[rows]
    return Reduced(covers, sets, elements, spare)


class Portfolio:
    """Carries the swap search's weights from one question to the next."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._weights = np.ones(0, np.int64)
        self._trees: dict[tuple[bytes, int, int, int], TreeSearch] = {}

    def solve(
        self, question: Question, hint: Array, effort: int, stopped: Callable[[], bool]
    ) -> Answer:
        scale = GROWTH ** min(effort, MAX_EFFORT)
        cancel = np.zeros(1, np.int64)
        outcome = run_until(
            stopped, lambda: self._search(question, hint, scale, cancel), lambda: cancel.fill(1)
        )
        if outcome is None:
            return Answer(Verdict.UNKNOWN)
        answer, rest, gap = outcome
        # The wider the gap that the bound leaves, the less likely a proof, so the less is bet.
        share = 1 / max(1.0, gap / 2) ** 4 if question.k >= MANY_SETS else 0.004
        work = CPSAT_WORK * scale * share
        if answer.verdict is not Verdict.UNKNOWN or work < LEAST_CPSAT_WORK or stopped():
            return answer
        from kcjax.cover import cpsat

        return rest.translate(cpsat.solve(rest.covers, question.k, rest.spare, work, stopped))

    def _search(
        self, question: Question, hint: Array, scale: int, cancel: Array
    ) -> tuple[Answer, Reduced, float]:
        """The native tools' answer, what is left of the question, and the root's gap."""
        reduced, k = reduce_question(question), question.k
        if reduced.spare < 0:
            return Answer(Verdict.REFUTED), reduced, 0.0
        swap_scale, tree_scale = (2 * scale, 1) if k >= MANY_SETS else (scale, scale)
        swap_work = min(SWAP_WORK, SWAP_WORK_PER_CELL * reduced.covers.size) * swap_scale
        found, rows = self._swap(question, reduced, hint, swap_work, cancel)
        if found:
            return reduced.translate(Answer(Verdict.COVERED, tuple(rows))), reduced, 0.0
        tree = self._tree(reduced, k)
        answer = tree.run(TREE_WORK * tree_scale, cancel)
        useful = tree.useful_sets()
        rest = replace(reduced, covers=reduced.covers[useful], sets=reduced.sets[useful])
        return reduced.translate(answer), rest, tree.root_gap

    def _tree(self, reduced: Reduced, k: int) -> TreeSearch:
        """A question that comes again with more effort picks up its search where it paused."""
        key = (pack(reduced.covers).tobytes(), len(reduced.elements), k, reduced.spare)
        paused = self._trees.pop(key, None)
        self._trees[key] = paused or TreeSearch(reduced.covers, k, reduced.spare)
        if len(self._trees) > PAUSED_TREES:
            del self._trees[next(iter(self._trees))]
        return self._trees[key]

    def _swap(
        self, question: Question, reduced: Reduced, hint: Array, budget: int, cancel: Array
    ) -> tuple[bool, Array]:
        known = len(self._weights)
        typical = int(self._weights.mean()) if known else 1
        new = max(0, 64 * question.masks.shape[1] - known)
        self._weights = np.append(self._weights, np.full(new, typical))
        weights = self._weights[reduced.elements]
        rows = dict(zip(reduced.sets.tolist(), range(len(reduced.sets)), strict=True))
        hinted = unpack(question.masks[hint], len(self._weights))[:, reduced.elements]
        # A hinted set may have been dropped; the one that shares most with it stands in.
        start = np.unique(
            [
                rows[site] if site in rows else reduced.covers[:, own].sum(axis=1).argmax()
                for site, own in zip(hint.tolist(), hinted, strict=True)
            ]
        )
        seed = int(self._random.integers(2**31))
        outcome = swap_search(
            reduced.covers, start, weights, question.k, reduced.spare, budget, seed, cancel
        )
        self._weights[reduced.elements] = weights
        return outcome
