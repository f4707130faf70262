"""Noticing an MPI launcher. MPI is imported only when it is used."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kcjax.parallel.collectives import MpiTeam

MPI_ADVICE = (
    "MPI needs mpi4py and mpi4jax. Install an MPI first (`pip install mpich`, or your cluster's), "
    'and then the mpi extra: `pip install ".[mpi]"` in the kcenter checkout'
)

_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK")


def is_first_rank() -> bool:
    return all(os.environ.get(name, "0") == "0" for name in _RANKS)


def launcher_comm() -> Any:
    """The world communicator if a launcher started several ranks, and otherwise None."""
    sizes = [os.environ[name] for name in _SIZES if name in os.environ]
    if sizes[:1] == ["1"] or not (sizes or "PMIX_RANK" in os.environ):
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ImportError(MPI_ADVICE) from error
    return MPI.COMM_WORLD


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """An error on one rank becomes an error on all."""
    if comm is None:
        yield
    else:
        with mpi_team(comm).together():
            yield


def mpi_team(comm: Any) -> "MpiTeam":
    try:
        from kcjax.parallel.collectives import MpiTeam
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"{MPI_ADVICE} ({error})") from error
    return MpiTeam(comm)
