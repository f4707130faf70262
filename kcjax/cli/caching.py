"""The folder in which the command keeps compiled kernels."""

import os
from contextlib import suppress
from pathlib import Path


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
