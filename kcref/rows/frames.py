"""Frames of pandas, polars and pyarrow, read by name. None of those is imported."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.errors import BadInput, BadValue
from kcref.rows.matching import labels_of
from kcref.rows.names import arrangement, warn
from kcref.rows.numbers import as_matrix, exact_floats
from kcref.rows.table import ArrayRows, Rows

_INDEX = re.compile(r"__index_level_[0-9]+__")
_LEADING_ZERO = re.compile(r"\s*0[0-9]")


class FrameRows(Rows):
    def __init__(self, frame: Any, name: str, columns: Sequence[int] | None = None) -> None:
        self._frame = frame
        self._name = name
        self._all = column_names(frame) or ()
        self._columns = _without_index(frame, self._all) if columns is None else columns
        self.length = frame.shape[0]
        self.names = tuple(self._all[n] for n in self._columns)
        self.labels = labels_of(frame)
        whole = self._all if self.labels is None else frame.columns
        self.site_labels = [whole[n] for n in self._columns]

    @cached_property
    def _rows(self) -> ArrayRows:
        return ArrayRows(frame_matrix(self._frame, self._columns, self._name))

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        chosen = arrangement(self.names or (), metric, like.names if like else None)
        columns = [self._columns[n] for n in chosen]
        return (
            self if columns == list(self._columns) else FrameRows(self._frame, self._name, columns)
        )

    def blocks(self) -> Iterator[Array]:
        return self._rows.blocks()

    def between(self, start: int, stop: int) -> Rows:
        return self._rows.between(start, stop)

    def load(self, columns: int) -> Array:
        return self._rows.load(columns)


def _without_index(frame: Any, names: Sequence[str]) -> Sequence[int]:
    """Arrow and polars keep the index of pandas as a column."""
    stored = getattr(getattr(type(frame), "schema", None) and frame.schema, "pandas_metadata", None)
    index = (stored or {}).get("index_columns", ())
    kept = [n for n, name in enumerate(names) if name not in index and not _INDEX.fullmatch(name)]
    return kept or range(len(names))


def column_names(data: Any) -> tuple[str, ...] | None:
    """None for what is no frame."""
    if not (hasattr(data, "shape") and hasattr(data, "columns")):
        return None
    return tuple(
        map(str, data.column_names if hasattr(type(data), "column_names") else data.columns)
    )


def frame_matrix(frame: Any, columns: Sequence[int], name: str) -> Array:
    """The chosen columns. A column of vectors is spread out, and text beside it is its id."""
    if list(columns) == list(range(frame.shape[1])) and _is_all_floats(frame):
        return as_matrix(np.asarray(frame), name)
    names = column_names(frame) or ()
    values = {n: np.asarray(_column(frame, n)) for n in columns}
    is_vector = {
        n: cells.ndim > 1 or np.ndim(next(iter(cells), 0)) > 0 for n, cells in values.items()
    }
    parts = []
    for n, cells in values.items():
        is_text = cells.dtype.kind in "OUS" and any(isinstance(cell, str) for cell in cells)
        if is_text and any(is_vector.values()):
            continue
        try:
            parts.append(_from_text(cells, names[n], name) if is_text else as_matrix(cells, name))
            if parts[-1].dtype.itemsize > 4:
                parts[-1] = exact_floats(parts[-1], name)
        except BadInput as error:
            column = None if error.column is None else n + error.column
            raise type(error)(name, error.template, error.row, column, **error.details) from None
    if any(is_vector.values()) and len(parts) > 1:
        warn(f"{name} has a column of vectors and other numbers, and all were taken as coordinates")
    return np.hstack(parts) if parts else np.empty((len(frame), 0))


def _is_all_floats(frame: Any) -> bool:
    """The common case, for which the frame may not need to copy."""
    kinds = frame.dtypes if hasattr(type(frame), "dtypes") else frame.schema.types
    return {str(kind).lower() for kind in kinds} in ({"float64"}, {"float32"})


def _column(frame: Any, number: int) -> Any:
    if hasattr(type(frame), "iloc"):
        column = frame.iloc[:, number]
        return column.to_numpy(na_value=np.nan) if column.dtype.kind == "f" else column
    if not hasattr(type(frame), "column"):
        return frame[:, number]
    column = frame.column(number)
    # As an array, a dictionary's null would be its last value.
    return column.cast(column.type.value_type) if hasattr(column.type, "index_type") else column


def _from_text(cells: Array, column: str, name: str) -> Array:
    floats = as_matrix(cells.astype(object), name)
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and _LEADING_ZERO.match(cell):
            template = "{argument} has the id {value!r} at {place}; leave out the column {title!r}"
            raise BadValue(name, template, row, 0, value=cell, title=column)
    warn(f"the column {column!r} of {name} holds text, which was taken as a coordinate")
    return floats


def one_table(values: Any, name: str) -> Array:
    """A frame or an array, as a matrix in memory."""
    if (names := column_names(values)) is None:
        return as_matrix(values, name)
    return frame_matrix(values, range(len(names)), name)
