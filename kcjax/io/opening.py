"""Telling a file's format from its content, and opening it as a `Source`."""

import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from kcjax.io.formats.arrays import is_cloud, read_array
from kcjax.io.formats.binary import read_columnar, read_rows
from kcjax.io.formats.meshes import mesh_format, read_vertices, text_vertices
from kcjax.io.formats.shards import MAGICS, csv_shards, find_shards
from kcjax.io.formats.text import GZIP_MAGIC, TextFile, open_bytes
from kcjax.io.tables import matrices
from kcjax.io.tables.reading import Reading, Source, missing_numbers, numbers_in, unused_flags
from kcref.intake.doubts import doubts_of_matrix
from kcref.rows.arrays import Array
from kcref.rows.npy import NpyRows
from kcref.rows.numbers import exact_floats
from kcref.rows.places import PlaceRows
from kcref.rows.sparse import SparseRows
from kcref.rows.table import ArrayRows, MappedRows, ShardRows

_BINARY = MAGICS | {
    b"PK\x03\x04": "xlsx",
    **dict.fromkeys([b"SQLite format 3\0", b"\0\0\x27\x0a", b"fgb\x03"], "layer"),
}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    b"ASTM-E57": "an E57 point cloud; convert it with `pdal translate cloud.e57 cloud.ply`",
    b"\x89HDF": "an HDF5 file; save its table with numpy.save",
    b"\xfd7zXZ": "packed with xz; unpack it, or pipe it in with `xzcat FILE | kcenter solve -`",
    b"(\xb5/\xfd": "packed with zstd; unpack it, or try `zstdcat FILE | kcenter solve -`",
    b"%PDF": "a PDF document, not a table",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}
MIXED_SHARDS = "Its shards are partly NPY, which has no names, so columns were matched in order."
_JSON = re.compile(r'[\s\x1e]*(\{\s*["}]|\[\s*[\[{])')
_JSON_KEY = re.compile(r'"(features|durations|distances|times|sources_to_targets)"\s*:\s*\[')
"""JSON behind a stray first line must be refused as damaged, and not read as a table."""


def open_source(name: str, reading: Reading, metric: str | None, scratch: Path) -> Source:
    """`name` is a file, a folder of shards, or "-" for standard input."""
    try:
        if name == "-" or not Path(name).is_dir():
            kind, source = _file(rereadable(name, scratch), reading, metric, scratch)
            source.files = () if name == "-" else (Path(name),)
        elif tables := csv_shards(Path(name)):
            kind, source = _file(_joined_tables(tables, scratch), reading, metric, scratch)
            source.files = tuple(tables)
        else:
            kind, source = _folder(Path(name), reading, metric)
        return _finished(source, kind, reading, metric)
    except UnicodeError as error:
        raise ValueError(f"{name}: cannot decode the text ({error}); see --encoding") from error
    except (EOFError, zlib.error) as error:
        raise ValueError(f"{name}: the compressed data is damaged: {error}") from error
    except ValueError as error:
        raise ValueError(f"{'standard input' if name == '-' else name}: {error}") from error


def _finished(source: Source, kind: str, reading: Reading, metric: str | None) -> Source:
    """What is the same for every format."""
    if source.metric == "precomputed" and metric not in (None, "precomputed"):
        raise ValueError(f"it holds distances, so --metric {metric} does not apply")
    is_matrix = (metric or source.metric) == "precomputed"
    source.doubts += unused_flags(reading, kind, is_matrix)
    if isinstance(source.rows, SparseRows):
        return source
    if len(marks := missing_numbers(reading.missing)):
        if isinstance(source.rows, PlaceRows):
            source.rows.rows = MappedRows(source.rows.rows, lambda block: _without(block, marks))
        else:
            source.rows = MappedRows(source.rows, lambda block: _without(block, marks))
    if is_matrix:
        matrices.complete_matrix(source, reading)
        source.doubts += doubts_of_matrix(source.rows, len(source.names))
    elif metric is None and source.metric is None and reading.columns is None:
        matrices.doubt_points(source)
    return source


def _without(block: Array, marks: Array) -> Array:
    """A float32 file holds the nearest float32 to a mark such as -999.9."""
    with np.errstate(over="ignore"):
        is_marked = np.isin(block, marks.astype(block.dtype) if block.dtype.kind == "f" else marks)
    return np.where(
        is_marked, np.nan, block if block.dtype.kind == "f" else exact_floats(block, "X")
    )


def rereadable(name: str, scratch: Path) -> Path:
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


def _joined_tables(paths: list[Path], scratch: Path) -> Path:
    """CSV files with one header, as one file."""
    header = None
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as joined:
        for path in paths:
            first, _, body = path.read_bytes().partition(b"\n")
            if header not in (None, first):
                raise ValueError(f"{path.name} does not have the header of {paths[0].name}")
            joined.write(
                (first + b"\n") * (header is None) + body + b"\n" * (body[-1:] not in b"\n")
            )
            header = first
    return Path(joined.name)


def _folder(folder: Path, reading: Reading, metric: str | None) -> tuple[str, Source]:
    shards, remarks = find_shards(folder)
    are_npy = [path.suffix.lower() == ".npy" for path in shards]
    if not any(are_npy):
        kind = "parquet"
        source = read_columnar(shards, reading, metric)
    else:
        kind = "npy"
        source = _joined(
            [
                read_rows(NpyRows(path), reading, metric)
                if is_npy
                else read_columnar([path], reading, metric)
                for path, is_npy in zip(shards, are_npy, strict=True)
            ]
        )
        remarks += [MIXED_SHARDS] * (not all(are_npy))
    source.doubts += remarks
    source.files = tuple(shards)
    return kind, source


def _file(path: Path, reading: Reading, metric: str | None, scratch: Path) -> tuple[str, Source]:
    with open_bytes(path) as file:
        start = file.read(2**12)
    for magic, description in _REFUSED.items():
        if start.startswith(magic):
            raise ValueError(f"this is {description}")
    kind = reading.format or next((k for m, k in _BINARY.items() if start.startswith(m)), None)
    if kind is None:
        kind = "point cloud" if is_cloud(start) else mesh_format(start, _unpacked_size(path))
    if kind not in (None, "text", "json", "tsplib", "pmed"):
        with path.open("rb") as raw, open_bytes(path) as file:
            path = _copy(file, scratch) if raw.read(2) == GZIP_MAGIC else path
    if kind == "npy":
        return kind, read_rows(NpyRows(path), reading, metric)
    if kind == "point cloud" or (kind == "xlsx" and _zips(path, ".npy")):
        rows = ArrayRows(read_array(path, reading.sheet))
        return "npz" if kind == "xlsx" else kind, read_rows(rows, reading, metric)
    if kind in ("las", "glb", "off", "stl"):
        return "point cloud", read_rows(ArrayRows(read_vertices(path, kind)), reading, metric)
    # Arrow loads from here on, and NPY input does without it.
    if kind in ("parquet", "arrow"):
        return "parquet", read_columnar([path], reading, metric)
    if kind == "layer" or (kind == "xlsx" and _zips(path, ".shp")):
        from kcjax.io.formats.layers import read_layer

        return "layer", read_layer(path, reading, metric, scratch)
    listing = reading.skip_lines
    skipped = frozenset(() if listing is None else numbers_in(listing, "--skip-lines", 100_000))
    if kind == "xlsx":
        from kcjax.io.formats.workbook import WorkbookGrid

        return kind, _table(
            WorkbookGrid(path, reading.sheet, skipped, reading.rules > 0), reading, metric, scratch
        )
    return _text(TextFile(path, reading.encoding), kind, skipped, reading, metric, scratch)


def _unpacked_size(path: Path) -> int:
    """gzip keeps it in its last four bytes."""
    with path.open("rb") as file:
        if file.read(2) != GZIP_MAGIC:
            return path.stat().st_size
        file.seek(-4, os.SEEK_END)
        return int.from_bytes(file.read(), "little")


def _text(
    text: TextFile,
    kind: str | None,
    skipped: frozenset[int],
    reading: Reading,
    metric: str | None,
    scratch: Path,
) -> tuple[str, Source]:
    from kcjax.io.formats import pmed, tsplib
    from kcjax.io.formats.delimited import DelimitedGrid

    head = text.start()
    if kind == "json" or (kind is None and (_JSON.match(head) or _JSON_KEY.search(head[:4000]))):
        from kcjax.io.formats.json_formats import read_json

        return "json", read_json(text, reading, metric, scratch)
    if kind is None and head.startswith("#FPS1"):
        from kcjax.io.formats.vectors import read_fps

        return "fps", read_fps(text.lines(), reading, metric, scratch)
    if (
        kind is None
        and reading.rules > 1
        and not (reading.skip_lines or reading.pairs or reading.columns)
    ):
        if (vertices := text_vertices(text, head)) is not None:
            return "point cloud", read_rows(ArrayRows(vertices), reading, metric)
        if source := matrices.read_phylip(text.lines(), metric):
            return "phylip", source
    if kind == "tsplib" or (kind is None and tsplib.is_tsplib(head)):
        return "tsplib", tsplib.read_tsplib(text, reading, metric)
    if kind == "pmed" or (kind is None and reading.pairs is None and pmed.is_pmed(text, head)):
        names_columns = reading.columns or reading.id_column or reading.weights
        if names_columns or metric not in (None, "precomputed"):
            raise ValueError("this is a pmed graph; for a table of points, say --format text")
        return "pmed", pmed.read_pmed(text)
    return "text", _table(DelimitedGrid(text, reading.delimiter, skipped), reading, metric, scratch)


def _table(grid: Any, reading: Reading, metric: str | None, scratch: Path) -> Source:
    from kcjax.io.formats.durations import in_seconds
    from kcjax.io.formats.vectors import read_vectors
    from kcjax.io.geo.wkt import read_wkt
    from kcjax.io.tables.cells import CellReader

    if reading.rules and reading.pairs is None and metric == "precomputed":
        grid = in_seconds(grid)
    if reading.pairs is not None:
        from kcjax.io.tables.long_table import from_grid

        return from_grid(grid, reading)
    source = read_wkt(grid, reading, metric, scratch)
    if source is None and reading.rules > 1:
        source = read_vectors(grid, reading, metric, scratch)
    return source or CellReader(grid, reading, metric).source(scratch)


def _zips(path: Path, ending: str) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return any(name.lower().endswith(ending) for name in archive.namelist())
    return False


def _joined(shards: list[Source]) -> Source:
    first = shards[0]
    for shard in shards:
        if len(shard.names) != len(first.names):
            raise ValueError(f"its shards differ in their columns: {first.names}, {shard.names}")
    parts = [shard.captions for shard in shards if shard.captions]
    if len(parts) < len(shards):
        parts, first.id_name = [], None
    first.rows = ShardRows([shard.rows for shard in shards])
    first.captions = (lambda: (run for part in parts for run in part())) if parts else None
    return first
