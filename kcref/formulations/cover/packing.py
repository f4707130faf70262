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
from kcref.search.findings import Refuted
from kcref.search.subgradient import TOTAL_WEIGHT, raise_weights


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

    def refutation(self, problem: Problem) -> Refuted:
        """Of a level below 0, if the weights prove nothing."""
        total = weight_to_cover(self.weights, problem.outliers)
        needed = len(problem.fixed) - (-total // self.heaviest)
        level = problem.goal.refuted_by_count(needed, self.radius)
        return Refuted(-1.0 if level is None else level, self.proof)


def weight_to_cover(weights: Array, outliers: int) -> int:
    """At best, the outliers are the heaviest witnesses."""
    return int(np.sort(weights)[: max(0, len(weights) - outliers)].sum())


def find_weights(
    covers: Array, k: int, spare: int, steps: int, stopped: Callable[[], bool]
) -> Array | None:
    """Weights that show that no k rows of `covers` cover all but `spare` columns; or None."""
    if not covers.size:
        return None
    count = covers.shape[1]
    cap = TOTAL_WEIGHT // count * bool(spare)

    def relaxation(weights: Array) -> tuple[int, Array]:
        loads = covers @ weights
        # Where many sites nearly tie, their mean is a steadier guide than any one of them.
        heavy = covers[loads >= 0.99 * loads.max()]
        return int(weights.sum()) - spare * cap - k * int(loads.max()), 1 - k * heavy.mean(axis=0)

    caps = np.full(count, cap) if spare else None
    weights = raise_weights(relaxation, np.full(count, cap / 2 or 1), caps, steps, stopped).astype(
        np.int64
    )
    return weights if weight_to_cover(weights, spare) > k * int((covers @ weights).max()) else None
