"""Centers that have been measured on the rows."""

from dataclasses import dataclass, field

import numpy as np

from kcref.model.points import Points
from kcref.rows.arrays import Array


@dataclass(frozen=True)
class Solution:
    centers: Points
    cost: float
    """The largest cost of a row, outliers left out."""
    outliers: Array = field(default_factory=lambda: np.empty(0, np.int64))
    servers: Array | None = None
    """Under capacities, each row's site, or -1."""
    unserved: int = 0
    """The worth of the outliers."""
