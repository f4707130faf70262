"""Machine code for the loops that are too branchy for XLA, and the bit operations they share.

Native functions allocate nothing: their callers pass every array. That spares Numba its
reference counting, which would double the time to compile.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from kcref.arrays import Array

ONE = np.uint64(1)
NO_BITS = np.uint64(0)
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def native(function: Any) -> Any:
    """Compiled on first use and cached on disk. Releases the GIL, so that it can be cancelled."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no folder to write to.
        return numba.njit(nogil=True, **_OPTIONS)(function)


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
