"""The points of a GeoDataFrame. GeoPandas is not imported."""

from typing import Any

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.names import warn
from kcref.rows.table import ArrayRows, Rows


class LayerRows(ArrayRows):
    """The points of a GeoDataFrame: in degrees under haversine, and otherwise as x and y."""

    def __init__(self, layer: Any, name: str, metric: str | None = None, crs: Any = None) -> None:
        self._layer, self._name, self.crs = layer, name, layer.crs if crs is None else crs
        self.metric = "haversine" if self.crs is not None and self.crs.is_geographic else None
        if metric == "haversine" and self.crs is not None and not _is_in_degrees(self.crs):
            self.crs = type(self.crs)("EPSG:4326")
        points, is_on_sphere = layer_points(layer, name, self.crs), metric == "haversine"
        super().__init__(points[:, ::-1] if is_on_sphere else points)
        self.names = ("latitude", "longitude") if is_on_sphere else ("x", "y")

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        if self.crs is None and metric != "haversine" and (np.abs(self.array) <= [180, 90]).all():
            warn(f'{self._name} has no CRS. If it is in degrees, say metric="haversine"')
        return LayerRows(self._layer, self._name, metric, getattr(like, "crs", None))


def _is_in_degrees(crs: Any) -> bool:
    return crs.is_geographic and crs.axis_info[0].unit_name == "degree"


def has_geometry(data: Any) -> bool:
    return hasattr(type(data), "geom_type") and any(
        own == "geometry" for own in np.ravel(data.dtypes).astype(str)
    )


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
