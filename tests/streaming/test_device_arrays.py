"""Rows that are a `jax.Array`, or come by DLPack."""

import os
import subprocess
import sys

import numpy as np

import kcjax

ON_FOUR_DEVICES = """
import jax, jax.numpy as jnp, numpy as np, pytest
from jax.sharding import NamedSharding, PartitionSpec
import kcjax, kcref
from kcjax.kernels.device_rows import DeviceRows
from kcjax.tuning import overridden

assert jax.device_count() == 4
rng = np.random.default_rng(0)
X = rng.normal(size=(3, 2))[rng.integers(3, size=40_960)] * 9 + rng.normal(size=(40_960, 2))
split = NamedSharding(jax.make_mesh((4,), ("rows",)), PartitionSpec("rows"))
whole_passes = DeviceRows.blocks
for dtype in (jnp.float32, jnp.bfloat16, jnp.float16):
    array = jax.device_put(jnp.asarray(X, dtype), split)
    DeviceRows.blocks = None
    with overridden(held_rows=0):
        result = kcjax.solve(array, 3)
    DeviceRows.blocks = whole_passes
    assert result.statistics["plan"]["passes"] == "scanned"
    on_host = np.asarray(array.astype(jnp.float32))
    assert (result.status, result.objective) == ("optimal", kcjax.solve(on_host, 3).objective)
    kcref.verify(on_host, result)
    kcjax.verify(array, result)
    assert np.array_equal(result.predict(array), result.predict(on_host))
with pytest.raises(ValueError, match="row 30000"):
    kcjax.solve(jax.device_put(jnp.asarray(X).at[30_000, 1].set(jnp.nan), split), 3)
"""


def test_an_array_sharded_over_four_devices_is_solved_where_it_lies():
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    subprocess.run([sys.executable, "-c", ON_FOUR_DEVICES], check=True, env=settings)


def test_an_array_that_only_speaks_dlpack_is_read():
    X = np.random.default_rng(0).random((50, 2))

    class Tensor:
        shape = X.shape
        __dlpack__ = staticmethod(X.__dlpack__)
        __dlpack_device__ = staticmethod(X.__dlpack_device__)

    assert kcjax.solve(Tensor(), 3).objective == kcjax.solve(X, 3).objective
