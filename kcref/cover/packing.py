"""The packing bound, which is the dual of the covering LP.

Put a weight on each witness. If the weights sum to more than k times the most that any one site
reaches within r, no k sites serve the witnesses within r. Any weights make a valid test, and
whole numbers make it exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.rows.arrays import Array

UNIT = 2**30
DECAY = 0.95


class Packing(NamedTuple):
    witnesses: Points
    """None has a fixed center within `radius`."""
    weights: Array
    radius: float
    heaviest: int
    """No site reaches more weight than this, which is above 0."""

    @property
    def proof(self) -> Proof:
        return Proof.packing(self.witnesses.ids, self.weights)

    def centers(self, outliers: int) -> float:
        """How many free centers the weights call for."""
        return weight_to_cover(self.weights, outliers) / self.heaviest

    def bound(self, problem: Problem) -> float:
        total = weight_to_cover(self.weights, problem.outliers)
        needed = len(problem.fixed) - (-total // self.heaviest)
        if problem.radius_limit is not None:
            return needed
        return self.radius if needed > problem.k else 0.0


def weight_to_cover(weights: Array, outliers: int) -> int:
    """At best, the outliers are the heaviest witnesses."""
    return int(np.sort(weights)[: max(0, len(weights) - outliers)].sum())


def find_weights(
    covers: Array, k: int, spare: int, steps: int, stopped: Callable[[], bool]
) -> Array | None:
    """Weights that show that no k rows of `covers` cover all but `spare` columns; or None.

    Multiplicative weights: make the witnesses of the heaviest site lighter, again and again.
    """
    shares = np.ones(covers.shape[1])
    for _ in range(steps if covers.size else 0):
        weights = (shares / shares.max() * UNIT).astype(np.int64)
        loads = covers @ weights
        if weight_to_cover(weights, spare) > k * int(loads.max()):
            return weights
        if stopped():
            break
        shares = np.where(covers[loads.argmax()], DECAY, 1.0) * shares / shares.max()
        # The outliers take the heaviest, so those are kept level with the next.
        shares = np.minimum(shares, np.sort(shares)[max(0, len(shares) - 1 - spare)])
    return None
