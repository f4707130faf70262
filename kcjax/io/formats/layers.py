"""Map layers: the geometry gives the coordinates, and the attributes give ids and weights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from kcjax.io.formats.columnar import as_ids, is_numeric, numbers_of
from kcjax.io.geo.geometry import is_in_degrees, wkb_points
from kcjax.io.tables.columns import choose_columns, is_nearly_distinct
from kcjax.io.tables.reading import Reading, Source
from kcjax.io.tables.views import MappedRows
from kcref.rows.arrays import Array
from kcref.rows.table import ArrayRows

GEO_ADVICE = 'this format needs the geo extra: `pip install ".[geo]"` in the kcenter checkout'
POINT = "\0point"
"""Stands among a layer's attributes for its geometry."""


def as_layer(
    source: Source, crs: str | None, in_degrees: bool | None, metric: str | None
) -> Source:
    """`source` has x and y as its first columns. Degrees default to haversine."""
    if in_degrees is None:
        in_degrees = all(
            (np.nan_to_num(np.abs(own[:, :2])) <= [180, 90]).all() for own in source.rows.blocks()
        )
        if metric is None and in_degrees:
            source.doubts.append(
                "The layer has no known CRS, and its coordinates were taken as degrees. If they "
                "are planar, say --metric euclidean."
            )
    elif metric == "haversine" and not in_degrees:
        raise ValueError(
            "this layer is projected, so its distances are Euclidean; leave out --metric"
        )
    source = replace(source, names=["x", "y"], crs=crs, is_layer=True)
    if metric == "haversine" or (metric is None and in_degrees):
        order = [1, 0, 2][: 2 + source.has_weights]
        source.rows, source.names = (
            MappedRows(source.rows, lambda block: block[:, order]),
            ["latitude", "longitude"],
        )
        source.metric = "haversine"
    return source


def layer_source(
    points: Array,
    attributes: Mapping[str, Any],
    crs: str | None,
    in_degrees: bool | None,
    reading: Reading,
    metric: str | None,
) -> Source:
    """`attributes` are Arrow arrays. With --columns they are the coordinates, as in a table."""
    names, columns = [POINT, *attributes], [None, *attributes.values()]
    numeric = [n for n, own in enumerate(columns) if n and is_numeric(own.type)]  # type: ignore[union-attr]
    text = sorted(set(range(1, len(names))) - set(numeric))
    unique = [n for n in text if is_nearly_distinct(as_ids(columns[n])[:2000].to_pylist())]
    has_points = reading.columns is None
    asked = replace(reading, columns=POINT) if has_points else reading
    choice = choose_columns(
        names,
        len(names),
        [0, *numeric],
        text,
        unique,
        asked,
        None if has_points else metric,
    )
    parts = []
    for column in choice.used:
        try:
            parts.append(numbers_of(columns[column])[:, None] if column else points)
        except ValueError as error:
            raise ValueError(f"the attribute {names[column]!r} {error}") from error
    ids = None if not choice.id else as_ids(columns[choice.id])
    source = Source(
        ArrayRows(np.hstack(parts)),
        [names[column] for column in choice.attributes],
        has_weights=choice.weights is not None,
        has_header=True,
        id_name=names[choice.id] if choice.id else None,
        captions=None if ids is None else lambda: iter([(None, ids)]),
        notes=choice.notes,
    )
    return as_layer(source, crs, in_degrees, metric) if has_points else source


def read_layer(path: Path, reading: Reading, metric: str | None) -> Source:
    """GeoPackage, shapefiles and FlatGeobuf, through GDAL."""
    try:
        import pyogrio
    except ImportError as error:
        raise ImportError(GEO_ADVICE) from error
    try:
        layers = [
            str(name) for name, kind in pyogrio.list_layers(path.absolute()) if kind is not None
        ]
        described, table = pyogrio.read_arrow(
            path.absolute(), layer=_choose_layer(layers, reading.sheet)
        )
    except RuntimeError as error:
        raise ValueError(f"this is no readable map layer: {error}") from error
    shapes, crs = described["geometry_name"] or "wkb_geometry", described["crs"]
    attributes = {
        name: table[name].combine_chunks()
        for name in table.column_names
        if name != shapes
        and not (pa.types.is_binary(kind := table[name].type) or pa.types.is_nested(kind))
    }
    return layer_source(
        wkb_points(table[shapes].to_pylist()), attributes, crs, is_in_degrees(crs), reading, metric
    )


def _choose_layer(layers: Sequence[str], wanted: str | None) -> str:
    if wanted in layers or (wanted is None and len(layers) == 1):
        return wanted or layers[0]
    raise ValueError(f"its layers are {list(layers)}; choose one with --layer")
