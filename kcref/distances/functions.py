"""A metric that is the caller's own function. Results name it, and never hold it."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from kcref.distances.source import Metric
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue

PREFIX = "function:"
LEAST_DISTANCE, MOST_DISTANCE = 1e-250, 1e250
"""Any weight keeps these within the range of floats."""

Function = Callable[[Array, Array], Any]


def name_of(function: Function) -> str:
    return PREFIX + str(getattr(function, "__qualname__", type(function).__qualname__))


class FunctionMetric(Metric):
    """Calls `function` on copies, on one thread at a time, and checks what it returns."""

    def __init__(self, function: Function | None, name: str) -> None:
        self.given = function
        self.name = name
        self._lock = threading.Lock()

    def distances(self, rows: Array, sites: Array) -> Array:
        if self.given is None:
            raise self._error("is not stored with the result; pass it again as metric=")
        shape = len(rows), len(sites)
        if not all(shape):
            return np.empty(shape)
        with self._lock:
            table = np.array(self.given(rows.astype(np.float64), sites.astype(np.float64)))
        if table.shape != shape:
            raise self._error(
                f"returned shape {table.shape} for {shape[0]} rows and {shape[1]} sites; "
                f"f(A, B) must return the matrix of distances, of shape {shape}"
            )
        if table.dtype.kind not in "biuf":
            raise self._error(f"returned dtype {table.dtype}; distances must be real numbers")
        # Adding 0 turns -0.0 into 0.0.
        table = table.astype(np.float64) + 0.0
        is_usual = (table >= LEAST_DISTANCE) & (table <= MOST_DISTANCE)
        if not (is_valid := is_usual | (table == 0) | (table == np.inf)).all():
            value = table[~is_valid][0]
            raise self._error(
                "returned NaN; a distance must be a number"
                if np.isnan(value)
                else f"returned {value}; a distance cannot be negative, so clip rounding at 0"
                if value < 0
                else f"returned {value}; rescale to {LEAST_DISTANCE:.0e} to {MOST_DISTANCE:.0e}"
            )
        return table

    def require_steady(self) -> None:
        raise self._error(
            "gave two different distances for one pair. A distance must not depend on the call, "
            "so compute it from differences in float64, or pass a precomputed matrix"
        )

    def _error(self, complaint: str) -> BadValue:
        name = self.name.removeprefix(PREFIX)
        return BadValue("metric", "the metric {name} {what}", name=name, what=complaint)
