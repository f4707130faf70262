"""A table of text cells, as delimited files and workbooks both give it."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from kcjax.io.tables.numbers import SPACES
from kcjax.io.tables.reading import MAX_COLUMNS
from kcref.rows.arrays import Array

SAMPLE_RECORDS = 2000
SAMPLE_CELLS = 100_000
WIDE_COLUMNS = 4096


class Record(NamedTuple):
    line: int
    cells: list[str]


class Batch(NamedTuple):
    lines: Array
    columns: Sequence[Any]
    """Arrow string arrays."""

    def cells(self, columns: Sequence[int]) -> Any:
        """Those columns, end to end."""
        if isinstance(self.columns, RowMajor):
            return self.columns.joined(columns)
        return pa.concat_arrays([self.columns[column] for column in columns])


class RowMajor(Sequence[Any]):
    """The columns of a very wide table, which would cost more as arrays than its cells do."""

    def __init__(self, cells: Any, width: int) -> None:
        self._cells, self._width = cells, width

    def __len__(self) -> int:
        return self._width

    def __getitem__(self, column: Any) -> Any:
        return self.joined([range(self._width)[column]])

    def joined(self, columns: Sequence[int]) -> Any:
        starts = np.arange(0, len(self._cells), self._width)
        return self._cells.take(np.add.outer(columns, starts).reshape(-1))


class Grid(Protocol):
    notes: list[str]
    delimiter: str | None
    """None for a workbook."""

    def records(self) -> Iterator[Record]: ...

    def batches(self, width: int, first_line: int) -> Iterator[Batch]:
        """The records from `first_line` on, `width` cells each. May include empty ones."""


def sample_of(records: Iterator[Record], skipped: Collection[int]) -> list[Record]:
    """The first records that are not empty, with their cells trimmed."""
    sample = []
    cells = 0
    for line, raw in records:
        if len(raw) > MAX_COLUMNS:
            raise ValueError(f"line {line} has {len(raw):,} columns; the limit is {MAX_COLUMNS:,}")
        if any(trimmed := [cell.strip(SPACES) for cell in raw]) and line not in skipped:
            sample.append(Record(line, trimmed))
            cells += len(raw)
        if len(sample) >= SAMPLE_RECORDS or (cells > SAMPLE_CELLS and len(sample) >= 8):
            break
    return sample


def batch_of(records: Sequence[Record], width: int) -> Batch:
    """Short records are padded with empty cells. Long ones are an error."""
    for line, cells in records:
        if len(cells) > width and any(cell.strip(SPACES) for cell in cells[width:]):
            raise ValueError(
                f"line {line} has a value in column {width + 1} or beyond, but the table has "
                f"{width} columns. Check --delimiter, or leave it out with --skip-lines {line}"
            )
    rows = [
        cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in records
    ]
    columns: Sequence[Any]
    if width > WIDE_COLUMNS:
        columns = RowMajor(pa.array(list(chain.from_iterable(rows)), pa.string()), width)
    else:
        columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
    return Batch(np.array([record.line for record in records], np.int64), columns)
