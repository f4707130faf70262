"""Which masks can be part of a cover. For a few centers, that leaves a pass little to see."""

import numpy as np

from kcjax.data import dominance
from kcjax.data.masks import pack, unpack
from kcref.model.arrays import Array

MOST_BRANCHES = 2**22


def in_some_cover(masks: Array, others: Array, count: int, k: int) -> Array:
    """For each of `masks`, whether k - 1 more of them or of `others` cover all `count` witnesses.

    Where that takes too long to tell, all are said to.
    """
    pool = np.concatenate([others, masks])
    pool = pool[dominance.maximal_positions(pool)]
    members = unpack(pool, count)
    rarest_first = np.argsort(members.sum(axis=0), kind="stable")
    origins, left = np.arange(len(masks)), pack(np.ones((1, count), bool)) & ~masks
    for _ in range(k - 2):
        # Some set must hold the rarest witness left. A branch with none left just goes on.
        is_waiting = np.asarray(left.any(axis=1))
        branches, size = [(origins[~is_waiting], left[~is_waiting])], 0
        for witness in rarest_first:
            own = np.flatnonzero(
                is_waiting & (left[:, witness // 64] >> np.uint64(witness % 64) & 1 > 0)
            )
            holders, is_waiting[own] = pool[members[:, witness]], False
            if (size := size + len(own) * len(holders) * left.shape[1]) > MOST_BRANCHES:
                return np.ones(len(masks), bool)
            rest = (left[own, None] & ~holders).reshape(-1, left.shape[1])
            branches.append((np.repeat(origins[own], len(holders)), rest))
        origins, left = map(np.concatenate, zip(*branches, strict=True))
    is_covered = ~dominance.uncontained(left, pool) if k > 1 else ~left.any(axis=1)
    return np.bincount(origins[is_covered], minlength=len(masks)) > 0
