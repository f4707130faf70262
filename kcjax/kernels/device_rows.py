"""A `jax.Array` as the rows. Only those that are named come to the host."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding

from kcjax.kernels.padding import bucket, padded
from kcref.rows.arrays import Array
from kcref.rows.table import Rows, block_rows


class DeviceRows(Rows):
    length: int
    is_on_device = True

    def __init__(self, array: jax.Array) -> None:
        if isinstance(array.sharding, NamedSharding):
            # Under explicit axes, a gather would have to be told how to shard its result.
            mesh = Mesh(array.sharding.mesh.devices, array.sharding.mesh.axis_names)
            array = jax.device_put(array, NamedSharding(mesh, array.sharding.spec))
        self.array = array
        self.length = len(array)

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, positions: Array) -> Array:
        if not len(positions):
            return np.empty((0, self.array.shape[1]))
        # Few shapes mean few compilations.
        wanted = padded(positions, bucket(len(positions), 1024))
        with jax.enable_x64(True):
            return _on_host(_gathered(self.array, wanted))[: len(positions)]

    def blocks(self) -> Iterator[Array]:
        step = block_rows(self.array.shape[1])
        return (
            self[np.arange(at, min(at + step, self.length))] for at in range(0, self.length, step)
        )

    def take(self, positions: Array, columns: int) -> Array:
        return self[positions].astype(np.float64)

    def extremes(self) -> Array:
        with jax.enable_x64(True):
            return _on_host(_extremes(self.array))


@jax.jit
def _gathered(array: jax.Array, positions: jax.Array) -> jax.Array:
    return array.at[positions].get(mode="promise_in_bounds")


@jax.jit
def _extremes(array: jax.Array) -> jax.Array:
    """A reduction across devices may drop a NaN, so those are counted apart."""
    ends = jnp.stack([array.min(axis=0), array.max(axis=0)])
    return (
        jnp.where(jnp.isnan(array).any(), jnp.nan, ends)
        if jnp.issubdtype(array.dtype, jnp.floating)
        else ends
    )


def _on_host(values: Any) -> Array:
    """NumPy has no bfloat16, and float32 holds it exactly."""
    found = np.asarray(values)
    return found.astype(np.float32) if found.dtype.kind == "V" else found
