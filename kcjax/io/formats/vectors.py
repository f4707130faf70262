"""Text that holds a vector in one cell: a list, a latitude with its longitude, or a fingerprint."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kcjax.io.formats.binary import read_columnar
from kcjax.io.formats.columnar import is_vector
from kcjax.io.tables.doubts import LEADING_ZERO
from kcjax.io.tables.grid import Grid, Record, sample_of
from kcjax.io.tables.reading import Reading, Source
from kcref.rows.names import map_columns

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LIST = re.compile(rf"\[\s*{_NUMBER}(?:[,\s]+{_NUMBER})+\s*\]")
_PLACE = re.compile(r"\(?\s*[-+]?[0-9]+\.[0-9]+\s*,\s*[-+]?[0-9]+\.[0-9]+\s*\)?")
_BITS = re.compile(r"[01]{4,}")


def read_vectors(grid: Grid, reading: Reading, metric: str | None, scratch: Path) -> Source | None:
    """None if no column has them, or if other columns are the coordinates."""
    sample = sample_of(grid.records(), ())
    kinds: list[tuple[re.Pattern[str], Callable[[str], Any]]] = [(_LIST, _numbers)]
    kinds += [(_PLACE, _numbers)] * (metric == "haversine")
    kinds += [(_BITS, lambda cell: [*map(int, cell)])] * (metric == "jaccard")
    last = sample[-1].cells if sample else []
    found = [(n, *kind) for n, cell in enumerate(last) for kind in kinds if kind[0].fullmatch(cell)]
    if not found or len(sample[0].cells) != len(last) or metric == "precomputed":
        return None
    has_header = not found[0][1].fullmatch(sample[0].cells[found[0][0]])
    names = sample[0].cells if has_header else [str(n + 1) for n in range(len(last))]
    if reading.columns is not None:
        found = [kind for kind in found if reading.columns in (names[kind[0]], str(kind[0] + 1))]
    if not found or (
        found[0][1] is _PLACE and not reading.columns and map_columns([*names, "", ""])
    ):
        return None
    records = [record for record in grid.records() if any(record.cells)][has_header:]
    if ragged := [line for line, cells in records if len(cells) != len(names)]:
        raise ValueError(f"line {ragged[0]} does not have {len(names)} cells")
    columns = [_typed([cells[n].strip() for _, cells in records]) for n in range(len(names))]
    for n, pattern, parse in found:
        columns[n] = pa.array(list(_parsed(records, n, pattern, parse)))
    table = pa.table(columns, names)
    if found[0][1] is _PLACE:
        places = np.array(columns[found[0][0]].to_pylist())
        table = table.append_column("latitude", [places[:, 0]]).append_column(
            "longitude", [places[:, 1]]
        )
        reading = replace(reading, columns="latitude,longitude")
    return read_table(table, reading, metric, scratch)


def read_fps(
    lines: Iterable[tuple[int, str]], reading: Reading, metric: str | None, scratch: Path
) -> Source:
    """chemfp's: hexadecimal bytes, a tab and the id."""
    bits, ids = [], []
    for number, line in lines:
        if not line.startswith("#"):
            try:
                digits, name, *_ = line.split("\t")
                bits.append(
                    np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8), bitorder="little")
                )
            except ValueError:
                raise ValueError(f"line {number} is no fingerprint with its id") from None
            ids.append(name)
    source = read_table(
        pa.table({"id": ids, "bits": bits}), replace(reading, id_column="id"), metric, scratch
    )
    source.metric = "jaccard"
    return source


def table_with_vectors(records: list[Any]) -> Any:
    """Of JSON objects; None unless they make a table with a list of numbers."""
    with suppress(pa.ArrowException, OverflowError, AttributeError, TypeError):
        table = pa.Table.from_pylist(records)
        return table if any(map(is_vector, table.schema.types)) else None
    return None


def read_table(table: Any, reading: Reading, metric: str | None, scratch: Path) -> Source:
    """As the same table in Parquet would be read."""
    pq.write_table(table, path := Path(mkdtemp(dir=scratch)) / "table")
    return read_columnar([path], reading, metric)


def _numbers(cell: str) -> list[float]:
    return [*map(float, re.findall(_NUMBER, cell))]


def _parsed(
    records: list[Record], column: int, pattern: re.Pattern[str], parse: Callable[[str], Any]
) -> Iterable[Any]:
    for line, cells in records:
        if not pattern.fullmatch(cell := cells[column].strip()):
            raise ValueError(f"line {line}, column {column + 1}: {cell[:60]!r} is no vector")
        yield parse(cell)


def _typed(cells: list[str]) -> Any:
    text = pa.array(cells, pa.string())
    for kind in () if any(map(LEADING_ZERO.match, cells)) else (pa.int64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            return text.cast(kind)
    return text
