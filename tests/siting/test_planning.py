"""Siting as a planner meets it: the command, the estimator, the plots and the refusals."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import kcjax
import kcref
from kcjax.cli.main import main
from kcref.model.service import Siting, build_service

LINE, DEMAND = [0, 1, 2, 10], [1, 1, 1, 1]
TOWNS = "town,x,people,beds\nA,0,5,10\nB,1,5,10\nC,2,5,10\nD,10,5,10\n"


def run(tmp_path, capsys, line, code=0, **files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        assert main(line.split()) == code
    return "".join(capsys.readouterr())


def test_rows_go_where_there_is_room(package):
    result = package.solve(LINE, 2, capacity=2, metric="euclidean")
    assert (result.radius, np.bincount(result.assignment).tolist()) == (8, [2, 2])
    assert package.verify(LINE, result) == 8
    with pytest.raises(kcref.CertificateError, match="over its capacity"):
        package.verify(LINE, replace(result, assignment=[0, 0, 0, 1]))
    with pytest.raises(kcref.CertificateError, match="no capacity"):
        package.verify(LINE, replace(result, capacity=None))
    assert package.verify(LINE, replace(result, proof=None)) == 8
    assert package.verify(LINE, replace(result, proof=None), partial=True, time_limit=0) == 0


def test_verify_checks_the_share(package):
    result = package.solve(LINE, 1, coverage=0.75)
    assert (result.radius, result.outliers.tolist()) == (1, [3])
    with pytest.raises(kcref.CertificateError, match="radius"):
        package.verify(LINE, replace(result, coverage=0.8))
    most = package.max_coverage(LINE, 1, 1)
    with pytest.raises(kcref.CertificateError, match="serve 3"):
        package.verify(LINE, replace(most, objective=4.0, lower_bound=4.0, upper_bound=4.0))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"capacity": 1}, "too little capacity in all: 2 centers take at most 2 of 4"),
        ({"capacity": 5, "demand": [1, 6, 1, 1]}, "row 1 has demand 6"),
        ({"capacity": 3, "demand": [2, 2, 2, 0]}, "do not fit"),
        ({"capacity": 9, "demand": [1, -1, 1, 1]}, "demand has -1.0 at row 1"),
        ({"coverage": 0.5, "demand": [1, 1, np.nan, 1]}, "demand has nan at row 2"),
        ({"capacity": [1, 2]}, "each of 4 sites"),
        ({"neighbors": 3}, "at least as many centers"),
        ({"coverage": 95}, "share"),
        ({"capacity": 9, "neighbors": 2}, "capacity cannot be combined with neighbors"),
        ({"coverage": 0.5, "outliers": 1}, "coverage cannot be combined with outliers"),
        ({"neighbors": 2, "method": "bb"}, "does not handle neighbors"),
    ],
)
def test_what_cannot_be_done_is_named(package, keywords, message):
    with pytest.raises(ValueError, match=message):
        package.solve(LINE, 2, **keywords)


def test_too_few_sites_in_reach_are_named_by_id():
    pairs = kcjax.from_pairs(["a", "a", "b"], ["N", "S", "S"], [1, 2, 3])
    with pytest.raises(ValueError, match=r"too few sites are within reach .*id 'b'"):
        kcjax.solve(pairs, 2, neighbors=2)


@pytest.mark.parametrize("keywords", [{"capacity": 33}, {"neighbors": 2}, {"coverage": 0.9}])
def test_a_checkpoint_keeps_the_plan_and_the_bound(tmp_path, keywords):
    X, path = np.random.default_rng(0).random((150, 2)), tmp_path / "run.npz"
    first = kcjax.solve(X, 5, node_limit=5, checkpoint=path, **keywords)
    again = kcjax.solve(X, 5, node_limit=0, checkpoint=path, **keywords)
    assert (again.objective, again.lower_bound) == (first.objective, first.lower_bound)
    assert np.array_equal(again.assignment, first.assignment)
    with pytest.raises(ValueError, match="another problem"):
        kcjax.solve(X, 5, checkpoint=path)


def test_the_coverage_curve(package):
    curve = package.sweep(LINE, [1, 2], radius=1)
    assert [(own.objective, own.upper_bound) for own in curve] == [(3, 3), (4, 4)]


@pytest.mark.parametrize("keywords", [{"capacity": 700}, {"neighbors": 2}, {"coverage": 0.9}])
def test_many_rows_get_a_plan_and_heed_a_stop(keywords):
    X = np.random.default_rng(0).random((20_000, 2))
    result = kcjax.solve(X, 30, callback=lambda bounds: True, **keywords)
    assert (result.status, result.nodes, np.isfinite(result.radius)) == ("interrupted", 0, True)
    assert kcjax.verify(X, result) == result.lower_bound


def test_the_estimator_labels_by_assignment():
    model = kcjax.KCenter(2, capacity=2).fit(np.c_[LINE], demand=DEMAND)
    assert model.labels_.tolist() == [0, 0, 1, 1]


def test_the_command_reads_amounts_and_reports_loads(tmp_path, capsys):
    flags = "--demand people --capacity beds --output r.json --labels l.csv --plot p.png"
    said = run(tmp_path, capsys, f"solve t -k2 {flags}", t=TOWNS)
    assert "1 column: x" in said
    assert "load  capacity" in said
    labels = csv.DictReader((tmp_path / "l.csv").read_text().splitlines())
    assert [own["label"] for own in labels] == ["0", "0", "1", "1"]
    assert "they are optimal" in run(tmp_path, capsys, "verify t r.json")
    sites = "name,beds,x\nN,5,0\nM,,3\nS,15,9\n"
    line = "solve t -k2 --columns x --demand people --sites s --capacity beds"
    assert "line 3, column 2 ('beds') has no value" in run(tmp_path, capsys, line, 2, s=sites)
    assert "Radius: 8," in run(tmp_path, capsys, f"{line} --drop-missing")
    said = run(
        tmp_path,
        capsys,
        "solve t -k2 --demand people --capacity 10",
        2,
        t=TOWNS.replace("1,5", "1,-5"),
    )
    assert "--demand has -5.0 at row 1 (line 3, id 'B')" in said


def test_the_command_on_a_travel_table(tmp_path, capsys):
    pairs = "to,from,min,pop,beds\na,N,1,3,4\na,S,5,3,9\nb,N,2,2,4\nb,S,4,2,9\n"
    line = "solve t --pairs to,from,min --demand pop"
    stored = json.loads(
        run(tmp_path, capsys, f"{line} -k2 --capacity beds --json", t=pairs).split("\n")[0]
    )
    assert (stored["radius"], stored["assignment"]) == (4, [0, 1])
    said = run(tmp_path, capsys, f"{line} -k1 --max-coverage 1 --output r.json --plot p.png")
    assert "Served: 3 of 5 (60.00%)" in said
    assert "serve 3" in run(tmp_path, capsys, "verify t r.json")
    assert "Served: 3 of 5" in run(tmp_path, capsys, f"{line} -k1 --coverage 0.6")
    assert "Radius: 5," in run(tmp_path, capsys, "solve t --pairs to,from,min -k2 --neighbors 2")


def test_a_plain_problem_holds_nothing_for_each_row():
    assert build_service(Siting(), 10**15, 10**15, rows_are_sites=True) is None


@pytest.mark.filterwarnings("error")
def test_asking_at_the_largest_radius_is_silent():
    with pytest.raises(ValueError, match="do not fit"):
        kcref.solve(LINE, 2, capacity=3, demand=[2, 2, 2, 0])


def test_only_siting_may_lack_a_plan():
    result = kcref.min_centers(LINE, 1)
    with pytest.raises(kcref.CertificateError, match="objective"):
        kcref.verify(LINE, replace(result, objective=np.inf, gap=1.0, status="time_limit"))


def test_a_separate_group_of_rows_needs_a_whole_number_of_centers():
    X = np.random.default_rng(0).random((150, 2))
    X[:50] += 9
    result = kcjax.solve(
        X, 10, capacity=15, node_limit=25, callback=lambda now: now.lower_bound > 100
    )
    assert result.lower_bound > 100
