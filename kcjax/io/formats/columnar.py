"""Parquet and Arrow files, read a block at a time."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from kcjax.io.geo.geometry import PointColumn, point_column
from kcref.rows.arrays import Array
from kcref.rows.chunks import ChunkRows
from kcref.rows.numbers import as_matrix
from kcref.rows.table import Rows, block_rows

BATCH_ROWS = 2**16


class ColumnarFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as raw:
            self._is_parquet = raw.read(4) == b"PAR1"
        leaves = []
        try:
            if self._is_parquet:
                with pq.ParquetFile(path) as file:
                    leaves = [leaf for leaf in file.schema if leaf.physical_type == "BYTE_ARRAY"]
                    self.schema = file.schema_arrow
                    groups = range(file.num_row_groups)
                    sizes = [file.metadata.row_group(group).num_rows for group in groups]
            else:
                self.schema = self._open_arrow().schema
                sizes = [len(batch) for batch in self._arrow_batches()]
        except (pa.ArrowException, OSError) as error:
            raise ValueError(
                f"{path.name} is no readable Parquet or Arrow file: {error}"
            ) from error
        self.starts = np.cumsum([0, *sizes]).tolist()
        self.names: list[str] = self.schema.names
        if len(set(self.names)) < len(self.names):
            name = next(name for name in self.names if self.names.count(name) > 1)
            raise ValueError(f"{path.name} has two columns named {name!r}; rename one")
        stored = (self.schema.pandas_metadata or {}).get("index_columns", [])
        self.index = [name for name in self.names if name in stored]
        self.points: PointColumn | None = point_column(self.schema, leaves)

    def batches(
        self,
        columns: Sequence[str],
        start: int = 0,
        stop: int | None = None,
        size: int = BATCH_ROWS,
    ) -> Iterator[Any]:
        """Rows `start` up to `stop`. Parquet's row groups outside them are never read."""
        stop = self.starts[-1] if stop is None else stop
        spans = enumerate(pairwise(self.starts))
        groups = [n for n, (first, end) in spans if first < stop and end > start]
        first = self.starts[groups[0]] if groups else 0
        for batch in self._read(list(dict.fromkeys(columns)), groups, size):
            head = batch.slice(0, max(0, stop - first))
            if len(part := head.slice(min(len(batch), max(0, start - first)))):
                yield part
            first += len(batch)

    def width(self, name: str) -> int:
        """How many coordinates the column holds."""
        kind = self.schema.field(name).type
        if self.points and name == self.points.name:
            return 2
        if not is_vector(kind):
            return 1
        lengths = (
            pc.list_value_length(_plain(batch[name])).drop_null()
            for batch in self.batches([name], size=1024)
        )
        return next((length[0].as_py() for length in lengths if len(length)), 0)

    def _read(self, columns: list[str], groups: list[int], size: int) -> Iterator[Any]:
        if self._is_parquet:
            with pq.ParquetFile(self.path, pre_buffer=False, buffer_size=2**20) as file:
                for group in groups:
                    yield from file.iter_batches(size, [group], columns)
            return
        for number, batch in enumerate(self._arrow_batches()):
            if groups and groups[0] <= number <= groups[-1]:
                yield from (
                    batch.select(columns).slice(at, size) for at in range(0, len(batch), size)
                )

    def _open_arrow(self) -> Any:
        mapped = pa.memory_map(str(self.path))
        is_file = mapped.read_at(min(6, mapped.size()), 0) == b"ARROW1"
        return pa.ipc.open_file(mapped) if is_file else pa.ipc.open_stream(mapped)

    def _arrow_batches(self) -> Iterator[Any]:
        reader = self._open_arrow()
        if hasattr(reader, "get_batch"):
            return map(reader.get_batch, range(reader.num_record_batches))
        return iter(reader)


def is_numeric(kind: Any) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(test(kind) for test in tests)


def is_vector(kind: Any) -> bool:
    kind = getattr(kind, "storage_type", kind)
    tests = (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list)
    return any(test(kind) for test in tests) and is_numeric(kind.value_type)


def is_text(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if getattr(kind, "extension_name", "") == "arrow.uuid":
        return True
    return (
        pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    )


def as_ids(column: Any) -> Any:
    if getattr(column.type, "extension_name", "") == "arrow.uuid":
        return pa.array([str(cell or "") for cell in column.to_pylist()])
    try:
        if pa.types.is_dictionary(column.type):
            # Arrow cannot decode a dictionary of string views, as polars writes them.
            return column.dictionary.cast(pa.string()).take(column.indices).fill_null("")
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        raise ValueError(
            f"a column of {column.type} cannot name the rows; see --id-column"
        ) from None


class ColumnarRows(Rows):
    """Rows `start` up to `stop`. A column of vectors or of points is spread out."""

    def __init__(
        self,
        file: ColumnarFile,
        columns: Sequence[str],
        span: tuple[int, int] | None = None,
    ) -> None:
        self._file = file
        self._columns = columns
        self._span = (0, file.starts[-1]) if span is None else span
        self.length = self._span[1] - self._span[0]
        self.files = (file.path,)

    def blocks(self) -> Iterator[Array]:
        return ChunkRows(self._chunks, str(self._file.path)).blocks()

    def between(self, start: int, stop: int) -> Rows:
        span = self._span[0] + start, self._span[0] + stop
        return ColumnarRows(self._file, self._columns, span)

    def _chunks(self) -> Iterator[Array]:
        file, (first, stop) = self._file, self._span
        widths = {name: file.width(name) for name in self._columns}
        for batch in file.batches(self._columns, first, stop, block_rows(sum(widths.values()))):
            parts = []
            for name in self._columns:
                try:
                    parts.append(self._values(name, _plain(batch[name]), widths[name], first))
                except ValueError as error:
                    raise ValueError(f"column {name!r} of {file.path.name} {error}") from error
            first += len(batch)
            yield parts[0] if len(parts) == 1 else np.hstack(parts)

    def _values(self, name: str, column: Any, width: int, first: int) -> Array:
        if (points := self._file.points) and name == points.name:
            return points.read(column, first)
        if not is_vector(column.type):
            return numbers_of(column)[:, None]
        lengths = pc.list_value_length(column).fill_null(width).to_numpy()
        if (lengths != width).any():
            row = int((lengths != width).argmax())
            raise ValueError(
                f"has {lengths[row]} values in row {first + row}, and {width} in the first"
            )
        values = numbers_of(column.flatten()).reshape(len(column) - column.null_count, width)
        if not column.null_count:
            return values
        filled = np.full((len(column), width), np.nan, np.result_type(values.dtype, np.float32))
        filled[column.is_valid().to_numpy(zero_copy_only=False)] = values
        return filled


def numbers_of(column: Any) -> Array:
    """Exactly, and no wider than needed. A null is NaN, and a duration is in seconds."""
    if pa.types.is_duration(column.type):
        return column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
    if not is_numeric(column.type):
        raise ValueError(f"holds {column.type}, not numbers")
    if pa.types.is_decimal(column.type):
        # Arrow's own cast is not always the nearest float.
        cells = np.array([np.nan if cell is None else cell for cell in column.to_pylist()], object)
        return as_matrix(cells, "its data")[:, 0]
    if not pa.types.is_floating(column.type) and (column.null_count or column.type.bit_width != 8):
        try:
            column = column.cast(pa.float64())
        except pa.ArrowInvalid as error:
            raise ValueError(f"has a number that float64 cannot hold exactly: {error}") from error
    return column.to_numpy(zero_copy_only=False)


def _plain(column: Any) -> Any:
    return getattr(column, "storage", column)
