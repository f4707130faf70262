"""Few shapes mean few compilations."""

from typing import Any

from kcref.rows.arrays import Array, aligned_empty


def padded(array: Array, length: int, fill: Any = None, dtype: Any = None) -> Array:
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


def power_of_two(count: int, least: int) -> int:
    return max(least, 1 << (count - 1).bit_length())
