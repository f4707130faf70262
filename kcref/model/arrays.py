"""Turning what users pass into arrays of numbers, and a few operations that NumPy lacks."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcref.model.errors import BadType, BadValue
from kcref.model.exactness import first_inexact, may_be_rounded, objects_to_floats

Array = NDArray[Any]

ALIGNMENT = 64


def as_matrix(data: Any, name: str) -> Array:
    """View `data` as (rows, columns) numbers, without a copy where possible.

    A flat sequence is one column. Masked entries become NaN.
    """
    if hasattr(data, "toarray"):
        raise BadType(
            name, "{argument} is a sparse matrix, which is taken only as precomputed distances"
        )
    if isinstance(data, np.ma.MaskedArray):
        values = as_matrix(data.filled(0), name)
        return np.where(
            np.ma.getmaskarray(data).reshape(values.shape), np.nan, exact_floats(values, name)
        )
    if isinstance(data, list | tuple) and any(isinstance(own, np.ma.MaskedArray) for own in data):
        return as_matrix(np.ma.array(data), name)
    try:
        matrix = np.asarray(data)
    except ValueError as error:
        raise _ragged(data, name) from error
    if matrix.ndim == 0:
        raise BadType(name, "{argument} must be a table of numbers, got {t}", t=type(data).__name__)
    if matrix.ndim == 1 and matrix.dtype == object and any(map(np.ndim, matrix[:1])):
        return as_matrix(matrix.tolist(), name)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2:
        raise BadValue(name, "{argument} must have rows and columns, got shape {s}", s=matrix.shape)
    if not hasattr(data, "dtype") and may_be_rounded(matrix):
        matrix = _as_objects(data, matrix.shape)
    if matrix.dtype.kind in "OUS":
        floats = objects_to_floats(matrix, name)
        if matrix.dtype.kind != "O":
            raise BadType(name, "{argument} holds text; convert it to numbers")
        return floats
    if matrix.dtype.kind not in "biuf" and not np.can_cast(matrix.dtype, np.float32):
        raise BadType(name, "{argument} must hold real numbers, got dtype {t}", t=matrix.dtype)
    return matrix


def exact_floats(block: Array, name: str) -> Array:
    """float64, before `block` is joined with others, which would round it unseen."""
    if (
        block.dtype.itemsize > 4
        and block.dtype != np.float64
        and (fault := first_inexact(block, name))
    ):
        raise fault
    return block.astype(np.float64, copy=False)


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
        above, tied = np.flatnonzero(values > least), np.flatnonzero(values == least)
        positions = np.concatenate([above, tied[: count - len(above)]])
    return positions[np.argsort(-values[positions], kind="stable")]


def among(values: Array, known: Array) -> Array:
    """`np.isin` for flat arrays, without its overhead."""
    known = np.sort(known)
    return np.searchsorted(known, values, "left") < np.searchsorted(known, values, "right")


def _ragged(data: Any, name: str) -> BadValue:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in data]
    template = "{argument} must have rows of equal length"
    for row, length in enumerate(lengths):
        if length != lengths[0]:
            template += f": {{place}} has {length} values and row 0 has {lengths[0]}"
            return BadValue(name, template, row)
    return BadValue(name, template)


def _as_objects(data: Any, shape: tuple[int, ...]) -> Array:
    """Each value as it was given. A frame would first make floats of all its columns."""
    if hasattr(data, "iloc"):
        data = data.astype(object)
    elif hasattr(data, "columns") and len(shape) == 2:
        columns = [own if hasattr(own, "to_pylist") else data[own] for own in data.columns]
        lists = [getattr(own, "to_pylist", getattr(own, "to_list", None))() for own in columns]  # type: ignore[misc]
        return np.array(
            [[np.nan if own is None else own for own in values] for values in lists], object
        ).T
    return np.array(data, object).reshape(shape)
