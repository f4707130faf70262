"""Sections 3.1 and 3.2: the closed-form lower bound, and upper bounds at a node."""

import numpy as np

from kcref.rows.arrays import Array


def squared_norms(vectors: Array) -> Array:
    """||v||^2 along the last axis."""
    return np.einsum("...a,...a->...", vectors, vectors)


def squared_distances(X: Array, points: Array) -> Array:
    """||x_s - p||^2, the distance of Equation 1. X (S, A), points (P, A) -> (S, P)."""
    distances = np.empty((len(X), len(points)))
    for p, point in enumerate(points):
        distances[:, p] = squared_norms(X - point)
    return distances


def box_distances(X: Array, region: Array) -> Array:
    """beta_s^k = min over mu in M^k of ||x_s - mu||^2 (Equation 11). -> (S, K).

    The minimiser is mid{lower, x_s, upper} in each attribute.
    """
    boxes = zip(*region, strict=True)
    return np.column_stack([squared_norms(X - np.clip(X, lower, upper)) for lower, upper in boxes])


def lower_bound(X: Array, region: Array) -> float:
    """beta(M) = max_s min_k beta_s^k (Equations 8 to 10). X (S, A), region (2, K, A)."""
    return float(box_distances(X, region).min(axis=1).max(initial=0.0))


def upper_bound(X: Array, centers: Array) -> float:
    """alpha = max_s min_k ||x_s - mu^k||^2 (Equation 12). X (S, A), centers (K, A)."""
    return float(squared_distances(X, centers).min(axis=1).max())


def midpoints(box: Array) -> Array:
    """The middle of a box (2, A) or of each box in a region (2, K, A)."""
    lower, upper = box
    return lower + (upper - lower) / 2


def nearest_to_midpoint(candidates: Array, box: Array) -> int:
    """The position of the sample in `candidates` (C, A) that is tried as this box's center."""
    return int(squared_norms(candidates - midpoints(box)).argmin())
