"""The set-cover question, and a plain exact answer to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from kcref.model.arrays import Array


class Verdict(Enum):
    COVERED = "covered"
    REFUTED = "refuted"
    UNKNOWN = "unknown"
    """The solver gave up, which proves nothing."""


@dataclass(frozen=True)
class Answer:
    verdict: Verdict
    sets: tuple[int, ...] = ()


def maximal_sets(covers: Array) -> Array:
    """Positions of the sets that no other contains, largest first; the first of equal ones."""
    packed = np.packbits(covers, axis=1)
    left, kept = np.argsort(-covers.sum(axis=1), kind="stable"), []
    while len(left):
        kept.append(left[0])
        left = left[(packed[left] & ~packed[left[0]]).any(axis=1)]
    return np.array(kept, np.int64)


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
        sets = sets[maximal_sets(covers[np.ix_(sets, uncovered)])]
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
