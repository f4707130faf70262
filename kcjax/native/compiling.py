"""Machine code for the loops that are too branchy for XLA, and the bit operations they share.

Native functions allocate nothing: their callers pass every array. That spares Numba its
reference counting, which would double the time to compile.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from kcjax.native.cache import attach_cache
from kcref.rows.arrays import Array

LANES = 64
ONE = np.uint64(1)
NO_BITS = np.uint64(0)
int64: Any = np.int64
"""Makes an unsigned index signed, which `int` does not do in native code."""
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def native(function: Any, **options: Any) -> Any:
    """Compiled on first use and cached on disk. Releases the GIL, so that it can be cancelled."""
    compiled = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    attach_cache(compiled)
    return compiled


def native_reordering(function: Any) -> Any:
    """`native`, for heuristics whose sums may be taken in any order."""
    return native(function, fastmath={"reassoc", "contract", "nsz"})


def inner(function: Any, **options: Any) -> Any:
    """For functions that only native code calls."""
    compiled = numba.njit(**{"no_cpython_wrapper": True, **_OPTIONS, **options})(function)
    attach_cache(compiled, is_entry=False)
    return compiled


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


def _count_bits(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.uint64), generate


lowest_bit: Any = intrinsic(_lowest_bit)
count_bits: Any = intrinsic(_count_bits)


@inline
def draw(state: Array, below: int) -> int:
    """A random number from 0, which advances state[0]."""
    state[0] = (state[0] * 1103515245 + 12345) & (2**44 - 1)
    return (state[0] >> 13) * below >> 31
