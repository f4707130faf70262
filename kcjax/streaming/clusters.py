"""A row pass that counts the rows near each pivot. It runs on one rank."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.spaces.space import Shard
from kcjax.tuning import tuning
from kcref.model.points import Points
from kcref.rows.arrays import Array, ranks_within

RINGS = 32
"""A row's distance from its pivot is rounded up to one of so many, or is beyond them all."""


class Clusters:
    """They all get one width, which suits a radius near `cost`."""

    def __init__(self, plan: Plan, pivots: Points, cost: float) -> None:
        self.pivots = pivots
        self._problem = problem = plan.problem
        self._shares = tuning().widest_cluster * np.arange(1, RINGS + 1) / RINGS
        self._edges = cost * self._shares**problem.metric.degree
        self._counts = np.zeros((len(pivots), RINGS + 1), np.int64)
        self._cells: list[tuple[Array, Array]] | None = (
            [] if problem.n_rows <= tuning().remembered_rows else None
        )
        """Each shard's rows, and their flat places in the counts."""

    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        return np.arange(len(net.points))

    @phase("row pass for a summary")
    def look(self, shard: Shard) -> tuple[Array, Array]:
        far = shard.far(self.pivots)
        cells = far.labels * (RINGS + 1) + self._edges.searchsorted(far.costs)
        return shard.points[far.positions].ids, cells.astype(np.int32)

    def keep(self, found: tuple[Array, Array]) -> None:
        self._counts += np.bincount(found[1], None, self._counts.size).reshape(-1, RINGS + 1)
        if self._cells is not None:
            self._cells.append(found)

    @property
    def width(self) -> float:
        """As a cost. This and the rest are for after the pass."""
        return float(self._edges[self._last_ring])

    @cached_property
    def totals(self) -> Array:
        """The rows that are nearest to each pivot."""
        return self._counts.sum(axis=1)

    @cached_property
    def sizes(self) -> Array:
        """Those of them that are within the width."""
        return self._counts[:, : self._last_ring + 1].sum(axis=1)

    def members(self, counts: Array) -> tuple[Array, Array] | None:
        """So many of each pivot's nearest rows, and their labels. None if they were not kept."""
        if self._cells is None:
            return None
        flags = (self._counts.cumsum(axis=1) - self._counts < counts[:, None]).ravel()
        parts = [(ids[kept := flags[cells]], cells[kept]) for ids, cells in self._cells]
        ids, cells = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(cells, kind="stable")
        ids, labels = ids[order], cells[order] // (RINGS + 1)
        is_taken = ranks_within(labels) < counts[labels]
        return ids[is_taken], labels[is_taken]

    @cached_property
    def _last_ring(self) -> int:
        """A wide cluster lowers the bound, and so does each row that a narrow one leaves out."""
        beyond = self._problem.n_rows - self._counts[:, :RINGS].sum(axis=0).cumsum()
        losses = tuning().left_out_loss * np.log2(1 + beyond / self._problem.outliers)
        return int(np.argmin(self._shares + losses))
