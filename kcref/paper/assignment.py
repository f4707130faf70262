"""Section 4.1.1 and Algorithm 3: which cluster a sample must be in.

All of it speaks of solutions with objective at most alpha; no others are of interest.
"""

import numpy as np

from kcref.arrays import Array
from kcref.paper.lower_bound import squared_distances


def are_initial_seeds(points: Array, alpha: float) -> bool:
    """Whether `points` (K, A) are pairwise more than 4 alpha apart, so in K clusters (Lemma 2)."""
    pairs = np.triu_indices(len(points), 1)
    return bool((squared_distances(points, points)[pairs] > 4 * alpha).all())


def center_based_exclusion(box_distances: Array, alpha: float) -> Array:
    """b_s^k = 0 where beta_s^k > alpha (Lemma 1). (S, K) -> (S, K) booleans."""
    return box_distances > alpha


def sample_based_exclusion(X: Array, anchors: Array, alpha: float) -> Array:
    """b_s^k = 0 where x_s is more than 4 alpha from a sample of cluster k (Lemma 2).

    X (S, A), anchors (K, m, A) padded with NaN -> (S, K) booleans.
    """
    return np.column_stack(
        [(squared_distances(X, present(own)) > 4 * alpha).any(axis=1) for own in anchors]
    )


def assigned_clusters(excluded: Array) -> Array:
    """The one cluster left to each sample, or -1. (S, K) -> (S,)."""
    return np.where((~excluded).sum(axis=1) == 1, excluded.argmin(axis=1), -1)


def bound_after_exclusion(box_distances: Array, excluded: Array) -> float:
    """beta(M) over the clusters that each sample may join; inf if one may join none."""
    return float(np.where(excluded, np.inf, box_distances).min(axis=1).max(initial=0.0))


def present(points: Array) -> Array:
    """`points` (m, A) without the NaN rows that pad it."""
    return points[~np.isnan(points[:, 0])]
