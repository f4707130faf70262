"""Compiled kernels, kept between processes, unless the caller has set JAX's own cache."""

import hashlib
import pickle
import platform
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from kcjax.folders import private_folder
from kcref.model.files import atomic_write


def kept_kernel(key: str, device: Any, compile_it: Callable[[], Any]) -> Any:
    """The kernel stored under `key`. One that is absent or damaged is compiled, and stored."""
    # What comes out of JAX's own cache is stored again without its code.
    if jax.config.values["jax_compilation_cache_dir"] or (folder := private_folder()) is None:
        return compile_it()
    name = hashlib.sha256(f"{_setting()}{device}{device.device_kind}{key}".encode()).hexdigest()
    path = folder / f"kernel-{name[:32]}"
    with suppress(OSError, jax.errors.JaxRuntimeError):
        digest, stored = (content := path.read_bytes())[:32], content[32:]
        if hashlib.sha256(stored).digest() == digest:
            code, taken, returned = pickle.loads(stored)
            return serialize_executable.deserialize_and_load(
                code, taken, returned, backend=device.client, execution_devices=[device]
            )
    compiled = compile_it()
    with suppress(OSError, ValueError, jax.errors.JaxRuntimeError), atomic_write(path) as file:
        stored = pickle.dumps(serialize_executable.serialize(compiled))
        file.write(hashlib.sha256(stored).digest() + stored)
    return compiled


@cache
def _setting() -> str:
    """All that compiled code depends on, besides its arguments."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    features = np.show_config("dicts")["SIMD Extensions"]
    machine = platform.machine(), platform.node(), features
    return f"{hashlib.sha256(sources).hexdigest()}{jax.__version_info__}{machine}"
