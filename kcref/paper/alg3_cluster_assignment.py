"""Algorithm 3 and Section 4.1.1: which cluster a sample must be in."""

from typing import NamedTuple

import numpy as np

from kcref.driver.protocols import Node
from kcref.model.options import Accelerations
from kcref.paper.bounds import box_distances, midpoints, squared_distances, squared_norms
from kcref.rows.arrays import Array, largest


class Assignment(NamedTuple):
    J: list[Array]
    """J^k for each cluster: its seed, and then its samples, the outermost first."""
    bound: float
    """beta(M), which exclusion may have raised."""
    anchors: Array


def cluster_assignment(X: Array, M: Node, alpha: float, use: Accelerations) -> Assignment:
    beta = box_distances(X, M.region)
    excluded = np.zeros(beta.shape, bool)  # b_s^k = 0

    # Center-based assignment.
    if use.center_assignment:
        excluded |= center_based_exclusion(beta, alpha)

    # Sample-based assignment.
    if use.sample_assignment:
        excluded |= sample_based_exclusion(X, M.anchors, alpha)

    # x_s is assigned to k' when every other cluster is excluded.
    clusters = assigned_clusters(excluded)
    bound = max(M.bound, bound_after_exclusion(beta, excluded))

    # The outermost samples exclude most, and their balls cut most, so they are the next anchors.
    anchors = M.anchors.copy()
    J = []
    for k, middle in enumerate(midpoints(M.region)):
        members = X[clusters == k]
        members = members[largest(squared_norms(members - middle), len(members))]
        count = min(len(members), use.max_balls, M.anchors.shape[1] - 1)
        anchors[k, 1 : 1 + count] = members[:count]
        J.append(np.concatenate([present(M.anchors[k, :1]), members]))
    return Assignment(J, bound, anchors)


def center_based_exclusion(beta: Array, alpha: float) -> Array:
    """b_s^k = 0 where beta_s^k > alpha (Lemma 1). (S, K) -> (S, K) booleans."""
    return beta > alpha


def sample_based_exclusion(X: Array, anchors: Array, alpha: float) -> Array:
    """b_s^k = 0 where x_s is more than 4 alpha from a sample of cluster k (Lemma 2).

    X (S, A), anchors (K, m, A) padded with NaN -> (S, K) booleans.
    """
    return np.column_stack(
        [(squared_distances(X, present(anchor)) > 4 * alpha).any(axis=1) for anchor in anchors]
    )


def are_initial_seeds(points: Array, alpha: float) -> bool:
    """Whether `points` (K, A) are pairwise more than 4 alpha apart, so in K clusters (Lemma 2)."""
    pairs = np.triu_indices(len(points), 1)
    return bool((squared_distances(points, points)[pairs] > 4 * alpha).all())


def assigned_clusters(excluded: Array) -> Array:
    """The one cluster left to each sample, or -1. (S, K) -> (S,)."""
    return np.where((~excluded).sum(axis=1) == 1, excluded.argmin(axis=1), -1)


def bound_after_exclusion(beta: Array, excluded: Array) -> float:
    """beta(M) over the clusters that each sample may join; inf if one may join none."""
    return float(np.where(excluded, np.inf, beta).min(axis=1).max(initial=0.0))


def present(points: Array) -> Array:
    """`points` (m, A) without the NaN rows that pad it."""
    return points[~np.isnan(points[:, 0])]
