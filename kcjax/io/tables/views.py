"""Rows that are changed on their way from the file."""

from collections.abc import Iterator

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.chunks import ChunkRows
from kcref.rows.table import Rows


class CompleteRows(Rows):
    """`rows` without the incomplete ones, at the sorted positions `dropped`."""

    length: int

    def __init__(self, rows: Rows, dropped: Array) -> None:
        self._rows, self.dropped = rows, dropped
        self.length = (rows.length or 0) - len(dropped)

    def blocks(self) -> Iterator[Array]:
        if not len(self.dropped):
            return self._rows.blocks()
        return ChunkRows(self._complete_chunks, "X").blocks()

    def between(self, start: int, stop: int) -> Rows:
        first, end = self.to_file(np.array([start, stop])).tolist()
        inside = self.dropped[(first <= self.dropped) & (self.dropped < end)]
        return CompleteRows(self._rows.between(first, end), inside - first)

    def to_file(self, positions: Array) -> Array:
        kept_before = self.dropped - np.arange(len(self.dropped))
        return positions + np.searchsorted(kept_before, positions, side="right")

    def from_file(self, numbers: Array) -> Array:
        if (gone := np.intersect1d(numbers, self.dropped)).size:
            raise ValueError(f"row {gone[0]} is incomplete, and was left out")
        return numbers - np.searchsorted(self.dropped, numbers)

    def _complete_chunks(self) -> Iterator[Array]:
        start = 0
        for block in self._rows.blocks():
            first, end = self.dropped.searchsorted([start, start + len(block)])
            yield np.delete(block, self.dropped[first:end] - start, axis=0)
            start += len(block)
