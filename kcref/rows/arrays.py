"""A few operations that NumPy lacks."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

ALIGNMENT = 64


def as_floats(block: Array) -> Array:
    """Contiguous floats; float32 stays float32, for the kernels to widen."""
    return np.ascontiguousarray(block, np.float32 if block.dtype == np.float32 else np.float64)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> Array:
    """An array that a backend can use without copying."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def largest(values: Array, count: int) -> Array:
    """Positions of the `count` largest values, largest first; ties go to the earlier one."""
    positions = np.arange(len(values))
    if len(values) > count:
        least = np.partition(values, -count)[-count]
        above = np.flatnonzero(values > least)
        tied = np.flatnonzero(values == least)
        positions = np.concatenate([above, tied[: count - len(above)]])
    return positions[np.argsort(-values[positions], kind="stable")]


def among(values: Array, known: Array) -> Array:
    """`np.isin` for flat arrays, without its overhead."""
    known = np.sort(known)
    return np.searchsorted(known, values, "left") < np.searchsorted(known, values, "right")


def admitted(labels: Array, units: Array, left: Array) -> Array:
    """Whether each row fits its center, if they come in this order. Takes that room from `left`."""
    order = np.argsort(labels, kind="stable")
    is_taken = np.empty(len(labels), bool)
    sizes = np.where(units <= left[labels], units, 0)[order]
    queues = labels[order]
    before = sizes.cumsum() - sizes
    is_taken[order] = before - before[queues.searchsorted(queues)] + units[order] <= left[queues]
    np.subtract.at(left, labels[is_taken], units[is_taken])
    return is_taken


def ranks_within(groups: Array) -> Array:
    """Of ascending `groups`: each one's place among its like."""
    return np.arange(len(groups)) - groups.searchsorted(groups)
