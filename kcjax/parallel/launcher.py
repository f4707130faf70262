"""Noticing an MPI launcher. MPI is imported only when it is used."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kcjax.parallel.collectives import MpiTeam

MPI_ADVICE = (
    "MPI needs mpi4py and mpi4jax. Install an MPI first (`pip install mpich`, or your cluster's), "
    'and then the mpi extra: `pip install ".[mpi]"` in the kcenter checkout'
)

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_CONNECTIONS = ("PMI_FD", "PMI_PORT", "PMIX_RANK")
"""How MPICH finds its launcher, be that Hydra or Slurm's pmi2; and what a PMIx server sets."""
_SLURM_TASKS = "SLURM_STEP_NUM_TASKS"


def launcher_comm() -> Any:
    """The world communicator if a launcher started several ranks, and otherwise None."""
    size = next((os.environ[name] for name in _SIZES if name in os.environ), None)
    if size == "1":
        return None
    if size is None and not any(name in os.environ for name in _CONNECTIONS):
        if os.environ.get(_SLURM_TASKS, "1") != "1":
            warnings.warn(
                "srun started several tasks without MPI, so each solves alone. Give srun "
                "--mpi=pmi2 or --mpi=pmix, or give kcenter --no-mpi",
                stacklevel=1,
            )
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"{MPI_ADVICE}. To solve alone, say --no-mpi") from error
    if size is not None and size != str(MPI.COMM_WORLD.size):
        raise ValueError(
            f"the launcher announces {size} ranks, but MPI sees {MPI.COMM_WORLD.size}. Use the "
            "launcher of the MPI that mpi4py loads, or say --no-mpi to solve alone"
        )
    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


@contextmanager
def together(comm: Any) -> Iterator["MpiTeam | None"]:
    """An error on one rank becomes an error on all."""
    if comm is None:
        yield None
    else:
        team = mpi_team(comm)
        with team.together():
            yield team


def mpi_team(comm: Any) -> "MpiTeam":
    try:
        from kcjax.parallel.collectives import MpiTeam
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"{MPI_ADVICE} ({error})") from error
    return MpiTeam(comm)
