"""Section 4.1.3: symmetry breaking."""

import numpy as np

from kcref.arrays import Array


def order_centers(region: Array) -> Array:
    """Tighten `region` (2, K, A) by mu_1^1 <= ... <= mu_1^K. Never use it with initial seeds."""
    ordered = region.copy()
    ordered[0, :, 0] = np.maximum.accumulate(region[0, :, 0])
    ordered[1, :, 0] = np.minimum.accumulate(region[1, ::-1, 0])[::-1]
    return ordered
