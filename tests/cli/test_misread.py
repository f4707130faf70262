"""Inputs that are easy to misread: each gives its right value, or says what to do."""

import gzip
import io
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

import kcjax
import kcref

MATRIX = "--metric precomputed"
ONE_DEGREE_AT_60 = pytest.approx(55.597, abs=1e-3)
both = pytest.mark.parametrize("solve", [kcref.solve, kcjax.solve], ids=["kcref", "kcjax"])


@pytest.fixture(autouse=True)
def _cases(tmp_path):
    shutil.copytree(Path(__file__).parent / "cases", tmp_path, dirs_exist_ok=True)


def answer(kcenter, line, **files):
    stored = kcenter(f"solve {line} --json --output out.json", **files)
    assert stored["status"] == "optimal"
    assert "Verified" in kcenter(f"verify {line.split()[0]} out.json")
    return stored["radius"], stored.get("center_ids")


def warnings_in(said):
    """They stand between the radius and the proof."""
    lines = said[said.index("Radius:") :].splitlines()[1:-1]
    assert all(line.startswith("Warning: ") for line in lines)
    return " ".join(lines)


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def test_a_table_of_pairs(kcenter):
    assert "--pairs from_id,to_id,minutes" in kcenter(f"solve travel_pairs.csv -k 2 {MATRIX}", 2)
    assert "--pairs" in warnings_in(kcenter("solve travel_pairs.csv -k 2"))
    line = "travel_pairs.csv -k 2 --pairs from_id,to_id,minutes"
    assert answer(kcenter, line) == (28, ["7", "9"])
    assert answer(kcenter, f"{line} --fixed 8") == (33, ["8", "9"])


def test_ids_of_pairs_stay_text(kcenter):
    pairs = "a,b,t\n01,007,5\n1,007,9\n1,7,2\n1,007,6\n01,7,8\n"
    said = kcenter("solve pairs -k 1 --pairs a,b,t --labels labels.csv", pairs=pairs)
    assert "least cost holds" in said
    assert "Radius: 6," in said
    labels = pd.read_csv("labels.csv", dtype=str)
    assert (list(labels["a"]), list(labels["center"])) == (["01", "1"], ["007", "007"])
    assert answer(kcenter, "pairs -k 1 --pairs a,b,t --fixed 7") == (8, ["7"])
    stranded = pairs + "0042,7,\n"
    assert "--unreachable" in kcenter("solve s -k 1 --pairs a,b,t", 2, s=stranded)
    assert "'0042'" in kcenter("solve s -k 1 --pairs a,b,t --unreachable", 2)


def test_san_franciscos_stores(kcenter, data_folder):
    [table] = (data_folder / "travel").glob("SF_network_*.csv")
    flags = "-k 4 --pairs DestinationName,name,distance --labels labels.csv"
    radius, stores = answer(kcenter, f"{table} {flags}")
    assert radius == pytest.approx(7403.0638, abs=1e-4)
    assert [own[:6] for own in stores] == ["Store_"] * 4
    tracts = pd.read_csv("labels.csv", dtype=str)["DestinationName"]
    assert (len(tracts), set(tracts.str[0])) == (205, {"0"})
    assert "--pairs" in kcenter(f"solve {table} -k 1 {MATRIX}", 2)


def test_matrices_as_people_save_them(kcenter):
    assert answer(kcenter, f"travel_pivot.csv -k 2 {MATRIX} --header") == (28, ["7", "9"])
    advice = kcenter(f"solve travel_r_matrix.csv -k 2 {MATRIX}", 2)
    assert "--unreachable" in advice
    assert "--drop-missing" not in advice
    assert answer(kcenter, f"travel_r_matrix.csv -k 2 {MATRIX} --unreachable") == (28, ["7", "9"])
    assert answer(kcenter, "travel_router.json -k 2") == (28, ["North", "Quay"])
    assert answer(kcenter, f"upper_triangle.csv -k 1 {MATRIX}") == (7, ["b"])
    assert MATRIX in warnings_in(kcenter("solve square -k 1", square="0,4,9\n4,0,5\n9,5,0\n"))


@both
def test_matrices_in_python(solve):
    with pytest.raises(ValueError, match="squareform"):
        solve(pdist([[0, 0], [3, 4], [6, 8]]), 1, metric="precomputed")
    routes = sparse.csr_array(([1.0, 0.0, 4.0, 2.0], ([0, 0, 1, 1], [0, 1, 1, 2])))
    result = solve(routes, 1, metric="precomputed")
    assert (result.radius, result.center_indices.tolist()) == (4, [1])
    with pytest.raises(ValueError, match="clip"):
        solve([[-1e-7, 1], [1, 0]], 1, metric="precomputed")


def test_from_pairs():
    table = pd.read_csv(Path(__file__).parent / "cases/travel_pairs.csv", dtype={"to_id": str})
    pairs = kcjax.from_pairs(table["from_id"], table["to_id"], table["minutes"])
    result = kcjax.solve(pairs, 2)
    assert (result.radius, list(pairs.site_ids[result.center_indices])) == (28, ["7", "9"])
    kcjax.verify(pairs, result)
    with pytest.raises(ValueError, match="'far'"):
        kcjax.solve(kcjax.from_pairs(["near", "far"], [1, 1], [2, np.inf]), 1)


def test_map_layers(kcenter):
    assert answer(kcenter, "stops.geojson -k 1") == (ONE_DEGREE_AT_60, ["Middle"])
    assert answer(kcenter, "stops_wkt.csv -k 1 --metric haversine") == (
        ONE_DEGREE_AT_60,
        ["Middle"],
    )
    assert not warnings_in(kcenter("solve stops.geojson -k 1"))
    bare = '{"type": "MultiPoint", "coordinates": [[0, 60], [1, 60], [2, 60]]}'
    assert answer(kcenter, "bare -k 1", bare=bare) == (ONE_DEGREE_AT_60, None)
    said = warnings_in(kcenter("solve stops_gis_export.csv -k 1"))
    assert all(own in said for own in ("OBJECTID", "zip", "population", "--metric haversine"))
    assert answer(kcenter, "stops_gis_export.csv -k 1 --metric haversine")[0] == ONE_DEGREE_AT_60


@both
def test_frames_are_read_by_name(solve):
    places = pd.DataFrame({"lon": [0, 1, 2], "lat": [60, 60, 60]})
    assert solve(places, 1, metric="haversine").radius == ONE_DEGREE_AT_60
    rows, sites = pd.DataFrame({"x": [0, 2], "y": [10, 10]}), {"y": [10, 1], "x": [1, 10]}
    assert solve(rows, 1, sites=pd.DataFrame(sites)).center_indices.tolist() == [0]
    with pytest.raises(ValueError, match="zip"):
        solve(pd.DataFrame({"zip": ["02134", "10001", "94110"], "x": [0, 1, 2]}), 1)
    with pytest.warns(UserWarning, match="text"):
        assert solve(pd.DataFrame({"x": ["0", "1", "2"]}), 1).radius == 1


@both
def test_vectors_are_rows(solve):
    points = [[0, 0], [3, 4], [6, 8]]
    for rows in (pa.array(points), dict(enumerate(np.array(points))).values()):
        result = solve(rows, 1)
        assert (result.radius, result.center_indices.tolist()) == (5, [1])


@pytest.mark.parametrize("kind", [pa.list_(pa.float32()), pa.list_(pa.float64(), 2)])
def test_a_column_of_vectors(kcenter, kind):
    table = pa.table({"doc": ["a", "b", "c"], "v": pa.array([[0, 0], [3, 4], [6, 8]], kind)})
    pq.write_table(table, "vectors.parquet")
    with pa.ipc.new_file("vectors.arrow", table.schema) as file:
        file.write_table(table)
    assert answer(kcenter, "vectors.parquet -k 1") == (5, ["b"])
    assert answer(kcenter, "vectors.arrow -k 1") == (5, ["b"])


def test_shards(kcenter, tmp_path):
    (tmp_path / "two").mkdir()
    pq.write_table(pa.table({"x": [0], "y": [100]}), "two/a.parquet")
    pq.write_table(pa.table({"y": [100], "x": [1]}), "two/b.parquet")
    assert answer(kcenter, "two -k 1")[0] == kcjax.solve("two", 1).radius == 1
    pd.DataFrame({"x": [0, 1, 2], "day": [*"aab"]}).to_parquet("days", partition_cols=["day"])
    pd.DataFrame({"x": [6]}).to_parquet("days/more.parquet.gzip", compression="gzip")
    pd.DataFrame({"x": [99]}).to_parquet("days/_old.parquet")
    said = kcenter("solve days -k 1")
    assert all(own in said for own in ("Used 4 rows", "Radius: 4,", "_old.parquet"))


def test_parquet_columns(kcenter):
    pq.write_table(pa.table([[0, 1], [2, 3]], names=["x", "x"]), "twice.parquet")
    assert "'x'" in kcenter("solve twice.parquet -k 1", 2)
    towns = pd.DataFrame({"name": [*"ABC"], "x": [0, 1, 2], "y": [0, 0, 0]})
    for frame in (towns, towns.set_index("name")):
        frame.to_parquet("towns.parquet")
        assert answer(kcenter, "towns.parquet -k 1") == (1, ["B"])


def test_headers_of_numbers(kcenter):
    assert "--header" in kcenter("solve pandas_default_header.csv -k 1", 2)
    assert answer(kcenter, "pandas_default_header.csv -k 1 --header")[0] == 1
    for corner in ("tract,101,205", "country,2019,2020"):
        assert "--header" in kcenter(f"solve t -k 1 {MATRIX}", 2, t=f"{corner}\nA,30,40\nB,50,20\n")
        assert answer(kcenter, f"t -k 1 {MATRIX} --header")[0] == 40


@pytest.mark.parametrize("name", ["marked.parquet", "marked.npy", "marked.csv"])
def test_a_number_that_marks_missing_values(kcenter, name):
    frame = pd.DataFrame({"x": [0, 1, 2, -999.0]})
    frame.to_parquet("marked.parquet")
    frame.to_csv("marked.csv", index=False)
    np.save("marked.npy", frame.to_numpy())
    assert answer(kcenter, f"{name} -k 1 --missing=-999 --drop-missing")[0] == 1
    assert "--sheet" in warnings_in(kcenter(f"solve {name} -k 1 --sheet 2"))


def test_spreadsheets_that_hide_something(kcenter):
    formulas = workbook([["x", "y"], *([x, f"=A{x + 2}*10"] for x in range(3))])
    assert "recalculate" in kcenter("solve formulas -k 1", 2, formulas=formulas)
    errors = workbook([["x", "y"], [0, 0], ["#N/A", "#DIV/0!"], [1, 0], [2, 0]])
    for content in (errors, "x,y\n0,0\n,\n1,0\n2,0\n"):
        said = kcenter("solve gaps -k 1 --drop-missing --labels labels.csv", gaps=content)
        assert "Left out 1 incomplete row" in said
        assert pd.read_csv("labels.csv")["label"].isna().tolist() == [False, True, False, False]


def test_the_sites_file(kcenter):
    files = {"rows": "0,1\n0,0\n0,2\n", "sites": "0,1\n0,5\n"}
    assert answer(kcenter, "rows -k 1 --header --sites sites", **files)[0] == 5
    files = {"rows": '"x, km","y, km"\n0,10\n2,10\n', "sites": '"y, km","x, km"\n10,1\n1,10\n'}
    assert answer(kcenter, "rows -k 1 --sites sites", **files)[0] == 1
    book = openpyxl.Workbook()
    for row in [["x, km", "y, km"], [1, 10], [1, 13]]:
        (book["depots"] if "depots" in book else book.create_sheet("depots")).append(row)
    book.active.append([7, 7])
    book.save("book.xlsx")
    flags = "--sites book.xlsx --sites-sheet depots --sites-skip-lines 2"
    assert answer(kcenter, f"rows -k 1 {flags}")[0] == pytest.approx(10**0.5)


def test_big_endian_npy_and_an_index_of_names(kcenter):
    from kcjax import plot

    np.save("big.npy", np.array([[7, 0], [8, 1], [9, 2]], ">i4"))
    assert answer(kcenter, "big.npy -k 1 --id-column 1") == (1, ["8"])
    frame = pd.DataFrame({"east": [0, 1, 2], "north": [0, 1, 0]})
    axes = plot.clusters(frame, kcjax.solve(frame, 1), column_names=frame.columns)
    assert axes.get_xlabel() == "east"


def test_labels_have_the_format_of_their_name(kcenter):
    kcenter("solve stops.geojson -k 1 --labels l.csv.gz")
    assert b"Middle" in gzip.decompress(Path("l.csv.gz").read_bytes())
    kcenter("solve stops.geojson -k 1 --labels l.parquet")
    assert list(pd.read_parquet("l.parquet")["center"]) == ["Middle"] * 3
    assert ".parquet" in kcenter("solve stops.geojson -k 1 --labels l.xlsx", 2)


@pytest.mark.parametrize(
    "table", ["x,y\n0,0\n1,0\n2,0\n", "0,0\n1,0\n2,0\n5,1\n", "name,east,north\nA,1,2\nB,2,3\n"]
)
def test_clean_tables_keep_their_metric_and_get_no_warning(kcenter, table):
    assert not warnings_in(kcenter("solve clean -k 1", clean=table))
    assert kcenter("solve clean -k 1 --json")["metric"] == "sqeuclidean"


def test_stray_lines_and_cells_stop_the_command(kcenter):
    reply = "// saved from the router\n" + Path("travel_router.json").read_text()
    assert "JSON is damaged at line 1" in kcenter("solve reply -k 1", 2, reply=reply)
    nameless = ",7,8\n,1,2\n102,3,4\n103,5,6\n104,7,8\n"
    assert "--header" in kcenter(f"solve m -k 1 {MATRIX} --unreachable", 2, m=nameless)
    summed = Path("travel_pivot.csv").read_text().strip() + "\nTotal,219,166,165\n"
    assert "--skip-lines 7" in kcenter(f"solve m -k 1 {MATRIX} --header", 2, m=summed)
