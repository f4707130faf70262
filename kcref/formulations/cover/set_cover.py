"""The set-cover question, and a plain exact answer to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from kcref.model.proof import MOST_NUMBERS, Inference, Proof, Rule
from kcref.rows.arrays import Array


class Verdict(Enum):
    COVERED = "covered"
    REFUTED = "refuted"
    UNKNOWN = "unknown"
    """The solver gave up, which proves nothing."""


@dataclass(frozen=True)
class Answer:
    verdict: Verdict
    sets: tuple[int, ...] = ()
    proof: Proof | None = None
    """Of a refutation, unless it grew too long to keep. Its witnesses are the elements' numbers."""


def containing_sets(covers: Array) -> Array:
    """For each set, a maximal one that contains it. The first of equal sets stands for them."""
    packed = np.packbits(covers, axis=1)
    heirs = np.empty(len(covers), np.int64)
    left = np.argsort(-covers.sum(axis=1), kind="stable")
    while len(left):
        heirs[left] = left[0]
        left = left[(packed[left] & ~packed[left[0]]).any(axis=1)]
    return heirs


def maximal_sets(covers: Array) -> Array:
    """Positions of the sets that no other contains."""
    return np.unique(containing_sets(covers))


def depth_first(
    covers: Array,
    k: int,
    spare: int = 0,
    max_nodes: float = math.inf,
    stopped: Callable[[], bool] = lambda: False,
    among: Array | None = None,
) -> Answer:
    """Exact set cover on `covers` (sets, elements), or on the sets `among` them.

    Take a set that holds the rarest element. Either it is used, or it is not.
    """
    sets = np.arange(len(covers)) if among is None else among
    stack: list[tuple[Array, Array, tuple[int, ...], bool]]
    stack = [(sets, np.arange(covers.shape[1]), (), True)]
    steps = []
    size = 0
    while stack:
        sets, uncovered, chosen, is_new = stack.pop()
        if len(uncovered) <= spare:
            return Answer(Verdict.COVERED, chosen)
        free = k - len(chosen)
        matrix = covers[np.ix_(sets, uncovered)]
        new_steps = []
        if (max_nodes := max_nodes - 1) < 0 or stopped():
            return Answer(Verdict.UNKNOWN)
        if (too_many := _too_many(matrix, free, spare)) is None and is_new:
            heirs = containing_sets(matrix)
            stays = heirs == np.arange(len(sets))
            if not stays.all():
                new_steps.append(Inference.of(Rule.DROP, sets[~stays], sets[heirs[~stays]]))
            sets, matrix = sets[stays], matrix[stays]
            too_many = _apart(matrix, free, spare)
        if too_many is not None:
            new_steps.append(Inference.of(Rule.WEIGH, uncovered[too_many], np.ones(len(too_many))))
        else:
            holders = matrix.sum(axis=0)
            rarest = np.where(holders, holders, np.inf).argmin()
            taken = (matrix[:, rarest] * matrix.sum(axis=1)).argmax()
            new_steps.append(Inference.of(Rule.TAKE, [sets[taken]]))
            stack.append((np.delete(sets, taken), uncovered, chosen, False))
            stack.append((sets, uncovered[~matrix[taken]], (*chosen, int(sets[taken])), True))
        if (size := size + sum(step.size for step in new_steps)) <= MOST_NUMBERS:
            steps += new_steps
    proof = Proof(0.0, np.arange(covers.shape[1]), tuple(steps), covers)
    return Answer(Verdict.REFUTED, proof=proof if size <= MOST_NUMBERS else None)


def _too_many(covers: Array, k: int, spare: int) -> Array | None:
    """All elements, if k of the largest set are too few; or those in no set, if over `spare`."""
    if k * covers.sum(axis=1).max(initial=0) < covers.shape[1] - spare:
        return np.arange(covers.shape[1])
    lost = np.flatnonzero(~covers.any(axis=0))
    return lost if len(lost) > spare else None


def _apart(covers: Array, k: int, spare: int) -> Array | None:
    """More than k + spare elements, no two of which share a set."""
    apart = []
    near_one = np.zeros(covers.shape[1], bool)
    for element in np.argsort(covers.sum(axis=0)):
        if not near_one[element]:
            apart.append(element)
            near_one |= covers[covers[:, element]].any(axis=0)
    return np.array(apart) if len(apart) > k + spare else None
