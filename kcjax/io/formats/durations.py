"""Travel times as spreadsheets, pandas and ISO 8601 write them, turned into seconds."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa

from kcjax.io.tables.grid import Batch, Grid, Record, sample_of

_SECONDS = r"([0-9]{1,9}(?:[.,][0-9]+)?)"
_CLOCK = re.compile(rf"(?:([0-9]{{1,9}}) days?,? )?([0-9]{{1,9}}):([0-5][0-9]):{_SECONDS}")
_ISO = re.compile(
    rf"P(?=.*[0-9][DHMS]$)(?:([0-9]{{1,9}})D)?"
    rf"(?:T(?:([0-9]{{1,9}})H)?(?:([0-9]{{1,9}})M)?(?:{_SECONDS}S)?)?"
)


def in_seconds(grid: Grid, column: int | None = None) -> Grid:
    """That column, or all. 28:12 could be hours or minutes, so it stays text, and is refused."""
    timed, records = _Seconds(grid, column), sample_of(grid.records(), ())
    return timed if any(timed.converted(cells, seconds) != cells for _, cells in records) else grid


def seconds(cell: str) -> str:
    if not (found := _CLOCK.fullmatch(cell.strip()) or _ISO.fullmatch(cell.strip())):
        return cell
    parts = (float((digits or "0").replace(",", ".")) for digits in found.groups())
    total = math.fsum(part * unit for part, unit in zip(parts, (86400, 3600, 60, 1), strict=True))
    # An exponent needs no decimal mark.
    return str(int(total)) if total.is_integer() else f"{round(total * 1e6)}e-6"


class _Seconds:
    def __init__(self, grid: Grid, column: int | None) -> None:
        self._grid = grid
        self._column = column
        self.delimiter = grid.delimiter
        self.notes = [*grid.notes, "Times were read as seconds, and so is the radius."]

    def converted(self, cells: Any, convert: Callable[[Any], Any]) -> list[Any]:
        return [
            convert(cell) if self._column in (None, n) else cell for n, cell in enumerate(cells)
        ]

    def records(self) -> Iterator[Record]:
        return (
            Record(line, self.converted(cells, seconds)) for line, cells in self._grid.records()
        )

    def batches(self, width: int, first_line: int) -> Iterator[Batch]:
        for lines, columns in self._grid.batches(width, first_line):
            yield Batch(lines, self.converted(columns, to_seconds))


def to_seconds(column: Any) -> Any:
    coded = column.dictionary_encode()
    return pa.array(map(seconds, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)
