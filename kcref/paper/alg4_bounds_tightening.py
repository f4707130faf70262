"""Algorithm 4 and Sections 4.1.2 and 4.1.3: shrinking each box with the samples assigned to it."""

import math

import numpy as np

from kcref.driver.protocols import Node
from kcref.model.options import Accelerations
from kcref.paper.bounds import squared_distances
from kcref.paper.branching import is_point
from kcref.rows.arrays import Array


def bounds_tightening(
    X: Array, M: Node, J: list[Array], alpha: float, use: Accelerations, is_ordered: bool
) -> None:
    """Given the region M, alpha and the assigned samples J^k, tighten M in place."""
    assert M.candidates is not None
    # Box-based: M^k ∩ R_alpha(x_j).
    if use.box_tightening:
        extents = np.stack([bounding_box(assigned) for assigned in J], axis=1)
        M.region = box_tightening(M.region, extents, alpha)
    if is_ordered:
        M.region = order_centers(M.region)

    # Ball-based: M^k ∩ B_alpha(x_j). It is no box, so it selects among the samples in M^k.
    candidates = []
    for k, rows in enumerate(M.candidates):
        rows = rows[in_box(X[rows], M.region[:, k])]
        if use.ball_tightening:
            rows = rows[in_balls(X[rows], J[k][: 1 + use.max_balls], alpha)]
        candidates.append(rows)

    # Further tighten according to the "centers on samples" constraint.
    extents = np.stack([bounding_box(X[candidate]) for candidate in candidates], axis=1)
    shrink_to_samples(M, candidates, extents, use)


def box_tightening(region: Array, assigned_extent: Array, alpha: float) -> Array:
    """M^k ∩ R_alpha(x_j) for every j. Both (2, K, A) -> (2, K, A).

    Only the least and greatest assigned value of an attribute matter. Rounds outward.
    """
    reach = np.nextafter(np.sqrt(alpha), np.inf)
    least, greatest = assigned_extent
    lower = np.maximum(region[0], np.nextafter(greatest - reach, -np.inf))
    upper = np.minimum(region[1], np.nextafter(least + reach, np.inf))
    return np.stack([lower, upper])


def order_centers(region: Array) -> Array:
    """Symmetry breaking: mu_1^1 <= ... <= mu_1^K. Never use it with initial seeds."""
    ordered = region.copy()
    ordered[..., 0, :, 0] = np.maximum.accumulate(region[..., 0, :, 0], axis=-1)
    ordered[..., 1, ::-1, 0] = np.minimum.accumulate(region[..., 1, ::-1, 0], axis=-1)
    return ordered


def shrink_to_samples(M: Node, candidates: list[Array], extents: Array, use: Accelerations) -> None:
    """Shrink each box to the `extents` (2, K, A) of its candidates. With none, M is infeasible."""
    if np.isinf(extents).any():
        M.bound = math.inf
        return
    # Even without this switch, a box with one sample left must become a point, to end the search.
    shrinks = use.shrink_to_samples | is_point(extents)
    M.region = np.where(shrinks[:, None], extents, M.region)
    M.candidates = candidates


def in_box(X: Array, box: Array) -> Array:
    """Membership of X ∩ M^k. X (S, A), box (2, A) -> (S,) booleans."""
    return ((box[0] <= X) & (box[1] >= X)).all(axis=1)


def in_balls(X: Array, assigned: Array, alpha: float) -> Array:
    """Whether x_s lies in B_alpha(x_j) for every j. (S, A), (J, A) -> (S,)."""
    return np.asarray((squared_distances(X, assigned) <= alpha).all(axis=1))


def bounding_box(X: Array) -> Array:
    """The least box (2, A) around X (S, A); inverted if S = 0."""
    return np.stack([X.min(axis=0, initial=np.inf), X.max(axis=0, initial=-np.inf)])
