"""Section 4.1.2 and Algorithm 4: shrinking a center's box with the samples assigned to it."""

import numpy as np

from kcref.arrays import Array
from kcref.paper.lower_bound import squared_distances


def in_box(X: Array, box: Array) -> Array:
    """Membership of X ∩ M^k. X (S, A), box (2, A) -> (S,) booleans."""
    return ((box[0] <= X) & (box[1] >= X)).all(axis=1)


def in_balls(X: Array, assigned: Array, alpha: float) -> Array:
    """Ball-based tightening: x_s lies in B_alpha(x_j) for every j. (S, A), (J, A) -> (S,)."""
    return np.asarray((squared_distances(X, assigned) <= alpha).all(axis=1))


def box_tightening(region: Array, assigned_extent: Array, alpha: float) -> Array:
    """Box-based tightening: M^k ∩ R_alpha(x_j) for every j. Both (2, K, A) -> (2, K, A).

    Only the least and greatest assigned value of an attribute matter. Rounds outward.
    """
    reach = np.nextafter(np.sqrt(alpha), np.inf)
    least, greatest = assigned_extent
    lower = np.maximum(region[0], np.nextafter(greatest - reach, -np.inf))
    upper = np.minimum(region[1], np.nextafter(least + reach, np.inf))
    return np.stack([lower, upper])


def bounding_box(X: Array) -> Array:
    """Shrinking to the samples: the least box (2, A) around X (S, A); inverted if S = 0."""
    return np.stack([X.min(axis=0, initial=np.inf), X.max(axis=0, initial=-np.inf)])
