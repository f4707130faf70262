"""One set-cover question, by the cheapest tool that settles it. Each has a budget of work."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.parallel.threads import Background
from kcjax.setcover.exact import ExactSearch
from kcjax.setcover.incidence import Entries
from kcjax.setcover.reduction import Reduced, reduce_question
from kcjax.setcover.swap import Outcome, swap_search
from kcjax.tuning import tuning
from kcref.formulations.cover.set_cover import Answer, Verdict
from kcref.model.cover import Cover
from kcref.model.proof import Proof
from kcref.rows.arrays import Array

GROWTH = 3
MAX_EFFORT = 24
PAUSED_QUESTIONS = 3


class Question(NamedTuple):
    incidence: Entries
    cover: Cover

    def equals(self, other: "Question") -> bool:
        return self.cover.equals(other.cover) and self.incidence.equals(other.incidence)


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
        incidence, cover = question
        scale = GROWTH ** min(effort, MAX_EFFORT)
        if (answer := _at_a_glance(question, start)) is not None:
            return answer
        # Where distances tie, many levels ask the same question.
        if self._refuted and self._refuted[0].equals(question):
            return self._refuted[1]
        t = tuning()
        entries = len(incidence.keys)
        is_few = cover.k < t.few_centers
        swap_work = (t.swap_work + t.swap_work_per_entry * entries) * scale
        # Dominance drops little where many are left out, or where limits set sites apart.
        is_direct = _left_out(cover) >= t.annealed_outliers and entries > 1000 * scale
        if cover.limits and entries * 64 > t.reduced_pairs * scale:
            is_direct |= (
                incidence.loads(np.ones(len(weights), np.int64)).sum() > t.reduced_pairs * scale
            )
        quick_work = swap_work if is_direct else t.quick_swap_work_per_entry * entries
        quick_work //= 4 if proves and is_few and not is_direct else 1
        sites, is_cover = self._swap(question, np.arange(len(weights)), start, weights, quick_work)
        if not (is_cover or is_direct or self._cancel[0]):
            reduced, rows, exact = self._reduced(question)
            cells = rows.n_groups * len(reduced.sites)
            swap_work = min(swap_work, t.swap_work_per_cell * cells * scale)
            # Where a proof is in sight, the swap search on the second core is enough.
            if proves and (is_few or exact.is_close):
                swap_work = min(swap_work, t.swap_work * min(scale, GROWTH**3))
            smaller, start = Question(rows, reduced.cover), reduced.sets_for(sites)
            sets, is_cover = self._swap(smaller, reduced.witnesses, start, weights, swap_work)
            sites = reduced.sites[sets]
            if not is_cover and proves and not self._cancel[0]:
                with phase("branch and cut"):
                    answer = exact.run(scale, self._cancel)
                    self.is_promising = exact.is_promising
                if answer.verdict is not Verdict.UNKNOWN:
                    self._paused = [paused for paused in self._paused if paused[-1] is not exact]
                    if answer.verdict is Verdict.REFUTED:
                        self._refuted = question, answer
                    return replace(answer, sets=tuple(reduced.sites[list(answer.sets)].tolist()))
        return Answer(Verdict.COVERED if is_cover else Verdict.UNKNOWN, tuple(sites.tolist()))

    def forget(self) -> None:
        """The sites have new numbers."""
        self._paused, self._refuted = [], None

    @phase("swap search")
    def _swap(
        self, question: Question, ids: Array, start: Array, weights: Array, work: int
    ) -> Outcome:
        """`ids` are the witnesses' places in `weights`."""
        seed, cover = int(self._random.integers(2**31)), question.cover
        many = tuning().annealed_outliers
        if (left_out := _left_out(cover)) >= many:
            # A cover that barely fits the witnesses would miss too many other rows.
            aim = cover.spare * max(many, left_out * 2 // 3) // left_out
            return swap_search(*question, start, None, aim, work, seed, self._cancel)
        learned = weights[ids]
        found = swap_search(*question, start, learned, cover.spare, work, seed, self._cancel)
        weights[ids] = learned
        return found

    @phase("dominance")
    def _reduced(self, question: Question) -> tuple[Reduced, Entries, ExactSearch]:
        """A question that comes again with more effort picks up its search where it paused."""
        for earlier, reduced, rows, exact in self._paused:
            if earlier.equals(question):
                return reduced, rows, exact
        reduced = reduce_question(*question, self._cancel)
        found = reduced, reduced.lists.by_block().regrouped(), ExactSearch(reduced)
        self._paused = [(question, *found), *self._paused][:PAUSED_QUESTIONS]
        return found


def _left_out(cover: Cover) -> int:
    """The most witnesses that may be left out."""
    return int((np.sort(cover.worths).cumsum() <= cover.spare).sum()) if cover.spare else 0


def _at_a_glance(question: Question, start: Array) -> Answer | None:
    """Where the limits cannot be kept, nothing must be served, or some witnesses cannot be."""
    (incidence, cover), everyone = question, np.arange(len(question.cover.needs))
    if not cover.allows(everyone[:0]):
        return Answer(Verdict.REFUTED, proof=Proof.packing(everyone[:1]))
    if cover.may_miss(everyone):
        return Answer(Verdict.COVERED, () if cover.limits else tuple(start[: cover.k].tolist()))
    is_lost = (incidence.sizes == 0) | (cover.k == 0)
    if not cover.may_miss(lost := np.flatnonzero(is_lost)):
        return Answer(Verdict.REFUTED, proof=Proof.packing(lost))
    return None


def can_cover(covers: Array, k: int, spare: int, stopped: Callable[[], bool]) -> bool | None:
    """For `verify`: ever more effort, until the question is settled. None if it is `stopped`."""
    question = Question(Entries.of_matrix(covers.T), Cover.plain(covers.shape[1], k, spare))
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
