"""Algorithm 5 and Section 4.2: samples that no longer matter."""

from collections.abc import Callable

import numpy as np

from kcref.driver.protocols import Node
from kcref.paper.alg3_cluster_assignment import present
from kcref.paper.alg4_bounds_tightening import in_balls, in_box
from kcref.paper.bounds import squared_norms
from kcref.rows.arrays import Array


def sample_reduction(
    X: Array, nodes: list[Node], alpha: float, stopped: Callable[[], bool]
) -> Array:
    """Returns the positions in X of the samples that stay."""
    R = np.ones(len(X), bool)
    for M in nodes:
        if stopped():
            return np.arange(len(X))
        R_LB = redundant_for_lower_bound(X, M.region, M.bound)
        R_UB = redundant_for_upper_bound(X, M, alpha)
        R &= R_LB & R_UB
    return np.flatnonzero(~R)


def redundant_for_lower_bound(X: Array, region: Array, beta: float) -> Array:
    """Section 4.2.1: a sample with alpha_s(M) < beta is never the worst one. -> (S,) booleans."""
    return worst_case_distances(X, region) < beta


def redundant_for_upper_bound(X: Array, M: Node, alpha: float) -> Array:
    """Section 4.2.2: a sample that can be the center of no cluster. -> (S,) booleans."""
    can_be_center = [
        in_box(X, M.region[:, k]) & in_balls(X, present(anchors), alpha)
        for k, anchors in enumerate(M.anchors)
    ]
    return ~np.logical_or.reduce(can_be_center)


def worst_case_distances(X: Array, region: Array) -> Array:
    """alpha_s(M) = min_k max over mu in M^k of ||x_s - mu||^2 (Equation 13). -> (S,)."""
    boxes = zip(*region, strict=True)
    return np.min([squared_norms(np.maximum(X - lower, upper - X)) for lower, upper in boxes], 0)
