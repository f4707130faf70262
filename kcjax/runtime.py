"""Choosing the kernels and the strategy. JAX and Numba are imported only when they are used."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from kcjax.cover import handover
from kcjax.cover.handover import PlainFirst, is_tiny, must_not_wait
from kcjax.parallel.host import jax_is_usable
from kcjax.parallel.threads import Task
from kcref.cover.greedy import traverse
from kcref.cover.witness_loop import WitnessLoop
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Samples, Strategy, Traversable
from kcref.model.options import Accelerations, Options
from kcref.model.problem import WIDE_COLUMNS, Problem
from kcref.model.rows import ArrayRows, Rows
from kcref.paper.alg2_farthest_first import Greedy, starting_rows
from kcref.run import Runtime
from kcref.siting.question import Question

if TYPE_CHECKING:
    from kcjax.kernels.device import Device

JAX_VALUES = 2**25
"""On fewer values, a pass is over before JAX would have loaded."""
LONG_PASS_ROWS = 2**22
PLAIN_TRAVERSAL_WORK = 2**22
INDEXED_VALUES = 2**26
"""Up to here a long traversal sorts all rows into the index; beyond, it goes in batches."""


@dataclass(frozen=True)
class FastRuntime(Runtime):
    local_rank: int | None = None

    @contextmanager
    def warming_up(self, data: Any) -> Iterator[None]:
        is_long = isinstance(data, Rows) and (data.length or 0) > LONG_PASS_ROWS
        task = Task(partial(_load_engine, data)) if is_long else None
        try:
            yield
        finally:
            if task:
                task.wait()

    def rows(self, problem: Problem, options: Options) -> Traversable:
        work = problem.k * (problem.pass_terms + 20_000)
        if work <= PLAIN_TRAVERSAL_WORK and problem.ranks.size == 1:
            return super().rows(problem, options)
        from kcjax.data.holding import hold, is_screened
        from kcjax.data.streamed import StreamedRows

        is_small = problem.n_rows * problem.n_columns <= min(INDEXED_VALUES, problem.k * 2**20)
        if problem.metric.routes is not None or (is_small and not is_screened(problem)):
            rows = problem.load()
            return hold(
                problem, problem.gather(rows) if problem.ranks.size > 1 else rows, roughly=True
            )
        return StreamedRows(problem, self._device_for(problem, options))

    def traversals(
        self, problem: Problem, options: Options, starts: int | None
    ) -> Iterator[Greedy]:
        rows = self.rows(problem, options)
        # The index has a native loop of its own.
        traversal = getattr(rows, "traverse", partial(traverse, problem, rows))
        return (traversal(problem.fixed, row) for row in starting_rows(problem, bool, starts))

    def siting_question(self, problem: Problem, options: Options, monitor: Monitor) -> Question:
        from kcjax.siting import fast_backup, fast_capacity, fast_coverage, sparse_reach

        assert problem.service is not None
        kinds = {"capacity": fast_capacity.FastCapacity, "neighbors": fast_backup.FastBackup}
        kind = kinds.get(problem.service.name, fast_coverage.FastCoverage)
        return kind(sparse_reach.IndexedCosts(problem), monitor.stopped, options.seed)

    def tree_backend(self, problem: Problem, use: Accelerations) -> tuple[Traversable, Samples]:
        if not jax_is_usable():
            raise RuntimeError(
                'method="bb" needs JAX, which does not work in a process forked after its first '
                'use. Start workers with multiprocessing.get_context("spawn")'
            )
        from kcjax.tree.resident import ResidentRows
        from kcjax.tree.samples import JaxSamples

        device, points = self._device(), problem.load()
        return ResidentRows(problem, device, points), JaxSamples(problem, points, use, device)

    def cover_search(
        self, problem: Problem, options: Options, ledger: Ledger, monitor: Monitor
    ) -> Strategy:
        def tuned() -> Strategy:
            from kcjax.cover.cover_search import CoverSearch

            return CoverSearch(
                problem, self._device_for(problem, options), options, ledger, monitor
            )

        rounds = handover.PLAIN_ROUNDS if options.method == "auto" and is_tiny(problem) else 0
        waits = partial(must_not_wait, problem, options.time_limit)
        if rounds or waits():
            return PlainFirst(WitnessLoop(problem, ledger, monitor), tuned, rounds, waits)
        return tuned()

    def _device_for(self, problem: Problem, options: Options) -> "Callable[[], Device] | None":
        values = max(problem.n_rows, problem.n_sites) * problem.terms
        is_small = options.method == "auto" and values <= JAX_VALUES
        return None if is_small or not jax_is_usable() else cache(self._device)

    def _device(self) -> "Device":
        from kcjax.kernels.device import Device

        return Device(self.local_rank)


def _load_engine(rows: Rows) -> None:
    from kcjax.cover import precompile
    from kcjax.data.lattice import LATTICE_ATTRIBUTES

    if precompile.is_compiled():
        precompile.load_once()
    shape = rows.array.shape if isinstance(rows, ArrayRows) else (0, 0)
    if LATTICE_ATTRIBUTES < shape[1] <= WIDE_COLUMNS and shape[0] * shape[1] > JAX_VALUES:
        import kcjax.data.held  # noqa: F401
