"""Files and frames made by pandas, polars, pyarrow and GeoPandas give the plain array's answer."""

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import csv, feather, parquet

import kcjax

POINTS = np.random.default_rng(0).uniform([50, 5], [55, 15], (40, 2)).round(6)
NAMES = [f"{number:03}" for number in range(len(POINTS))]
PLAIN = {"name": [f"p{own}" for own in NAMES], "x": POINTS[:, 0], "y": POINTS[:, 1]}
VECTORS = {"name": PLAIN["name"], "v": POINTS.tolist()}
WRITERS = {
    "pandas csv": lambda: pd.DataFrame(PLAIN).to_csv("file"),
    "pandas parquet": lambda: pd.DataFrame(PLAIN).iloc[::-1].to_parquet("file"),
    "pandas vectors": lambda: pd.DataFrame(VECTORS).to_parquet("file"),
    "pandas feather": lambda: pd.DataFrame(VECTORS).to_feather("file"),
    "polars csv": lambda: pl.DataFrame(PLAIN).write_csv("file"),
    "polars vectors": lambda: pl.DataFrame(VECTORS).write_parquet("file"),
    "polars array": lambda: pl.DataFrame(VECTORS | {"v": POINTS}).write_ipc("file"),
    "polars stream": lambda: pl.DataFrame(VECTORS).write_ipc_stream("file"),
    "pyarrow csv": lambda: csv.write_csv(pa.table(PLAIN), "file"),
    "pyarrow groups": lambda: parquet.write_table(pa.table(VECTORS), "file", row_group_size=7),
    "pyarrow feather": lambda: feather.write_feather(pa.table(PLAIN), "file", chunksize=7),
}


def layer(crs):
    points = gpd.points_from_xy(POINTS[:, 1], POINTS[:, 0])
    return gpd.GeoDataFrame({"name": NAMES, "riders": 7}, geometry=points, crs=4326).to_crs(crs)


def array_radius(frame):
    if frame.crs.is_geographic:
        return kcjax.solve(POINTS, 3, metric="haversine").radius
    return kcjax.solve(frame.get_coordinates().to_numpy(), 3).radius


@pytest.mark.parametrize("writer", WRITERS)
def test_tables(kcenter, writer):
    WRITERS[writer]()
    stored = kcenter("solve file -k 3 --json")
    assert stored["radius"] == kcjax.solve(POINTS, 3).radius
    assert set(stored["center_ids"]) < set(PLAIN["name"])


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_frames(make):
    result = kcjax.solve(make({"lng": POINTS[:, 1], "lat": POINTS[:, 0]}), 3, metric="haversine")
    assert result.radius == kcjax.solve(POINTS, 3, metric="haversine").radius
    assert kcjax.solve(make({"v": VECTORS["v"]}), 3).radius == kcjax.solve(POINTS, 3).radius


@pytest.mark.parametrize("write", ["write_csv", "write_parquet"])
def test_pairs(kcenter, write):
    rows, sites = np.divmod(np.arange(POINTS.size), 2)
    table = pl.DataFrame({"cost": POINTS.ravel(), "to": sites, "from": np.array(NAMES)[rows]})
    getattr(table, write)("file")
    radius = kcenter("solve file -k 1 --pairs from,to,cost --json")["radius"]
    assert radius == kcjax.solve(POINTS, 1, metric="precomputed").radius


@pytest.mark.parametrize("crs", [4326, 25832])
@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp", "parquet"])
def test_layers_there_and_back(kcenter, ending, crs):
    frame = layer(crs)
    (frame.to_parquet if ending == "parquet" else frame.to_file)(f"in.{ending}")
    stored = kcenter(f"solve in.{ending} -k 3 --json --output-geo out.geojson --labels l.csv")
    assert stored["radius"] == pytest.approx(array_radius(frame), rel=1e-12)

    back = gpd.read_file("out.geojson")
    rows, centers = (back[back["role"] == role] for role in ("row", "center"))
    assert back.crs == frame.crs
    assert list(rows["name"]) == NAMES
    assert list(rows["label"]) == list(pd.read_csv("l.csv")["label"])
    assert list(centers["name"]) == stored["center_ids"]
    assert np.allclose(rows.get_coordinates(), frame.get_coordinates(), rtol=1e-14)


@pytest.mark.parametrize("crs", [4326, 25832])
def test_geodataframes(crs):
    frame = layer(crs)
    result = kcjax.solve(frame, 3)
    assert result.radius == array_radius(frame)
    assert result.predict(frame.iloc[result.center_indices]).tolist() == [0, 1, 2]
    kcjax.verify(frame, result)
