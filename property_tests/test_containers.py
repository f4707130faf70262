"""One problem, in every container and format, gives one answer to every way in."""

import contextlib
import gzip
import io
import json
import tempfile
import warnings
from pathlib import Path

import geopandas as gpd
import laspy
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import kcjax
import kcref
from kcjax.cli.main import main

few = settings(max_examples=max(3, settings.default.max_examples // 7))
# Eighths are exact in every format.
cells = st.integers(1, 400).map(lambda n: n / 8)


def tables(columns):
    row = st.tuples(*[cells] * columns)
    return st.lists(row, min_size=5, max_size=9, unique=True).map(np.array)


def saved(folder, writers):
    """A writer takes the path, or is the content."""
    for name, writer in writers.items():
        path = Path(folder) / name
        if callable(writer):
            writer(path)
        else:
            path.write_bytes(writer.encode() if isinstance(writer, str) else writer)
    return {name: Path(folder) / name for name in writers}


def in_shards(write, ending):
    def writer(path):
        path.mkdir()
        write(slice(2), path / f"part-2.{ending}")
        write(slice(2, None), path / f"part-10.{ending}")

    return writer


def lines(X, start=""):
    return "".join(f"{start}{' '.join(map(str, row))}\n" for row in X)


def findings(messages):
    """The advice that follows differs: a flag, a keyword, or a change to a frame."""
    return {str(message).split(". ")[0] for message in messages}


def by_command(path, metric, flags):
    given = [f"--{name}={value}" for name, value in (flags | {"metric": metric}).items() if value]
    with (
        contextlib.redirect_stdout(out := io.StringIO()),
        contextlib.redirect_stderr(err := io.StringIO()),
    ):
        assert main(["solve", str(path), "-k2", "--json", *given]) == 0, err.getvalue()
    said = (line.partition("arning: ")[2] for line in err.getvalue().splitlines())
    return json.loads(out.getvalue())["radius"], findings(filter(None, said))


def in_python(solve, X, keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = solve(X, 2, **keywords)
    return result.radius, findings(w.message for w in caught if w.category is UserWarning)


def fitted(X, k, **keywords):
    return kcjax.KCenter(k, **keywords).fit(X).result_


def assert_one_answer(reference, containers, metric=None, doubts=0, **flags):
    keywords = {"metric": metric} if metric else {}
    radius, said = in_python(kcref.solve, reference, keywords)
    assert len(said) == doubts
    with warnings.catch_warnings(action="ignore"):
        result = kcref.solve(reference, 2, **keywords)
    for name, container in containers.items():
        is_file = isinstance(container, Path)
        X = kcjax.open_rows(container, **(flags if is_file else {}))
        answers = [in_python(kcref.solve, X, keywords)]
        answers += [
            in_python(f, X if flags else container, keywords) for f in (kcjax.solve, fitted)
        ]
        answers += [by_command(container, metric, flags)] if is_file else []
        assert answers == [(pytest.approx(radius), said)] * len(answers), name
        with warnings.catch_warnings(action="ignore"):
            assert result.summary(X).radii.max() == pytest.approx(radius), name
            assert (
                result.summary(X).rows.tolist() == np.bincount(result.predict(X), None, 2).tolist()
            )


@pytest.mark.parametrize(
    ("names", "metric", "doubts"),
    [
        ("a b c", "manhattan", 0),
        ("a b label", None, 1),
        ("store_id a b", None, 1),
        ("lon size lat", None, 1),
        ("lon size lat", "haversine", 0),
    ],
)
@few
@given(tables(3))
def test_a_table_with_names(names, metric, doubts, X):
    frame = pd.DataFrame(X, columns=names.split())
    text = frame.to_csv(index=False)
    writers = {
        "t.csv": text,
        "t.gz": gzip.compress(text.encode()),
        "german.csv": frame.to_csv(index=False, sep=";", decimal=",", float_format="%.4f"),
        "wide.txt": text.replace(",", "\t").encode("utf-16"),
        "t.xlsx": lambda path: frame.to_excel(path, index=False),
        "t.parquet": frame.set_axis(frame.index * 7 + 100).to_parquet,
        "t.arrow": frame.to_feather,
        "parquets": in_shards(lambda part, path: frame[part].to_parquet(path), "parquet"),
        "csvs": in_shards(lambda part, path: frame[part].to_csv(path, index=False), "csv"),
    }
    frames = {"pandas": frame, "polars": pl.from_pandas(frame), "arrow": pa.table(frame)}
    with tempfile.TemporaryDirectory() as folder:
        assert_one_answer(frame, frames | saved(folder, writers), metric, doubts)


@few
@given(tables(3))
def test_a_cloud_of_points(X):
    def scan(path):
        cloud = laspy.create()
        cloud.header.scales = [0.125] * 3
        cloud.x, cloud.y, cloud.z = X.T
        cloud.write(path)

    count, mesh = len(X), trimesh.Trimesh(X, [[0, 1, 2]], process=False)
    writers = {
        "t.npy": lambda path: np.save(path, X),
        "t.npz": lambda path: np.savez(path, X),
        "npys": in_shards(lambda part, path: np.save(path, X[part]), "npy"),
        "t.xyz": lines(X),
        "t.pts": f"{count}\n{lines(X)}",
        "t.obj": lines(X, "v ") + "f 1 2 3\n",
        "t.pcd": f"VERSION 0.7\nFIELDS x y z\nPOINTS {count}\nDATA ascii\n{lines(X)}",
        "t.jsonl": "".join(json.dumps({"v": row}) + "\n" for row in X.tolist()),
        "lists.parquet": pd.DataFrame({"v": X.tolist()}).to_parquet,
        **{f"t.{kind}": mesh.export for kind in ("ply", "off", "glb")},
        **dict.fromkeys(["t.las", "t.laz"], scan),
    }
    arrays = {"list": X.tolist(), "float32": X.astype("f4"), "sparse": sparse.csr_array(X)}
    with tempfile.TemporaryDirectory() as folder:
        assert_one_answer(X, arrays | saved(folder, writers), "euclidean")


@pytest.mark.parametrize("crs", [4326, 32632])
@few
@given(tables(2))
def test_places(crs, X):
    layer = gpd.GeoDataFrame(
        {"beds": range(len(X))}, geometry=gpd.points_from_xy(*(X / 50 + [9, 48]).T), crs=4326
    ).to_crs(crs)
    shapes = layer.geometry.to_wkt(rounding_precision=-1)
    writers = {
        **dict.fromkeys(["t.gpkg", "t.shp", "t.geojson"], layer.to_file),
        "t.parquet": layer.to_parquet,
        "geoarrow.parquet": lambda path: layer.to_parquet(path, geometry_encoding="geoarrow"),
        "t.csv": pd.DataFrame({"at": f"SRID={crs};" + shapes}).to_csv(index=False),
    }
    with tempfile.TemporaryDirectory() as folder:
        assert_one_answer(layer, {"series": layer.geometry} | saved(folder, writers))


@pytest.mark.parametrize("far", [60, 2**31 - 1])
@few
@given(tables(2))
def test_distances(far, X):
    D = np.abs(X[:, None] - X).sum(axis=2)
    D[0, 1] = D[1, 0] = far
    ids = [f"s{n}" for n in range(len(X))]
    frame, doubts = pd.DataFrame(D, ids, ids), int(far > 60)
    writers = {
        "t.csv": frame.to_csv,
        "triangle.csv": frame.where(np.tri(len(D), dtype=bool)).to_csv,
        "t.xlsx": frame.to_excel,
        "t.parquet": frame.to_parquet,
        "times.parquet": (frame * 1e6).astype("m8[us]").to_parquet,
        "t.npy": lambda path: np.save(path, D),
        "osrm.json": json.dumps({"durations": D.tolist()}),
        "square.phy": f"{len(D)}\n" + lines([name, *row] for name, row in zip(ids, D, strict=True)),
    }
    long = frame.stack().rename_axis(["a", "b"]).reset_index(name="t")
    lists = {"long.csv": long.to_csv(index=False), "long.parquet": long.to_parquet}
    lists["long.json"] = long.to_json(orient="records")
    held = {"frame": frame, "pairs": kcjax.from_pairs(long.a, long.b, long.t)}
    with tempfile.TemporaryDirectory() as folder:
        assert_one_answer(D, held | saved(folder, writers), "precomputed", doubts)
        assert_one_answer(D, saved(folder, lists), "precomputed", doubts, pairs="a,b,t")
