"""The pass at the door: check every value, count the rows and draw a sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kcref.distances.source import Metric
from kcref.intake.doubts import PLANAR
from kcref.model.faults import find_fault
from kcref.model.points import Points
from kcref.model.tolerance import SMALLEST_SCALE
from kcref.rows.arrays import Array
from kcref.rows.errors import BadInput, BadValue
from kcref.rows.table import Rows, sign


@dataclass(frozen=True)
class Survey:
    n_rows: int
    n_columns: int | None
    """None when there are no rows to tell."""
    signatures: list[tuple[int, int]] | None
    sample: Points | None
    largest: float
    """The largest magnitude, if all are below SMALLEST_SCALE; otherwise at least that."""
    fault: BadInput | None


def survey(
    rows: Rows,
    metric: Metric,
    largest_weight: float,
    sample_size: Callable[[int], int],
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> Survey:
    """Read `rows` once, keeping `sample_size(columns)` of them at random."""
    ends = rows.extremes() if rows.length and metric.name in PLANAR else None
    if ends is not None and rows.length and _speak_for_all(ends, metric, largest_weight):
        ids = rng.choice(rows.length, min(rows.length, sample_size(ends.shape[1])), replace=False)
        sample = Points.of(ids, rows.take(ids, ends.shape[1]))
        return Survey(
            rows.length, ends.shape[1], None, sample, float(np.abs(ends, dtype=float).max()), None
        )
    count = 0
    columns = None
    signatures = []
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


def _speak_for_all(ends: Array, metric: Metric, largest_weight: float) -> bool:
    """Whether no value between these is at fault."""
    is_exact = ends.dtype.kind == "f" or ends.dtype.itemsize < 8
    return is_exact and find_fault(ends, metric, largest_weight) is None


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
