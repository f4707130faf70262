"""All ranks' rows, traversed in batches wherever they are stored."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from kcjax.data.batches import Batches, Gauge, ScreenGauge
from kcjax.data.holding import hold, is_screened, screen_for
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Opener
from kcref.model.arrays import Array
from kcref.model.points import Block, Points
from kcref.model.problem import Problem
from kcref.model.rows import ArrayRows, block_rows
from kcref.model.tolerance import ROUNDING

if TYPE_CHECKING:
    from kcjax.kernels.device import Device

POOL_ROWS_PER_CENTER, POOL_VALUES = 256, 2**21
"""In few dimensions the farthest rows lie together, so only a large pool gives many picks."""
UNINDEXED_CENTERS = 16


class StreamedRows:
    def __init__(self, problem: Problem, device: "Callable[[], Device] | None") -> None:
        self._problem, self._device = problem, device

    def measure(self, centers: Points) -> Solution:
        from kcjax.data.far_rows import FarRows
        from kcjax.data.passes import Passes

        far = FarRows(self._problem, centers)
        Passes(self._problem, self._device).scan(far, None)
        return far.result()[0]

    def opener(self) -> Opener:
        problem = self._problem
        gauge: Gauge = _NarrowGauge(problem, self._device)
        if is_screened(problem):
            typical = Points.join(problem.spares[:64], problem.sample[:64])
            gauge = ScreenGauge(screen_for(problem, typical), problem.n_rows)
        if type(problem.rows) is not ArrayRows:
            return Batches(problem, problem.blocks, problem.n_local, gauge, problem.ranks)
        rows = problem.load()
        step = block_rows(problem.n_columns * min(4, rows.values.itemsize) // 8)
        parts = [rows[start : start + step] for start in range(0, len(rows), step)]
        return Batches(problem, lambda: parts, len(rows), gauge, problem.ranks)


class _NarrowGauge:
    is_threaded = False

    def __init__(self, problem: Problem, device: "Callable[[], Device] | None") -> None:
        self._problem, self._device = problem, device
        self.pool_size = min(POOL_ROWS_PER_CENTER * problem.k, 1 + POOL_VALUES // problem.n_columns)

    def prepared(self, centers: Points) -> Points:
        return centers

    def ceilings(self, rows: Block | Points, prepared: Points, first: int) -> Array:
        problem, prepared = self._problem, prepared[first:]
        if not (self._device and problem.metric.formula) or len(prepared) > UNINDEXED_CENTERS:
            return self.costs(rows.points(), prepared, prepared)
        from kcjax.data.held import JaxHeld

        # XLA would flush subnormal float32 values while it widens them.
        points = np.asarray(problem.embed(rows), np.float64)
        held = JaxHeld(self._device(), problem.metric, points, problem.scales(rows))
        return held.nearest(problem.embed(prepared)) * (1 + ROUNDING)

    def costs(self, rows: Points, centers: Points, prepared: Points) -> Array:
        return hold(self._problem, rows, len(centers) > UNINDEXED_CENTERS, roughly=True).costs(
            centers
        )

    def opener(self, pool: Points, costs: Array, centers: Points, floor: float) -> Opener:
        open_centers = hold(self._problem, pool, roughly=True).opener()
        open_centers(centers, -1)
        return open_centers
