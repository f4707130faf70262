"""One set-cover question, by the cheapest tool that settles it. Each has a budget of work.

Work is counted in rough nanoseconds, and never read from a clock, so a run can be repeated.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from kcjax.cover.exact import MANY_SETS, ExactSearch
from kcjax.cover.reduction import Reduced, reduce_question
from kcjax.cover.repair import repair
from kcjax.cover.swap import MANY_SPARE, Outcome, swap_search
from kcjax.data.incidence import Entries
from kcref.cover.set_cover import Answer, Verdict
from kcref.model.arrays import Array
from kcref.model.proof import Proof

GROWTH = 3
MAX_EFFORT = 24
QUICK_SWAPS_PER_ENTRY = 450
"""Before a question is reduced, the swap search gets about the work that reducing would take."""
SWAP_WORK, SWAP_WORK_PER_ENTRY = 6_000_000, 900
SWAP_WORK_PER_CELL = 60
"""On a small question the tree is done long before the swap search would give up."""
TREE_SETS = 16
"""Below this k the tree usually settles a question, and so gets most of the work."""
PAUSED_QUESTIONS = 3
WIDE_PAIRS = 2**21


@dataclass(frozen=True)
class Question:
    """Can `k` sites reach all but `spare` of the witnesses of `incidence`?"""

    incidence: Entries
    k: int
    spare: int

    def equals(self, other: "Question") -> bool:
        is_alike = (self.k, self.spare) == (other.k, other.spare)
        return is_alike and self.incidence.equals(other.incidence)


class Portfolio:
    def __init__(self, seed: int, cancel: Array, is_wide: bool = False) -> None:
        self._is_wide = is_wide
        self._random, self._cancel = np.random.default_rng(seed), cancel
        self._paused: list[tuple[Question, Reduced, Entries, ExactSearch]] = []
        self._refuted: tuple[Question, Answer] | None = None
        self.work = 0
        self.is_promising = False
        """Whether the last question is likely to be settled by more effort."""

    def solve(
        self, question: Question, start: Array, weights: Array, effort: int, proves: bool = True
    ) -> Answer:
        """Search from the sites `start`, raising the witnesses' `weights` in place.

        An unsettled question comes back with the sites at which the search stopped.
        """
        incidence, k, spare = question.incidence, question.k, question.spare
        scale = GROWTH ** min(effort, MAX_EFFORT)
        if incidence.n_groups <= spare:
            return Answer(Verdict.COVERED, tuple(start[:k].tolist()))
        if len(lost := np.flatnonzero((incidence.sizes == 0) | (not k))) > spare:
            return Answer(Verdict.REFUTED, proof=Proof.packing(lost))
        # Where distances tie, many levels ask the same question.
        if self._refuted and self._refuted[0].equals(question):
            return self._refuted[1]
        swap_work = (SWAP_WORK + SWAP_WORK_PER_ENTRY * len(incidence.keys)) * scale
        # Thousands of outliers leave dominance little to drop, so it waits for real effort.
        is_direct = spare >= MANY_SPARE and len(incidence.keys) > 1000 * scale
        if self._is_wide:
            # In many dimensions dominance drops little too, and its lists hold every pair.
            is_direct |= int(np.bitwise_count(incidence.masks).sum()) > WIDE_PAIRS * (1 + effort)
        quick_work = swap_work if is_direct else QUICK_SWAPS_PER_ENTRY * len(incidence.keys)
        quick_work //= 4 if proves and k < TREE_SETS and not is_direct else 1
        reachable = np.flatnonzero(incidence.sizes)
        rows = incidence if len(reachable) == incidence.n_groups else incidence.select(reachable)
        spare -= incidence.n_groups - len(reachable)
        found = self._swap(rows, reachable, start, weights, k, spare, quick_work)
        sites = found.sites
        if len(found.missed) > spare and not is_direct and not self._cancel[0]:
            reduced, rows, exact = self._reduced(question)
            cells = rows.n_groups * len(reduced.sites)
            swap_work = min(swap_work, SWAP_WORK_PER_CELL * cells * scale)
            # Where a proof is in sight, the second thread's swap search is enough.
            if proves and (k < TREE_SETS or exact.is_close):
                swap_work = min(swap_work, SWAP_WORK * min(scale, GROWTH**3))
            start = reduced.sets_for(sites)
            found = self._swap(rows, reduced.witnesses, start, weights, k, spare, swap_work)
            sites = reduced.sites[found.sites]
            if len(found.missed) and not spare and k >= MANY_SETS and not self._cancel[0]:
                mended, work = repair(reduced.lists, rows, found.sites, self._cancel)
                self.work += work
                if mended is not None:
                    return Answer(Verdict.COVERED, tuple(reduced.sites[mended].tolist()))
            if len(found.missed) > spare and proves and not self._cancel[0]:
                answer, work = exact.run(scale, self._cancel)
                self.work, self.is_promising = self.work + work, exact.is_promising
                if answer.verdict is not Verdict.UNKNOWN:
                    self._paused = [own for own in self._paused if own[-1] is not exact]
                    if answer.verdict is Verdict.REFUTED:
                        self._refuted = question, answer
                    return replace(answer, sets=tuple(reduced.sites[list(answer.sets)].tolist()))
        verdict = Verdict.COVERED if len(found.missed) <= spare else Verdict.UNKNOWN
        return Answer(verdict, tuple(sites.tolist()))

    def _swap(
        self, rows: Entries, ids: Array, start: Array, weights: Array, k: int, spare: int, work: int
    ) -> Outcome:
        own = np.ones(len(ids), np.int64) if spare >= MANY_SPARE else weights[ids]
        seed = int(self._random.integers(2**31))
        # A cover that barely fits the witnesses would miss too many other rows.
        aim = max(MANY_SPARE, spare * 2 // 3) if spare >= MANY_SPARE else spare
        found = swap_search(rows, start, own, k, aim, work, seed, self._cancel)
        weights[ids] = own
        self.work += found.work + 50 * len(rows.keys) + 200 * rows.n_groups
        return found

    def _reduced(self, question: Question) -> tuple[Reduced, Entries, ExactSearch]:
        """A question that comes again with more effort picks up its search where it paused."""
        for earlier, reduced, rows, exact in self._paused:
            if earlier.equals(question):
                return reduced, rows, exact
        reduced = reduce_question(question.incidence, question.spare, self._cancel)
        self.work += reduced.work
        exact = ExactSearch(reduced, question.k, np.flatnonzero(question.incidence.sizes == 0))
        found = reduced, reduced.lists.by_block().regrouped(), exact
        self._paused = [(question, *found), *self._paused][:PAUSED_QUESTIONS]
        return found


def settle(covers: Array, k: int, spare: int, cancel: Array) -> Answer:
    """Ever more effort on (sets, elements) booleans, until the question is settled or cancelled."""
    question, portfolio = Question(Entries.of_matrix(covers.T), k, spare), Portfolio(0, cancel)
    start, weights = np.empty(0, np.int64), np.ones(covers.shape[1], np.int64)
    answers = (portfolio.solve(question, start, weights, effort) for effort in itertools.count())
    return next(own for own in answers if own.verdict is not Verdict.UNKNOWN or cancel[0])


def can_cover(covers: Array, k: int, spare: int) -> bool:
    """A `cover_solver` for `kcref.verify`."""
    return settle(covers, k, spare, np.zeros(1, np.int64)).verdict is Verdict.COVERED
