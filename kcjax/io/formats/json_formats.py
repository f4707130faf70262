"""GeoJSON, and a router's table of travel times."""

import json
import math
import re
from typing import Any

import numpy as np
import pyarrow as pa

from kcjax.io.formats.layers import layer_source
from kcjax.io.formats.text import TextFile
from kcjax.io.geo.geometry import WGS84, is_in_degrees, not_a_point
from kcjax.io.tables.reading import MAX_JSON_CHARACTERS, MAX_JSON_DEPTH, Reading, Source
from kcref.rows.numbers import as_matrix
from kcref.rows.table import ArrayRows

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_BETWEEN = re.compile(r"[\s\x1e]*")
_COSTS = ("durations", "distances")


def read_json(text: TextFile, reading: Reading, metric: str | None) -> Source:
    documents = _documents(text.whole(MAX_JSON_CHARACTERS))
    top = _fields(documents[0])
    if "code" in top or any(name in top for name in _COSTS):
        return _router_table(top, reading)
    kind = str(top.get("type")).lower()
    if kind == "featurecollection" and len(documents) == 1:
        return _features(top.get("features"), top.get("crs"), reading, metric)
    if kind == "feature":
        return _features(documents, None, reading, metric)
    if kind == "multipoint" and isinstance(places := top.get("coordinates"), list):
        points = [{"geometry": {"type": "Point", "coordinates": own}} for own in places]
        return _features(points, top.get("crs"), reading, metric)
    raise ValueError(
        "this JSON is neither GeoJSON features nor a router's table with durations or distances. "
        "Save it as CSV, or say --format text if it is that already"
    )


def _documents(text: str) -> list[Any]:
    """One, or a sequence of features with one on each line."""
    # Setting that bit turns square brackets into curly ones.
    marks = np.frombuffer(_STRING.sub("", text).encode("ascii", "ignore"), np.uint8) | 0x20
    marks = marks[(marks == ord("{")) | (marks == ord("}"))]
    depths = np.cumsum(np.where(marks == ord("{"), np.int8(1), np.int8(-1)), dtype=np.int32)
    if depths.max(initial=0) > MAX_JSON_DEPTH:
        raise ValueError(f"the JSON is nested more than {MAX_JSON_DEPTH} deep")
    decoder, documents, at = json.JSONDecoder(parse_float=_finite), list[Any](), 0
    while (at := _BETWEEN.match(text, at).end()) < len(text) or not documents:  # type: ignore[union-attr]
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise ValueError(
                f"the JSON is damaged at line {error.lineno}, column {error.colno}: {error.msg}. "
                "If it is not UTF-8, see --encoding; if it is a table, say --format text"
            ) from None
        documents.append(document)
    return documents


def _finite(text: str) -> float:
    if math.isinf(number := float(text)):
        raise ValueError(f"float64 cannot hold {text[:60]}")
    return number


def _fields(value: Any) -> dict[str, Any]:
    return {name.lower(): own for name, own in value.items()} if isinstance(value, dict) else {}


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _features(features: Any, crs: Any, reading: Reading, metric: str | None) -> Source:
    if not isinstance(features, list) or not features:
        raise ValueError("the layer has no features")
    places, columns = [], dict[str, list[Any]]()
    for row, feature in enumerate(map(_fields, features)):
        places.append(_place(feature.get("geometry"), row))
        properties = feature.get("properties")
        own = ({"id": feature["id"]} if "id" in feature else {}) | (
            properties if isinstance(properties, dict) else {}
        )
        for name, value in own.items():
            if name not in columns and len(columns) * len(features) < MAX_JSON_CHARACTERS // 4:
                columns[name] = [None] * len(features)
            if name in columns:
                columns[name][row] = value
    # A feature's own id names it only if no property does.
    attributes = {name: _attribute(columns[name]) for name in sorted(columns, key="id".__eq__)}
    points, system = (
        as_matrix(places, "the layer").astype(np.float64),
        _fields(_fields(crs).get("properties")).get("name"),
    )
    # Many writers leave the CRS out although the layer is projected.
    is_in_range = (np.nan_to_num(np.abs(points)) <= 360).all()
    system = system if isinstance(system, str) else WGS84 if is_in_range else None
    return layer_source(points, attributes, system, is_in_degrees(system), reading, metric)


def _place(geometry: Any, row: int) -> list[Any]:
    fields = _fields(geometry)
    kind, place = fields.get("type"), fields.get("coordinates")
    if geometry is None or place == []:
        return [np.nan, np.nan]
    if str(kind).lower() == "multipoint" and isinstance(place, list) and len(place) == 1:
        kind, place = "Point", place[0]
    if str(kind).lower() != "point":
        raise not_a_point(str(kind)[:40], row)
    if not (isinstance(place, list) and len(place) >= 2 and all(map(_is_number, place[:2]))):
        raise ValueError(f"the point in row {row} needs two numbers as its coordinates")
    return place[:2]


def _attribute(values: list[Any]) -> Any:
    present = [own for own in values if own is not None]
    if present and all(_is_number(own) and abs(own) <= 2**53 for own in present):
        return pa.array(
            values, pa.int64() if all(type(own) is int for own in present) else pa.float64()
        )
    return pa.array([None if own is None else _as_text(own) for own in values], pa.string())


def _as_text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text.encode(errors="replace").decode()


def _router_table(reply: dict[str, Any], reading: Reading) -> Source:
    """The table service of OSRM, and those like it. Sources are rows, and null is no route."""
    if str(reply.get("code", "ok")).strip().lower() != "ok":
        raise ValueError(
            f"the router answered {str(reply['code'])[:60]!r}: {str(reply.get('message'))[:200]}"
        )
    present = [name for name in _COSTS if name in reply]
    name = (reading.columns or "".join(present[:1])).lower()
    if name not in present:
        raise ValueError(f"the router's reply has the tables {present}; --columns picks one")
    table = reply[name]
    if not (
        isinstance(table, list) and table and all(isinstance(own, list) and own for own in table)
    ):
        raise ValueError(f"its {name} must be a list of rows")
    if not all(cell is None or _is_number(cell) for row in table for cell in row):
        raise ValueError(f"its {name} must hold only numbers and null")
    costs = as_matrix([[np.inf if cell is None else cell for cell in row] for row in table], name)
    sources = pa.array(_waypoints(reply.get("sources"), costs.shape[0]), pa.string())
    return Source(
        ArrayRows(costs),
        _waypoints(reply.get("destinations"), costs.shape[1]),
        has_header=True,
        id_name="name",
        captions=lambda: iter([(None, sources)]),
        notes=[
            f"Read the router's {name}. Its sources are the rows, and its destinations the sites."
        ],
        metric="precomputed",
        prefers_ids=True,
    )


def _waypoints(listed: Any, count: int) -> list[str]:
    """Routers name a place by its street. If that is not distinct, it gets its number too."""
    is_whole = isinstance(listed, list) and len(listed) == count
    names = (
        [_as_text(_fields(own).get("name") or "") for own in listed] if is_whole else [""] * count
    )
    if all(names) and len(set(names)) == count:
        return names
    return [f"{number} {name}".strip() for number, name in enumerate(names)]
