"""Rows in an NPY file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kcref.rows.arrays import Array, aligned_empty
from kcref.rows.numbers import as_matrix
from kcref.rows.table import ArrayRows, Rows


class NpyRows(ArrayRows):
    """Passes use plain reads, so that a huge file does not count as the process's memory."""

    def __init__(self, path: Path, start: int = 0, stop: int | None = None) -> None:
        try:
            mapped = np.lib.format.open_memmap(path, mode="r")
        except ValueError as error:
            raise ValueError(f"{path} is not a whole NPY file of numbers: {error}") from error
        super().__init__(as_matrix(mapped, str(path))[start:stop], mapped.ndim == 1)
        self.files = (path,)
        self._start = start
        self._offset = mapped.offset + start * self.array.strides[0]

    def blocks(self) -> Iterator[Array]:
        if not self.array.flags.c_contiguous:
            yield from super().blocks()
            return
        with self.files[0].open("rb") as file:
            file.seek(self._offset)
            for view in super().blocks():
                block = aligned_empty(view.shape, view.dtype)
                if file.readinto(block.ravel().view(np.uint8).data) < block.nbytes:
                    raise ValueError(f"{self.files[0]} was cut short while it was being read")
                yield block

    def between(self, start: int, stop: int) -> Rows:
        return NpyRows(self.files[0], self._start + start, self._start + stop)
