"""All ranks' rows, traversed in batches wherever they are stored."""

from dataclasses import replace

from kcjax.plan import Plan, is_in_memory
from kcjax.spaces.holding import hold, screen_for
from kcjax.spaces.traversals.batches import Batches, Gauge, ScreenGauge
from kcjax.tuning import tuning
from kcref.distances.metrics import weighted
from kcref.model.points import Block, Points
from kcref.model.solution import Solution
from kcref.rows.arrays import Array
from kcref.rows.table import block_rows
from kcref.search.greedy import Opener, Traversable


class StreamedRows(Traversable):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._problem = plan.problem

    def measure(self, centers: Points) -> Solution:
        from kcjax.streaming.far_rows import FarRows
        from kcjax.streaming.passes import Passes

        far = FarRows(self._plan, centers)
        Passes(replace(self._plan, passes="streamed")).scan([far], [])
        return far.result()[0]

    def opener(self) -> Opener:
        problem = self._problem
        gauge: Gauge = _NarrowGauge(self._plan)
        if self._plan.screen:
            typical = Points.join(problem.spares[:64], problem.sample[:64])
            gauge = ScreenGauge(screen_for(self._plan, typical), problem.n_rows)
        if not is_in_memory(problem.rows):
            return Batches(problem, problem.blocks, problem.n_local, gauge, problem.ranks)
        rows = problem.load()
        step = block_rows(problem.n_columns * min(4, rows.values.itemsize) // 8)
        parts = [rows[start : start + step] for start in range(0, len(rows), step)]
        return Batches(problem, lambda: parts, len(rows), gauge, problem.ranks)


class _NarrowGauge:
    is_threaded = False

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._problem = plan.problem
        t = tuning()
        most = 1 + t.pool_values // plan.problem.n_columns
        self.pool_size = min(t.pool_rows_per_center * plan.problem.k, most)

    def prepared(self, centers: Points) -> Points:
        return centers

    def ceilings(self, rows: Block | Points, prepared: Points, first: int) -> Array:
        plan = self._plan
        problem = self._problem
        prepared = prepared[first:]
        if plan.device == "host" or len(prepared) > tuning().unsorted_centers:
            return self.costs(rows.points(), prepared, prepared)
        from kcjax.spaces.scanned import distances_of, scanner_for

        lengths = (
            scanner_for(plan, problem.embed(rows), 1).extents(problem.embed(prepared)).ceilings()
        )
        return weighted(distances_of(problem.metric, lengths), problem.scales(rows))

    def costs(self, rows: Points, centers: Points, prepared: Points) -> Array:
        is_few = len(centers) <= tuning().unsorted_centers
        return hold(self._plan, rows, "none" if is_few else "curve").costs(centers)

    def opener(self, pool: Points, costs: Array, centers: Points, floor: float) -> Opener:
        open_centers = hold(self._plan, pool, "curve").opener()
        open_centers(centers, -1)
        return open_centers
