"""Section 3.3: max-range branching."""

import numpy as np

from kcref.model.tolerance import POINT_WIDTH
from kcref.paper.bounds import midpoints
from kcref.rows.arrays import Array


def is_point(region: Array) -> Array:
    """Whether each box of `region` (2, K, A) is a single point. -> (K,).

    A node is a leaf when all are. The paper counts samples, which never ends with duplicates.
    """
    return (region[1] - region[0]).max(axis=-1) < POINT_WIDTH


def branch(region: Array, shares_cut: bool = False) -> tuple[Array, Array]:
    """Cut `region` (2, K, A) at the middle of its widest variable."""
    lower, upper = region
    widest = np.unravel_index((upper - lower).argmax(), lower.shape)
    # Between adjacent floats the middle may round up to `upper`, and the left half not shrink.
    cut = min(midpoints(region)[widest], np.nextafter(upper[widest], -np.inf))
    left, right = region.copy(), region.copy()
    left[1][widest] = cut
    right[0][widest] = cut if shares_cut and cut > lower[widest] else np.nextafter(cut, np.inf)
    return left, right
