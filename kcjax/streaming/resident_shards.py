"""The shards of points in memory. They are scanned as they lie, until an index would have paid."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from kcjax.parallel.meter import Meter, meter, phase
from kcjax.plan import Plan
from kcjax.spaces.holding import hold, shard
from kcjax.spaces.space import Shard
from kcjax.tuning import tuning
from kcref.model.points import Block


class Shards:
    """By the ski-rental rule: the work of each scan goes toward sorting shards into an index."""

    def __init__(self, plan: Plan, are_rows: bool) -> None:
        self._plan = plan
        self._parts = _rows(plan) if are_rows else _sites(plan)
        self._shards: dict[int, tuple[bool, Shard]] = {}
        """Each with whether it is sorted."""
        self._n_sorted = 0
        self._scan_work = [0] * len(self._parts)

    def jobs(self, look: Callable[[Shard], Any], is_late: bool) -> Iterator[tuple[int, Any]]:
        """Each shard's length, and a function that shows it to `look` on any thread."""
        t, columns = tuning(), self._plan.problem.n_columns
        price = sum(map(len, self._parts)) * t.sorting_work * (16 + columns) // 16
        # Each center and each outlier is a witness, and a scan pays for every one.
        price *= (
            self._plan.problem.k + self._plan.left_out < t.resident_centers
            and not self._plan.problem.service
        )
        if self._plan.may_sort and not is_late:
            # None until half the price is paid, and all once the whole is. Two cores take two.
            share = min(1.0, 2 * sum(self._scan_work) / price - 1) if price else 1.0
            self._n_sorted = max(self._n_sorted, 2 * int(share * (len(self._parts) + 1) / 2))
        for number, part in enumerate(self._parts):
            yield len(part), partial(self._show, look, number)

    def _show(self, look: Callable[[Shard], Any], number: int) -> Any:
        part, is_sorted = self._parts[number], number < self._n_sorted
        if self._shards.get(number, (None,))[0] != is_sorted:
            with phase("sorting shards" if is_sorted else "preparing shards"):
                made = (
                    partial(hold, self._plan, part.points())
                    if is_sorted
                    else partial(shard, self._plan, part)
                )
                self._shards[number] = is_sorted, Meter().run(made)
        found = look(self._shards[number][1])
        self._scan_work[number] += 0 if is_sorted else meter().work
        return found


def _rows(plan: Plan) -> list[Block]:
    problem = plan.problem
    if plan.passes == "scanned" and problem.rows.is_on_device:
        on_device: Any = problem.rows
        return [Block(problem.first_row, on_device, problem.weights)] * bool(problem.n_local)
    # At least two, for the two cores.
    half = (problem.n_local // 2 + 1) * problem.n_columns
    return problem.whole_block().split(min(tuning().shard_values, half))


def _sites(plan: Plan) -> list[Block]:
    problem = plan.problem
    assert problem.sites is not None
    start, stop = problem.ranks.share(problem.n_sites)
    return Block(start, problem.sites.values[start:stop]).split(tuning().shard_values)
