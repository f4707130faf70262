"""The row pass: measure centers on all rows, and keep far rows from all around."""

import math
from collections.abc import Callable

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Shard, Space, stretch_peaks
from kcref.model.goals import MostDemand
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.model.tolerance import ROUNDING
from kcref.rows.arrays import Array, largest


class FarRows:
    """Collects the rows that are left out, the next, and `count` more; none below `floor`."""

    def __init__(self, plan: Plan, centers: Points, count: int = 0, floor: float = 0.0) -> None:
        self._plan = plan
        self._problem = plan.problem
        self._centers = centers
        self._count = count // self._problem.ranks.size
        self._kept = 0
        if isinstance(goal := plan.problem.goal, MostDemand):
            floor = goal.given_cost
        # A row of that very cost passes, whichever kernel measures it.
        self._floor = math.nextafter(floor * (1 - ROUNDING), -1) if floor else -1.0
        self._parts = [Points.none(self._problem.n_columns)]
        self._costs = np.empty(0)

    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        return net.far(self._centers, widened(self._floor, -1)).positions

    @phase("row pass")
    def look(self, shard: Shard) -> tuple[Points, Array]:
        if self._problem.need > 1:
            shard = (
                shard
                if isinstance(shard, Space)
                else hold(self._plan, shard.points.points(), "curve")
            )
            far = shard.short(self._centers, self._floor)
        else:
            far = shard.far(self._centers, self._floor)
        far = far.at(self._thinned(far.costs, shard.points.ids_at(far.positions)))
        return shard.points[far.positions], far.costs

    def keep(self, found: tuple[Points, Array]) -> None:
        self._parts.append(found[0])
        self._costs = np.append(self._costs, found[1])
        if len(self._costs) > 4 * max(self._kept, self._count + self._plan.left_out + 1):
            self._merge()

    def result(self) -> tuple[Solution, Points]:
        """The solution measured on all ranks' rows, and its far rows, farthest first."""
        rows, costs = self._gathered()
        return self._problem.solution(self._centers, costs, rows.ids), rows[
            largest(costs, len(costs))
        ]

    def costliest(self) -> tuple[Array, Array]:
        """The numbers and the costs of those rows."""
        rows, costs = self._gathered()
        return rows.ids, costs

    def _gathered(self) -> tuple[Points, Array]:
        self._merge()
        rows = self._problem.gather(self._parts[0])
        return rows, self._problem.ranks.concatenate(self._costs[:, None])[:, 0]

    def _merge(self) -> None:
        rows = Points.join(*self._parts)
        if len(rows) > self._count + self._problem.deciding(self._costs, rows.ids):
            order = hold(self._plan, rows).order[: len(rows)]
            kept = order[self._thinned(self._costs[order], rows.ids[order])]
            rows, self._costs = rows[kept], self._costs[kept]
        self._parts, self._kept = [rows], len(rows)

    def _thinned(self, costs: Array, ids: Array) -> Array:
        """On dense data the farthest rows are all at one spot, so each stretch sends its own."""
        if len(costs) <= self._count + (deciding := self._problem.deciding(costs, ids)):
            return np.arange(len(costs))
        worst = largest(costs, deciding + self._count // 4)
        return np.union1d(worst, stretch_peaks(costs, 3 * self._count // 4))
