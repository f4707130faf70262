"""The cheapest tool first: a plain search on tiny questions, then the compiled ones."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from kcjax.cover.question import Question, answer_plainly
from kcjax.data.masks import TINY_WORDS, pack
from kcref.cover.set_cover import Answer, Verdict
from kcref.model.arrays import Array

if TYPE_CHECKING:
    from kcjax.cover.portfolio import Portfolio

TINY_K = 5
TINY_NODES = 60
"""Within these, the plain search ends long before Numba would have loaded."""


class FastEngine:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._portfolio: Portfolio | None = None

    def solve(
        self, question: Question, hint: Array, effort: int, stopped: Callable[[], bool]
    ) -> Answer:
        is_tiny = question.masks.size <= TINY_WORDS and question.k <= TINY_K
        if is_tiny and self._portfolio is None:
            answer = answer_plainly(question, TINY_NODES, stopped)
            if answer.verdict is not Verdict.UNKNOWN:
                return answer
        if self._portfolio is None:
            from kcjax.cover.portfolio import Portfolio

            self._portfolio = Portfolio(self._seed)
        return self._portfolio.solve(question, hint, effort, stopped)


def can_cover(covers: Array, k: int, spare: int) -> bool:
    """The `cover_solver` of `kcref.verify`: ever more effort, until the question is settled."""
    question, engine = Question(pack(covers), np.arange(covers.shape[1]), k, spare), FastEngine(0)
    verdicts = (
        engine.solve(question, np.empty(0, np.int64), effort, lambda: False).verdict
        for effort in itertools.count()
    )
    return next(v for v in verdicts if v is not Verdict.UNKNOWN) is Verdict.COVERED
