"""JSON: GeoJSON features, a router's reply, or records of pairs."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from kcjax.io.formats.layers import layer_source
from kcjax.io.formats.routers import fields_of, is_json_number, json_text, router_table
from kcjax.io.formats.text import TextFile
from kcjax.io.formats.vectors import read_table, table_with_vectors
from kcjax.io.geo.geometry import inside, not_a_point
from kcjax.io.tables.long_table import from_arrow
from kcjax.io.tables.reading import MAX_JSON_CHARACTERS, MAX_JSON_DEPTH, Reading, Source
from kcref.rows.layers import HEIGHTS
from kcref.rows.names import warn
from kcref.rows.numbers import as_matrix
from kcref.rows.places import WGS84

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_BETWEEN = re.compile(r"[\s\x1e]*")


def read_json(text: TextFile, reading: Reading, metric: str | None, scratch: Path) -> Source:
    documents = _documents(text.whole(MAX_JSON_CHARACTERS))
    top = fields_of(documents[0])
    kind = str(top.get("type")).lower()
    first = documents[0]
    is_layer = kind in ("featurecollection", "feature")
    if not (is_layer or reading.pairs) and (source := router_table(first, reading)):
        if documents[1:]:
            raise ValueError(
                f"it holds {len(documents)} replies of a router; join their tables, or use --pairs"
            )
        return source
    if reading.pairs is not None:
        records = top.get("features", first if isinstance(first, list) else documents)
        columns = _attributes([fields_of(record).get("properties", record) for record in records])
        return from_arrow(pa.table(columns), reading)
    if kind == "featurecollection" and len(documents) == 1:
        return _features(top.get("features"), top.get("crs"), reading, metric)
    if kind == "feature":
        return _features(documents, None, reading, metric)
    if kind == "multipoint" and isinstance(places := top.get("coordinates"), list):
        points = [{"geometry": {"type": "Point", "coordinates": place}} for place in places]
        return _features(points, top.get("crs"), reading, metric)
    records = first if isinstance(first, list) and len(documents) == 1 else documents
    if records and (table := table_with_vectors(records)):
        return read_table(table, reading, metric, scratch)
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
    decoder = json.JSONDecoder(parse_float=_finite)
    documents = list[Any]()
    at = 0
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


def _features(features: Any, crs: Any, reading: Reading, metric: str | None) -> Source:
    if not isinstance(features, list) or not features:
        raise ValueError("the layer has no features")
    places, records = [], []
    for row, feature in enumerate(map(fields_of, features)):
        places.append(_place(feature.get("geometry"), row))
        properties = feature.get("properties")
        identity = {"id": feature["id"]} if "id" in feature else {}
        records.append(identity | (properties if isinstance(properties, dict) else {}))
    points = as_matrix(places, "the layer").astype(np.float64)
    described = fields_of(fields_of(crs).get("properties"))
    system = f"EPSG:{described['code']}" if "code" in described else described.get("name")
    # Many writers leave the CRS out although the layer is projected.
    is_in_range = (np.nan_to_num(np.abs(points)) <= 360).all()
    system = system if isinstance(system, str) else WGS84 if is_in_range else None
    return layer_source(points, _attributes(records), system, reading, metric)


def _attributes(records: list[Any]) -> dict[str, Any]:
    columns = dict[str, list[Any]]()
    for row, record in enumerate(records):
        for name, value in record.items() if isinstance(record, dict) else ():
            if name not in columns and len(columns) * len(records) < MAX_JSON_CHARACTERS // 4:
                columns[name] = [None] * len(records)
            if name in columns:
                columns[name][row] = value
    # A feature's own id names it only if no property does.
    return {name: _attribute(columns[name]) for name in sorted(columns, key="id".__eq__)}


def _place(geometry: Any, row: int) -> list[Any]:
    fields = fields_of(geometry)
    kind, place = fields.get("type"), fields.get("coordinates")
    if geometry is None or place == []:
        return [np.nan, np.nan]
    if str(kind).lower() == "multipoint" and isinstance(place, list) and len(place) == 1:
        kind = "Point"
        place = place[0]
    if kind in ("Polygon", "MultiPolygon"):
        return list(inside({"type": kind, "coordinates": place}))
    if str(kind).lower() != "point":
        raise not_a_point(str(kind)[:40], row)
    if not (isinstance(place, list) and len(place) >= 2 and all(map(is_json_number, place[:2]))):
        raise ValueError(f"the point in row {row} needs two numbers as its coordinates")
    if any(place[2:3]):
        warn(HEIGHTS)
    return place[:2]


def _attribute(values: list[Any]) -> Any:
    present = [value for value in values if value is not None]
    if present and all(is_json_number(cell) and abs(cell) <= 2**53 for cell in present):
        return pa.array(
            values, pa.int64() if all(type(cell) is int for cell in present) else pa.float64()
        )
    return pa.array([None if value is None else json_text(value) for value in values], pa.string())
