"""Machine code for the loops that are too branchy for XLA, and the bit operations they share.

Native functions allocate nothing: their callers pass every array. That spares Numba its
reference counting, which would double the time to compile.
"""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import intrinsic

from kcref.model.arrays import Array

PACKAGE = Path(__file__).parent.parent
ONE = np.uint64(1)
NO_BITS = np.uint64(0)
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _SourcesCache(FunctionCache):
    """Numba stamps an entry with its own file alone, though it holds its callees' code too."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = self._impl.filename_base
        self._cache_file = IndexDataCacheFile(self.cache_path, name, sources_stamp(PACKAGE))


@cache
def sources_stamp(package: Path) -> str:
    """A hash of every native source: the modules that mention `kcjax.native`, as this does."""
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(b"".join(own for own in sources if b"kcjax.native" in own)).hexdigest()


def native(function: Any) -> Any:
    """Compiled on first use and cached on disk. Releases the GIL, so that it can be cancelled."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # Numba found no folder to write to.
        compiled._cache = _SourcesCache(function)
    return compiled


def inner(function: Any) -> Any:
    """For functions that only native code calls."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, **_OPTIONS}
    return numba.njit(**options)(function)


def _lowest_bit(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

    return numba.int64(numba.uint64), generate


lowest_bit: Any = intrinsic(_lowest_bit)


@inner
def list_bits(mask: Array, out: Array) -> int:
    """Write the numbers of the bits of `mask` to `out`, and return how many there are."""
    count = 0
    for number in range(len(mask)):
        word = mask[number]
        while word:
            out[count] = 64 * number + lowest_bit(word)
            count += 1
            word &= word - ONE
    return count
