"""Living in someone else's process, which may fork or end its main thread. Loads with `kcjax`."""

# JAX and Numba import this late, and it refuses to load once the main thread has ended.
import concurrent.futures.thread  # noqa: F401
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec

_jax_is_stale = False


def jax_is_usable() -> bool:
    """JAX's threads do not survive a fork, and whatever waits for them waits for ever.

    On some platforms it cannot be installed at all.
    """
    return not _jax_is_stale and ("jax" in sys.modules or find_spec("jax") is not None)


def has_accelerator() -> bool:
    """JAX reaches a GPU or TPU through a plugin, so without one it need not be imported to tell."""
    if not (jax_is_usable() and _has_plugin()):
        return False
    import jax

    return bool(jax.default_backend() != "cpu")


@contextmanager
def collection_paused() -> Iterator[None]:
    """For loading JAX or Numba, a third of which goes to walking objects that are all alive."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@cache
def _has_plugin() -> bool:
    return any(find_spec(name) for name in ("jax_plugins", "libtpu"))


def _note_fork() -> None:
    global _jax_is_stale
    # The public test takes a lock that a thread of the parent may have held.
    _jax_is_stale = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
