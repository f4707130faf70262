"""The set-cover question, and a plain exact answer to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

import numpy as np

from kcref.arrays import Array
from kcref.cover.masks import maximal_positions, pack, unpack


class Verdict(Enum):
    COVERED = "covered"
    REFUTED = "refuted"
    UNKNOWN = "unknown"
    """The solver gave up, which proves nothing."""


@dataclass(frozen=True)
class Answer:
    verdict: Verdict
    sets: tuple[int, ...] = ()


@dataclass(frozen=True)
class Question:
    """Do `k` of the sets cover all but `spare` of the elements?"""

    masks: Array
    """(sets, words); only the bits of `elements` may be set."""
    elements: Array
    """Bit numbers, ascending. A witness keeps its number from one question to the next."""
    k: int
    spare: int = 0

    def matrix(self, sets: Array) -> Array:
        """(sets, elements) booleans."""
        return unpack(self.masks[sets], 64 * self.masks.shape[1])[:, self.elements]


class CoverEngine(Protocol):
    def solve(
        self, question: Question, hint: Array, effort: int, stopped: Callable[[], bool]
    ) -> Answer:
        """`hint` is sets that nearly cover. Each step of `effort` allows a few times more work."""


class PlainEngine:
    def solve(
        self, question: Question, hint: Array, effort: int, stopped: Callable[[], bool]
    ) -> Answer:
        return answer_plainly(question, 100 * 4**effort, stopped)


def answer_plainly(question: Question, max_nodes: float, stopped: Callable[[], bool]) -> Answer:
    sets = maximal_positions(question.masks)
    answer = depth_first(question.matrix(sets), question.k, question.spare, max_nodes, stopped)
    return Answer(answer.verdict, tuple(sets[list(answer.sets)].tolist()))


def depth_first(
    covers: Array,
    k: int,
    spare: int = 0,
    max_nodes: float = math.inf,
    stopped: Callable[[], bool] = lambda: False,
) -> Answer:
    """Exact set cover on `covers` (sets, elements).

    Take the element in the fewest sets. Either one of those sets is used, or the element is
    left out.
    """
    stack: list[tuple[Array, Array, tuple[int, ...], int]]
    stack = [(np.arange(len(covers)), np.arange(covers.shape[1]), (), spare)]
    while stack:
        sets, uncovered, chosen, spare = stack.pop()
        if len(uncovered) <= spare:
            return Answer(Verdict.COVERED, chosen)
        if len(chosen) >= k or not len(sets):
            continue
        if (max_nodes := max_nodes - 1) < 0 or stopped():
            return Answer(Verdict.UNKNOWN)
        sets = sets[maximal_positions(pack(covers[np.ix_(sets, uncovered)]))]
        matrix = covers[np.ix_(sets, uncovered)]
        if _is_hopeless(matrix, k - len(chosen), spare):
            continue
        rarest = matrix.sum(axis=0).argmin()
        holders = np.flatnonzero(matrix[:, rarest])
        if spare:
            stack.append(
                (np.delete(sets, holders), np.delete(uncovered, rarest), chosen, spare - 1)
            )
        for turn in reversed(range(len(holders))):
            # Covers that use an earlier holder belong to that holder's branch.
            others = np.delete(sets, holders[: turn + 1])
            left = uncovered[~matrix[holders[turn]]]
            stack.append((others, left, (*chosen, int(sets[holders[turn]])), spare))
    return Answer(Verdict.REFUTED)


def _is_hopeless(covers: Array, k: int, spare: int) -> bool:
    """Two counting arguments: the k largest sets are too small, or too many elements are apart."""
    if np.sort(covers.sum(axis=1))[-k:].sum() < covers.shape[1] - spare:
        return True
    apart, near_one = 0, np.zeros(covers.shape[1], bool)
    for element in np.argsort(covers.sum(axis=0)):
        if not near_one[element]:
            apart += 1
            near_one |= covers[covers[:, element]].any(axis=0)
    return apart > k + spare
