"""The screen for wide rows: squared distances from float32 matrix products.

docs/algorithms.md proves the margin.
"""

import math

import numpy as np

from kcjax.plan import Plan
from kcjax.spaces.screens.screen import Coded, Screen
from kcref.model.points import Points
from kcref.rows.arrays import Array

UNIT_ROUNDOFF = 2.0**-24
TINY, HUGE = 2.0**-100, 2.0**100
"""More than underflow can lose; and the squared length beyond which a product could overflow."""
TYPICAL_ROWS = FEW_ROWS = 64


class Products(Screen):
    """A code is (row - origin) * scale in float32. Under cosine it is the row's unit vector."""

    is_threaded = True
    pair_work = 1 / 50

    def __init__(self, plan: Plan, typical: Points) -> None:
        super().__init__(plan)
        self._margin = 1.25 * (2 * self.problem.n_columns + 32) * UNIT_ROUNDOFF
        self._name = self.problem.metric.name
        self._scale = 1.0
        if self._name != "cosine":
            few = typical.values[:: 1 + len(typical) // TYPICAL_ROWS].astype(np.float64)
            # The middle values are the data's own, so a narrow dtype holds them exactly.
            self._origin = np.sort(few, axis=0)[len(few) // 2]
            spread = float(np.median(np.abs(few - self._origin).max(axis=1)))
            if np.abs(self._origin).max() <= 2 * spread:
                # A small offset costs less in margin than it would to remove.
                self._origin[:] = 0
            self._is_shifted = bool(self._origin.any())
            if spread and not 2.0**-20 < spread < 2.0**20:
                self._scale = 2.0 ** -min(max(math.frexp(spread)[1], -500), 500)
            with np.errstate(over="ignore"):
                self._narrow = self._origin.astype(np.float32)
            self._may_be_narrow = self._scale == 1 and np.array_equal(self._narrow, self._origin)

    def _codes(self, values: Array) -> Array:
        is_narrow = np.can_cast(values.dtype, np.float32)
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            if self._name == "cosine":
                return self._directions(values, is_narrow)
            if self._scale == 1 and not self._is_shifted:
                return np.ascontiguousarray(values, np.float32)
            if is_narrow and self._may_be_narrow:
                return np.subtract(values, self._narrow, dtype=np.float32, order="C")
            shifted = np.subtract(values, self._origin, dtype=np.float64)
            return (shifted * self._scale).astype(np.float32, order="C")

    def coded(self, values: Array) -> Coded:
        codes = self._codes(values)
        is_unit = self._name == "cosine"
        with np.errstate(over="ignore", under="ignore"):
            lengths = np.ones(len(codes), np.float32) if is_unit else np.vecdot(codes, codes)
        return self._with_margin(codes, lengths, 1 - self._margin)

    def _with_margin(self, codes: Array, lengths: Array, share: float) -> Coded:
        """A row's size is its `share` of its length, which `lows` adds to the kernel's value."""
        is_huge = lengths >= HUGE
        lengths = np.minimum(lengths, HUGE)
        slack = np.where(is_huge, np.inf, lengths * (2 * self._margin) + 2 * TINY)
        sizes = np.where(is_huge, -4 * HUGE, lengths * share - TINY)
        if is_huge.any():
            codes = np.where(is_huge[:, None], np.float32(0), codes)
        return Coded(codes, sizes, slack)

    def _directions(self, values: Array, is_narrow: bool) -> Array:
        if is_narrow:
            codes = np.ascontiguousarray(values, np.float32)
            lengths = np.vecdot(codes, codes)
            if lengths.min(initial=1) > 2.0**-60 and lengths.max(initial=1) < HUGE:
                return codes / np.sqrt(lengths)[:, None]
        return self.problem.metric.embed(values).astype(np.float32)

    def lows(self, first: Coded, second: Coded) -> Array:
        if self._device:
            table = self._device.table("products", first.codes, second.codes) * np.float32(-2)
        elif len(first.codes) < FEW_ROWS < len(second.codes):
            # BLAS is quicker with the longer operand first.
            table = np.multiply((second.codes @ first.codes.T).T, np.float32(-2), order="C")
        else:
            table = first.codes @ second.codes.T
            table *= np.float32(-2)
        table += first.sizes[:, None]
        table += second.sizes
        return table

    def gaps_of(self, distances: Array) -> Array:
        if self._name == "euclidean":
            return (distances * self._scale) ** 2
        return distances * (2 if self._name == "cosine" else self._scale**2)

    def distances_of(self, gaps: Array) -> Array:
        if self._name == "euclidean":
            return np.sqrt(gaps) / self._scale
        with np.errstate(over="ignore"):
            return gaps / (2 if self._name == "cosine" else self._scale**2)
