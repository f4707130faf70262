"""The row pass: measure centers on all rows, and keep far rows from all around."""

import math
from collections.abc import Callable

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Far, Shard, stretch_peaks
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.model.tolerance import ROUNDING
from kcref.rows.arrays import Array, largest


class FarRows:
    """Collects the outliers, the row after them, and `count` more. Each costs `floor` or more."""

    def __init__(self, plan: Plan, centers: Points, count: int = 0, floor: float = 0.0) -> None:
        self._plan = plan
        self._problem = plan.problem
        self._centers = centers
        self._count = count // self._problem.ranks.size
        self._counted = self._problem.outliers + 1
        # A row of that very cost passes, whichever kernel measures it.
        self._floor = math.nextafter(floor * (1 - ROUNDING), -1) if floor else -1.0
        self._parts = [Points.none(self._problem.n_columns)]
        self._costs = np.empty(0)

    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        return net.far(self._centers, widened(self._floor, -1)).positions

    @phase("row pass")
    def look(self, shard: Shard) -> tuple[Points, Array]:
        far = self._thinned(shard.far(self._centers, self._floor))
        return shard.points[far.positions], far.costs

    def keep(self, found: tuple[Points, Array]) -> None:
        self._parts.append(found[0])
        self._costs = np.append(self._costs, found[1])
        if len(self._costs) > 4 * (self._count + self._counted):
            self._merge()

    def result(self) -> tuple[Solution, Points]:
        """The solution measured on all ranks' rows, and its far rows, farthest first."""
        self._merge()
        rows = self._problem.gather(self._parts[0])
        costs = self._problem.ranks.concatenate(self._costs[:, None])[:, 0]
        solution = Solution.of(self._centers, costs, rows.ids, self._problem.outliers)
        return solution, rows[largest(costs, len(costs))]

    def _merge(self) -> None:
        rows = Points.join(*self._parts)
        if len(rows) > self._count + self._counted:
            far = hold(self._plan, rows).far(self._centers)
            kept = self._thinned(far._replace(costs=self._costs[far.positions])).positions
            rows = rows[kept]
            self._costs = self._costs[kept]
        self._parts = [rows]

    def _thinned(self, far: Far) -> Far:
        """On dense data the farthest rows are all at one spot, so each stretch sends its own."""
        if len(far.costs) <= self._count + self._counted:
            return far
        worst = largest(far.costs, self._counted + self._count // 4)
        return far.at(np.union1d(worst, stretch_peaks(far.costs, 3 * self._count // 4)))
