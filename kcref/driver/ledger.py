"""What is known about the whole problem: the incumbent and both bounds."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from kcref.model.points import Points
from kcref.model.proof import Proof
from kcref.model.result import Bounds
from kcref.model.tolerance import relative_gap
from kcref.rows.arrays import Array, largest


def _no_rows() -> Array:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Solution:
    centers: Points
    cost: float
    """The largest cost of a row, outliers left out."""
    outliers: Array = field(default_factory=_no_rows)

    @classmethod
    def of(cls, centers: Points, costs: Array, ids: Array, outliers: int) -> "Solution":
        """The solution whose costliest rows are among `ids`."""
        worst = largest(costs, outliers + 1)
        return cls(centers, float(costs[worst[-1]]), np.sort(ids[worst[:-1]]).astype(np.int64))


@dataclass
class Ledger:
    incumbent: Solution | None = None
    upper: float = math.inf
    lower: float = 0.0
    witnesses: Array = field(default_factory=_no_rows)
    proof: Proof | None = None
    """The last that was written down. Its bound may be below `lower`."""
    nodes: int = 0
    history: list[Bounds] = field(default_factory=list)
    earlier_seconds: float = 0.0
    """Time spent before the checkpoint that this run resumed."""
    bounds_meet: Callable[[float, float], bool] = operator.ge
    """Where that takes less than a gap of 0."""
    is_final: bool = False
    """Whether the search has ended with a gap that floats are too coarse to close."""

    @property
    def is_closed(self) -> bool:
        return not self.gap or self.bounds_meet(self.lower, self.upper)

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper)

    @property
    def reported_lower(self) -> float:
        return self.lower if self.gap else self.upper

    def offer(self, solution: Solution, value: float) -> None:
        """Keep `solution`, measured on all rows, if it is the best so far."""
        if self.incumbent is None or value < self.upper:
            self.incumbent, self.upper = solution, float(value)

    def prove(self, bound: float, reason: Proof | Array | None = None) -> None:
        """`reason` is a proof, or else the witnesses on which one could be found."""
        if bound > self.lower:
            self.lower = float(bound)
            if isinstance(reason, Proof):
                self.proof, reason = replace(reason, bound=self.lower), reason.witnesses
            self.witnesses = _no_rows() if reason is None else reason
