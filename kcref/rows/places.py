"""The one place that decides what coordinates mean: the CRS, the axis order, the unit, and whether
a projection's scale is true. Points come in as x and y, whatever order their CRS declares."""

import copy
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.names import map_columns
from kcref.rows.table import MappedRows, Rows

WGS84 = "OGC:CRS84"
TRUE_SCALE = 0.01
"""A projection that is off by more than this share, anywhere on the data, is not measured on."""
_KNOWN_DEGREES = re.compile(r"CRS84$|EPSG\D+(?:[\d.]+:)?(?:4326|4269|4258|4979)$", re.IGNORECASE)


class PlaceRows(Rows):
    """Rows that start with x and y. Arranged for haversine, with latitude and longitude."""

    def __init__(self, rows: Rows, crs: str | None) -> None:
        self.rows = rows
        self._own = crs if is_known(crs) else None
        self._is_turned = False
        self.crs = self._own
        self.length = rows.length
        self.files = rows.files
        self.names = ("x", "y")
        if self._own and is_geographic(self._own):
            self.metric = "haversine"
            body = None if _KNOWN_DEGREES.search(self._own) else _system(self._own).ellipsoid
            if body and abs(body.semi_major_metre / 6.371e6 - 1) > TRUE_SCALE:
                factor = body.semi_major_metre / 6.371e6
                self.remarks = (
                    f"Its CRS is not of the Earth, whose radius haversine uses. "
                    f"Multiply by {factor:.4g}",
                )
        elif self._own and (error := _scale_error(self._own, rows)) > TRUE_SCALE:
            axis = _system(self._own).axis_info[0]
            self.metric = "haversine"
            self.scale = 1000 / axis.unit_conversion_factor
            self.remarks = (
                f"Its projection is off by up to {error:.0%} here, so distances are measured on "
                f"the ground, in its own unit ({axis.unit_name}). For those of the map, name a "
                "planar metric",
            )

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        rows = copy.copy(self)
        rows.crs = (like.crs if like and self._own else None) or self.crs
        rows._is_turned = metric == "haversine"
        if rows._is_turned and rows.crs and not is_in_degrees(rows.crs):
            rows.crs = WGS84
        rows.names = ("latitude", "longitude") if rows._is_turned else ("x", "y")
        return rows

    def blocks(self) -> Iterator[Array]:
        for block in self.rows.blocks():
            points = converted(block[:, :2], self._own, self.crs)
            yield np.hstack([points[:, ::-1] if self._is_turned else points, block[:, 2:]])

    def between(self, start: int, stop: int) -> Rows:
        part = copy.copy(self)
        part.rows = self.rows.between(start, stop)
        part.length = stop - start
        return part

    def look_like_degrees(self) -> bool:
        return all(
            (np.nan_to_num(np.abs(block[:, :2])) <= [180, 90]).all() for block in self.rows.blocks()
        )


def brought_to(sites: Rows, data: Rows, metric: str) -> Rows:
    """`sites` with the columns and the CRS of `data`. Latitude and longitude are on WGS 84."""
    found = map_columns(sites.names or ()) if data.crs and not sites.crs else None
    if found and not isinstance(sites, PlaceRows):
        sites = PlaceRows(
            MappedRows(sites.arranged("haversine"), lambda block: block[:, ::-1]), WGS84
        )
    if data.crs is None and metric == "haversine":
        data = copy.copy(data)
        data.crs = WGS84
    return sites.arranged(metric, data)


def converted(points: Array, source: str | None, target: str | None) -> Array:
    """x and y. What is NaN stays so."""
    if not (source and target) or source == target:
        return points
    if _KNOWN_DEGREES.search(source) and _KNOWN_DEGREES.search(target):
        return points
    found = np.column_stack(_transformer(source, target).transform(*points.astype(np.float64).T))
    is_absent = np.isnan(points).any(axis=1)
    if not np.isfinite(found[~is_absent]).all():
        template = "a point lies outside its CRS, or cannot be brought to {target}"
        raise BadValue("X", template, target=target[:60])
    found[is_absent] = np.nan
    return found


def is_known(crs: Any) -> bool:
    """Whether it places points on the earth. A site's own grid does not."""
    if not isinstance(crs, str):
        return False
    if _KNOWN_DEGREES.search(crs):
        return True
    is_on_earth = (system := _system(crs)) and (system.is_geographic or system.is_projected)
    return bool(is_on_earth and "undefined" not in system.name.lower())


def is_geographic(crs: str) -> bool:
    return bool(_KNOWN_DEGREES.search(crs) or _system(crs).is_geographic)


def is_in_degrees(crs: str) -> bool:
    if _KNOWN_DEGREES.search(crs):
        return True
    return _system(crs).is_geographic and _system(crs).axis_info[0].unit_name.lower() == "degree"


@lru_cache(16)
def _system(crs: str) -> Any:
    from pyproj import CRS, exceptions

    try:
        return CRS(WGS84 if "CRS84" in crs[-8:] else crs).to_2d()
    except exceptions.CRSError:
        return None


@lru_cache(16)
def _transformer(source: str, target: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(_system(source), _system(target), always_xy=True)


def _scale_error(crs: str, rows: Rows) -> float:
    """Short steps in four directions, measured on the map and on the ellipsoid."""
    from pyproj import Geod

    blocks = (block[np.isfinite(block[:, :2]).all(axis=1), :2] for block in rows.blocks())
    edges = [
        block[[*block.argmin(0), *block.argmax(0), len(block) // 2]]
        for block in blocks
        if len(block)
    ]
    points = np.vstack([np.empty((0, 2)), *edges])
    errors = [0.0]
    step = 10 / _system(crs).axis_info[0].unit_conversion_factor
    there = _transformer(crs, WGS84).transform
    for angle in np.arange(4 if len(points) else 0) * np.pi / 4:
        ends = points + step * np.array([np.cos(angle), np.sin(angle)])
        metres = Geod(ellps="WGS84").inv(*there(*points.T), *there(*ends.T))[2]
        errors += np.abs(10 / metres[metres > 0] - 1).tolist()
    return max(errors)
