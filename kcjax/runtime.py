"""Choosing the kernels and the strategy. JAX is imported only when it is used."""

from dataclasses import dataclass

from kcjax.cover.search import CoverSearch
from kcjax.cover.working_set import fits_in_memory
from kcjax.data.numpy_backend import NumpyBackend
from kcjax.data.passes import StreamedRows
from kcjax.data.protocols import Backend
from kcjax.data.resident import ResidentRows
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Samples, Strategy, Traversable
from kcref.model.options import Accelerations, Options
from kcref.model.problem import Problem
from kcref.run import Runtime

SMALL_WORK = 2**22
SMALL_ROWS = 2**16
"""Up to this many rows, and terms in one pass, compiling costs more than it saves."""


@dataclass(frozen=True)
class FastRuntime(Runtime):
    local_rank: int | None = None

    def rows(self, problem: Problem, options: Options) -> Traversable:
        backend = self._backend(problem, options)
        if fits_in_memory(problem):
            return ResidentRows(problem, backend, problem.load(), problem.ranks)
        return StreamedRows(problem, backend)

    def tree_backend(self, problem: Problem, use: Accelerations) -> tuple[Traversable, Samples]:
        from kcjax.data.jax_backend import JaxBackend
        from kcjax.tree.samples import JaxSamples

        backend, points = JaxBackend(self.local_rank), problem.load()
        rows = ResidentRows(problem, backend, points, problem.ranks)
        return rows, JaxSamples(problem, points, use, backend.device)

    def cover_search(
        self, problem: Problem, options: Options, ledger: Ledger, monitor: Monitor
    ) -> Strategy:
        return CoverSearch(problem, self._backend(problem, options), options, ledger, monitor)

    def _backend(self, problem: Problem, options: Options) -> Backend:
        rows = max(problem.n_rows, problem.n_sites)
        is_small = rows <= SMALL_ROWS and rows * problem.terms * problem.k <= SMALL_WORK
        if options.method == "auto" and is_small:
            return NumpyBackend()
        from kcjax.data.jax_backend import JaxBackend

        return JaxBackend(self.local_rank)
