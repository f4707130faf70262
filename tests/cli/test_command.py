"""The kcenter command, from the user's file to what it prints and writes."""

import csv
import gzip
import pickle
import re
import signal
import subprocess
import sys
from dataclasses import fields

import numpy as np
import openpyxl
import pandas as pd
import pytest

import kcjax
from kcjax.cli import parser
from kcjax.cli.main import main
from kcjax.io.formats import text
from kcjax.io.tables import spool
from kcref.distances.metrics import METRICS

TOWNS = "name,x,y\nA,0,1\nB,1,1\nGap,,1\nC,2,1\n\nD,10,5\nE,11,5\nF,12,5\n"


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_answer_in_words(kcenter):
    said = " ".join(kcenter("solve towns -k 2 --drop-missing", towns=TOWNS).split())
    assert "Used 6 rows and 2 columns: x, y." in said
    assert "Left out 1 incomplete row, the first at line 4." in said
    assert "cluster row line name size x y 0 1 3 B 3 1 1 1 5 8 E 3 11 5" in said
    assert "Radius: 1," in said
    assert "Proven optimal" in said
    assert "Not proven" in kcenter("solve towns -k 1 --drop-missing --node-limit 0")


def test_rows_labels_and_verification_follow_the_file(kcenter, tmp_path):
    flags = "--drop-missing --fixed 5 --json --output out.json --labels labels.csv"
    stored = kcenter(f"solve towns -k 2 {flags}", towns=TOWNS)
    assert (stored["center_indices"], stored["fixed"], stored["radius"]) == ([1, 5], [5], 1)
    names = {field.name for field in fields(kcjax.Result)} - {
        "sites",
        "weights",
        "column_names",
        "function",
        "statistics",
        "demand",
    }
    names -= {"opening_cost", "groups", "quotas"}
    assert set(stored) == names | {"format_version", "source", "center_ids"}
    assert kcjax.Result.load("out.json").center_indices.tolist() == [1, 5]
    labels = [
        (r["row"], r["name"], r["label"], r["center"]) for r in read_csv(tmp_path / "labels.csv")
    ]
    assert labels[1:5] == [
        ("1", "B", "0", "B"),
        ("2", "Gap", "", ""),
        ("3", "C", "0", "B"),
        ("4", "D", "1", "E"),
    ]
    assert "Verified" in kcenter("verify towns out.json")
    assert "not verified" in kcenter("verify other out.json", 3, other=TOWNS.replace("12", "19"))
    assert "not JSON" in kcenter("verify towns towns", 2)


def test_variants_and_their_verification(kcenter):
    files = {"demand": "x,y,w\n0,0,1\n10,0,3\n99,0,1\n", "depots": "y,x,name\n0,1,near\n0,7,far\n"}
    flags = "--sites depots --weights w --outliers 1 --output out.json"
    assert kcenter(f"solve demand -k 1 --json {flags}", **files)["radius"] == 9
    assert "far" in kcenter(f"solve demand -k 1 --standardize {flags}")
    assert "Verified" in kcenter("verify demand out.json")
    assert "row 2 (line 4)" in kcenter("solve demand --radius 5 --sites depots --columns x,y", 2)


def test_radius_and_sweep(kcenter):
    assert kcenter("solve towns --radius 1 --drop-missing --json", towns=TOWNS)["objective"] == 2
    assert "proven optimal" in kcenter("sweep towns -k 1-3 --drop-missing --output all.json")
    assert kcenter("verify towns all.json").count("Verified") == 3


def test_the_papers_method_with_switches(kcenter):
    line = "solve data -k 1 --method bb --without all --output out.json --json"
    assert kcenter(line, data="0\n1\n2\n3\n10\n")["radius"] == 7
    assert "they are optimal" in kcenter("verify data out.json")


@pytest.mark.parametrize("header", ["lon,lat", "Longitude (deg),pickupLatitude"])
def test_latitude_is_found_by_name(kcenter, header):
    stored = kcenter(
        "solve map -k 1 --metric haversine --json", map=f"{header}\n0,60\n1,60\n2,60\n"
    )
    assert stored["radius"] == pytest.approx(55.597, abs=1e-3)


@pytest.mark.parametrize("ending", ["npy", "csv", "parquet"])
def test_generate_is_seeded_and_readable(kcenter, ending, monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 100)
    monkeypatch.setattr(text, "CHUNK_CHARACTERS", 999)
    kcenter(f"generate points.{ending} --rows 3e2 --attributes 3 --seed 4")
    kcenter("generate same.npy --rows 300 --attributes 3 --seed 4")
    expected = kcjax.solve("same.npy", 3).objective
    assert kcenter(f"solve points.{ending} -k 3 --json")["objective"] == expected


def test_other_formats(kcenter, tmp_path):
    frame = pd.DataFrame({"name": list("ABCD"), "x": [0, 1, None, 2], "y": [5.5] * 4})
    frame.to_parquet("t.parquet")
    frame.to_excel("t.xlsx")
    frame.to_csv("t.csv.gz")
    np.save("t.npy", frame[["x", "y"]].to_numpy())
    (tmp_path / "npy.gz").write_bytes(gzip.compress((tmp_path / "t.npy").read_bytes()))
    for name in ("t.parquet", "t.xlsx", "t.csv.gz", "t.npy", "npy.gz"):
        assert "--drop-missing" in kcenter(f"solve {name} -k 1", 2)
        stored = kcenter(f"solve {name} -k 1 --drop-missing --json --labels labels.csv")
        assert stored["centers"] == [[1, 5.5]]
        assert [row["label"] for row in read_csv(tmp_path / "labels.csv")] == ["0", "0", "", "0"]
    tsplib = "NAME: t\nDIMENSION: 3\nNODE_COORD_SECTION\n1 0 0\n2 3 4\n3 6 8\nEOF\n"
    assert kcenter("solve t.tsp -k 1 --json", **{"t.tsp": tsplib})["radius"] == 5
    assert kcenter("solve graph --json", graph="3 3 1\n1 2 9\n2 3 4\n2 1 5\n")["radius"] == 5


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("", "", "no rows"),
        ("x,y\n", "", "no column holds numbers"),
        ("x,y\n1,2\n3,oops\n5,6\n", "", "line 3, column 2 ('y'): 'oops'"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "", "--skip-lines 3"),
        ("x,y\n1,2\n3\n6,7\n", "", "line 3, column 2 ('y') has no value"),
        ("x,y\n1,2\n3,inf\n", "", "row 1 (line 3), column y"),
        ('x,y\n1,2\n"3,4\n5,6\n', "", "line 3 opens a quotation mark"),
        ("x;y\n1,234;2\n3;4\n", "", "--decimal"),
        ("x;y\n1,5;2.5\n3;4\n", "", "--decimal"),
        ("x\n1,5\n2,25\n", "", "--delimiter"),
        ("x,2\n1,2\n3,4\n", "", "--no-header"),
        ("n,2019,2020\na,1.5,2\nb,3,4\n", "", "--no-header"),
        ("x,y\ncm,cm\n1,2\n3,4\n", "", "--skip-lines"),
        ("x,y\n$1,2\n$3,4\n", "", "'$1' is not a number"),
        ("n,x\na,1\nb,2\nTotal,3\n", "", "--skip-lines 4"),
        ("x,y\n" + "1,\n" * 2001 + "1,2\n" * 9, "", "mostly numbers"),
        (",".join("1" * 50_001), "", "the limit is 50,000"),
        ("1" * 2**24, "", "longer than"),
        ("x,y\n1,2\n", "--columns z", "the names are x, y"),
        ("x,y\n1,2\n", "--columns 0,1", "numbered from 1"),
        ("a,b\n120,2\n", "--metric haversine", "column order"),
        ("x,y\n1,2\n", "--labels ./data", "overwrite the input"),
        ("x,y\n1,2\n", "--output a --labels a", "overwrite the file of --output"),
        ("x,y\n1,2\n", "--output absent/a", "folder does not exist"),
        (pickle.dumps([1, 2]), "", "never loaded"),
        (gzip.compress(b"1,2\n" * 999, mtime=0)[:30], "", "damaged"),
        (b"PK\x03\x04 broken", "", "not a readable xlsx"),
        (b"PAR1 broken", "", "arquet"),
        (bytes(range(256)), "", "not a text table"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_refusals_name_the_cause(kcenter, content, flags, message):
    assert message in kcenter(f"solve data -k 1 {flags}", 2, data=content)


def test_a_pickled_array_and_a_sprawling_sheet_are_refused(kcenter):
    np.save("objects.npy", np.array([{}, {}]), allow_pickle=True)
    assert "not a whole NPY file of numbers" in kcenter("solve objects.npy -k 1", 2)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save("far.xlsx")
    assert "past the limit" in kcenter("solve far.xlsx -k 1", 2)


def test_names_stay_text(kcenter, tmp_path):
    data = "=id,$x_$,y\n=1+1,0,0\n\x1b[2J$\\bad$,9,9\n-5,0,1\n@a,9,8\n"
    said = kcenter("solve data -k 4 --labels labels.csv --plot plot.png", data=data)
    assert "\x1b" not in said
    assert "\\x1b[2J" in said
    ids = [row["'=id"] for row in read_csv(tmp_path / "labels.csv")]
    assert ids == ["'=1+1", "\x1b[2J$\\bad$", "-5", "'@a"]


@pytest.mark.parametrize("metric", METRICS)
def test_plots(kcenter, metric, tmp_path):
    columns = {"haversine": 2, "manhattan": 2, "chebyshev": 1}.get(metric, 9)
    X = np.random.default_rng(0).random((9, columns))
    np.save("x.npy", X < 0.5 if METRICS[metric].name == "jaccard" else X)
    kcenter(f"solve x.npy -k 2 --outliers 1 --metric {metric} --plot a.png")
    kcenter(f"sweep x.npy -k 1-3 --node-limit 1 --metric {metric} --plot b.svg")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "b.svg").read_text()


def test_help_is_complete_and_light():
    assert all(name in parser.METRICS for name in METRICS)
    assert parser.SWITCHES.replace("-", "_").split(", ") == list(kcjax.Accelerations.switches())
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "kcjax", "--help"], capture_output=True
    )
    assert b"examples:" in done.stdout
    assert b"numpy" not in done.stderr


def test_a_long_run_shows_its_gap_and_the_way_out(kcenter, monkeypatch, capsys):
    np.save("x.npy", np.random.default_rng(0).random((50, 2)))
    assert (main(["solve", "x.npy", "-k3"]), capsys.readouterr().err) == (0, "")
    for module in ("monitor", "progress"):
        monkeypatch.setattr(f"kcref.driver.{module}.HINT_SECONDS", 0)
    assert main(["solve", "x.npy", "-k3"]) == 0
    assert re.search("Ctrl-C .* keeps the best answer.*\n.* gap ", capsys.readouterr().err)


def test_standard_input_and_ctrl_c(tmp_path):
    rows = np.random.default_rng(0).random((900, 5)).tolist()
    flags = ["-k", "30", "--progress", "--output", tmp_path / "out.json"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-m", "kcjax", "solve", "-", *flags], **pipes
    ) as process:
        process.stdin.write("".join(" ".join(map(str, row)) + "\n" for row in rows).encode())
        process.stdin.close()
        assert b"gap" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert b"the search was interrupted" in process.stdout.read()
    assert process.returncode == 0
    assert kcjax.Result.load(tmp_path / "out.json").status == "interrupted"


def test_statistics_name_the_plan_and_the_phases(tmp_path, capsys):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).random((300, 2)))
    assert main(["solve", str(tmp_path / "x.npy"), "-k9", "--statistics"]) == 0
    told = capsys.readouterr().err
    assert "space=indexed" in told
    assert re.search(r"swap search +\d+ +\d", told)
