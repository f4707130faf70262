"""A table of text cells, as delimited files and workbooks both give it."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from kcjax.io.tables.numbers import SPACES
from kcjax.io.tables.reading import MAX_COLUMNS
from kcref.rows.arrays import Array

SAMPLE_RECORDS = 2000
SAMPLE_CELLS = 100_000


class Record(NamedTuple):
    line: int
    cells: list[str]


class Batch(NamedTuple):
    lines: Array
    columns: list[Any]
    """Arrow string arrays."""


class Grid(Protocol):
    notes: list[str]
    delimiter: str | None
    """None for a workbook."""

    def records(self) -> Iterator[Record]: ...

    def batches(self, width: int, first_line: int) -> Iterator[Batch]:
        """The records from `first_line` on, `width` cells each. May include empty ones."""


def sample_of(records: Iterator[Record], skipped: Collection[int]) -> list[Record]:
    """The first records that are not empty, with their cells trimmed."""
    sample, cells = [], 0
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
    columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
    return Batch(np.array([record.line for record in records], np.int64), columns)
