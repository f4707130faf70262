"""One set-cover question, by the cheapest tool that settles it. Each has a budget of work."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.parallel.threads import Background
from kcjax.setcover.exact import ExactSearch
from kcjax.setcover.incidence import Entries
from kcjax.setcover.reduction import Reduced, reduce_question
from kcjax.setcover.swap import Outcome, swap_search
from kcjax.tuning import tuning
from kcref.formulations.cover.set_cover import Answer, Verdict
from kcref.model.proof import Proof
from kcref.rows.arrays import Array

GROWTH = 3
MAX_EFFORT = 24
PAUSED_QUESTIONS = 3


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
    def __init__(self, seed: int, cancel: Array) -> None:
        self._random = np.random.default_rng(seed)
        self._cancel = cancel
        self._paused: list[tuple[Question, Reduced, Entries, ExactSearch]] = []
        self._refuted: tuple[Question, Answer] | None = None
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
        t = tuning()
        entries = len(incidence.keys)
        is_few = k < tuning().few_centers
        swap_work = (t.swap_work + t.swap_work_per_entry * entries) * scale
        # Dominance drops little where outliers are many, or where neighbours reach unlike sets.
        is_direct = spare >= t.annealed_outliers and entries > 1000 * scale
        quick_work = swap_work if is_direct else t.quick_swap_work_per_entry * entries
        quick_work //= 4 if proves and is_few and not is_direct else 1
        reachable = np.flatnonzero(incidence.sizes)
        rows = incidence if len(reachable) == incidence.n_groups else incidence.select(reachable)
        spare -= incidence.n_groups - len(reachable)
        found = self._swap(rows, reachable, start, weights, k, spare, quick_work)
        sites = found.sites
        if len(found.missed) > spare and not is_direct and not self._cancel[0]:
            reduced, rows, exact = self._reduced(question)
            cells = rows.n_groups * len(reduced.sites)
            swap_work = min(swap_work, t.swap_work_per_cell * cells * scale)
            # Where a proof is in sight, the second thread's swap search is enough.
            if proves and (is_few or exact.is_close):
                swap_work = min(swap_work, t.swap_work * min(scale, GROWTH**3))
            start = reduced.sets_for(sites)
            found = self._swap(rows, reduced.witnesses, start, weights, k, spare, swap_work)
            sites = reduced.sites[found.sites]
            if len(found.missed) > spare and proves and not self._cancel[0]:
                with phase("branch and cut"):
                    answer = exact.run(scale, self._cancel)
                    self.is_promising = exact.is_promising
                if answer.verdict is not Verdict.UNKNOWN:
                    self._paused = [paused for paused in self._paused if paused[-1] is not exact]
                    if answer.verdict is Verdict.REFUTED:
                        self._refuted = question, answer
                    return replace(answer, sets=tuple(reduced.sites[list(answer.sets)].tolist()))
        verdict = Verdict.COVERED if len(found.missed) <= spare else Verdict.UNKNOWN
        return Answer(verdict, tuple(sites.tolist()))

    def cover_quickly(self, question: Question, start: Array, weights: Array) -> Answer:
        """By a short swap search alone, so it refutes nothing."""
        rows = question.incidence
        if not (rows.n_groups and rows.sizes.all()):
            return Answer(Verdict.UNKNOWN)
        work = tuning().quick_swap_work_per_entry * len(rows.keys)
        ids = np.arange(rows.n_groups)
        found = self._swap(rows, ids, start, weights, question.k, question.spare, work)
        verdict = Verdict.COVERED if len(found.missed) <= question.spare else Verdict.UNKNOWN
        return Answer(verdict, tuple(found.sites.tolist()))

    @phase("swap search")
    def _swap(
        self, rows: Entries, ids: Array, start: Array, weights: Array, k: int, spare: int, work: int
    ) -> Outcome:
        many = tuning().annealed_outliers
        seed = int(self._random.integers(2**31))
        row_weights = np.ones(len(ids), np.int64) if spare >= many else weights[ids]
        # A cover that barely fits the witnesses would miss too many other rows.
        aim = max(many, spare * 2 // 3) if spare >= many else spare
        found = swap_search(
            rows, start, row_weights, k, aim, work, spare >= many, seed, self._cancel
        )
        weights[ids] = row_weights
        return found

    @phase("dominance")
    def _reduced(self, question: Question) -> tuple[Reduced, Entries, ExactSearch]:
        """A question that comes again with more effort picks up its search where it paused."""
        for earlier, reduced, rows, exact in self._paused:
            if earlier.equals(question):
                return reduced, rows, exact
        reduced = reduce_question(question.incidence, question.spare, self._cancel)
        exact = ExactSearch(reduced, question.k, np.flatnonzero(question.incidence.sizes == 0))
        found = reduced, reduced.lists.by_block().regrouped(), exact
        self._paused = [(question, *found), *self._paused][:PAUSED_QUESTIONS]
        return found


def can_cover(covers: Array, k: int, spare: int, stopped: Callable[[], bool]) -> bool | None:
    """For `verify`: ever more effort, until the question is settled. None if it is `stopped`."""
    question = Question(Entries.of_matrix(covers.T), k, spare)
    cancel = np.zeros(1, np.int64)
    portfolio = Portfolio(0, cancel)
    weights = np.ones(covers.shape[1], np.int64)
    for effort in itertools.count():
        search = Background(partial(portfolio.solve, question, weights[:0], weights, effort))
        try:
            verdict = search.result(lambda: cancel.fill(stopped())).verdict
        except KeyboardInterrupt:
            cancel[0] = 1
            raise
        if verdict is not Verdict.UNKNOWN or stopped():
            break
    return None if verdict is Verdict.UNKNOWN else verdict is Verdict.COVERED
