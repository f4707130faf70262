"""Section 3.1: the closed-form lower bound."""

import numpy as np

from kcref.arrays import Array


def squared_norms(vectors: Array) -> Array:
    """||v||^2 along the last axis."""
    return np.einsum("...a,...a->...", vectors, vectors)


def squared_distances(X: Array, points: Array) -> Array:
    """||x_s - p||^2, the distance of Equation 1. X (S, A), points (P, A) -> (S, P)."""
    return squared_norms(X[:, None, :] - points)


def box_distances(X: Array, region: Array) -> Array:
    """beta_s^k = min over mu in M^k of ||x_s - mu||^2 (Equation 11). -> (S, K).

    The minimiser is mid{lower, x_s, upper} in each attribute.
    """
    lower, upper = region
    return squared_norms(X[:, None, :] - np.clip(X[:, None, :], lower, upper))


def lower_bound(X: Array, region: Array) -> float:
    """beta(M) = max_s min_k beta_s^k (Equations 8 to 10). X (S, A), region (2, K, A)."""
    return float(box_distances(X, region).min(axis=1).max(initial=0.0))
