"""What the command takes from its surroundings: an MPI launcher and a cache folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from kcjax.runtime import MPI_ADVICE, mpi_team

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


def cache_compilations() -> None:
    """Let JAX keep compiled kernels between runs, in a folder that only this user can write."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "kcenter"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if hasattr(os, "getuid") and status.st_uid == os.getuid() and not status.st_mode & 0o077:
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
