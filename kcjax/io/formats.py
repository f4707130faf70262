"""Telling a file's format from its content, and opening it as a `Source`."""

import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kcjax.io.columns import choose_columns, label
from kcjax.io.reading import MAX_COLUMNS, Captions, Reading, Source, numbers_in
from kcjax.io.shards import NPY_MAGIC, PARQUET_MAGIC, ParquetRows, data_columns, is_numeric
from kcjax.io.text import GZIP_MAGIC, TextFile, open_bytes
from kcjax.io.views import MappedRows
from kcref.model.rows import NpyRows, ShardRows, shards_in

_BINARY = {NPY_MAGIC: "npy", PARQUET_MAGIC: "parquet", b"PK\x03\x04": "xlsx"}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    b"%PDF": "a PDF document, not a table",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}


def open_source(name: str, reading: Reading, metric: str | None, scratch: Path) -> Source:
    """`name` is a file, a folder of shards, or "-" for standard input."""
    try:
        if name != "-" and Path(name).is_dir():
            return _joined(
                [_open(path, reading, metric, scratch) for path in shards_in(Path(name))]
            )
        return _open(_rereadable(name, scratch), reading, metric, scratch)
    except UnicodeError as error:
        raise ValueError(f"{name}: cannot decode the text ({error}); see --encoding") from error
    except (EOFError, zlib.error) as error:
        raise ValueError(f"{name}: the compressed data is damaged: {error}") from error
    except ValueError as error:
        raise ValueError(f"{'standard input' if name == '-' else name}: {error}") from error


def _rereadable(name: str, scratch: Path) -> Path:
    if name == "-":
        return _copy(sys.stdin.buffer, scratch)
    if Path(name).is_file():
        return Path(name)
    with Path(name).open("rb") as pipe:
        return _copy(pipe, scratch)


def _copy(stream: Any, scratch: Path) -> Path:
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
        shutil.copyfileobj(stream, file)
    return Path(file.name)


def _open(path: Path, reading: Reading, metric: str | None, scratch: Path) -> Source:
    with open_bytes(path) as file:
        start = file.read(8)
    for magic, description in _REFUSED.items():
        if start.startswith(magic):
            raise ValueError(f"this is {description}")
    kind = reading.format or next((k for m, k in _BINARY.items() if start.startswith(m)), None)
    if kind in _BINARY.values():
        with path.open("rb") as raw, open_bytes(path) as file:
            path = _copy(file, scratch) if raw.read(2) == GZIP_MAGIC else path
    if kind == "npy":
        return _npy(path, reading, metric)
    if kind == "parquet":
        return _parquet(path, reading, metric)

    # Arrow loads from here on, and NPY input does without it.
    from kcjax.io import instances
    from kcjax.io.cells import CellReader
    from kcjax.io.delimited import DelimitedGrid

    listing = reading.skip_lines
    skipped = frozenset(() if listing is None else numbers_in(listing, "--skip-lines", 100_000))
    if kind == "xlsx":
        from kcjax.io.workbook import WorkbookGrid

        return CellReader(WorkbookGrid(path, reading.sheet, skipped), reading, metric).source(
            scratch
        )
    text = TextFile(path, reading.encoding)
    head = next(text.chunks(), "")
    if kind == "tsplib" or (kind is None and instances.is_tsplib(head)):
        return instances.read_tsplib(text, reading)
    if kind == "pmed" or (kind is None and instances.is_pmed(text, head)):
        if reading.columns or reading.id_column or reading.weights:
            raise ValueError(
                "a pmed graph has no columns; for a table of points, say --format text"
            )
        return instances.read_pmed(text)
    return CellReader(DelimitedGrid(text, reading.delimiter, skipped), reading, metric).source(
        scratch
    )


def _npy(path: Path, reading: Reading, metric: str | None) -> Source:
    rows = NpyRows(path)
    width = rows.array.shape[1]
    if not (rows.length and 0 < width <= MAX_COLUMNS):
        raise ValueError(f"shape {rows.array.shape} needs rows, and 1 to {MAX_COLUMNS:,} columns")
    choice = choose_columns(None, width, range(width), [], [], reading, metric)

    def captions() -> Iterator[Captions]:
        import pyarrow as pa

        return ((None, pa.array(block[:, choice.id]).cast(pa.string())) for block in rows.blocks())

    is_whole = choice.used == list(range(width))
    return Source(
        rows if is_whole else MappedRows(rows, lambda block: block[:, choice.used]),
        [label(None, column) for column in choice.attributes],
        has_weights=choice.weights is not None,
        id_name=None if choice.id is None else "",
        captions=None if choice.id is None else captions,
        notes=choice.notes,
    )


def _parquet(path: Path, reading: Reading, metric: str | None) -> Source:
    import pyarrow as pa
    import pyarrow.parquet as pq

    schema = pq.read_schema(path)
    names, data = schema.names, set(data_columns(schema))
    if not 0 < len(names) <= MAX_COLUMNS:
        raise ValueError(f"there are {len(names):,} columns; the limit is {MAX_COLUMNS:,}")
    numeric = [c for c, own in enumerate(schema) if is_numeric(own.type) and own.name in data]
    text = sorted(set(range(len(names))) - set(numeric))
    choice = choose_columns(names, len(names), numeric, text, [], reading, metric)

    def captions() -> Iterator[Captions]:
        with pq.ParquetFile(path) as file:
            for batch in file.iter_batches(columns=[id_name]):
                yield None, batch.column(0).cast(pa.string()).fill_null("")

    id_name = None if choice.id is None else names[choice.id]
    return Source(
        ParquetRows(path, [names[column] for column in choice.used]),
        [names[column] for column in choice.attributes],
        has_weights=choice.weights is not None,
        has_header=True,
        id_name=id_name,
        captions=None if id_name is None else captions,
        notes=choice.notes,
    )


def _joined(shards: list[Source]) -> Source:
    first = shards[0]
    for shard in shards:
        if shard.names != first.names:
            raise ValueError(f"its shards differ in their columns: {first.names}, {shard.names}")
    parts = [shard.captions for shard in shards if shard.captions]
    first.rows = ShardRows([shard.rows for shard in shards])
    first.captions = (lambda: (run for part in parts for run in part())) if parts else None
    return first
