"""Compiling and running kernels in float64, without touching the caller's JAX settings."""

import copy
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from kcjax.kernels import costs
from kcjax.kernels.kept import kept_kernel
from kcjax.kernels.padding import bucket, padded
from kcref.rows.arrays import Array

CPU_OPTIONS: dict[str, Any] = {
    # The data holds no NaN, so a minimum can be one instruction.
    "xla_cpu_enable_fast_min_max": True,
    "xla_cpu_prefer_vector_width": 512,
    # Both of these split a fused reduction into several sweeps over memory.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
WARM_HEAP_BYTES = 31 * 2**20
_COMPILED: dict[Any, Any] = {}
_COMPILING = threading.Lock()


class Device:
    def __init__(self, local_rank: int | None = None) -> None:
        """JAX's default device or, for an MPI rank, its own of the machine's devices."""
        # Freeing one large block makes glibc keep smaller ones for reuse. Otherwise every
        # kernel's output is mapped afresh, and page faults take longer than the kernel.
        np.empty(WARM_HEAP_BYTES, np.uint8)
        devices = jax.local_devices()
        chosen = jax.config.values["jax_default_device"] or devices[0]
        chosen = jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen
        self._device = chosen if local_rank is None else devices[local_rank % len(devices)]

    @property
    def is_accelerator(self) -> bool:
        return bool(self._device.platform != "cpu")

    def moved_to(self, device: Any) -> "Device":
        moved = copy.copy(self)
        moved._device = device
        return moved

    def put(self, array: Array) -> jax.Array:
        """On a CPU the result may share `array`'s memory, so never write to that again."""
        with self._active():
            return jax.device_put(array)

    def run(self, kernel: Callable[..., Any], *arguments: Any, static: int = 0) -> Any:
        """Call `kernel` under jit; its first `static` arguments are compile-time constants."""
        with self._active():
            return _jitted(kernel, static, self._device.platform)(*arguments)

    def run_kept(
        self, kernel: Callable[..., Any], *arguments: Any, static: int = 0, donated: int = 0
    ) -> Any:
        """`run`, for a module's own function: its compiled code outlasts the process.

        The first `donated` arguments give their memory to the result.
        """
        constants, given = arguments[:static], arguments[static:]
        leaves = jax.tree.leaves(given)
        shapes = [
            (getattr(leaf, "shape", ()), getattr(leaf, "dtype", type(leaf))) for leaf in leaves
        ]
        key = self._device, kernel, constants, *shapes
        with self._active():
            with _COMPILING:
                if key not in _COMPILED:
                    jitted = partial(_jitted, kernel, static, self._device.platform, donated)
                    names = [getattr(part, "__qualname__", part) for part in (kernel, *constants)]
                    _COMPILED[key] = kept_kernel(
                        f"{kernel.__module__}{names}{shapes}",
                        self._device,
                        lambda: jitted().lower(*arguments).compile(),
                    )
            return _COMPILED[key](*given)

    def table(self, kind: str, first: Array, second: Any) -> Array:
        """`costs.table`. `second` may be on the device already."""
        is_put = isinstance(second, jax.Array)
        many = second if is_put else padded(second, bucket(len(second), 16), 0)
        table = self.run(
            costs.table, kind, padded(first, bucket(len(first), 16), 0), many, static=1
        )
        return np.array(np.asarray(table)[: len(first), : len(second)])

    @contextmanager
    def _active(self) -> Iterator[None]:
        with (
            jax.enable_x64(True),
            jax.default_device(self._device),
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
            jax.transfer_guard("allow"),
            jax.debug_infs(False),
            jax.debug_nans(False),
        ):
            yield


@cache
def _jitted(kernel: Callable[..., Any], static: int, platform: str, donated: int = 0) -> Any:
    options = _known_cpu_options() if platform == "cpu" else None
    return jax.jit(
        kernel,
        static_argnums=range(static),
        donate_argnums=range(donated),
        compiler_options=options,
    )


@cache
def _known_cpu_options() -> dict[str, Any]:
    """XLA's options come and go. They affect speed only, so unknown ones are dropped."""
    if _accepts(CPU_OPTIONS):
        return CPU_OPTIONS
    return {name: value for name, value in CPU_OPTIONS.items() if _accepts({name: value})}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
