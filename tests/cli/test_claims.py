"""What the command says of a saved result, and what it leaves untouched."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import kcjax
from kcjax import plot
from kcjax.cli.main import main

L = "x\n0\n1\n2\n10\n11\n12\n30\n"


def edit(**changes):
    path = Path("r.json")
    stored = json.loads(path.read_text())
    source = stored["source"] | changes.pop("source", {})
    path.write_text(json.dumps(stored | changes | {"source": source}))


def test_a_poor_plan_that_is_called_optimal_gets_no_page(kcenter):
    assert (
        kcenter("solve l.csv -k 2 --capacity 4 --output r.json --json", **{"l.csv": L})["radius"]
        == 18
    )
    edit(
        center_indices=[0, 1],
        centers=[[0], [1]],
        assignment=[0, 0, 0, 1, 1, 1, 1],
        radius=29,
        objective=29**2,
        lower_bound=29**2,
        proof=None,
        history=[],
    )
    assert "other centers do better" in kcenter("verify l.csv r.json --partial", 3)
    kcenter("report l.csv r.json page.html", 3)
    with pytest.raises(kcjax.CertificateError):
        plot.report("l.csv", kcjax.Result.load("r.json"), "page.html")
    assert not Path("page.html").exists()


def test_a_page_claims_only_what_was_proven(kcenter):
    kcenter("solve l.csv -k 2 --capacity 4 --output r.json", **{"l.csv": L})
    edit(proof=None)
    assert "--partial" in kcenter("verify l.csv r.json --time-limit 0", 5)
    assert "gap is at most 100.00%" in kcenter("verify l.csv r.json --time-limit 0 --partial")
    kcenter("report l.csv r.json page.html --time-limit 0", 5)
    page = Path("page.html").read_text()
    assert "Proven optimal" not in page and "no radius below 0 is possible" in page
    kcenter("report l.csv r.json page.html")
    assert "Proven optimal" in Path("page.html").read_text()


def test_no_plan_is_never_optimal():
    table = np.where(np.eye(3), 0, np.inf)
    result = kcjax.solve(table, 3, metric="precomputed").to_dict()
    claims = dict.fromkeys(["radius", "objective", "lower_bound", "proof"])
    forged = result | claims | {"center_indices": [0], "centers": [[]], "history": []}
    with pytest.raises(kcjax.CertificateError, match="no plan"):
        kcjax.verify(table, kcjax.Result.from_dict(forged), partial=True)


def test_verify_states_the_problem_that_it_checked(kcenter):
    kcenter("solve l.csv -k 2 --fixed 0,1 --outliers 1 --output r.json", **{"l.csv": L})
    said = kcenter("verify l.csv r.json")
    assert "must keep 2 existing centers" in said and "Existing centers: 0, 1." in said
    assert "Left out as outliers: row 6 at 29" in said

    for flags in ("--skip-lines 8", "--missing 30 --drop-missing"):
        kcenter(f"solve l.csv -k 2 {flags} --output r.json")
        said = kcenter("verify l.csv r.json")
        assert "Used 6 rows" in said and f"Read with {flags}." in said
        kcenter("report l.csv r.json page.html")
        assert f"Read with {flags}." in Path("page.html").read_text()


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--sites s.csv", "s.csv"),
        ("--sites s.csv", "link.html"),
        ("--demand-file p.csv --demand people", "p.csv"),
        ("--fixed-file f.txt", "f.txt"),
        ("--network n.gr", "n.gr"),
        ("--network n.gr", "n.co"),
    ],
)
def test_no_output_replaces_a_file_that_is_read(kcenter, flags, name):
    files = {
        "d.csv": "name,lat,lon\na,0,0\nb,0,0.01\n",
        "s.csv": "lat,lon\n0,0\n",
        "p.csv": "name,people\na,1\nb,2\n",
        "f.txt": "a\n",
        "n.gr": "p sp 2 2\na 1 2 5\na 2 1 5\n",
        "n.co": "v 1 0 0\nv 2 10000 0\n",
    }
    Path("link.html").symlink_to("s.csv")
    kcenter(f"solve d.csv -k 1 {flags} --output r.json", **files)
    assert "would overwrite the input" in kcenter(f"report d.csv r.json {name}", 2)
    assert "would overwrite the input" in kcenter(f"solve d.csv -k 1 {flags} --output {name}", 2)
    with pytest.raises(ValueError, match="would overwrite the input"):
        plot.report("d.csv", kcjax.solve("d.csv", 1, metric="haversine"), "d.csv")
    assert {name: Path(name).read_text() for name in files} == files


@pytest.mark.parametrize("name", ["center_2", "distance_2"])
def test_ids_outlast_the_columns_of_backup_centers(kcenter, name):
    files = {"d.csv": f"{name},x\na,0\nb,1\nc,5\n"}
    kcenter("solve d.csv -k 2 --neighbors 2 --labels out.csv", **files)
    lines = [line.split(",") for line in Path("out.csv").read_text().splitlines()]
    assert [line[1] for line in lines] == ['"id"', '"a"', '"b"', '"c"']


@pytest.mark.parametrize("is_terminal", [True, False])
def test_picks_send_no_escape_code_to_a_terminal(tmp_path, monkeypatch, is_terminal):
    (path := tmp_path / "d.csv").write_text("name,x\n\x1b[2Ja,0\nb,1\n")
    monkeypatch.setattr(sys, "stdout", screen := io.StringIO())
    screen.isatty = lambda: is_terminal
    assert main(["greedy", str(path), "-k", "2"]) == 0
    assert (r"\x1b[2Ja" if is_terminal else "\x1b[2Ja") in screen.getvalue()


def test_the_gap_is_that_of_the_radii_shown(kcenter):
    said = kcenter("solve l.csv -k 1 --node-limit 0 --output r.json", **{"l.csv": L})
    result = kcjax.Result.load("r.json")
    gap = 1 - result.lower_bound**0.5 / result.radius
    assert 0 < gap < result.gap
    assert float(said.partition("; gap ")[2].partition("%")[0]) == pytest.approx(
        100 * gap, abs=0.01
    )
