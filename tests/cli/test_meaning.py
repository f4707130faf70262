"""Files and maps mean what they say, to the command and to Python."""

import json
import shutil
import struct
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

import kcjax

CASES = Path(__file__).parent.parent / "cases"
PAIRS = "-k2 --pairs origin_id,destination_id,total_cost"


@pytest.fixture(autouse=True)
def cases(tmp_path):
    shutil.copytree(CASES, tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("line", "radius", "said"),
    [
        ("sector.csv -k2 --metric precomputed", 24.2, "sector as the rows' ids"),
        ("spectra_ids.csv -k3 --columns 2-21", 0.2441, "1100, 1102"),
        ("mercator.gpkg -k3", 166_300, "on the ground"),
        ("mercator.gpkg -k3 --metric euclidean", 340_326, "euclidean"),
        ("utm.gpkg -k3 --sites depots_latlon.csv", 209_000, "sites"),
        ("spanish.csv -k3 --metric haversine", 166.3, "latitud, longitud"),
        ("qgis_xy.csv -k3 --metric haversine", 166.3, "Took Y as latitude"),
        (f"pairs_table.gpkg {PAIRS}", 24.2, "pairs"),
        (f"pairs_lines.gpkg {PAIRS}", 24.2, "pairs"),
        ("durations.csv -k2 --pairs 1,2,3", 1452, "seconds"),
        ("durations.xlsx -k2 --metric precomputed", 1452, "seconds"),
        ("merged.xlsx -k2 --metric precomputed", 24.2, "Population is no site"),
        ("matrix_pop.csv -k2 --metric precomputed", 24.2, "population is no site"),
        ("valhalla.json -k2", 1452, "seconds"),
        ("google.json -k2", 1452, "seconds"),
        *(
            (f"{name} -k2", 2.43862, "3 columns")
            for name in ("cloud.ply", "binary.ply", "cloud.pcd", "emb.npz")
        ),
    ],
)
def test_the_right_radius(kcenter, line, radius, said):
    assert said in kcenter(f"solve {line} --output r.json")
    assert kcjax.Result.load("r.json").radius == pytest.approx(radius, rel=3e-3)
    assert "they are optimal" in kcenter(f"verify {line.split()[0]} r.json")


def test_doubts_are_said(kcenter):
    assert "poblacion counted as coordinates" in kcenter("solve spanish_pop.csv -k3")
    assert "--metric haversine" in kcenter("solve latlon.csv --radius 100")
    assert "latitude, longitude" in kcenter("solve isochrones.csv -k2")
    refusal = kcenter("solve island.json -k2", 2)
    assert all(own in refusal for own in ("row 2", "row 7", "--outliers 2"))


def test_a_radius_on_a_distorted_map_is_in_its_unit(kcenter):
    assert kcenter("solve mercator.gpkg --radius 100000 --json")["objective"] == 8
    with pytest.warns(UserWarning, match="on the ground"):
        result = kcjax.min_centers(layer := gpd.read_file("mercator.gpkg"), 100_000)
    assert (result.objective, result.radius_limit) == (8, 100_000)
    assert result.summary(layer).radii.max() == pytest.approx(result.radius)
    kcjax.verify(layer, kcjax.Result.from_dict(result.to_dict()))


@pytest.mark.parametrize("crs", [4326, 4805, 4807, 3857, 32632])
def test_the_map_output_lies_on_its_input(kcenter, crs):
    gpd.read_file("utm.gpkg").to_crs(crs).to_file("own.gpkg")
    kcenter("solve own.gpkg -k3 --sites mercator.gpkg --output-geo out.geojson")
    out, layer = (gpd.read_file(own).to_crs(32632) for own in ("out.geojson", "own.gpkg"))
    assert out[out.role == "row"].distance(layer, align=False).max() < 1
    assert layer.union_all().distance(out[out.role == "center"].geometry.values).max() < 20


def test_polygons_become_points(kcenter):
    layer = gpd.read_file(CASES / "utm.gpkg")
    areas = layer.set_geometry(layer.buffer(50))
    areas.to_file("areas.gpkg")
    areas.to_file("areas.geojson")
    with pytest.warns(UserWarning, match="point inside"):
        radius = kcjax.solve(areas, 3).radius
    assert radius == pytest.approx(kcjax.solve(layer, 3).radius, rel=1e-3)
    for name in ("areas.gpkg", "areas.geojson"):
        assert kcenter(f"solve {name} -k3 --json")["radius"] == pytest.approx(radius)


def test_awkward_layers_and_tables_are_read(kcenter, tmp_path):
    layer = gpd.read_file("utm.gpkg").assign(name=lambda own: "Tromsø " + own.index.astype(str))
    layer.to_file("latin.shp", encoding="latin1")
    Path("latin.cpg").unlink()
    for folder in ("!maps", "a;b"):
        (tmp_path / folder).mkdir()
        for path in tmp_path.glob("latin.*"):
            shutil.copy(path, folder)
        assert "Tromsø" in kcenter(f"solve '{folder}/latin.shp' -k2")
    coded = json.dumps(json.loads(layer.to_crs(4326).to_json()) | {"code": 200})
    assert "2 centers" in kcenter("solve coded -k2", coded=coded)
    pl.DataFrame(
        {"name": list("abc"), "x": [0, 1, 5]}, {"name": pl.Categorical, "x": float}
    ).write_ipc("t.arrow")
    assert kcenter("solve t.arrow -k2 --json")["center_ids"][-1] == "c"
    np.savez("two.npz", a=np.eye(3), b=np.eye(2))
    assert "--array" in kcenter("solve two.npz -k1", 2)
    assert "2 rows" in kcenter("solve two.npz -k1 --array b")


def test_pairs_in_json_and_googles_routes(kcenter):
    records = [{"a": "r", "b": site, "c": cost} for site, cost in [("N", 5), ("S", 3)]]
    assert kcenter("solve p -k1 --pairs a,b,c --json", p=json.dumps(records))["radius"] == 3
    routes = [
        {"condition": "ROUTE_NOT_FOUND"},
        {"destinationIndex": 1, "duration": "7s", "condition": "ROUTE_EXISTS"},
    ]
    assert kcenter("solve g -k1 --json", g=json.dumps(routes))["radius"] == 7


def test_a_clouds_colours_are_no_coordinates(kcenter):
    head = "VERSION .7\nFIELDS x y z rgb\nSIZE 4 4 4 4\nTYPE F F F U\nPOINTS 2\nDATA binary{}\n"
    plain = struct.pack("<fffIfffI", 0, 0, 0, 9, 3, 0, 0, 77)
    assert kcenter("solve c -k1 --json", c=head.format("").encode() + plain)["radius"] == 3
    # Nine literal bytes, a copy of 23 from one back.
    packed = b"\x08" + struct.pack("<ff", 0, 3) + b"\0\xe0\x0e\0"
    content = head.format("_compressed").encode() + struct.pack("<II", len(packed), 32) + packed
    assert kcenter("solve c -k1 --json", c=content)["radius"] == 3
    assert "ends after" in kcenter("solve c -k1", 2, c=head.format("").encode() + plain[:20])


def test_a_series_is_matched_by_label(package):
    matrix, people = (
        pd.read_csv(CASES / f"{own}.csv", index_col=0) for own in ("matrix", "people")
    )
    keywords = {"metric": "precomputed", "demand": people["people"]}
    assert package.max_coverage(matrix, 2, 15, **keywords).objective == 6566
    rooms = pd.Series([0, 0, 0, 1e9, 1e9], matrix.columns[::-1])
    assert package.solve(matrix, 2, capacity=rooms, **keywords).center_indices.tolist() == [0, 1]
    with pytest.raises(ValueError, match="lacks 'Ward L'"):
        package.solve(matrix, 2, metric="precomputed", weights=people["people"][1:])


def test_python_has_the_commands_doubts(package):
    for X, metric, doubt in [
        (pd.read_csv(CASES / "sector.csv"), "precomputed", "sector counted as a site"),
        (pd.read_csv(CASES / "latlon.csv", index_col=0), "euclidean", "haversine"),
        (kneighbors_graph([[0], [2], [4], [30]], 3, mode="distance"), "precomputed", "diagonal"),
    ]:
        with pytest.warns(UserWarning, match=doubt):
            package.solve(X, 2, metric=metric)
    with pytest.raises(ValueError, match="To mark no route"):
        kcjax.from_pairs(["a"], ["b"], [np.nan])


def test_stored_zeros_of_a_diagonal_matrix_are_routes(package):
    X = sparse.dia_array(([[0.0, 0, 0], [5, 5, 5]], [0, 1]), (3, 3))
    assert package.solve(X, 3, metric="precomputed").radius == 0
