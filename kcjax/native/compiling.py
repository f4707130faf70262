"""Machine code for the loops that are too branchy for XLA, and the bit operations they share.

Native functions allocate nothing: their callers pass every array. That spares Numba its
reference counting, which would double the time to compile.
"""

import hashlib
import re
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
LANES = 64
ONE = np.uint64(1)
NO_BITS = np.uint64(0)
int64: Any = np.int64
"""Makes an unsigned index signed, which `int` does not do in native code."""
_MARK = re.compile(rb"\n@(native|inner|inline)")
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _SourcesCache(FunctionCache):
    """Numba stamps an entry with its own file alone, though it holds its callees' code too."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = self._impl.filename_base
        self._cache_file = IndexDataCacheFile(self.cache_path, name, sources_stamp(PACKAGE))


@cache
def sources_stamp(package: Path) -> str:
    """A hash of every native source: this folder, and the modules with a native function."""
    sources = ((path, path.read_bytes()) for path in sorted(package.rglob("*.py")))
    chosen = [own for path, own in sources if path.parent.name == "native" or _MARK.search(own)]
    return hashlib.sha256(b"".join(chosen)).hexdigest()


def native(function: Any, **options: Any) -> Any:
    """Compiled on first use and cached on disk. Releases the GIL, so that it can be cancelled."""
    compiled = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # Numba found no folder to write to.
        compiled._cache = _SourcesCache(function)
    return compiled


def native_reordering(function: Any) -> Any:
    """`native`, for heuristics whose sums may be taken in any order."""
    return native(function, fastmath={"reassoc", "contract", "nsz"})


def inner(function: Any, **options: Any) -> Any:
    """For functions that only native code calls."""
    return numba.njit(**{"no_cpython_wrapper": True, **_OPTIONS, **options})(function)


def inline(function: Any) -> Any:
    """`inner`, for functions so small that a call would cost more than they do."""
    return inner(function, forceinline=True)


def plain(array: Array, dtype: Any = np.float64) -> Array:
    """Contiguous and writable: Numba would compile again for any other kind of array."""
    return np.require(array, dtype, ["C", "W"])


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
