"""A table with a column of WKT points, which is read as a layer."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from kcjax.io.geo.geometry import WKT_SHAPE, inside, not_a_point
from kcjax.io.tables.cells import CellReader
from kcjax.io.tables.grid import Batch, Grid, Record, sample_of
from kcjax.io.tables.numbers import is_number
from kcjax.io.tables.reading import Reading, Source
from kcref.rows.layers import HEIGHTS
from kcref.rows.names import map_columns, warn

_NUMBER = r"[-+]?[0-9.]+(?:e[-+]?[0-9]+)?"
_POINT = (
    rf"(?i)^\s*(?:srid=(?P<srid>[0-9]+)\s*;\s*)?(?:multi)?point\s*(?P<axes>zm|z|m)?\s*\(+\s*"
    rf"(?P<x>{_NUMBER})\s+(?P<y>{_NUMBER})(?:\s+(?P<third>{_NUMBER}))?(?:\s+{_NUMBER})?\s*\)+\s*$"
)
_AREA = r"(?i)^\s*(srid=[0-9]+\s*;\s*)?((?:multi)?polygon\s*(?:z|m|zm)?\s*\(.*)"
_EMPTY = r"(?i)^\s*point\s+empty\s*$"


def read_wkt(grid: Grid, reading: Reading, metric: str | None, scratch: Path) -> Source | None:
    """None if there is no such column, or if other columns are the coordinates."""
    sample = sample_of(grid.records(), ())
    shapes = (
        (at, n)
        for at, record in enumerate(sample[:60])
        for n, cell in enumerate(record.cells)
        if WKT_SHAPE.match(cell)
    )

    # Of a line's shapes, the one asked for holds, and otherwise a point.
    def rank(place: tuple[int, int]) -> tuple[int, bool, bool]:
        titles = [
            str(place[1] + 1),
            *("".join(record.cells[place[1] : place[1] + 1]) for record in sample[: place[0]]),
        ]
        return (
            place[0],
            reading.columns not in titles,
            not re.match(_POINT, sample[place[0]].cells[place[1]]),
        )

    if (found := min(shapes, key=rank, default=None)) is None or metric == "precomputed":
        return None
    (at, column) = found
    first = sample[found[0]]
    is_named = (
        record
        for record in sample[:at]
        if len(record.cells) > column
        and record.cells[column]
        and not any(map(is_number, record.cells))
    )
    header = next(
        (record for record in is_named if sum(map(bool, record.cells)) > (len(first.cells) > 1)),
        None,
    )
    names = [] if header is None else [name.lower() for name in header.cells]
    if reading.columns is None and (
        map_columns([*names, "", ""], not reading.rules) or {"x", "y"} <= set(names)
    ):
        return None
    if reading.columns is not None and reading.columns.lower() not in (
        str(column + 1),
        *names[column : column + 1],
    ):
        return None
    if not (point := re.match(_POINT, _as_point(first.cells[column]))):
        kind = WKT_SHAPE.match(first.cells[column])[1]  # type: ignore[index]
        raise ValueError(f"column {column + 1} {not_a_point(kind, 0)}, or name other --columns")
    from kcjax.io.formats.layers import as_layer

    width = max(len(first.cells), len(names))
    split = _SplitGrid(grid, column, width, header.line if header else 0)
    source = CellReader(split, replace(reading, columns=f"{width + 1},{width + 2}"), None).source(
        scratch
    )
    crs = point["srid"] and f"EPSG:{point['srid']}"
    return as_layer(source, crs, metric)


def _as_point(cell: str) -> str:
    area = re.match(_AREA, cell, re.DOTALL)
    return "{}POINT ({!r} {!r})".format(area[1] or "", *inside(area[2])) if area else cell


class _SplitGrid:
    """The same table, with the point's x and y as two more columns, and its own left empty."""

    def __init__(self, grid: Grid, column: int, width: int, header_line: int) -> None:
        self._grid = grid
        self._column = column
        self._width = width
        self._header_line = header_line
        self.notes = [*grid.notes, f"Took the coordinates from the points in column {column + 1}."]
        # WKT has decimal points, whatever the delimiter suggests.
        self.delimiter: str | None = None

    def records(self) -> Iterator[Record]:
        for line, cells in self._grid.records():
            if line < self._header_line or len(cells) <= self._column:
                yield Record(line, cells)
                continue
            cells = (cells + [""] * self._width)[: self._width]
            cell = cells[self._column]
            cells[self._column] = ""
            point = re.match(_POINT, _as_point(cell))
            blank = ["x", "y"] if line == self._header_line else ["", ""]
            place = [point["x"], point["y"]] if point else blank
            yield Record(line, cells + place)

    def batches(self, width: int, first_line: int) -> Iterator[Batch]:
        for lines, columns in self._grid.batches(self._width, first_line):
            cells = pc.replace_substring_regex(columns[self._column], _EMPTY, "")
            if pc.any(pc.match_substring_regex(cells, _AREA)).as_py():
                cells = pa.array(map(_as_point, cells.to_pylist()), pa.string())
            found = pc.extract_regex(cells, _POINT)
            third, axes = (pc.struct_field(found, name) for name in ("third", "axes"))
            is_raised = pc.match_substring_regex(third, "^[^eE]*[1-9]")
            if pc.any(pc.and_(is_raised, pc.not_equal(pc.utf8_lower(axes), "m"))).as_py():
                warn(HEIGHTS)
            # What is no point stays as it is, to be refused with its line.
            place = [pc.coalesce(pc.struct_field(found, axis), cells) for axis in "xy"]
            widened = [*columns, *place]
            widened[self._column] = pc.utf8_slice_codeunits(cells, 0, 0)
            yield Batch(lines, widened)
