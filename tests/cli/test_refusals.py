"""Flags and files that do not fit together, and forms of input that few users bring."""

import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

POINT = {"type": "Feature", "geometry": {"type": "MultiPoint", "coordinates": [[1, 2]]}}
FILES = {
    "p.csv": "name,x,y,w\na,0,0,1\nb,1,0,2\nc,9,9,1\n",
    "bare.csv": "0,0\n1,0\n9,9\n",
    "twins.csv": "name,x,y\n" + "".join(f"{own},{n},0\n" for n, own in enumerate("aabcdefghijk")),
    "m.csv": "from,s,t\na,1,5\nb,4,2\n",
    "pairs.csv": "from,to,cost,open\na,s,1,0\na,t,3,1\nb,s,2,0\nb,t,4,1\n",
    "wide.csv": "name,u,v\na,1,2\nb,1,2\nc,1,2\n",
    "again.csv": "name,u\na,1\na,1\nb,1\nc,1\n",
    "new.csv": "x,y\n5,5\n",
    "head.csv": "x,y\n",
    "graph.txt": "3 2 1\n1 2 5\n2 3 5\n",
    "denied.json": '{"origin_addresses": [], "status": "REQUEST_DENIED"}',
    "broken.json": '{"sources_to_targets": [[{}]]}',
    "points.json": "\n".join([json.dumps(POINT)] * 2),
    "cloud.ply": "ply\nformat ascii 1.0\nend_header\n",
}
MATRIX, PAIRS = "m.csv --metric precomputed", "pairs.csv --pairs from,to,cost"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("p.csv", "give the number of centers"),
        ("p.csv --max-coverage 1", "needs -k"),
        ("absent.csv -k 1", "absent.csv: No such file"),
        ("head.csv -k 1 --header", "no column holds numbers"),
        ("p.csv -k 1 --method bb --without speed", "has no 'speed'"),
        ("p.csv -k 1 --columns x,x", "names a column twice"),
        ("p.csv -k 1 --weights x,w", "takes one column"),
        ("p.csv -k 1 --delimiter ab", "takes one character"),
        ("p.csv -k 1 --encoding runes", "not a known encoding"),
        ("p.csv -k 1 --skip-lines one", "whole numbers and ranges"),
        ("p.csv -k 1 --metric haversine --columns x,y --standardize", "would distort"),
        ("p.csv -k 1 --fixed z", "no site has the id 'z'"),
        ("twins.csv -k 1 --id-column name --fixed a", "names the rows [0, 1]"),
        ("p.csv -k 1 --fixed-column w", "not '2'"),
        ("p.csv -k 1 --fixed-column absent", "--fixed-column"),
        ("p.csv -k 2 --capacity w --fixed-file new.csv", "needs the --capacity column too"),
        ("p.csv -k 1 --columns x,y,w --sites bare.csv", "the data has"),
        ("bare.csv -k 1 --demand-file wide.csv", "the data has none"),
        ("p.csv -k 1 --demand-file wide.csv", "name one with --demand"),
        ("p.csv -k 1 --demand-file again.csv", "repeats the ids 'a'"),
        ("p.csv -k 1 --output .", "is a folder"),
        ("p.csv -k 1 --plot out.bmp", "must end in .png"),
        ("p.csv -k 1 --output-geo out.shp", "end its name in .geojson"),
        ("p.csv -k 1 --output-geo out.geojson", "needs a map layer"),
        ("p.csv -k 1 --places p.csv", "is for a travel table"),
        (f"{MATRIX} -k 1 --sites p.csv", "leave out --sites"),
        (f"{MATRIX} -k 1 --capacity s", "as a number or a list"),
        (f"{MATRIX} -k 1 --capacity=1,-1", "site 't'"),
        (f"{MATRIX} -k 1 --fixed-file new.csv", "must list ids of sites"),
        (f"{PAIRS} -k 1 --metric cosine", "holds distances"),
        (f"{PAIRS} -k 1 --weights open", "'a' has not"),
        ("graph.txt --weights 3", "this is a pmed graph"),
        ("denied.json -k 1", "REQUEST_DENIED"),
        ("broken.json -k 1", "not in its documented form"),
        ("cloud.ply -k 1", "no vertices"),
    ],
)
def test_a_refusal_names_its_cause(kcenter, line, cause):
    assert cause in kcenter(f"solve {line}", 2, **FILES)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"solve {PAIRS} -k 1 --fixed-column open", "Radius: 4,"),
        ("solve p.csv -k 1 --weights w --capacity 9 --demand y", "1 column: x"),
        ("solve p.csv -k 1 --sites-sheet one", "do not apply without --sites"),
        ("solve p.csv -k 1 --max-balls 3", "apply only to --method bb"),
        ("solve bare.csv -k 1 --no-header --columns 2 --sites bare.csv", "Radius: 9,"),
        ("solve bare.csv -k 1 --decimal point --outliers 1 --labels out.csv", "outliers: row 2"),
        ("solve points.json -k 1 --missing 7", "Radius: 0 km"),
        ("greedy p.csv -k 2 --picks picks.csv --labels out.csv", "Picked 2"),
    ],
)
def test_these_are_answered(kcenter, line, said):
    assert said in kcenter(line, **FILES)


def test_a_folder_of_npy_files_keeps_its_ids(kcenter):
    Path("shards").mkdir()
    for name, rows in [("a", [[7, 0], [8, 1]]), ("b", [[9, 2]])]:
        np.save(f"shards/{name}", rows)
    assert kcenter("solve shards -k 1 --id-column 1 --json")["center_ids"] == ["8"]
    np.save("shards/c", np.eye(3))
    assert "shards differ" in kcenter("solve shards -k 1", 2)
    Path("shards/c.npy").unlink()
    pq.write_table(pa.table({"x": [1], "y": [2]}), "shards/d.parquet")
    assert "Warning: Its shards are partly NPY" in kcenter("solve shards -k 1")


@pytest.mark.parametrize(
    ("columns", "flags", "said"),
    [
        ({"x": [Decimal("0.1"), Decimal("2.1")]}, "", "Radius: 2,"),
        ({"x": pa.array([0, 2000], pa.duration("ms"))}, "--columns x", "Radius: 2,"),
        ({"v": [[0.0, 0.0], None, [0.0, 2.0]]}, "--drop-missing", "Radius: 2,"),
        ({"v": [[1.0]] * 2, "x": [0.0, 2.0], "y": [0.0, 0.0]}, "", "vectors in v were not used"),
        ({"v": [[0.0, 0.0], [1.0]]}, "", "error: has 1 values in row 1"),
        ({"v": [[0.0]], "u": [[0.0]]}, "", "error: all hold vectors"),
        ({"v": [[0.0, 1.0]], "x": [1]}, "--columns x --weights v", "error: one number in each row"),
        ({"x": [2**60 + 1]}, "", "error: cannot hold exactly"),
        ({"x": ["a"]}, "--columns x", "error: not numbers"),
        ({"x": pa.array([], pa.float64())}, "", "error: there must be rows"),
    ],
)
def test_parquet_columns(kcenter, columns, flags, said):
    pq.write_table(pa.table(columns), "t.parquet")
    code = 2 * said.startswith("error: ")
    assert said.removeprefix("error: ") in kcenter(f"solve t.parquet -k 1 {flags}", code)
