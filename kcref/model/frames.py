"""Frames of pandas, polars, pyarrow and GeoPandas, read by name. None of those is imported."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from kcref.model.arrays import Array, as_matrix, exact_floats
from kcref.model.errors import BadInput, BadValue
from kcref.model.names import warn

_LEADING_ZERO = re.compile(r"\s*0[0-9]")


def column_names(data: Any) -> tuple[str, ...] | None:
    """None for what is no frame."""
    if not (hasattr(data, "shape") and hasattr(data, "columns")):
        return None
    return tuple(
        map(str, data.column_names if hasattr(type(data), "column_names") else data.columns)
    )


def has_geometry(data: Any) -> bool:
    return hasattr(type(data), "geom_type") and any(
        own == "geometry" for own in np.ravel(data.dtypes).astype(str)
    )


def frame_matrix(frame: Any, columns: Sequence[int], name: str) -> Array:
    """The chosen columns. A column of vectors is spread out, and text beside it is its id."""
    if list(columns) == list(range(frame.shape[1])) and _is_all_floats(frame):
        return as_matrix(frame, name)
    names = column_names(frame) or ()
    values = {n: np.asarray(_column(frame, n)) for n in columns}
    is_vector = {n: own.ndim > 1 or np.ndim(next(iter(own), 0)) > 0 for n, own in values.items()}
    parts = []
    for n, own in values.items():
        is_text = own.dtype.kind in "OUS" and any(isinstance(cell, str) for cell in own)
        if is_text and any(is_vector.values()):
            continue
        try:
            parts.append(_from_text(own, names[n], name) if is_text else as_matrix(own, name))
            if parts[-1].dtype.itemsize > 4:
                parts[-1] = exact_floats(parts[-1], name)
        except BadInput as error:
            column = None if error.column is None else n + error.column
            raise type(error)(name, error.template, error.row, column, **error.details) from None
    if any(is_vector.values()) and len(parts) > 1:
        warn(f"{name} has a column of vectors and other numbers, and all were taken as coordinates")
    return np.hstack(parts) if parts else np.empty((len(frame), 0))


def layer_points(layer: Any, name: str, crs: Any = None) -> Array:
    """x and y of a layer's points, in `crs` if that is given; NaN where there is none."""
    shapes = layer.geometry
    if crs is not None and shapes.crs is not None and shapes.crs != crs:
        shapes = shapes.to_crs(crs)
    is_other = np.asarray(~(shapes.isna() | (shapes.geom_type == "Point")))
    if is_other.any():
        template = "{argument} has a {kind} at {place}; take points, such as its centroids"
        row = int(is_other.argmax())
        raise BadValue(name, template, row, kind=shapes.geom_type.iloc[row])
    return np.column_stack([shapes.x, shapes.y])


def _is_all_floats(frame: Any) -> bool:
    """The common case, for which the frame may not need to copy."""
    kinds = frame.dtypes if hasattr(type(frame), "dtypes") else frame.schema.types
    return {str(own).lower() for own in kinds} in ({"float64"}, {"float32"})


def _column(frame: Any, number: int) -> Any:
    if hasattr(type(frame), "iloc"):
        column = frame.iloc[:, number]
        return column.to_numpy(na_value=np.nan) if column.dtype.kind == "f" else column
    return frame.column(number) if hasattr(type(frame), "column") else frame[:, number]


def _from_text(cells: Array, column: str, name: str) -> Array:
    floats = as_matrix(cells.astype(object), name)
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and _LEADING_ZERO.match(cell):
            template = "{argument} has the id {value!r} at {place}; leave out the column {title!r}"
            raise BadValue(name, template, row, 0, value=cell, title=column)
    warn(f"the column {column!r} of {name} holds text, which was taken as a coordinate")
    return floats
