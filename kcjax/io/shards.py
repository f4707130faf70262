"""Binary files that `solve` reads a block at a time: NPY and Parquet."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from kcref.model.arrays import Array
from kcref.model.rows import ChunkRows, NpyRows, Rows, as_rows, block_rows

NPY_MAGIC, PARQUET_MAGIC = b"\x93NUMPY", b"PAR1"


def open_rows(source: Any) -> Any:
    """`source` in a form that `kcref.verify` and `Result.predict` accept, Parquet included."""
    return as_rows(source, "X", open_shard)


def open_shard(path: Path) -> Rows:
    with path.open("rb") as file:
        start = file.read(len(NPY_MAGIC))
    if start == NPY_MAGIC:
        return NpyRows(path)
    if start.startswith(PARQUET_MAGIC):
        return ParquetRows(path)
    raise ValueError(
        f"{path} is neither an NPY nor a Parquet file; the kcenter command reads other tables"
    )


def data_columns(schema: Any) -> list[str]:
    """The columns of a Parquet schema, without an index that pandas stored."""
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in schema.names if name not in index]


def is_numeric(kind: Any) -> bool:
    from pyarrow import types

    tests = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
    return any(test(kind) for test in tests)


class ParquetRows(Rows):
    """Rows `start` up to `stop`. Row groups outside them are never read."""

    def __init__(
        self,
        path: Path,
        columns: Sequence[str] | None = None,
        start: int = 0,
        stop: int | None = None,
    ) -> None:
        import pyarrow.parquet as pq

        with pq.ParquetFile(path) as file:
            schema, metadata = file.schema_arrow, file.metadata
        self.columns = tuple(columns or data_columns(schema))
        for name in self.columns:
            if not is_numeric(kind := schema.field(name).type):
                raise ValueError(f"column {name!r} of {path} holds {kind}, not numbers")
        sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        self._group_starts = np.cumsum([0, *sizes]).tolist()
        self._start, self._stop = start, metadata.num_rows if stop is None else stop
        self.length, self.files = self._stop - start, (path,)

    def blocks(self) -> Iterator[Array]:
        return ChunkRows(self._chunks, str(self.files[0])).blocks()

    def between(self, start: int, stop: int) -> Rows:
        return ParquetRows(self.files[0], self.columns, self._start + start, self._start + stop)

    def _chunks(self) -> Iterator[Array]:
        import pyarrow.parquet as pq

        size, edges = block_rows(len(self.columns)), self._group_starts
        with pq.ParquetFile(self.files[0], pre_buffer=False, buffer_size=2**20) as file:
            for group, (first, end) in enumerate(pairwise(edges)):
                if end <= self._start or first >= self._stop:
                    continue
                for batch in file.iter_batches(size, [group], list(self.columns)):
                    part = batch.slice(0, max(0, self._stop - first))
                    part = part.slice(min(len(part), max(0, self._start - first)))
                    first += len(batch)
                    yield _matrix([part[name] for name in self.columns], self.files[0])


def _matrix(columns: Sequence[Any], path: Path) -> Array:
    import pyarrow as pa

    narrow = all(column.type == pa.float32() for column in columns)
    try:
        floats = [column if narrow else column.cast(pa.float64()) for column in columns]
    except pa.ArrowInvalid as error:
        raise ValueError(
            f"{path} has a number that float64 cannot hold exactly: {error}"
        ) from error
    return np.column_stack([column.to_numpy(zero_copy_only=False) for column in floats])
