"""Points as GIS formats store them. A polygon stands for a point inside it."""

import json
import re
import struct
from typing import Any, NamedTuple

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.layers import HEIGHTS, POLYGONS
from kcref.rows.names import warn
from kcref.rows.places import WGS84

GEO_ADVICE = 'this format needs the geo extra: `pip install ".[geo]"` in the kcenter checkout'
WKT_SHAPE = re.compile(
    r"(?i)(?:srid=[0-9]+\s*;\s*)?((?:multi)?(?:point|linestring|polygon))\s*(?:z|m|zm)?\s*\("
)
_GEOARROW = ("wkb", "point", "polygon", "multipolygon")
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

    def read(self, column: Any, first_row: int) -> Array:
        """(rows, 2) x and y; NaN where there is no point."""
        if hasattr(column.type, "get_field_index"):
            axes = dict(zip((field.name for field in column.type), column.flatten(), strict=True))
            values = [axes[axis].to_numpy(zero_copy_only=False) for axis in "xyz" if axis in axes]
            return _flat(np.column_stack(values))
        if width := getattr(column.type, "list_size", 0):
            points = np.full((len(column), width), np.nan)
            points[np.asarray(column.is_valid())] = np.asarray(column.flatten()).reshape(-1, width)
            return _flat(points[:, : 2 if column.type.value_field.name == "xym" else 3])
        if hasattr(column.type, "value_type"):
            return np.array([_in_rings(rings) for rings in column.to_pylist()])
        return wkb_points(column.to_pylist(), first_row)


def _flat(points: Array) -> Array:
    if np.nan_to_num(points[:, 2:]).any():
        warn(HEIGHTS)
    return points[:, :2]


def _in_rings(rings: list[Any] | None) -> tuple[float, float]:
    """Of a polygon or multipolygon of GeoArrow."""

    def plain(part: Any) -> Any:
        if isinstance(part, dict):
            return [part["x"], part["y"]]
        return [*map(plain, part)] if isinstance(part, list) else part

    if not rings or not rings[0]:
        return np.nan, np.nan
    rings = plain(rings)
    kind = "MultiPolygon" if isinstance(rings[0][0][0], list) else "Polygon"
    return inside({"type": kind, "coordinates": rings})


def point_column(schema: Any, leaves: Any = ()) -> PointColumn | None:
    """The primary geometry of a GeoParquet file, or the first of GeoArrow or of Parquet's own."""
    if (stored := (schema.metadata or {}).get(b"geo")) is None:
        return next(filter(None, map(_geoarrow_column, schema)), None) or _typed_column(leaves)
    try:
        described = json.loads(stored)
        name = described["primary_column"]
        encoding = described["columns"][name]["encoding"].lower()
        crs = described["columns"][name].get("crs", WGS84)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError("its GeoParquet metadata is damaged") from error
    if name not in schema.names:
        return None
    if encoding not in _GEOARROW:
        raise not_a_point(encoding, 0)
    return _with_crs(name, crs)


def _geoarrow_column(field: Any) -> PointColumn | None:
    kind = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    if not kind.startswith("geoarrow."):
        return None
    if kind.removeprefix("geoarrow.") not in _GEOARROW:
        raise not_a_point(kind, 0)
    described = json.loads(field.metadata.get(b"ARROW:extension:metadata") or "{}")
    return _with_crs(field.name, described.get("crs"))


def _typed_column(leaves: Any) -> PointColumn | None:
    for leaf in leaves:
        if (described := json.loads(leaf.logical_type.to_json()))["Type"] in (
            "Geometry",
            "Geography",
        ):
            return _with_crs(leaf.path, described.get("crs") or WGS84)
    return None


def _with_crs(name: str, crs: Any) -> PointColumn:
    if not isinstance(crs, dict):
        return PointColumn(name, crs)
    if isinstance(code := crs.get("id"), dict):
        return PointColumn(name, f"{code.get('authority')}:{code.get('code')}")
    return PointColumn(name, json.dumps(crs))


def not_a_point(kind: object, row: int) -> ValueError:
    return ValueError(
        f"has a {kind} in row {row}, and only points and polygons are read. Save its centroids"
    )


def wkb_points(shapes: Any, first_row: int = 0) -> Array:
    if all(
        shape is not None and len(shape) == _PLAIN_POINT.itemsize and shape[:5] == _PLAIN_START
        for shape in shapes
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
    kind = (code & 0xFFFFFF) % 1000
    start = 9 if code >> 29 & 1 else 5
    if kind == 4 and may_nest and struct.unpack_from(f"{order}I", shape, start) == (1,):
        return _wkb_point(shape[start + 4 :], row, may_nest=False)
    if kind in (3, 6):
        return inside(shape)
    if kind != 1:
        raise not_a_point(_KINDS[kind if kind < len(_KINDS) else 0], row)
    has_height = code >> 31 or (code & 0xFFFFFF) // 1000 in (1, 3)
    if has_height and struct.unpack_from(f"{order}3d", shape, start)[2]:
        warn(HEIGHTS)
    return struct.unpack_from(f"{order}2d", shape, start)


def inside(polygon: bytes | str | dict[str, Any]) -> tuple[float, float]:
    """Of WKB, WKT or GeoJSON."""
    try:
        import shapely
    except ImportError as error:
        raise ImportError(GEO_ADVICE) from error
    try:
        if isinstance(polygon, dict):
            shape = shapely.from_geojson(json.dumps(polygon))
        else:
            shape = (shapely.from_wkb if isinstance(polygon, bytes) else shapely.from_wkt)(polygon)
        point = shapely.point_on_surface(shape)
    except shapely.errors.ShapelyError as error:
        raise ValueError(f"has a damaged polygon: {error}") from None
    warn(POLYGONS)
    return (np.nan, np.nan) if point.is_empty else (point.x, point.y)
