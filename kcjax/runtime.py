"""Choosing the kernels and the team. JAX and MPI are imported only when they are used."""

from typing import TYPE_CHECKING, Any

from kcjax.cover.engine import FastEngine, maximal
from kcref.arrays import Array
from kcref.backend import Backend
from kcref.cover.set_cover import CoverEngine
from kcref.numpy_backend import NumpyBackend
from kcref.options import Options
from kcref.problem import Problem

if TYPE_CHECKING:
    from kcjax.collectives import MpiTeam

MPI_ADVICE = (
    "MPI needs mpi4py and mpi4jax. Install an MPI first (`pip install mpich`, or your cluster's), "
    'and then the mpi extra: `pip install ".[mpi]"` in the kcenter checkout'
)

SMALL_WORK = 2**22
SMALL_ROWS = 2**16
"""Up to this many rows, and terms in one pass, compiling costs more than it saves."""


class SmallBackend(NumpyBackend):
    """NumPy kernels under the fast cover engine."""

    def maximal(self, masks: Array) -> Array:
        return maximal(masks)

    def cover_engine(self, seed: int) -> CoverEngine:
        return FastEngine(seed)


def choose_backend(problem: Problem, options: Options, local_rank: int | None = None) -> Backend:
    rows = max(problem.n_rows, problem.n_sites)
    is_small = rows <= SMALL_ROWS and rows * problem.terms * problem.k <= SMALL_WORK
    if options.method == "auto" and is_small:
        return SmallBackend()
    from kcjax.backend import JaxBackend

    return JaxBackend(local_rank)


def mpi_team(comm: Any) -> "MpiTeam":
    try:
        from kcjax.collectives import MpiTeam
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"{MPI_ADVICE} ({error})") from error
    return MpiTeam(comm)
