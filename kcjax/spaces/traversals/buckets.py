"""Bucket-based farthest point sampling (Han et al., 2023) in NumPy, for a process without Numba.

A pick updates only the buckets whose box is nearer to it than their farthest row's center is.
"""

from functools import reduce
from typing import Any

import numpy as np

from kcref.distances.metrics import Formula
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.rows.arrays import Array
from kcref.search.greedy import Opener
from kcref.search.separation import NumpyRows

BUCKET_ROWS = 256
KEY_BITS = 16
"""NumPy sorts keys of this size by radix."""


class Buckets(NumpyRows):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._points = problem.load()
        columns = np.array(self._points.values.T, np.float64, order="C")
        order = _morton_order(columns)
        # Padding repeats the last row.
        self._ids = np.pad(order, (0, -len(order) % BUCKET_ROWS), "edge").reshape(-1, BUCKET_ROWS)
        self._columns = [column[self._ids] for column in columns]
        self._lows = np.array([column.min(axis=1) for column in self._columns])
        self._highs = np.array([column.max(axis=1) for column in self._columns])

    def opener(self) -> Opener:
        costs = np.full(self._ids.shape, np.inf)
        peaks = np.full(len(costs), np.inf)

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            for center in centers.values.astype(np.float64):
                at = center[:, None]
                # Rounding is monotone, so no row of a box comes out nearer than the box.
                near = self._costs(np.minimum(np.maximum(at, self._lows), self._highs), center)
                due = (near < peaks).nonzero()[0]
                found = self._costs([column[due] for column in self._columns], center)
                costs[due] = np.minimum(found, costs[due], out=found)
                peaks[due] = found.max(axis=1)
            if served >= 0:
                set_aside(served)
            tied = (peaks == (cost := peaks.max())).nonzero()[0]
            row = int(self._ids[tied][costs[tied] == cost].min())
            return float(cost), self._points[row : row + 1]

        def set_aside(row: int) -> None:
            bucket = homes[row]
            costs[bucket][self._ids[bucket] == row] = -1.0
            peaks[bucket] = costs[bucket].max()

        homes = np.empty(len(self._points), np.int32)
        homes[self._ids] = np.arange(len(costs))[:, None]
        return open_centers

    def _costs(self, columns: Any, center: Array) -> Array:
        def fold(term: Any, largest: bool = False) -> Array:
            return reduce(np.maximum if largest else np.add, map(term, columns, center))

        metric = self._problem.metric
        assert isinstance(metric, Formula)
        return metric.formula(fold, np)


def _morton_order(columns: Array) -> Array:
    bits = KEY_BITS // len(columns)
    cells = np.arange(1 << bits)
    spread = sum((cells >> bit & 1) << bit * len(columns) for bit in range(bits))
    side = float(np.ptp(columns, axis=1).max()) or 1.0
    keys = np.zeros(columns.shape[1], np.uint16)
    for number, column in enumerate(columns):
        places = ((column - column.min()) / side * cells[-1]).astype(np.intp)
        keys |= np.asarray(spread << number, np.uint16)[places]
    return np.argsort(keys, kind="stable")
