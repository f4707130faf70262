"""Turning what users pass into a matrix of numbers."""

from typing import Any

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.errors import BadType, BadValue
from kcref.rows.exactness import first_inexact, may_be_rounded, objects_to_floats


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
    if isinstance(data, list | tuple) and any(isinstance(part, np.ma.MaskedArray) for part in data):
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
        matrix = np.array(data, object).reshape(matrix.shape)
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
    may_round = block.dtype.itemsize > 4 and block.dtype != np.float64
    if may_round and (fault := first_inexact(block, name)):
        raise fault
    return block.astype(np.float64, copy=False)


def _ragged(data: Any, name: str) -> BadValue:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in data]
    template = "{argument} must have rows of equal length"
    for row, length in enumerate(lengths):
        if length != lengths[0]:
            template += f": {{place}} has {length} values and row 0 has {lengths[0]}"
            return BadValue(name, template, row)
    return BadValue(name, template)
