"""Values that a metric cannot take."""

import numpy as np

from kcref.distances.source import Metric
from kcref.model.tolerance import LARGEST_VALUE
from kcref.rows.arrays import Array, as_floats
from kcref.rows.errors import BadInput, BadValue
from kcref.rows.exactness import EXACT_INTEGERS, first_inexact


def find_fault(block: Array, metric: Metric, largest_weight: float = 1.0) -> BadInput | None:
    """The first entry of `block` that `metric` cannot take."""
    if not block.shape[1]:
        return BadValue("X", "{argument} has no columns")
    if block.dtype.itemsize > 8 and (fault := first_inexact(block, "X")):
        return fault
    if metric.name in ("sqeuclidean", "euclidean", "manhattan", "chebyshev") and _is_tame(block):
        return None
    low, high = (0.0, 1.0) if block.dtype == bool else (float(block.min()), float(block.max()))
    if np.isnan(low):
        return _first(block, np.isnan(block), "every value must be a number")
    if not metric.has_coordinates:
        if low < 0:
            return _first(
                block, block < 0, "a distance cannot be negative; if that is rounding, clip at 0"
            )
        high = float(np.max(block, where=np.isfinite(block), initial=0))
    size = max(-low, high)
    if np.isinf(size):
        return _first(block, np.isinf(block), "every value must be finite")
    if block.dtype.kind in "iu" and size >= EXACT_INTEGERS and (fault := first_inexact(block, "X")):
        return fault
    limit = LARGEST_VALUE / max(1.0, largest_weight)
    if size > limit and (metric.has_coordinates or largest_weight > 1):
        too_large = np.isfinite(block) & (np.abs(block.astype(np.float64)) > limit)
        return _first(block, too_large, f"distances would overflow, so rescale below {limit:.0e}")
    if metric.name == "jaccard" and (low < 0 or high > 1 or block.dtype.kind not in "biu"):
        is_other = (block != 0) & (block != 1)
        advice = "jaccard needs booleans, or 0 and 1. For counts, pass X > 0; "
        advice += "for packed bits, np.unpackbits(X, axis=1)"
        return _first(block, is_other, advice) if is_other.any() else None
    if metric.name == "haversine":
        return _map_fault(block, size)
    if metric.name == "cosine" and not (has_direction := block.any(axis=1)).all():
        template = "{argument} is all zero at {place}, which has no cosine"
        return BadValue("X", template, int(has_direction.argmin()))
    return None


def _is_tame(block: Array) -> bool:
    """One product shows that all values are finite, and too small for any weight to overflow."""
    if block.dtype not in (np.float32, np.float64) or not block.flags.c_contiguous:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.vecdot(block.reshape(-1), block.reshape(-1))) < 1e100


def _map_fault(block: Array, size: float) -> BadInput | None:
    if block.shape[1] != 2:
        template = "{argument} has {n} columns; haversine needs latitude and longitude"
        return BadValue("X", template, n=block.shape[1])
    if size <= 90 or (size <= 360 and np.abs(as_floats(block[:, 0])).max() <= 90):
        return None
    outside = np.abs(block.astype(np.float64)) > [90, 360]
    hint = (
        "haversine needs degrees, latitude (-90 to 90) first and then longitude; "
        "check the column order"
    )
    return _first(block, outside, hint)


def _first(block: Array, wrong: Array, reason: str) -> BadInput:
    row, column = np.unravel_index(wrong.argmax(), wrong.shape)
    template = "{argument} has {value} at {place}: " + reason
    return BadValue("X", template, int(row), int(column), value=block[row, column])
