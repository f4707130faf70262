"""Building what a plan names. JAX and Numba are imported only when they are used."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from typing import Any

from kcjax.cover.compiler import Compiler
from kcjax.cover.restart import Restart
from kcjax.fast_travel import FastTravel
from kcjax.parallel.host import collection_paused, jax_is_usable
from kcjax.parallel.threads import Background
from kcjax.plan import Plan, plan
from kcjax.spaces.traversals.buckets import Buckets
from kcjax.tuning import tuning
from kcref.distances.shortest_paths import ShortestPaths
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Samples, Strategy
from kcref.formulations.plain import plain_search
from kcref.model.options import Accelerations, Options
from kcref.model.problem import Problem
from kcref.plans.travel import Travel
from kcref.rows.table import ArrayRows, Rows
from kcref.run import Runtime
from kcref.search.greedy import Traversable
from kcref.search.loop import Search


@dataclass(frozen=True)
class FastRuntime(Runtime):
    local_rank: int | None = None
    compiler: Compiler = field(default_factory=Compiler)

    @contextmanager
    def warming_up(self, data: Any) -> Iterator[None]:
        is_long = isinstance(data, Rows) and (data.length or 0) > tuning().warming_rows
        is_scanned = isinstance(data, ArrayRows) and data.array.size > tuning().jax_values
        task = Background(partial(_load_engine, is_scanned)) if is_long else None
        try:
            yield
        finally:
            if task:
                task.wait()

    def prepared(self, problem: Problem) -> Problem:
        if not isinstance(problem.metric, ShortestPaths):
            return problem
        from kcjax.spaces.dijkstra import fast_dijkstra

        return replace(problem, metric=ShortestPaths(problem.metric.layout, fast_dijkstra))

    def rows(self, problem: Problem, options: Options) -> Traversable:
        chosen = self._plan(problem, options)
        # The picks are the same either way.
        if chosen.traversal == "held" and chosen.suits_buckets and "numba" not in sys.modules:
            return Buckets(problem)
        parts = ["index", "screens"] if chosen.screen else ["index"]
        needs_numba = chosen.screen != "products"
        if chosen.traversal == "plain" or (needs_numba and self._waits(chosen, parts)):
            return super().rows(problem, options)
        from kcjax.spaces.holding import hold
        from kcjax.streaming.streamed import StreamedRows

        if chosen.traversal == "batched":
            return StreamedRows(chosen)
        rows = problem.load()
        return hold(chosen, problem.gather(rows) if problem.ranks.size > 1 else rows, "curve")

    def travel(self, problem: Problem, stopped: Callable[[], bool]) -> Travel:
        return FastTravel(problem, stopped)

    def tree_backend(self, problem: Problem, use: Accelerations, monitor: Monitor) -> Samples:
        if not jax_is_usable():
            raise RuntimeError(
                'method="bb" needs JAX, which is not installed, or does not work in a process '
                "forked after its first use. Start workers with "
                'multiprocessing.get_context("spawn")'
            )
        with collection_paused():
            from kcjax.tree.samples import JaxSamples

        chosen = self._plan(problem)
        monitor.statistics.plan |= {"holds_rows": chosen.holds_rows}
        return JaxSamples(chosen, use, monitor)

    def search(
        self, problem: Problem, options: Options, ledger: Ledger, monitor: Monitor
    ) -> Strategy:
        chosen = self._plan(problem, options)
        monitor.statistics.plan |= chosen.described()

        def fast() -> Search:
            monitor.statistics.plan["search"] = "compiled"
            with monitor.statistics.timing("loading Numba"), collection_paused():
                from kcjax.fast import fast_search
            return fast_search(chosen, options, ledger, monitor)

        waits = partial(self._waits, chosen)
        if not (chosen.plain_work or waits()):
            return fast()

        def stopped() -> bool:
            """A long step gives way once the compiler is done."""
            return monitor.stopped() or not (chosen.plain_work or waits())

        plain = plain_search(problem, ledger, options.seed, monitor, stopped)
        return Restart(plain, fast, chosen.plain_work, waits)

    def _waits(self, chosen: Plan, parts: list[str] | None = None) -> bool:
        """Whether kcref's search should run while the tuned one is compiled."""
        if chosen.can_start_plainly:
            return not self.compiler.is_ready(parts or chosen.compiled_parts)
        if chosen.problem.ranks.size == 1:
            self.compiler.help_with("set cover")
        return False

    def _plan(self, problem: Problem, options: Options | None = None) -> Plan:
        return plan(problem, options, self.local_rank)


def _load_engine(with_jax: bool) -> None:
    with collection_paused():
        if with_jax and jax_is_usable():
            import_module("kcjax.kernels.jax_scanner")
        from kcjax.cover import precompile

        if precompile.is_compiled():
            precompile.load_once()
