"""The points of a GeoDataFrame. GeoPandas is not imported."""

from typing import Any

import numpy as np

from kcref.rows.errors import BadValue
from kcref.rows.names import warn
from kcref.rows.places import PlaceRows
from kcref.rows.table import ArrayRows

POLYGONS = "Each polygon was taken as a point inside it"
NO_CRS = 'It has no CRS. If it is in degrees, say metric="haversine"'
HEIGHTS = "The points have a Z, which was not used. To use it, give x, y and z as columns"


def has_geometry(data: Any) -> bool:
    return hasattr(type(data), "geom_type") and any(
        dtype == "geometry" for dtype in np.ravel(data.dtypes).astype(str)
    )


def layer_rows(layer: Any, name: str) -> PlaceRows:
    """NaN where there is no point."""
    shapes = layer.geometry
    is_area = shapes.geom_type.isin(["Polygon", "MultiPolygon"])
    is_point = (shapes.geom_type == "Point") | (shapes.count_geometries() == 1) & (
        shapes.geom_type == "MultiPoint"
    )
    if (is_other := np.asarray(~(shapes.isna() | is_area | is_point))).any():
        template = "{argument} has a {kind} at {place}; take points, such as its centroids"
        row = int(is_other.argmax())
        raise BadValue(name, template, row, kind=shapes.geom_type.iloc[row])
    if is_area.any():
        warn(f"{name}: {POLYGONS}")
    points = shapes if (shapes.geom_type == "Point").all() else shapes.representative_point()
    if points.has_z.any() and np.nan_to_num(points.z).any():
        warn(f"{name}: {HEIGHTS}")
    rows = PlaceRows(
        ArrayRows(np.column_stack([points.x, points.y])), shapes.crs and shapes.crs.to_string()
    )
    if rows.crs is None and rows.look_like_degrees():
        rows.remarks = (NO_CRS,)
    rows.labels = layer.index
    return rows
