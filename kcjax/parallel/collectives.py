"""`Team` over MPI. Arrays are reduced by mpi4jax inside jitted kernels.

Every collective begins with a roll call. A rank that fails anywhere answers the next roll call
with its error, so the others raise it too and none waits for ever.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import jax
import jax.numpy as jnp
import mpi4jax
import numpy as np
from mpi4py import MPI

from kcjax.kernels.device import Device
from kcjax.kernels.padding import bucket, padded
from kcjax.parallel.shares import own_share
from kcref.driver.team import Team
from kcref.model.ranks import T
from kcref.rows.arrays import Array
from kcref.rows.errors import BadInput
from kcref.rows.table import Rows

_CLONE = MPI.Comm.Create_keyval()


class _Link:
    """A communicator as a static argument of a kernel."""

    def __init__(self, comm: Any) -> None:
        # One clone for mpi4jax and one for mpi4py, so that neither meets the caller's messages.
        self.arrays, self.control = comm.Clone(), comm.Clone()
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.local_rank = machine.rank
        machine.Free()

    def best(self, scores: jax.Array, payload: jax.Array) -> Any:
        return _best(self, scores, payload, jnp.int64(self.arrays.rank))


def _maximum(link: _Link, values: jax.Array) -> jax.Array:
    return mpi4jax.allreduce(values, MPI.MAX, comm=link.arrays)


def _best(link: _Link, scores: jax.Array, payload: jax.Array, rank: jax.Array) -> Any:
    top = _maximum(link, scores)
    first = -_maximum(link, jnp.where(scores == top, -rank, -(2**31)))
    # As integers, one payload plus zeros is that payload, to the bit.
    bits = jax.lax.bitcast_convert_type(payload, jnp.int64)
    mine = jnp.where((first == rank)[:, None], bits, 0)
    total = mpi4jax.allreduce(mine, MPI.SUM, comm=link.arrays)
    return top, jax.lax.bitcast_convert_type(total, jnp.float64)


def _gather(link: _Link, values: jax.Array) -> jax.Array:
    return mpi4jax.allgather(values, comm=link.arrays)


class MpiTeam(Team):
    def __init__(self, comm: Any) -> None:
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise TypeError(f"comm must be an mpi4py communicator, got {comm!r}")
        if comm.Get_attr(_CLONE) is None:
            comm.Set_attr(_CLONE, _Link(comm))
        self._link = cast(_Link, comm.Get_attr(_CLONE))
        self._control = self._link.control
        self.rank = comm.rank
        self.size = comm.size
        self.local_rank = self._link.local_rank
        self._device = Device(self.local_rank)
        self._alerts: list[Any] = []
        self._has_failed = False

    @contextmanager
    def together(self) -> Iterator[None]:
        """Whatever one rank raises in this block, every rank raises."""
        try:
            yield
            self.settle()
        except BaseException as error:
            if not self._has_failed:
                self.alert()
                self._roll_call(0, (), error)
            raise

    def own_share(self, rows: Rows, weights: Array | None) -> tuple[Rows, Array | None]:
        return own_share(self, rows, weights)

    def exchange(self, value: T) -> list[T]:
        self._roll_call(0, "exchange")
        return self._control.allgather(value)

    def broadcast(self, value: T, root: int = 0) -> T:
        self._roll_call(0, "broadcast")
        return self._control.bcast(value, root)

    def agree(self, code: int, *shared: Any) -> int:
        return self._roll_call(code, shared)

    def maximum(self, values: Array) -> Array:
        self._roll_call(0, ("maximum", values.shape))
        found = self._run(_maximum, _in_bucket(values.reshape(-1)))
        return found[: values.size].reshape(values.shape)

    def best(self, scores: Array, payload: Array) -> tuple[Array, Array]:
        self._roll_call(0, ("best", payload.shape))
        table = _in_bucket(payload.reshape(scores.size, -1))
        top, table = self._run(_best, _in_bucket(scores.reshape(-1)), table, np.int64(self.rank))
        return top[: scores.size].reshape(scores.shape), table[: scores.size].reshape(payload.shape)

    def compiled_best(self) -> Any:
        """`best`, for a kernel to call. Every rank must run that kernel next."""
        self._roll_call(0, "compiled")
        return self._link.best

    def concatenate(self, table: Array) -> Array:
        sizes = self.exchange(table.size)
        # Every table has 8-byte entries, so as flat integers they share one kernel.
        flat = np.ascontiguousarray(table).reshape(-1).view(np.int64)
        everyone = self._run(_gather, padded(flat, bucket(max(sizes), 1024), 0))
        joined = np.concatenate(
            [padded_table[:size] for padded_table, size in zip(everyone, sizes, strict=True)]
        )
        return joined.view(table.dtype).reshape(-1, table.shape[1])

    def alert(self) -> None:
        if not self._alerts:
            self._alerts = [self._control.isend(None, rank) for rank in range(self.size)]

    def alerted(self) -> bool:
        return self._control.iprobe()

    def settle(self) -> None:
        self._roll_call(0, "settle")
        self._drain_alerts()

    def _drain_alerts(self) -> None:
        for _ in range(self._control.allreduce(int(bool(self._alerts)))):
            self._control.recv()
        MPI.Request.waitall(self._alerts)
        self._alerts = []

    def _run(self, kernel: Any, *arguments: Any) -> Any:
        return jax.tree.map(np.array, self._device.run(kernel, self._link, *arguments, static=1))

    def _roll_call(self, code: int, purpose: Any, error: BaseException | None = None) -> int:
        tag = zlib.crc32(repr(purpose).encode())
        state = np.array([error is not None, tag, -tag, code], np.int64)
        self._control.Allreduce(MPI.IN_PLACE, state, MPI.MAX)
        if not state[0] and state[1] == -state[2]:
            return int(state[3])
        self._has_failed = True
        self._drain_alerts()
        failures = self._control.allgather(None if error is None else _portable(error, self.rank))
        if error is not None:
            return code
        raise next(filter(None, failures), RuntimeError("the ranks disagree about the next step"))


def _in_bucket(values: Array) -> Array:
    return padded(values, bucket(len(values), 16), 0.0, np.float64)


def _portable(error: BaseException, rank: int) -> BaseException:
    """The error for other ranks to raise. Bad input keeps its type."""
    if isinstance(error, BadInput):
        return type(error)(
            error.argument,
            f"{error.template} (on rank {rank})",
            error.row,
            error.column,
            **error.details,
        )
    if isinstance(error, KeyboardInterrupt):
        return KeyboardInterrupt()
    for kind in (ValueError, TypeError, OSError, MemoryError, ImportError):
        if isinstance(error, kind):
            return kind(f"{error} (on rank {rank})")
    return RuntimeError(f"rank {rank} failed with {type(error).__name__}: {error}")
