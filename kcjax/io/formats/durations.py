"""Travel times as spreadsheets, pandas and ISO 8601 write them, turned into seconds."""

import math
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from kcjax.io.tables.grid import Batch, Grid, Record, sample_of

_SECONDS = r"([0-9]{1,9}(?:[.,][0-9]+)?)"
_CLOCK = re.compile(rf"(?:([0-9]{{1,9}}) days?,? )?([0-9]{{1,9}}):([0-5][0-9]):{_SECONDS}")
_ISO = re.compile(
    rf"P(?=.*[0-9][DHMS]$)(?:([0-9]{{1,9}})D)?T(?:([0-9]{{1,9}})H)?(?:([0-9]{{1,9}})M)?(?:{_SECONDS}S)?"
)


def in_seconds(grid: Grid) -> Grid:
    """28:12 could be hours or minutes, so it stays text, and is refused."""
    cells = (cell for record in sample_of(grid.records(), ()) for cell in record.cells)
    return _Seconds(grid) if any(seconds(cell) != cell for cell in cells) else grid


def seconds(cell: str) -> str:
    if not (found := _CLOCK.fullmatch(cell.strip()) or _ISO.fullmatch(cell.strip())):
        return cell
    parts = (float((digits or "0").replace(",", ".")) for digits in found.groups())
    total = math.fsum(part * unit for part, unit in zip(parts, (86400, 3600, 60, 1), strict=True))
    # An exponent needs no decimal mark.
    return str(int(total)) if total.is_integer() else f"{round(total * 1e6)}e-6"


class _Seconds:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.delimiter = grid.delimiter
        self.notes = [*grid.notes, "Times were read as seconds, and so is the radius."]

    def records(self) -> Iterator[Record]:
        return (Record(line, [*map(seconds, cells)]) for line, cells in self._grid.records())

    def batches(self, width: int, first_line: int) -> Iterator[Batch]:
        for lines, columns in self._grid.batches(width, first_line):
            yield Batch(lines, [*map(_converted, columns)])


def _converted(column: Any) -> Any:
    coded = column.dictionary_encode()
    return pa.array(map(seconds, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)
