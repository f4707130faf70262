"""Writing a label for every row of the user's file, a block at a time."""

import gzip
import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from kcjax.io.output.terminal import printable
from kcjax.io.tables.table import Table
from kcref import Result
from kcref.model.files import atomic_write
from kcref.model.result import centers_of, labelled_distances, metric_of

_OWN_COLUMNS = ("row", "label", "center", "distance", "outlier")


def as_text(cells: Any) -> Any:
    """An apostrophe before whatever a spreadsheet would run as a formula. Numbers need none."""
    risky = pc.match_substring_regex(cells, r"^(\s*[-=+@]|[\t\r])")
    number = pc.match_substring_regex(cells, r"^[-+]?[0-9]+(\.[0-9]+)?$")
    guarded = pc.replace_substring_regex(cells, "^", "'", max_replacements=1)
    return pc.if_else(pc.and_not(risky, number), guarded, cells)


def write_labels(path: Path, table: Table, result: Result, centers: Sequence[str]) -> None:
    """`result` is in the table's own row numbers. Dropped rows get empty cells."""
    write_tables(path, labelled_rows(table, result, pa.array(centers, pa.string())))


def write_tables(path: Path | None, batches: Iterator[Any]) -> None:
    """In the format that the name ends in. Without a `path`, as CSV to standard output."""
    name = path.name.lower() if path else ""
    with atomic_write(path) if path else _printed() as file, ExitStack() as stack:
        if name.endswith(".parquet"):
            from pyarrow.parquet import ParquetWriter as Writer
        else:
            options = pyarrow.csv.WriteOptions(
                delimiter="\t" if name.removesuffix(".gz").endswith(".tsv") else ","
            )
            Writer = partial(pyarrow.csv.CSVWriter, write_options=options)
            is_shown = file.isatty() if path else sys.stdout.isatty()
            batches = (_guarded(batch, is_shown) for batch in batches)
        is_packed = name.endswith(".gz")
        target = stack.enter_context(gzip.GzipFile("", "wb", 6, file, 0)) if is_packed else file
        first = next(batches)
        with Writer(target, first.schema) as writer:
            for batch in chain([first], batches):
                writer.write(batch)


@contextmanager
def _printed() -> Iterator[Any]:
    yield (buffer := io.BytesIO())
    sys.stdout.write(buffer.getvalue().decode())


def _guarded(batch: Any, is_shown: bool) -> Any:
    """Text stays text in a spreadsheet, and on a terminal if it `is_shown` on one."""

    def guard(cells: Any) -> Any:
        if is_shown:
            cells = pa.array([cell and printable(cell) for cell in cells.to_pylist()], pa.string())
        return as_text(cells)

    columns = [guard(column) if column.type == pa.string() else column for column in batch.columns]
    return pa.table(columns, guard(pa.array(batch.column_names)).to_pylist())


def labelled_rows(
    table: Table, result: Result, centers: Any, reserved: Sequence[str] = ()
) -> Iterator[Any]:
    """Arrow tables with a row for each of the file's. The id column takes no `reserved` name."""
    source = table.source
    next_ids = _IdStream(table) if source.id_name is not None else None
    needed = min(result.neighbors, len(centers))
    backup_names = [f"{name}_{n + 1}" for n in range(1, needed) for name in ("center", "distance")]
    is_taken = source.id_name in (*_OWN_COLUMNS, *backup_names, *reserved)
    id_name = "id" if is_taken else source.id_name or "id"
    done, first_row = 0, 0
    nearest = centers_of(result, table.rows).nearest(needed)
    for found, distances in labelled_distances(result, table.rows):
        positions = np.arange(done, done + len(distances))
        done += len(distances)
        end = int(table.kept.to_file(np.array(done)))
        # For each file row up to the next kept one: its place in this block, or null.
        places = np.full(end - first_row, -1)
        places[table.kept.to_file(positions) - first_row] = np.arange(len(positions))
        picks = pa.array(places, mask=places < 0)
        labels = pa.array(found, mask=found < 0).take(picks)
        columns = {"row": pa.array(np.arange(first_row, end))}
        if next_ids:
            columns[id_name] = next_ids(len(places))
        columns["label"], columns["center"] = labels, centers.take(labels)
        columns["distance"] = pa.array(distances).take(picks)
        costs, ranked = next(nearest) if needed > 1 else (distances, found)
        for place in range(1, needed):
            lengths = costs[:, place] ** (1 / metric_of(result).power) * result.scale
            backups = pa.array(ranked[:, place], mask=np.isinf(lengths))
            columns[f"center_{place + 1}"] = centers.take(backups.take(picks))
            columns[f"distance_{place + 1}"] = pa.array(lengths).take(picks)
        if len(result.outliers):
            columns["outlier"] = pa.array(np.isin(positions, result.outliers)).take(picks)
        first_row = end
        yield pa.table(columns)


class _IdStream:
    """The file's ids, in runs of any length."""

    def __init__(self, table: Table) -> None:
        assert table.source.captions is not None
        self._runs = table.source.captions()
        self._waiting = pa.array([], pa.string())

    def __call__(self, count: int) -> Any:
        while len(self._waiting) < count:
            self._waiting = pa.concat_arrays([self._waiting, next(self._runs)[1]])
        ids = self._waiting[:count]
        self._waiting = self._waiting[count:]
        return ids
