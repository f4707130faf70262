"""Section 3.2: upper bounds at a child node. The root's come from `farthest_first`."""

import numpy as np

from kcref.arrays import Array
from kcref.paper.lower_bound import squared_norms


def midpoints(box: Array) -> Array:
    """The middle of a box (2, A) or of each box in a region (2, K, A)."""
    lower, upper = box
    return lower + (upper - lower) / 2


def nearest_to_midpoint(candidates: Array, box: Array) -> int:
    """The position of the sample in `candidates` (C, A) that is tried as this box's center."""
    return int(squared_norms(candidates - midpoints(box)).argmin())


def point_region(centers: Array) -> Array:
    """The region (2, K, A) that holds only `centers` (K, A).

    Its lower bound is alpha = max_s min_k ||x_s - mu^k||^2, the upper bound of Equation 12.
    """
    return np.stack([centers, centers])
