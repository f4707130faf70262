"""Centers and labelled rows as GeoJSON, a block at a time."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from kcjax.io.output.labels import labelled_rows
from kcjax.io.tables.table import Table
from kcref import Result
from kcref.model.files import atomic_write
from kcref.model.result import Summary
from kcref.rows.arrays import Array
from kcref.rows.places import WGS84, converted, is_geographic


class Places(NamedTuple):
    """Longitude and latitude, for a travel table."""

    rows: Array
    sites: Array


def write_geojson(
    path: Path,
    table: Table,
    result: Result,
    rows: Sequence[int | None],
    names: Sequence[str],
    shares: Summary,
    places: Places | None,
) -> None:
    """`rows` and `names` are the centers'. They come last, so that a map draws them on top."""
    start: dict[str, Any] = {"type": "FeatureCollection"}
    given_crs = table.source.crs
    is_turned = result.metric in ("haversine", "network")
    target = WGS84 if given_crs is None or is_geographic(given_crs) else given_crs
    if target != WGS84:
        # The standard knows only degrees. GDAL, and so QGIS, still reads its earlier crs member.
        code = re.fullmatch(r"(\w+):(\w+)", target)
        name = f"urn:ogc:def:crs:{code[1]}::{code[2]}" if code else target
        start["crs"] = {"type": "name", "properties": {"name": name}}

    def placed(block: Array) -> Array:
        points = np.array(block[:, ::-1] if is_turned else block, float)
        points[:, 0] -= 360 * np.round(points[:, 0] / 360) * is_turned
        return converted(points, table.source.rows.crs, target)

    blocks = iter([places.rows]) if places else map(placed, table.rows.blocks())
    centers = places.sites[result.center_indices] if places else placed(result.centers)
    with atomic_write(path) as file:
        file.write(json.dumps(start)[:-1].encode() + b', "features": [')
        for number, (place, properties) in enumerate(
            _features(table, result, rows, names, shares, blocks, centers)
        ):
            geometry = (
                None if any(map(math.isnan, place)) else {"type": "Point", "coordinates": place}
            )
            properties = {
                n: None if cell in (math.inf,) or cell != cell else cell
                for n, cell in properties.items()
            }
            feature = {"type": "Feature", "geometry": geometry, "properties": properties}
            file.write(
                (b",\n" if number else b"\n") + json.dumps(feature, allow_nan=False).encode()
            )
        file.write(b"\n]}\n")


def _features(
    table: Table,
    result: Result,
    rows: Sequence[int | None],
    names: Sequence[str],
    shares: Summary,
    blocks: Iterator[Array],
    centers: Array,
) -> Iterator[tuple[list[float], dict[str, Any]]]:
    waiting = np.empty((0, 2))
    id_name = None
    reserved = ("role", "radius", "rows", "load", "mean", "farthest")
    for batch in labelled_rows(table, result, pa.array(names, pa.string()), reserved):
        id_name = batch.column_names[1] if table.source.id_name is not None else None
        is_kept = batch["distance"].is_valid().to_numpy(zero_copy_only=False)
        while len(waiting) < is_kept.sum():
            waiting = np.concatenate([waiting, next(blocks)])
        places = np.full((len(batch), 2), np.nan)
        places[is_kept], waiting = waiting[: is_kept.sum()], waiting[is_kept.sum() :]
        for place, attributes in zip(places.tolist(), batch.to_pylist(), strict=True):
            yield place, {"role": "row"} | attributes
    columns = {
        "rows": shares.rows,
        "load": shares.loads,
        "farthest": shares.radii,
        "mean": shares.means,
    }
    for label, (place, row, name) in enumerate(zip(centers.tolist(), rows, names, strict=True)):
        attributes = {"role": "center", "row": row} | ({id_name: name} if id_name else {})
        attributes |= {"label": label, "center": name, "radius": result.radius}
        yield place, attributes | {title: values[label].item() for title, values in columns.items()}
