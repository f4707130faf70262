"""What Python's callers pass as X. A path is opened by the command's reader."""

import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from kcjax.io.formats.shards import binary_format
from kcjax.io.in_memory import checked_in_bulk
from kcjax.io.opening import open_source
from kcjax.io.tables.columns import listing_of
from kcjax.io.tables.pairs import Pairs
from kcjax.io.tables.reading import Reading, Source
from kcjax.io.tables.table import Table
from kcref.distances.metrics import DEFAULT_METRIC
from kcref.distances.network import Network
from kcref.intake.doubts import in_python_words
from kcref.rows.arrays import Array
from kcref.rows.layers import NO_CRS
from kcref.rows.names import arrangement
from kcref.rows.npy import NpyRows
from kcref.rows.places import PlaceRows
from kcref.rows.sources import as_rows
from kcref.rows.sparse import SparseRows
from kcref.rows.table import ArrayRows, MappedRows, Rows

Listing = str | Sequence[str | int] | None


def open_rows(
    source: Any,
    *,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_lines: Listing = None,
    sheet: str | None = None,
    columns: Listing = None,
    id_column: str | None = None,
    missing: Listing = None,
    drop_missing: bool = False,
    pairs: Listing = None,
    unreachable: bool = False,
) -> Any:
    """`source` in a form that `solve`, `kcref.verify` and `Result.predict` accept.

    Args:
        source: any file that the command reads, a folder or list of shards, or any other X.
        format, encoding, delimiter, decimal, header, skip_lines, sheet: as the command's flags.
        columns, id_column, missing, drop_missing, pairs, unreachable: likewise. Lists will do.
    """
    given = locals()
    if isinstance(source, Network):
        return source
    flags: dict[str, Any] = {
        name: listing_of([*map(str, value)]) if isinstance(value, list | tuple) else value
        for name, default in open_rows.__kwdefaults__.items()  # type: ignore[union-attr]
        if (value := given[name]) is not default
    }
    paths = source if isinstance(source, list | tuple) else [source]
    if flags and not all(isinstance(path, str | Path) for path in paths):
        raise TypeError(f"{min(flags)} applies to files only")
    return checked_in_bulk(as_rows(_where_it_is(source), "X", partial(open_path, **flags)))


def open_path(path: Path, **flags: Any) -> Rows:
    if not flags and binary_format(path) == "npy":
        return NpyRows(path)
    return FileRows(_File(path, Reading.of_today(**flags)))


def _where_it_is(array: Any) -> Any:
    """A matrix on a device stays there. Other libraries' arrays come by DLPack."""
    is_foreign = hasattr(array, "__dlpack__") and not isinstance(array, np.ndarray)
    if not is_foreign or len(getattr(array, "shape", ())) != 2 or not all(array.shape):
        return array
    if not isinstance(array, getattr(sys.modules.get("jax"), "Array", ())):
        # NumPy takes only what is on the CPU, in a type that it has.
        with suppress(BufferError, RuntimeError, TypeError):
            return np.from_dlpack(array)
        array = import_module("jax.dlpack").from_dlpack(array)
    from kcjax.kernels.device_rows import DeviceRows

    return DeviceRows(array) if array.dtype.kind != "c" else array


class _File:
    """The metric decides what a table means, so it is read once for each that is asked for."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self.path, self.reading = path, reading
        self._sources: dict[str | None, Source] = {}

    @cached_property
    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="kcenter-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def source(self, metric: str | None) -> Source:
        if (default := self._sources.get(None)) and metric == (default.metric or DEFAULT_METRIC):
            return default
        if metric not in self._sources:
            try:
                name = str(self.path.absolute() if str(self.path) == "-" else self.path)
                self._sources[metric] = open_source(name, self.reading, metric, self._scratch)
            except ValueError as error:
                raise ValueError(_without_flags(str(error))) from error
        return self._sources[metric]


class FileRows(Rows):
    """A file whose metric is not yet known. `arranged` for one gives its rows."""

    def __init__(self, file: _File, like: Rows | None = None) -> None:
        self._file, self._like = file, like

    @cached_property
    def _default(self) -> Rows:
        """It is empty where the file can be read only under some metric, as a triangle can."""
        try:
            source = self._file.source(None)
        except ValueError:
            return ArrayRows(np.empty((0, 0)))
        if source.is_layer and source.metric and not source.crs:
            # As for a GeoDataFrame.
            rows = self._rows(DEFAULT_METRIC, self._like)
            rows.remarks = (NO_CRS,)
            return rows
        return self._rows(None, self._like)

    @cached_property
    def metric(self) -> str | None:  # type: ignore[override]
        return self._default.metric

    @cached_property
    def scale(self) -> float:  # type: ignore[override]
        return self._default.scale

    @cached_property
    def length(self) -> int | None:  # type: ignore[override]
        """Text is not read just to count it."""
        return self._default.length if binary_format(self._file.path) else None

    @cached_property
    def names(self) -> tuple[str, ...] | None:  # type: ignore[override]
        return self._default.names

    @cached_property
    def crs(self) -> str | None:  # type: ignore[override]
        return self._default.crs

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        if metric is None:
            return self if like is self else FileRows(self._file, like or self._like)
        rows = self._rows(metric, like or self._like)
        rows.remarks = self._default.remarks if "_default" in vars(self) else ()
        return rows

    def blocks(self) -> Iterator[Array]:
        return self.arranged(self.metric or DEFAULT_METRIC).blocks()

    def between(self, start: int, stop: int) -> Rows:
        return self.arranged(self.metric or DEFAULT_METRIC).between(start, stop)

    def _rows(self, metric: str | None, like: Rows | None) -> Rows:
        source = self._file.source(metric)
        doubts = list(source.doubts)
        rows = source.rows
        if isinstance(rows, SparseRows) and source.captions:
            ids = [name for _, run in source.captions() for name in run.to_pylist()]
            rows = Pairs(rows.routes, ids, source.names)
        elif isinstance(rows, PlaceRows):
            rows = rows.arranged(metric or source.metric, like)
        else:
            rows = _by_name(source, like)
            doubts *= rows.names is None or len(rows.names) == len(source.names)
        if self._file.reading.drop_missing:
            kept = Table(replace(source, rows=rows), True).kept
            kept.names, kept.crs = rows.names, rows.crs
            if len(kept.dropped):
                rows = kept
                doubts.append(
                    f"{len(kept.dropped):,} incomplete rows were left out, the first at row "
                    f"{kept.dropped[0]}. The result numbers the others from 0."
                )
        rows.metric, rows.scale, rows.remarks = source.metric, source.scale, ()
        rows.doubts = tuple(map(_without_flags, doubts))
        rows.files = source.files
        return rows


def _by_name(source: Source, like: Rows | None) -> Rows:
    if not source.has_header:
        return source.rows
    order = arrangement(source.names, None, like.names if like else None)
    is_whole = order == list(range(len(source.names)))
    rows = source.rows if is_whole else MappedRows(source.rows, lambda block: block[:, order])
    rows.names = tuple(source.names[column] for column in order)
    return rows


def _without_flags(message: str) -> str:
    """With the keywords that stand for the command's flags."""

    def keyword(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        name = {"layer": "sheet", "array": "sheet"}.get(name, name)
        if name in ("header", "no_header", "drop_missing", "unreachable"):
            value = not name.startswith("no_")
            return f"open_rows(path, {name.removeprefix('no_')}={value})"
        return (
            f"open_rows(path, {name}=...)"
            if name in (open_rows.__kwdefaults__ or ())
            else f"{name}="
        )

    return re.sub(r"(?<![\w-])--([a-z][a-z-]*)", keyword, in_python_words(message))
