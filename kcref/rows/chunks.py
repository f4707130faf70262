"""Rows from a source of chunks, which are arrays or frames."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from kcref.rows.arrays import Array, aligned_empty
from kcref.rows.errors import BadValue
from kcref.rows.frames import FrameRows, column_names
from kcref.rows.names import warn
from kcref.rows.numbers import as_matrix, exact_floats
from kcref.rows.table import Rows, block_rows


class ChunkRows(Rows):
    """Chunks of any size from `open_chunks()`, copied into blocks: a source may reuse a buffer."""

    def __init__(
        self, open_chunks: Callable[[], Iterable[Any]], name: str, metric: str | None = None
    ) -> None:
        self._open_chunks = open_chunks
        self._name = name
        self._metric = metric

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        return ChunkRows(self._open_chunks, self._name, metric)

    def _matrices(self) -> Iterator[Array]:
        first = None
        flat_lengths = list[int]()
        for number, raw in enumerate(self._open_chunks()):
            name = f"chunk {number} of {self._name}"
            if column_names(raw) is not None:
                frame = FrameRows(raw, name).arranged(self._metric, first)
                first = first or frame
                yield from frame.blocks()
                continue
            yield (chunk := as_matrix(raw, name))
            if chunk.shape[1] == 1 and np.ndim(raw) == 1 and len(flat_lengths) < 3:
                flat_lengths.append(len(chunk))
        if len(flat_lengths) == 3 and len(set(flat_lengths)) == 1 and flat_lengths[0] > 1:
            warn(f"the flat chunks of {self._name} were taken as one column, not as rows")

    def blocks(self) -> Iterator[Array]:
        parts: list[Array] = []
        held = done = 0
        for number, chunk in enumerate(self._matrices()):
            size = block_rows(chunk.shape[1])
            while len(chunk):
                if parts and parts[0].shape[1] != chunk.shape[1]:
                    raise ValueError(
                        f"chunk {number} of {self._name} has {chunk.shape[1]} columns; "
                        f"earlier chunks have {parts[0].shape[1]}"
                    )
                part = chunk[: size - held]
                chunk = chunk[size - held :]
                parts.append(aligned_empty(part.shape, part.dtype))
                parts[-1][:] = part
                held += len(parts[-1])
                if held == size:
                    yield self._joined(parts, done)
                    parts, held, done = [], 0, done + held
        if parts:
            yield self._joined(parts, done)

    def _joined(self, parts: list[Array], first_row: int) -> Array:
        if len({part.dtype for part in parts}) > 1:
            for number, part in enumerate(parts):
                try:
                    parts[number] = exact_floats(part, self._name)
                except BadValue as error:
                    raise error.within(self._name, first_row) from None
                first_row += len(part)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
