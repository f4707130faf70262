"""Dual weights for a Lagrangian relaxation, by the volume algorithm (Barahona and Anbil, 2000).

Nothing here needs to converge: whatever weights come out are tested in whole numbers.
"""

from collections.abc import Callable

import numpy as np

from kcref.rows.arrays import Array

TOTAL_WEIGHT = 2**30

Relaxation = Callable[[Array], tuple[int, Array]]
"""From whole weights to their margin, which refutes if it is above 0, and to a subgradient."""


def allowed(weights: Array, caps: Array | None) -> Array:
    """Where rows may go unserved, each weight has a cap. Otherwise only their ratios matter."""
    if caps is not None:
        return weights.clip(0, caps)
    weights = np.maximum(weights, 0) if weights.max() > 0 else np.ones(len(weights))
    return weights * (TOTAL_WEIGHT / weights.sum())


def raise_weights(
    relaxation: Relaxation,
    start: Array,
    caps: Array | None,
    steps: int,
    stopped: Callable[[], bool],
) -> Array:
    """The best weights that were seen. It ends as soon as their margin passes 0."""
    weights = allowed(start, caps)
    pace = 0.3
    scales = np.ones(len(weights)) if caps is None else caps
    margin, subgradient = relaxation(weights.astype(np.int64))
    direction = subgradient.astype(float)
    for _ in range(steps):
        if margin > 0 or stopped():
            break
        way = np.where((weights > 0) | (direction > 0), direction, 0)
        if caps is None:
            way -= (weights > 0) * (way * weights).sum() / weights.sum()
        else:
            way[(weights >= caps) & (way > 0)] = 0
        # Polyak's step, toward a margin just above 0.
        step = (
            pace
            * (TOTAL_WEIGHT / 500 - margin)
            / max((scales * way * way).sum(), 1e-9 * scales.mean())
        )
        moved = allowed(weights + step * scales * way, caps)
        reached, subgradient = relaxation(moved.astype(np.int64))
        direction += (subgradient - direction) * 0.1
        if reached > margin:
            margin = reached
            weights = moved
            pace = min(2.0, pace * 1.1)
        else:
            pace *= max(0.8, 1 - 7 / steps)
    return weights
