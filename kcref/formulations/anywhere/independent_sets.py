"""A quick bound in any dimension: witnesses so far apart that no two share a ball.

They are an independent set in the graph of witnesses within 2r (Hochbaum and Shmoys, 1986). One of
k + n witnesses leaves n of them out, and disjoint sets add up.
"""

from collections.abc import Callable

import numpy as np

from kcref.model.points import Points
from kcref.model.proof import Inference, Proof, Rule
from kcref.rows.arrays import Array


def independent_set(is_near: Array, is_left: Array, random: np.random.Generator) -> list[int]:
    """Again and again, take the witness that rules out the fewest others."""
    is_left = is_left.copy()
    chosen = []
    counts = is_near[is_left].sum(axis=0) * 1.0
    noise = random.uniform(1, 1.3, len(counts))
    while is_left.any():
        chosen.append(int(np.where(is_left, counts * noise, np.inf).argmin()))
        gone = is_left & is_near[chosen[-1]]
        counts -= is_near[gone].sum(axis=0)
        is_left &= ~gone
    return chosen


def disjoint_sets(
    is_near: Array, k: int, spare: int, random: np.random.Generator, stopped: Callable[[], bool]
) -> list[list[int]]:
    """Enough to leave more than `spare` out, if they can be found. The first may be too small."""
    is_left = np.ones(len(is_near), bool)
    found = [independent_set(is_near, is_left, random)]
    while k < len(found[-1]) and left_out(found, k) <= spare and not stopped():
        is_left[found[-1]] = False
        found.append(independent_set(is_near, is_left, random))
    return found


def left_out(found: list[list[int]], k: int) -> int:
    return sum(max(0, len(members) - k) for members in found)


def proof_of(witnesses: Points, found: list[list[int]]) -> Proof:
    labels = np.repeat(np.arange(len(found)), [*map(len, found)])
    step = Inference.of(Rule.APART, np.arange(len(labels)), labels)
    return Proof(0.0, witnesses.ids[np.concatenate(found).astype(np.int64)], (step,))
