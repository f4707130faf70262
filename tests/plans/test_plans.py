"""Plans that people can use: short trips, their summary, second files, and the report."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kcjax
from tests.cli.conftest import kcenter  # noqa: F401

CASES = Path(__file__).parent.parent / "cases"
TOWNS = "town,x,open\nA,0,yes\nB,1,\nC,2,no\nD,10,\n"


@pytest.fixture
def run(kcenter):  # noqa: F811
    return kcenter


def test_the_mean_trip_is_shortened(package):
    X = pd.read_csv(CASES / "ties.csv", index_col=0)
    result = package.solve(X, 4, metric="precomputed")
    shares = result.summary(X)
    assert (result.radius, round(shares.mean_distance, 3)) == (74, 9.958)
    assert (shares.rows.sum(), shares.radii.max()) == (len(X), 74)
    assert "<th>radius</th><td>74</td>" in result._repr_html_()


@pytest.mark.filterwarnings("error")
def test_demand_alone_has_an_effect(package):
    X = [0, 1, 2, 3, 50, 60]
    assert package.solve(X, 2, demand=[1, 1, 1, 9, 1, 1]).center_indices[0] == 3
    assert package.solve(X, 2, demand=[9, 1, 1, 1, 1, 1]).center_indices[0] == 0


def test_picking_down_to_a_radius(package):
    result = package.farthest_first([0, 1, 2, 10, 4], radius=1.5)
    assert (result.order.tolist(), result.radii.tolist()) == ([0, 3, 4, 2], [10, 4, 2, 1])
    package.verify([0, 1, 2, 10, 4], result)
    with pytest.raises(ValueError, match="either k or a radius"):
        package.farthest_first([0, 1])
    X = np.random.default_rng(0).random((3000, 40))
    for wide in (X[:, :2], X):
        radius = package.farthest_first(wide, 30, starts=1).radius
        assert len(package.farthest_first(wide, radius=radius).order) == 30


def test_existing_facilities(run):
    line = "solve t -k2 --json --output r.json"
    assert run(f"{line} --fixed-column open", t=TOWNS)["center_ids"] == ["A", "D"]
    assert run(f"{line} --fixed-file f", f="town\nC\n")["center_ids"] == ["C", "D"]
    assert "'Z'" in run(f"{line} --fixed-file f", 2, f="C\nZ\n")
    assert run(f"{line} --fixed-file f", f="name,x\nOld,9.5\n")["center_ids"] == ["B", "Old"]
    assert "optimal" in run("verify t r.json")


def test_demand_from_a_second_file(run):
    shutil.copytree(CASES, ".", dirs_exist_ok=True)
    line = "solve matrix.csv --metric precomputed --max-coverage 15 --demand-file"
    assert "Served: 6,566" in run(f"{line} people.csv -k2 --output r.json")
    assert "serve 6,566" in run("verify matrix.csv r.json")
    assert "lacks the ids 'Ward B'" in run(f"{line} p -k2", 2, p="ward,n\nWard A,1\nWard Z,2\n")
    curve = run(f"{line.replace('solve', 'sweep')} people.csv -k 1-2 --plot c.png --report c.html")
    assert "6566" in curve


def test_backup_centers_and_a_map_of_a_travel_table(run):
    pairs = "to,from,min\na,N,1\na,S,5\nb,N,2\nb,S,4\n"
    places = "id,lat,lon\nS,1,2\nN,3,4\nb,5,6\na,7,8\n"
    flags = "--neighbors 2 --labels l.csv --places p --output-geo g.geojson --report r.html"
    assert "Mean distance: 1.5." in run(f"solve t --pairs 1,2,3 -k2 {flags}", t=pairs, p=places)
    row = next(csv.DictReader(Path("l.csv").read_text().splitlines()))
    assert (row["center"], row["center_2"], row["distance_2"]) == ("N", "S", "5")
    center = json.loads(Path("g.geojson").read_text())["features"][2]
    assert (center["geometry"]["coordinates"], center["properties"]["rows"]) == ([4, 3], 2)


def test_the_report_opens_with_no_network(tmp_path):
    if not (program := shutil.which("chromium")):
        pytest.skip("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    names = ["<script>alert(1)</script>", "=1+1", "</script><img src=x>", "$$x$$"]
    X = pd.DataFrame([[0, 0], [1, 1], [9, 9], [5, 5]], names, names[::3])
    kcjax.plot.report(X, kcjax.sweep(X, [2, 4]), path := tmp_path / "plan.html")
    troubles = []
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=program).new_page(offline=True)
        page.on("console", lambda own: own.type == "error" and troubles.append(own.text))
        page.on("request", lambda own: own.url != path.as_uri() and troubles.append(own.url))
        page.on("pageerror", lambda own: troubles.append(own))
        page.on("dialog", lambda own: troubles.append(own))
        page.goto(path.as_uri())
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
        assert set(names) <= set(page.locator("td").all_inner_texts())
        assert page.locator(".bk-Figure").count() == 3
    assert not troubles


def test_ties_are_not_broken_unasked_on_millions_of_rows():
    X = np.random.default_rng(0).random((2**19 + 1, 2))
    result = kcjax.solve(X, 1, metric="haversine", node_limit=0)
    assert "breaking ties" not in result.statistics["phases"]
