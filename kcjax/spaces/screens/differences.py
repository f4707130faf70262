"""The screen for wide rows under Manhattan and Chebyshev: the distance itself, in float32.

docs/algorithms.md proves the margin.
"""

import numpy as np

from kcjax.native.compiling import native, plain
from kcjax.native.lanes import four_largest_gaps, four_summed_gaps
from kcjax.plan import Plan
from kcjax.spaces.screens.products import TYPICAL_ROWS, Products
from kcjax.spaces.screens.screen import Coded
from kcref.model.points import Points
from kcref.rows.arrays import Array, aligned_empty

EXACT_LENGTH = 2**22
"""Rows of whole numbers up to this long have distances that float32 holds exactly."""
STRETCH_VALUES = 2**16
"""So many values of the second table stay in cache while all of the first go by."""


class Differences(Products):
    """Its codes are those of `Products`, padded with zeros to whole vectors."""

    is_threaded = False
    pair_work = 1 / 16

    def __init__(self, plan: Plan, typical: Points) -> None:
        super().__init__(plan, typical)
        few = typical.values[:: 1 + len(typical) // TYPICAL_ROWS]
        self._exact_length = 0.0
        """Whole rows up to this long have no margin. The other rows' margins make up for that."""
        if self._scale == 1 and not (self._origin % 1).any() and np.all(_are_whole(few)):
            longest = float(self._lengths(self._codes(few)).max())
            self._exact_length = min(EXACT_LENGTH, 4 * longest)

    def coded(self, values: Array) -> Coded:
        codes = aligned_empty((len(values), -(-values.shape[1] // 16) * 16), np.float32)
        codes[:, : values.shape[1]], codes[:, values.shape[1] :] = self._codes(values), 0
        lengths = self._lengths(codes)
        coded = self._with_margin(codes, lengths + self._exact_length, -self._margin)
        if self._exact_length:
            is_exact = _are_whole(values) & (lengths <= self._exact_length)
            coded.sizes[is_exact] = coded.slack[is_exact] = 0
        return coded

    def _lengths(self, codes: Array) -> Array:
        with np.errstate(over="ignore"):
            return (np.sum if self._name == "manhattan" else np.max)(np.abs(codes), axis=1)

    def lows(self, first: Coded, second: Coded) -> Array:
        if self._device:
            table = self._device.table(self._name, first.codes, second.codes)
        else:
            few = aligned_empty((-(-len(first.codes) // 4) * 4, first.codes.shape[1]), np.float32)
            few[: len(first.codes)], few[len(first.codes) :] = first.codes, 0
            table = np.empty((len(few), len(second.codes)), np.float32)
            room = np.empty(4, "f4")
            _fill(few, plain(second.codes, np.float32), self._name == "manhattan", room, table)
        return table[: len(first.codes)] + first.sizes[:, None] + second.sizes

    def gaps_of(self, distances: Array) -> Array:
        return distances * self._scale

    def distances_of(self, gaps: Array) -> Array:
        with np.errstate(over="ignore"):
            return gaps / self._scale


def _are_whole(values: Array) -> Array | bool:
    return values.dtype.kind in "biu" or (np.rint(values) == values).all(axis=1)


@native
def _fill(first: Array, second: Array, is_summed: bool, four: Array, table: Array) -> None:
    step = 1 + STRETCH_VALUES // second.shape[1]
    for start in range(0, len(second), step):
        for row in range(0, len(first), 4):
            for other in range(start, min(start + step, len(second))):
                if is_summed:
                    four_summed_gaps(first, row, second, other, four)
                else:
                    four_largest_gaps(first, row, second, other, four)
                for lane in range(4):
                    table[row + lane, other] = four[lane]
