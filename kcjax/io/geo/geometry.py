"""Points as GIS formats store them, and what their coordinates mean."""

import json
import re
import struct
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from kcref.rows.arrays import Array

WGS84 = "OGC:CRS84"
_KNOWN_DEGREES = re.compile(r"CRS84|EPSG\D+(?:[\d.]+:)?(?:4326|4269|4258|4979)$", re.IGNORECASE)
_KINDS = [
    "Geometry",
    "Point",
    "LineString",
    "Polygon",
    "MultiPoint",
    "MultiLineString",
    "MultiPolygon",
]
_PLAIN_POINT = np.dtype([("start", "V5"), ("place", "<f8", 2)])
_PLAIN_START = b"\x01\x01\0\0\0"


class PointColumn(NamedTuple):
    name: str
    crs: str | None
    is_in_degrees: bool | None
    """None where the file does not say."""

    def read(self, column: Any, first_row: int) -> Array:
        """(rows, 2) x and y; NaN where there is no point."""
        if hasattr(column.type, "get_field_index"):
            fields = dict(zip((own.name for own in column.type), column.flatten(), strict=True))
            return np.column_stack([fields[own].to_numpy(zero_copy_only=False) for own in "xy"])
        return wkb_points(column.to_pylist(), first_row)


def point_column(schema: Any) -> PointColumn | None:
    """The primary geometry of a GeoParquet file."""
    if (stored := (schema.metadata or {}).get(b"geo")) is None:
        return None
    try:
        described = json.loads(stored)
        name = described["primary_column"]
        encoding, crs = (
            described["columns"][name]["encoding"].lower(),
            described["columns"][name].get("crs", WGS84),
        )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError("its GeoParquet metadata is damaged") from error
    if name not in schema.names:
        return None
    if encoding not in ("wkb", "point"):
        raise not_a_point(encoding, 0)
    if not isinstance(crs, dict):
        return PointColumn(name, crs, is_in_degrees(crs))
    code = crs.get("id")
    label = (
        f"{code.get('authority')}:{code.get('code')}" if isinstance(code, dict) else json.dumps(crs)
    )
    if crs.get("type") == "ProjectedCRS" or (
        crs.get("type") == "GeographicCRS" and '"degree"' in json.dumps(crs)
    ):
        return PointColumn(name, label, crs["type"] == "GeographicCRS")
    return PointColumn(name, label, is_in_degrees(json.dumps(crs)))


def is_in_degrees(crs: str | None) -> bool | None:
    """None if the CRS is absent, or only pyproj could tell and that is not installed."""
    if not isinstance(crs, str):
        return None
    if _KNOWN_DEGREES.search(crs):
        return True
    with suppress(ImportError, RuntimeError):
        from pyproj import CRS

        system = CRS(crs)
        return system.is_geographic and system.axis_info[0].unit_name.lower() == "degree"
    return None


def not_a_point(kind: object, row: int) -> ValueError:
    return ValueError(
        f"has a {kind} in row {row}, and only points are read. Save its centroids first"
    )


def wkb_points(shapes: Any, first_row: int = 0) -> Array:
    if all(
        own is not None and len(own) == _PLAIN_POINT.itemsize and own[:5] == _PLAIN_START
        for own in shapes
    ):
        return np.frombuffer(b"".join(shapes), _PLAIN_POINT)["place"].copy()
    points = np.full((len(shapes), 2), np.nan)
    for row, shape in enumerate(shapes):
        try:
            if shape is not None:
                points[row] = _wkb_point(shape, first_row + row)
        except (struct.error, IndexError, TypeError):
            raise ValueError(f"has a damaged geometry in row {first_row + row}") from None
    return points


def _wkb_point(shape: bytes, row: int, may_nest: bool = True) -> tuple[float, float]:
    order = "<" if shape[0] else ">"
    [code] = struct.unpack_from(f"{order}I", shape, 1)
    # Heights and measures add thousands to the code, or set its top bits. Bit 29 announces an SRID.
    kind, start = (code & 0xFFFFFF) % 1000, 9 if code >> 29 & 1 else 5
    if kind == 4 and may_nest and struct.unpack_from(f"{order}I", shape, start) == (1,):
        return _wkb_point(shape[start + 4 :], row, may_nest=False)
    if kind != 1:
        raise not_a_point(_KINDS[kind if kind < len(_KINDS) else 0], row)
    return struct.unpack_from(f"{order}2d", shape, start)
