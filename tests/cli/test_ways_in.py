"""Inputs that were once misread in silence, or refused with advice that did not fit."""

import gzip
import json
import struct
import uuid
import warnings
from datetime import timedelta
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely
from pyproj import CRS
from scipy import sparse

import kcjax
import kcref

D = [[0, 700, 900], [700, 0, 400], [900, 400, 0]]
PLY = "ply / format ascii 1.0 / "
XYZ = "property float x / property float y / property float z / "
FACE = "element face 1 / property list uchar int vertex_indices / "


def layer(longitudes, **columns):
    return gpd.GeoDataFrame(
        columns, geometry=gpd.points_from_xy(longitudes, [48] * len(longitudes)), crs=4326
    )


def routes(origin="originIndex", destination="destinationIndex", **more):
    cells = [(a, b, cost) for a, row in enumerate(D) for b, cost in enumerate(row)]
    return json.dumps(
        [{origin: a, destination: b, "distanceMeters": cost} | more for a, b, cost in cells]
    )


RADII = {
    "a list in a cell": (
        'text,n,embedding / a,5,"[1.0, 0.0]" / b,6,"[0.8, 0.6]" / c,90,"[0.0, 1.0]"',
        "--metric cosine",
        0.4,
    ),
    "JSON lines": (
        '{"n": 5, "v": [1.0, 0.0]} / {"n": 6, "v": [0.8, 0.6]} / {"n": 90, "v": [0.0, 1.0]}',
        "--metric cosine",
        0.4,
    ),
    "a place in a cell": (
        'name,at,size,year / a,"70.0, -90.0",5,2 / b,"71.0, -90.0",40,9 / c,"72.0, -90.0",7,3',
        "--metric haversine",
        111.195,
    ),
    "PHYLIP": ("4 / g1 / g2 .01 / g3 .1 .09 / g4 .12 .11 .02", "-k 2", 0.02),
    "PHYLIP with no count": ("g1 / g2 .01 / g3 .1 .09 / g4 .12 .11 .02", "-k 2", 0.02),
    "EWKT": (
        "name,geom / a,SRID=3857;POINT(0 8399738) / b,SRID=3857;POINT(10000 8399738)",
        "",
        4994.4,
    ),
    "Routes with no duration": (routes(condition="ROUTE_EXISTS"), "", 700),
    "Routes in snake case": (routes("origin_index", "destination_index"), "", 700),
    "GraphHopper": (json.dumps({"times": D}), "", 700),
    "OSRM below 0": (json.dumps({"distances": [[-8.7, 700], [700, 0]]}), "", 700),
    "OBJ": ("v 0 0 0 / v 0.1 0 0 / v 0 0.1 0 / f 1 2 3", "", 0.1),
    "OFF": ("OFF / 3 1 0 / 0 0 0 / 0.1 0 0 / 0 0.1 0 / 3 0 1 2", "", 0.1),
    "STL": (
        "solid / facet normal 0 0 1 / outer loop / vertex 0 0 0 / vertex 1 0 0 / vertex 0 1 0 / "
        "endloop / endfacet / endsolid",
        "",
        1,
    ),
    "GeoJSON's EPSG": (
        '{"type": "MultiPoint", "crs": {"type": "EPSG", "properties": {"code": 3857}}, '
        '"coordinates": [[0, 8399738], [10000, 8399738]]}',
        "",
        4994.4,
    ),
    "PTS": ("3 / 0 0 0 / 1 0 0 / 2 0 0", "", 1),
    "PLY with faces first": (
        f"{PLY}{FACE}element vertex 2 / {XYZ}end_header / 3 0 1 1 / 0 0 0 / 0 0 2",
        "",
        2,
    ),
    "PLY with lists": (
        f"{PLY}element vertex 2 / property list uchar int a / {XYZ}"
        "end_header / 1 7 0 0 0 / 0 0 0 2",
        "",
        2,
    ),
    "an old PCD": ("# made by hand / COLUMNS x y z / POINTS 2 / DATA ascii / 0 0 0 / 0 0 2", "", 2),
    "days": ("a,b,t / x,s,P0D / y,s,P1D", "--pairs a,b,t", 86400),
    "times in JSON": ('[{"a": "x", "b": "s", "t": "PT2M"}]', "--pairs a,b,t", 120),
    "FPS": ("#FPS1 / #num_bits=8 / 0f\tm1 / 1e\tm2 / 3c\tm3", "", 0.4),
    "bit strings": ("11110000 / 01111000 / 00111100", "--metric tanimoto", 0.4),
}
SAID = {
    "colours": ("x,y,z,red,green,blue / 0,0,0,1,2,3 / 1,0,0,9,9,9", "", "red, green, blue counted"),
    "a class": ("a,b,label / 0,0,1 / 1,0,2", "", "label counted"),
    "each pair once": (
        "a,b,km / A,B,1 / A,C,10 / B,C,9",
        "-k 2 --pairs a,b,km",
        "one direction only",
    ),
    "similarities": (
        ",a,b,c / a,1,0.9,0.1 / b,0.9,1,0.2 / c,0.1,0.2,1",
        "--metric precomputed",
        "similarities",
    ),
    "two spellings": ("a,b,t / x 1,s,2 / x\u00a01,t,3", "-k 2 --pairs a,b,t", "only in spaces"),
    "no route": ("a,b,t / x,s,2147483647 / y,s,3", "--pairs a,b,t", "--missing 2147483647"),
}
REFUSED = {
    "a failed route": (routes(status={"code": 3, "message": "quota"}), "failed on the pair"),
    "two replies": (json.dumps({"durations": D}) * 2, "2 replies"),
    "a damaged LAS": ("LASF\0\0", "no readable LAS"),
    "E57": ("ASTM-E57", "pdal translate"),
}


def lines(text):
    return text.replace(" / ", "\n") + "\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
@pytest.mark.parametrize("case", RADII)
def test_a_known_format_gives_its_radius(kcenter, case, pack):
    text, flags, radius = RADII[case]
    found = kcenter(
        f"solve data -k 1 {flags} --json --output r.json", data=pack(lines(text).encode())
    )
    assert found["radius"] == pytest.approx(radius, 1e-5)
    assert "Verified" in kcenter("verify data r.json")


@pytest.mark.parametrize("case", SAID)
def test_a_guess_is_said(kcenter, case):
    text, flags, words = SAID[case]
    assert words in kcenter(f"solve data -k 1 {flags}", data=lines(text)).partition("Warning:")[2]


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_its_cause(kcenter, case):
    text, words = REFUSED[case]
    assert words in kcenter("solve data -k 1", 2, data=text)


def test_only_the_cost_is_a_time(kcenter):
    data = lines("from,to,leaves,minutes / a,PT16H,08:00:00,12 / b,PT16H,08:00:00,30")
    said = kcenter("solve data -k 1 --pairs from,to,minutes", data=data)
    assert "PT16H" in said
    assert "seconds" not in said


def test_a_shape_is_no_id(kcenter):
    data = lines(
        'x,y,area / 0,0,"POLYGON ((0 0, 1 0, 1 1, 0 0))" / 3,4,"POLYGON ((0 0, 2 0, 2 2, 0 0))"'
    )
    assert "center_ids" not in kcenter("solve data -k 1 --json", data=data)


def test_a_binary_ply_may_have_its_faces_first(kcenter):
    header = lines(f"{PLY}{FACE}element vertex 2 / {XYZ}end_header").replace(
        "ascii", "binary_big_endian"
    )
    data = header.encode() + struct.pack(">B3i6f", 3, 0, 1, 1, 0, 0, 0, 0, 0, 2)
    assert kcenter("solve data -k 1 --json", data=data)["radius"] == 2


def test_folders_of_csv_files_and_of_arrow_streams(kcenter):
    for folder in ("times", "saved"):
        Path(folder).mkdir()
    files = {"times/from_1.csv": "a,b,t\n1,s,5", "times/from_2.csv": "a,b,t\n2,s,9\n"}
    assert kcenter("solve times -k 1 --pairs a,b,t --json", **files)["radius"] == 9
    table = pa.table({"x": [0.0, 1, 2]})
    with pa.ipc.new_stream("saved/data-0.arrow", table.schema) as stream:
        stream.write_table(table)
    assert kcenter("solve saved -k 1 --json", **{"saved/state.json": "{}"})["radius"] == 1


def test_shards_in_two_projections_are_brought_to_one(kcenter):
    whole = layer([11.8, 11.9, 12.1, 12.2])
    shards = [whole[:2].to_crs(32632), whole[2:].to_crs(32633)]
    Path("zones").mkdir()
    for number, shard in enumerate(shards):
        shard.to_parquet(f"zones/{number}.parquet")
    radii = [kcjax.solve(X, 1).radius for X in (shards, "zones")]
    assert [*radii, kcenter("solve zones -k 1 --json")["radius"]] == pytest.approx(
        [22392] * 3, 1e-4
    )


def test_later_rows_are_brought_to_the_crs_of_the_result():
    towns = layer([14, 14.1, 16, 16.1])
    result = kcref.Result.from_dict(kcjax.solve(towns.to_crs(32633), 2).to_dict())
    assert result.predict(towns).tolist() == [0, 0, 1, 1]
    assert result.summary(towns).rows.tolist() == [2, 2]


def test_the_estimator_reads_places_as_solve_does():
    towns = layer([14, 14.1, 16, 16.1])
    assert kcjax.KCenter(1).fit(towns).result_.radius == pytest.approx(148.80, 1e-4)
    frame = pd.DataFrame({"lon": [10, 10.1, 60, 60.1], "lat": [55, 55, 5, 5]})
    model = kcjax.KCenter(2, metric="haversine").fit(frame)
    assert model.cluster_centers_[:, 1].tolist() == [55, 5]
    with warnings.catch_warnings(action="ignore"):
        assert model.predict(frame.to_numpy()).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_geoarrow_gives_the_places(kcenter, encoding):
    towns = layer([14, 14.1, 16, 16.1], beds=[1, 2, 3, 4])
    pq.write_table(pa.table(towns.to_arrow(geometry_encoding=encoding)), "towns.parquet")
    assert kcenter("solve towns.parquet -k 1 --json")["radius"] == pytest.approx(148.80, 1e-4)


def test_an_index_and_a_null_are_no_coordinates(tmp_path):
    pd.DataFrame({"a": [0.0, 1, 2]}, index=[5, 700, 9000]).to_parquet(
        path := tmp_path / "t.parquet"
    )
    assert [
        kcjax.solve(X, 1).radius for X in (path, pq.read_table(path), pl.read_parquet(path))
    ] == [1] * 3
    with pytest.raises(ValueError, match="row 1"):
        kcjax.solve(pa.Table.from_pandas(pd.DataFrame({"n": pd.Categorical([1, None, 3, 50])})), 1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: kcjax.solve(
                kcjax.from_pairs(list("AABBCC"), list("BCACAB"), [1, 10, 1, 9, 10, 9]), 2
            ),
            "serve itself",
        ),
        (
            lambda: kcref.solve([[0, 0, 0], [1, 0, 0], [10, 9, 0]], 1, metric="precomputed"),
            "One triangle",
        ),
        (lambda: kcref.solve(pd.DataFrame({"a": [0, 1], "label": [1, 7]}), 1), "label counted"),
        (
            lambda: kcref.solve(gpd.GeoSeries.from_xy([0, 0], [0, 0], [0, 9], crs=4979), 1),
            "have a Z",
        ),
        (
            lambda: kcref.solve(gpd.GeoSeries.from_xy([0, 1], [0, 0], crs="IAU_2015:49900"), 1),
            "not of the Earth",
        ),
    ],
)
def test_python_has_the_doubts_of_the_command(make, words):
    with pytest.warns(UserWarning, match=words):
        make()


def test_sparse_features_and_bit_strings(package):
    X = sparse.csr_array([[1, 0], [0.8, 0.6], [0, 1]])
    result = package.solve(X, 1, metric="cosine")
    assert result.radius == pytest.approx(0.4)
    kcref.verify(X, result)
    wide = sparse.random_array((60, 3000), density=0.01, rng=0) - sparse.eye_array(60, 3000)
    radii = [
        package.solve(rows, 3, metric="euclidean", method="cover").radius
        for rows in (wide, wide.toarray())
    ]
    assert radii[0] == radii[1]
    bits = [np.binary_repr(0b11110000 >> n, 8) * 64 for n in range(3)]
    assert package.solve(bits, 1, metric="tanimoto").radius == pytest.approx(0.4)


def test_other_advice_fits_its_input():
    with pytest.raises(ValueError, match=r"squareform.*tril_indices"):
        kcjax.solve([1, 3, 2, 9, 8, 6], 1, metric="precomputed")
    with pytest.raises(ValueError, match="count"):
        kcjax.solve([[2, 1, 0], [1, 1, 0], [0, 1, 1]], 1, metric="tanimoto")


def test_a_time_of_over_a_day_in_a_workbook(kcenter):
    book = openpyxl.Workbook()
    for row in (["a", "b", "t"], ["x", "s", timedelta(hours=25)], ["y", "s", timedelta(hours=1)]):
        book.active.append(row)
    book.save("t.xlsx")
    assert kcenter("solve t.xlsx -k 1 --pairs a,b,t --json")["radius"] == 90_000


@pytest.mark.parametrize("join", [shapely.Polygon, lambda one: shapely.MultiPolygon([one])])
@pytest.mark.parametrize("interleaved", [True, False])
def test_geoarrow_polygons(kcenter, join, interleaved):
    squares = [join(shapely.box(x, 5e6, x + 2, 5e6 + 2)) for x in (5e5, 5e5 + 10)]
    table = gpd.GeoDataFrame(geometry=squares, crs=32632).to_arrow(
        geometry_encoding="geoarrow", interleaved=interleaved
    )
    pq.write_table(pa.table(table), "areas.parquet")
    assert kcenter("solve areas.parquet -k 1 --json")["radius"] == 10


def test_a_geopackage_may_have_curves_and_names_its_rows_by_key(kcenter):
    def circle(x):
        corners = [x - 1, 5e6, x + 1, 5e6, x - 1, 5e6]
        return struct.pack("<BIIBII6d", 1, 10, 1, 1, 8, 3, *corners)

    table = pa.table({"fid": [70, 80, 90], "shape": [circle(5e5 + x) for x in (0, 10, 20)]})
    pyogrio.write_arrow(
        table, "t.gpkg", geometry_name="shape", geometry_type="Unknown", crs="EPSG:32632"
    )
    found = kcenter("solve t.gpkg -k 1 --id-column fid --json")
    assert (found["radius"], found["center_ids"]) == (pytest.approx(10), ["80"])


def test_a_uuid_names_its_row(kcenter):
    ids = [uuid.UUID(int=n) for n in range(3)]
    pq.write_table(pa.table({"key": pa.array(ids, pa.uuid()), "x": [0.0, 1, 2]}), "t.parquet")
    assert kcenter("solve t.parquet -k 1 --json")["center_ids"] == [str(ids[1])]


def test_parquet_s_own_geometry(kcenter):
    class Wkb(pa.ExtensionType):
        def __arrow_ext_serialize__(self):
            return b"{}"

        @classmethod
        def __arrow_ext_deserialize__(cls, storage, serialized):
            return cls(storage, "geoarrow.wkb")

    shapes = Wkb(pa.binary(), "geoarrow.wkb").wrap_array(
        pa.array(layer([14, 14.1, 16, 16.1]).geometry.to_wkb(), pa.binary())
    )
    pq.write_table(pa.table({"beds": [1, 2, 3, 4], "at": shapes}), "t.parquet", store_schema=False)
    assert "Geometry" in str(pq.ParquetFile("t.parquet").schema)
    assert kcenter("solve t.parquet -k 1 --json")["radius"] == pytest.approx(148.80, 1e-4)


@pytest.mark.parametrize("name", ["t.csv", "t.geojson", "t.gpkg", "t.parquet"])
def test_a_height_is_not_dropped_in_silence(tmp_path, name):
    towns = gpd.GeoDataFrame(geometry=gpd.points_from_xy([0, 1], [0, 0], [0, 9]), crs=4326)
    writers = {
        ".csv": towns.to_csv,
        ".parquet": lambda path: towns.to_parquet(path, geometry_encoding="geoarrow"),
    }
    writers.get((path := tmp_path / name).suffix, towns.to_file)(path)
    with pytest.warns(UserWarning, match="have a Z"):
        kcjax.solve(path, 1, metric="haversine")


def test_a_projection_on_a_crs84_base_is_no_degrees():
    wkt = CRS(32632).to_wkt().replace('ID["EPSG",4326]', 'ID["OGC","CRS84"]')
    wkt = wkt.replace(',ID["EPSG",32632]', "")
    assert "CRS84" in wkt
    assert kcref.solve(gpd.GeoSeries.from_xy([5e5, 5e5 + 9], [5e6] * 2, crs=wkt), 1).radius == 9


def test_python_is_advised_in_its_own_keywords(tmp_path):
    (path := tmp_path / "t.csv").write_text(lines("a,id / 0,5 / ,6 / 2,90 / 4,7"))
    with pytest.raises(ValueError, match=r"open_rows\(path, drop_missing=True\)"):
        kcjax.solve(path, 1)
    rows = kcjax.open_rows(path, drop_missing=True, columns=["a"])
    with pytest.warns(UserWarning, match="1 incomplete rows were left out"):
        assert kcjax.solve(rows, 1).radius == 2
    with pytest.raises(TypeError, match="files only"):
        kcjax.open_rows([[1.0]], columns="a")


def test_a_shard_may_be_empty(tmp_path):
    frame = pd.DataFrame({"name": ["a", "b", "c"], "x": [0.0, 1, 2]})
    paths = [tmp_path / f"{count}.parquet" for count in (0, 3)]
    for path in paths:
        frame[: int(path.stem)].to_parquet(path)
    assert [kcjax.solve(X, 1).radius for X in (paths, paths[::-1], tmp_path)] == [1] * 3
