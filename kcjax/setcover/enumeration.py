"""Set cover with two or three centers, by trying every choice.

In many dimensions the LP says little about so few centers, but one matrix product tries all pairs.
"""

import math

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import Entries
from kcref.formulations.cover.set_cover import Answer, Verdict
from kcref.model.cover import Cover
from kcref.model.proof import MOST_CELLS, MOST_NUMBERS, Inference, Proof, Rule
from kcref.rows.arrays import Array, largest

TERMS_PER_WORK = 30
LEAF_WORK = 10_000


def enumeration_work(lists: Entries, cover: Cover) -> float:
    """Infinite where it does not apply, or its proof would be too long to keep."""
    cells = lists.n_groups * lists.n_keys
    if not (cover.is_plain and cover.k in (2, 3) and cells <= MOST_CELLS):
        return math.inf
    holders = np.sort(np.bincount(lists.keys, minlength=lists.n_keys))[: cover.spare + 1].sum()
    leaves = float(min(holders, lists.n_groups)) ** (cover.k - 1)
    is_short = leaves * lists.n_keys / 2 ** (cover.k - 2) <= MOST_NUMBERS
    return 2e6 + leaves * (cells / TERMS_PER_WORK + LEAF_WORK) if is_short else math.inf


def enumerated(lists: Entries, cover: Cover) -> Answer:
    """The proof of a refutation has the steps, and leaves the sets to the caller."""
    steps: list[Inference] = []
    sets, elements = np.arange(lists.n_groups), np.arange(lists.n_keys)
    chosen = _search(lists.matrix().astype(np.float32), sets, elements, cover.k, cover.spare, steps)
    if chosen is not None:
        return Answer(Verdict.COVERED, tuple(chosen))
    return Answer(Verdict.REFUTED, proof=Proof(0.0, elements, tuple(steps)))


def _search(
    table: Array, sets: Array, elements: Array, k: int, spare: int, steps: list[Inference]
) -> list[int] | None:
    """One of the `spare` + 1 rarest elements must be covered, so each of their sets is tried."""
    if len(elements) <= spare:
        return []
    rarest = largest(-table.sum(axis=0), spare + 1)
    firsts = np.flatnonzero(table[:, rarest].any(axis=1))
    left = 1 - table[firsts]
    if k == 2 and len(firsts):
        spend(len(firsts) * (table.size / TERMS_PER_WORK + LEAF_WORK))
        missed = left.sum(axis=1)[:, None] - left @ table.T
        first, second = np.unravel_index(missed.argmin(), missed.shape)
        if missed[first, second] <= spare:
            return [*{int(sets[firsts[first]]), int(sets[second])}]
    is_live = np.ones(len(sets), bool)
    for first, is_left in zip(firsts, left > 0, strict=True):
        steps.append(Inference.of(Rule.TAKE, sets[[first]]))
        if k == 2:
            steps.append(Inference.of(Rule.WEIGH, elements[is_left], np.ones(is_left.sum())))
        else:
            rest = table[is_live][:, is_left], sets[is_live], elements[is_left]
            if (others := _search(*rest, k - 1, spare, steps)) is not None:
                return [*{int(sets[first]), *others}]
        is_live[first] = False
    steps.append(Inference.of(Rule.WEIGH, elements[np.sort(rarest)], np.ones(spare + 1)))
    return None
