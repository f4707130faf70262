"""Section 4.2 and Algorithm 5: samples that no longer matter."""

from collections.abc import Iterable

import numpy as np

from kcref.arrays import Array
from kcref.paper.lower_bound import squared_norms


def worst_case_distances(X: Array, region: Array) -> Array:
    """alpha_s(M) = min_k max over mu in M^k of ||x_s - mu||^2 (Equation 13). -> (S,)."""
    lower, upper = region
    return squared_norms(np.maximum(X[:, None, :] - lower, upper - X[:, None, :])).min(axis=1)


def needed_for_lower_bound(X: Array, region: Array, beta: float) -> Array:
    """Section 4.2.1: a sample with alpha_s(M) < beta is never the worst one. -> (S,) booleans.

    Its twin of Section 4.2.2, being needed as a center, is what `tightening` leaves in a box.
    """
    return worst_case_distances(X, region) >= beta


def samples_to_keep(count: int, needed: Iterable[Array]) -> Array:
    """Algorithm 5: the positions, of `count`, that some open node lists as `needed`."""
    keep = np.zeros(count, bool)
    for positions in needed:
        keep[positions] = True
        if keep.all():
            break
    return np.flatnonzero(keep)
