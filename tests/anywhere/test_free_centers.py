"""Centers anywhere: known values, refusals, and every way in and out."""

import json
from dataclasses import replace

import numpy as np
import pytest

import kcjax
import kcref
from benchmarks.datasets import load
from kcjax import plot
from kcjax.cli.main import main
from kcref.formulations.anywhere import grouping

FREE = {"sites": "anywhere", "metric": "euclidean"}
LINE = np.array([0.0, 1, 10, 13])
CLOUD = np.random.default_rng(0).random((300, 3))


@pytest.mark.parametrize(("k", "radius"), [(2, 2.893027), (3, 1.846354), (5, 1.414740)])
def test_iris(package, data_folder, k, radius):
    X = load(data_folder, "iris")
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    result = package.solve(X, k, **FREE)
    assert (result.status, result.radius) == ("optimal", pytest.approx(radius, abs=1e-6))
    assert package.verify(X, result) is None


@pytest.mark.parametrize(("k", "radius"), [(10, 1716.5099), (20, 1029.7148)])
def test_pr439(data_folder, k, radius):
    result = kcjax.solve(X := load(data_folder, "pr439"), k, **FREE)
    assert (result.status, result.radius) == ("optimal", pytest.approx(radius, abs=1e-4))
    assert kcjax.verify(X, result) is None


@pytest.mark.parametrize(
    ("X", "k", "degrees"),
    [
        ([[80, 0], [80, 120], [80, -120]], 1, 10),
        ([[0, 179], [0, -179]], 1, 1),
        ([[90, 0], [90, 120], [90, -120]], 1, 0),
        ([[90, 0], [-90, 0]], 1, 90),
        ([[0, 0], [0, 120], [0, -120]], 1, 90),
        ([[0, 0], [0, 90], [0, 180], [0, -90], [90, 0], [-90, 0]], 1, 125.26438968),
    ],
)
def test_the_globe(package, X, k, degrees):
    result = package.solve(X, k, sites="anywhere", metric="haversine")
    assert result.status == "optimal"
    assert result.radius == pytest.approx(6371 * np.radians(degrees), rel=1e-6, abs=1e-9)
    assert package.verify(X, result) is None


def test_the_result_has_points_and_no_rows(package, tmp_path):
    result = package.solve(LINE, 2, **FREE)
    assert (sorted(result.centers[:, 0])[1], result.radius) == (11.5, 1.5)
    assert len(result.center_indices) == len(result.order) == 0
    result.save(tmp_path / "r.json")
    loaded = kcref.Result.load(tmp_path / "r.json")
    assert loaded.summary(LINE).rows.tolist() == [2, 2]
    assert "anywhere" in loaded._repr_html_()
    fixed = package.solve(LINE, 2, fixed=[3], **FREE)
    assert (fixed.centers[0, 0], fixed.radius) == (13, 3)
    for forged in (replace(fixed, centers=fixed.centers[::-1]), replace(result, proof=None)):
        with pytest.raises(kcref.CertificateError):
            package.verify(LINE, forged, time_limit=0)


def test_the_other_functions(package):
    assert [len(package.min_centers(LINE, r, **FREE).centers) for r in (6.5, 1.5, 1.4, 0)] == [
        1,
        2,
        3,
        4,
    ]
    assert [own.radius for own in package.sweep(LINE, [1, 2, 3, 4], **FREE)] == [6.5, 1.5, 0.5, 0]
    model = kcjax.KCenter(2, sites="anywhere").fit(LINE[:, None])
    assert (model.score(LINE[:, None]), len(set(model.labels_))) == (-1.5, 2)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"metric": "manhattan"}, "need the metric"),
        ({"metric": "precomputed"}, "need the metric"),
        ({"weights": [1, 1, 1, 2]}, "combined with weights"),
        ({"capacity": 3}, "combined with capacity"),
        ({"neighbors": 2}, "combined with neighbors"),
        ({"coverage": 0.5}, "combined with coverage"),
        ({"tie_break": "mean"}, "tie_break"),
        ({"method": "bb"}, "does not handle"),
    ],
)
def test_refusals(package, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        package.solve(LINE, 2, **FREE | keywords)
    with pytest.raises(ValueError, match="picks rows"):
        package.farthest_first(LINE, 2, **FREE)


def test_floats_that_are_too_coarse_give_no_optimal(package):
    with pytest.warns(UserWarning, match="Move the origin"):
        result = package.solve(X := [1e16, 1e16 + 2], 1, **FREE)
    assert (result.status, result.radius) == ("gap_reached", 2)
    assert result.lower_bound == pytest.approx(1, rel=1e-6)
    assert package.verify(X, result) is None


def test_a_proof_that_is_too_long_is_said_to_be_missing(monkeypatch):
    monkeypatch.setattr(grouping, "MOST_NUMBERS", 0)
    result = kcref.solve(CLOUD, 2, **FREE)
    with pytest.raises(kcref.UnprovenError) as caught:
        kcref.verify(CLOUD, result)
    assert caught.value.bound == result.proof.bound < result.lower_bound
    monkeypatch.undo()
    assert kcref.verify(CLOUD, result) is None


@pytest.mark.parametrize("columns", [2, 3])
@pytest.mark.parametrize("outliers", [0, 5])
def test_both_bounds_move_with_many_centers(columns, outliers):
    X, keywords = CLOUD[:, :columns], {"metric": "euclidean", "outliers": outliers}
    result = kcjax.solve(X, 25, sites="anywhere", gap=0.2 if columns == 2 else 0.3, **keywords)
    assert result.objective < result.history[0].objective
    assert result.lower_bound > result.history[0].lower_bound
    assert kcjax.verify(X, result) is None


def test_rows_on_disk_and_a_checkpoint(tmp_path, tiny_working_set):
    np.save(file := tmp_path / "x.npy", CLOUD[:60])
    keywords = FREE | {"checkpoint": tmp_path / "run.npz", "fixed": [7]}
    first = kcjax.solve(file, 3, node_limit=4, **keywords)
    resumed = kcjax.solve(file, 3, **keywords)
    assert (first.status, resumed.status) == ("node_limit", "optimal")
    assert resumed.history[: len(first.history)] == first.history
    assert resumed.radius == pytest.approx(kcref.solve(file, 3, fixed=[7], **FREE).radius, 1e-6)
    assert kcjax.verify(file, kcjax.solve(file, 3, **keywords)) is None
    with pytest.raises(ValueError, match="another problem"):
        kcjax.solve(file, 3, **keywords | {"sites": None})


def test_the_command_and_its_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("name,lat,lon\na,0,0\nb,0,2\nc,40,179\nd,40,-179\ne,-50,9\n")
    line = "solve t.csv -k3 --anywhere --metric haversine --fixed e --output r.json --labels l.csv"
    assert main(f"{line} --output-geo m.geojson --plot p.png --report p.html".split()) == 0
    assert "Proven optimal: no radius below 111.19" in capsys.readouterr().out
    features = json.loads((tmp_path / "m.geojson").read_text())["features"][5:]
    assert [own["properties"]["row"] for own in features] == [4, None, None]
    assert [1, 0] in [np.round(own["geometry"]["coordinates"], 9).tolist() for own in features]
    assert '"center 1"' in (tmp_path / "l.csv").read_text()
    assert main(["verify", "t.csv", "r.json"]) == 0
    assert "they are optimal" in capsys.readouterr().out
    (tmp_path / "x.csv").write_text("x\n100\n101\n110\n113\n")
    assert main(["solve", "x.csv", "-k1", "--anywhere", "--standardize"]) == 0
    assert "106.5" in capsys.readouterr().out
    assert main(["sweep", "x.csv", "-k1-2", "--anywhere"]) == 0
    assert capsys.readouterr().out.count("proven optimal") == 2
    assert main(["solve", "x.csv", "-k1", "--anywhere", "--sites", "x.csv"]) == 2
    plot.report(LINE, kcjax.solve(LINE, 2, **FREE), "q.html")
    assert "center 1" in (tmp_path / "q.html").read_text()
