"""The packing bound, which is the dual of the covering LP.

Put a weight on each witness. If the witnesses that must be served weigh more than any allowed
choice of sites reaches within r, none serves them within r. Any weights make a valid test, and
whole numbers make it exact.
"""

from collections.abc import Callable

import numpy as np

from kcref.model.cover import Cover
from kcref.rows.arrays import Array
from kcref.search.subgradient import TOTAL_WEIGHT, raise_weights


def find_weights(
    covers: Array, cover: Cover, steps: int, stopped: Callable[[], bool]
) -> Array | None:
    """Weights that refute `cover` on the table `covers` (sets, elements); or None."""
    if not covers.size:
        return None
    counts = cover.counts(covers)
    shares = (cover.worths / int(cover.worths.sum())).astype(float)
    # An element that may be left out is worth no weight beyond its share.
    caps = np.ceil(TOTAL_WEIGHT * shares / cover.needs) if cover.spare else None

    def relaxation(weights: Array) -> tuple[int, Array]:
        loads = counts @ weights
        best = cover.most_collected(loads)
        served = best.shares @ counts[best.sites]
        if cover.is_plain:
            # Where many sites nearly tie, their mean is a steadier guide than any one of them.
            served = cover.k * counts[loads >= 0.99 * loads.max()].mean(axis=0)
        left_out = TOTAL_WEIGHT * cover.spare // int(cover.worths.sum())
        return int(weights @ cover.needs) - left_out - best.bound, cover.needs - served

    start = np.ones(len(shares)) if caps is None else caps / 2
    weights = raise_weights(relaxation, start, caps, steps, stopped).astype(np.int64)
    is_refuted = cover.to_collect(weights) > cover.most_collected(counts @ weights).bound
    return weights if is_refuted else None
