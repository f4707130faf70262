"""Centers and labelled rows as GeoJSON, a block at a time."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from kcjax.io.output.labels import labelled_rows
from kcjax.io.tables.table import Table
from kcref import Result
from kcref.model.files import atomic_write


def write_geojson(
    path: Path, table: Table, result: Result, rows: Sequence[int], names: Sequence[str]
) -> None:
    """`rows` and `names` are the centers'. They come last, so that a map draws them on top."""
    start: dict[str, Any] = {"type": "FeatureCollection"}
    if (crs := table.source.crs) and result.metric != "haversine":
        # The standard knows only degrees. GDAL, and so QGIS, still reads its earlier crs member.
        code = re.fullmatch(r"(\w+):(\w+)", crs)
        name = f"urn:ogc:def:crs:{code[1]}::{code[2]}" if code else crs
        start["crs"] = {"type": "name", "properties": {"name": name}}
    with atomic_write(path) as file:
        file.write(json.dumps(start)[:-1].encode() + b', "features": [')
        for number, (place, properties) in enumerate(_features(table, result, rows, names)):
            if result.metric == "haversine":
                place = [place[1] - 360 * round(place[1] / 360), place[0]]
            geometry = (
                None if any(map(math.isnan, place)) else {"type": "Point", "coordinates": place}
            )
            feature = {"type": "Feature", "geometry": geometry, "properties": properties}
            file.write(
                (b",\n" if number else b"\n") + json.dumps(feature, allow_nan=False).encode()
            )
        file.write(b"\n]}\n")


def _features(
    table: Table, result: Result, rows: Sequence[int], names: Sequence[str]
) -> Iterator[tuple[list[float], dict[str, Any]]]:
    blocks, waiting, id_name = table.rows.blocks(), np.empty((0, 2)), None
    for batch in labelled_rows(
        table, result, pa.array(names, pa.string()), reserved=("role", "radius")
    ):
        id_name = batch.column_names[1] if table.source.id_name is not None else None
        is_kept = batch["label"].is_valid().to_numpy(zero_copy_only=False)
        while len(waiting) < is_kept.sum():
            waiting = np.concatenate([waiting, next(blocks)])
        places = np.full((len(batch), 2), np.nan)
        places[is_kept], waiting = waiting[: is_kept.sum()], waiting[is_kept.sum() :]
        for place, own in zip(places.tolist(), batch.to_pylist(), strict=True):
            yield place, {"role": "row"} | own
    for label, (place, row, name) in enumerate(
        zip(result.centers.tolist(), rows, names, strict=True)
    ):
        own = {"role": "center", "row": row} | ({id_name: name} if id_name else {})
        yield place, own | {"label": label, "center": name, "radius": result.radius}
