"""Choosing the kernels and the strategy. JAX and Numba are imported only when they are used."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING

from kcjax.cover import handover
from kcjax.cover.handover import PlainFirst, is_tiny, must_not_wait
from kcjax.parallel.host import jax_is_usable
from kcref.cover.witness_loop import WitnessLoop
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Samples, Strategy, Traversable
from kcref.model.options import Accelerations, Options
from kcref.model.problem import Problem
from kcref.run import Runtime

if TYPE_CHECKING:
    from kcjax.kernels.device import Device

JAX_VALUES = 2**25
"""On fewer values, a pass is over before JAX would have loaded."""
PLAIN_TRAVERSAL_WORK = 2**22


@dataclass(frozen=True)
class FastRuntime(Runtime):
    local_rank: int | None = None

    def rows(self, problem: Problem, options: Options) -> Traversable:
        work = problem.k * (problem.pass_terms + 20_000)
        if work <= PLAIN_TRAVERSAL_WORK and problem.ranks.size == 1:
            return super().rows(problem, options)
        from kcjax.cover.working_set import fits_in_memory
        from kcjax.data.far_rows import StreamedRows
        from kcjax.data.holding import hold
        from kcjax.data.passes import Passes

        if fits_in_memory(problem):
            return hold(problem, problem.gather(problem.load()))
        return StreamedRows(Passes(problem, self._device_for(problem, options)))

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
