"""Few shapes mean few compilations."""

from typing import Any

from kcref.rows.arrays import Array, aligned_empty


def padded(array: Array, length: int, fill: float | None = None, dtype: Any = None) -> Array:
    """`array` lengthened with `fill`, or with repeats of its last entry."""
    result = aligned_empty((length, *array.shape[1:]), dtype or array.dtype)
    result[: len(array)] = array
    result[len(array) :] = array[-1] if fill is None else fill
    return result


def bucket(count: int, least: int) -> int:
    """`least` times a power of 4."""
    while least < count:
        least *= 4
    return least
