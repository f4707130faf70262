"""The pass at the door: check every value, count the rows and draw a sample."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kcref.model.arrays import Array, as_floats
from kcref.model.errors import BadInput, BadValue
from kcref.model.exactness import EXACT_INTEGERS, first_inexact
from kcref.model.metrics import Metric
from kcref.model.points import Points
from kcref.model.rows import Rows
from kcref.model.tolerance import LARGEST_VALUE, SMALLEST_SCALE

SIGNED_WORDS = 1021
"""Odd, so that changes that repeat in every row do not cancel."""


@dataclass(frozen=True)
class Survey:
    n_rows: int
    n_columns: int | None
    """None when there are no rows to tell."""
    signatures: list[tuple[int, int]]
    sample: Points | None
    largest: float
    """The largest magnitude, if all are below SMALLEST_SCALE; otherwise at least that."""
    fault: BadInput | None


def sign(block: Array) -> tuple[int, int]:
    """The length and a checksum of a block, to notice rows that change between passes.

    Sums along and across a table of its words catch changed and moved values at memory speed.
    """
    octets = np.ascontiguousarray(block).reshape(-1).view(np.uint8)
    whole = len(octets) - len(octets) % (8 * SIGNED_WORDS)
    checksum = zlib.crc32(octets[whole:].data)
    if whole:
        words = octets[:whole].view(np.uint64).reshape(-1, SIGNED_WORDS)
        checksum = zlib.crc32(np.append(words.sum(axis=0), words.sum(axis=1)).data, checksum)
    return len(block), checksum


def find_fault(block: Array, metric: Metric, largest_weight: float = 1.0) -> BadInput | None:
    """The first entry of `block` that `metric` cannot take."""
    if not block.shape[1]:
        return BadValue("X", "{argument} has no columns")
    if block.dtype.itemsize > 8 and (fault := first_inexact(block, "X")):
        return fault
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
        advice = "jaccard needs booleans, or 0 and 1. Unpack bytes with np.unpackbits"
        return _first(block, is_other, advice) if is_other.any() else None
    if metric.name == "haversine":
        return _map_fault(block, size)
    if metric.name == "cosine" and not (has_direction := block.any(axis=1)).all():
        return BadValue(
            "X",
            "{argument} is all zero at {place}, which has no cosine",
            int(has_direction.argmin()),
        )
    return None


def _map_fault(block: Array, size: float) -> BadInput | None:
    if block.shape[1] != 2:
        return BadValue(
            "X",
            "{argument} has {n} columns; haversine needs latitude and longitude",
            n=block.shape[1],
        )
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


def survey(
    rows: Rows,
    metric: Metric,
    largest_weight: float,
    sample_size: Callable[[int], int],
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> Survey:
    """Read `rows` once, keeping `sample_size(columns)` of them at random."""
    count, columns, signatures = 0, None, []
    reservoir, largest = None, 0.0
    for block in rows.blocks():
        if reservoir is None:
            columns = block.shape[1]
            reservoir = _Reservoir(sample_size(columns), rows.length, rng)
        fault = find_fault(block, metric, largest_weight)
        if block.shape[1] != columns:
            template = f"{{X}} has {block.shape[1]} columns from {{place}}, and {columns} before"
            fault = BadValue("X", template, 0)
        if fault:
            return Survey(count, columns, [], None, 0.0, fault.within("X", count))
        if largest < SMALLEST_SCALE:
            largest = max(largest, -float(block.min()), float(block.max()))
        reservoir.draw(block, count)
        count += len(block)
        signatures.append(sign(block))
        report(count / rows.length if rows.length else 0.0)
    return Survey(
        count, columns, signatures, reservoir.rows() if reservoir else None, largest, None
    )


class _Reservoir:
    """The rows with the smallest random keys. Only keys below `_rate` are ever drawn."""

    def __init__(self, size: int, length: int | None, rng: np.random.Generator) -> None:
        self._size, self._rng = size, rng
        self._rate = min(1.0, (1.2 * size + 100) / length) if length else 1.0
        self._parts: list[Points] = []
        self._keys = np.empty(0)

    def draw(self, block: Array, start: int) -> None:
        count = self._rng.binomial(len(block), self._rate)
        chosen = self._rng.choice(len(block), count, replace=False, shuffle=False)
        self._parts.append(Points.of(start + chosen, block[chosen]))
        self._keys = np.append(self._keys, self._rng.uniform(0, self._rate, count))
        if len(self._keys) > 2 * self._size:
            self._parts = [self.rows()]
            self._keys = np.sort(self._keys)[: self._size]
            self._rate = self._keys[-1]

    def rows(self) -> Points:
        """In random order, so that any prefix is a sample too."""
        return Points.join(*self._parts)[np.argsort(self._keys)[: self._size]]
