"""The pool as a working set, and its row pass on all cores and ranks."""

from collections.abc import Callable

from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import Meter
from kcjax.plan import Plan
from kcjax.streaming.far_rows import FarRows
from kcjax.streaming.passes import Passes
from kcjax.tuning import tuning
from kcref.formulations.anywhere.pool import FAR_ROWS, Pool
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.rows.arrays import Array


class FastPool(Pool):
    def __init__(self, plan: Plan, held: WorkingSet, passes: Passes, meter: Meter) -> None:
        super().__init__(plan.problem)
        self._plan = plan
        self._held = held
        self._passes = passes
        self._meter = meter
        self.rows = held.rows.points

    def scan(self, tried: Solution, stopped: Callable[[], bool]) -> Solution | None:
        floor = tried.cost * tuning().streamed_far_share ** self._problem.metric.degree
        far = FarRows(self._plan, tried.centers, FAR_ROWS, floor)
        if not self._meter.run(self._passes.scan, [far], [], True):
            return None
        solution, rows = far.result()
        self._held.add_rows(rows)
        self.rows = self._held.rows.points
        self.work = self.work + self._passes.work
        return solution

    def _far(self, centers: Points, floor: float) -> tuple[Solution, Array, Array, Array]:
        meter = Meter(self._meter.statistics)
        solution, far = meter.run(self._held.rows.worst, centers, floor)
        self.work += meter.work + 300_000 + 150 * len(far.costs)
        return solution, *far
