"""Map layers: the geometry gives the coordinates, and the attributes give ids and weights."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from kcjax.io.formats.columnar import as_ids, is_numeric, numbers_of
from kcjax.io.geo.geometry import GEO_ADVICE, wkb_points
from kcjax.io.tables.columns import choose_columns, is_nearly_distinct
from kcjax.io.tables.long_table import from_arrow
from kcjax.io.tables.reading import Reading, Source
from kcref.rows.arrays import Array
from kcref.rows.places import PlaceRows
from kcref.rows.table import ArrayRows

POINT = "\0point"
"""Stands among a layer's attributes for its geometry."""


def as_layer(source: Source, crs: str | None, metric: str | None) -> Source:
    """`source` has x and y as its first columns. Where the map is not flat, haversine holds."""
    places = PlaceRows(source.rows, crs)
    scale = 1.0
    if metric is None and crs is None and places.look_like_degrees():
        metric = "haversine"
        source.doubts.append(
            "The layer has no known CRS, and its coordinates were taken as degrees. If they "
            "are planar, say --metric euclidean."
        )
    elif metric is None:
        metric, scale = places.metric, places.scale
        source.doubts += [f"{remark}." for remark in places.remarks]
    rows = places.arranged(metric)
    names = list(rows.names or ())
    suggested = metric if metric == "haversine" else None
    return replace(
        source, rows=rows, names=names, crs=places.crs, is_layer=True, metric=suggested, scale=scale
    )


def layer_source(
    points: Array,
    attributes: Mapping[str, Any],
    crs: str | None,
    reading: Reading,
    metric: str | None,
) -> Source:
    """`attributes` are Arrow arrays. With --columns they are the coordinates, as in a table."""
    names = [POINT, *attributes]
    columns = [None, *attributes.values()]
    numeric = [n for n, column in enumerate(columns) if n and is_numeric(column.type)]  # type: ignore[union-attr]
    text = sorted(set(range(1, len(names))) - set(numeric))
    unique = [n for n in text if is_nearly_distinct(as_ids(columns[n])[:2000].to_pylist())]
    has_points = reading.columns is None
    asked = replace(reading, columns=POINT) if has_points else reading
    choice = choose_columns(
        names, len(names), [0, *numeric], text, unique, asked, None if has_points else metric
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
    return as_layer(source, crs, metric) if has_points else source


def read_layer(path: Path, reading: Reading, metric: str | None, scratch: Path) -> Source:
    """GeoPackage, shapefiles and FlatGeobuf, through GDAL."""
    try:
        import pyogrio
    except ImportError as error:
        raise ImportError(GEO_ADVICE) from error
    # GDAL and pyogrio read "!", ";" and the like in a path as their own syntax.
    path = (
        path.absolute() if not set(str(path.absolute())) & set("!;?#%") else _copied(path, scratch)
    )
    try:
        listed = pyogrio.list_layers(path)
        layers = [str(name) for name, kind in listed if reading.pairs or kind is not None]
        layer = _choose_layer(layers or [str(name) for name, _ in listed], reading.sheet)
        given = {"layer": layer, "read_geometry": reading.pairs is None}
        given["return_fids"] = bool(pyogrio.read_info(path, layer=layer)["fid_column"])
        try:
            described, table = pyogrio.read_arrow(path, encoding=reading.encoding, **given)
            table.validate(full=True)
        except (UnicodeError, pa.ArrowInvalid):
            described, table = pyogrio.read_arrow(path, encoding="cp1252", **given)
        shapes = described["geometry_name"] or "wkb_geometry"
        if shapes in table.column_names:
            # Only this reader straightens curves.
            geometry = pyogrio.raw.read(path, layer=layer, columns=[])[2]
    except RuntimeError as error:
        raise ValueError(f"this is no readable map layer: {error}") from error
    if reading.pairs is not None:
        return from_arrow(table, reading)
    if shapes not in table.column_names:
        raise ValueError(f"its table {layer!r} has no geometry. If it lists pairs, say --pairs")
    attributes = {
        name: table[name].combine_chunks()
        for name in table.column_names
        if name != shapes
        and not (pa.types.is_binary(kind := table[name].type) or pa.types.is_nested(kind))
    }
    # The primary key comes last, so that the other attributes keep their positions.
    if given["return_fids"] and (key := table.column_names[0]) in attributes:
        attributes[key] = attributes.pop(key)
    points = wkb_points(geometry)
    return layer_source(points, attributes, described["crs"], reading, metric)


def _copied(path: Path, scratch: Path) -> Path:
    """A copy under a plain name, with a shapefile's companions."""
    for sibling in path.parent.iterdir():
        if sibling.stem == path.stem and sibling.is_file():
            shutil.copyfile(sibling, scratch / f"layer{sibling.suffix}")
    return scratch / f"layer{path.suffix}"


def _choose_layer(layers: Sequence[str], wanted: str | None) -> str:
    if wanted in layers or (wanted is None and len(layers) == 1):
        return wanted or layers[0]
    raise ValueError(f"its layers are {list(layers)}; choose one with --layer")
