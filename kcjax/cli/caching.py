"""The folder in which the command keeps JAX's compiled kernels."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kcjax.folders import private_folder

SETTING = "JAX_COMPILATION_CACHE_DIR"
UNWRITABLE = f"JAX's compiled kernels cannot be saved. Set {SETTING} to a writable folder"


@contextmanager
def cached_compilations() -> Iterator[None]:
    """JAX only warns of a damaged entry, and never replaces it. So the entries are dropped."""
    is_ours = SETTING not in os.environ
    folder = private_folder() if is_ours else None
    if folder:
        os.environ[SETTING] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    show = warnings.showwarning
    failures = set()

    def sort_out(message: Warning | str, *place: object) -> None:
        words = str(message).split()
        if words[:1] == ["Error"] and words[2:5] == ["persistent", "compilation", "cache"]:
            failures.add(words[1])
        else:
            show(message, *place)  # type: ignore[arg-type]

    warnings.showwarning = sort_out  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = show
        if "reading" in failures and folder:
            for entry in folder.glob("*-cache"):
                with suppress(OSError):
                    entry.unlink()
        elif "reading" in failures:
            warnings.warn(f"the folder in {SETTING} has damaged entries; empty it", stacklevel=1)
        if "writing" in failures or (is_ours and not folder and "jax" in sys.modules):
            warnings.warn(UNWRITABLE, stacklevel=1)
