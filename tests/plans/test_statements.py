"""What the page and the terminal say of a plan."""

import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.cli.main import main
from kcjax.io.output.words import DOWN, number
from property_tests.strategies import generators
from tests.roads.test_roads import osm

TOWNS = """name,lat,lon,people,rent,side
Aa,0,0,4000000,1500,west
Bb,0,0.002,1000000,900,west
Cc,0,0.004,1000000,100,west
Dd,0,0.02,2000000,700,east
"""
STATEMENTS = {
    "-k 2 --fixed Aa": [
        "must keep 1 existing center",
        "smaller radius, given the 1 existing center",
        "existing",
    ],
    "-k 2 --capacity 4000000 --fixed Aa,Dd": [
        "whose capacity is 4,000,000",
        "2 existing centers and the capacities",
        "for lack of room: 2,000,000 (25.00%) of the demand",
    ],
    "-k 1 --max-coverage 0.3": [
        "Served: 6,000,000 of 8,000,000 (75.00%)",
        "Not served: 1 row; the farthest is 2.00",
        "over the rows served",
        "Left out",
    ],
    "-k 2 --opening-cost rent --budget 1000 --groups side --quotas east=1-1": [
        "Choose at most 2 centers",
        "east: 1",
        "given the budget of 1,000 and the quotas",
        "800.",
    ],
    "-k 2 --network map.osm": ["on the network map.osm", "shortest way along the network, in km"],
}


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def solved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "towns.csv").write_text(TOWNS)
    (tmp_path / "map.osm").write_bytes(osm({"highway": "residential"}))

    def run(command, flags):
        given = f"{command} towns.csv --metric haversine --id-column name --demand people {flags}"
        assert main([*given.split(), "--output", "result.json"]) == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("flags", STATEMENTS)
def test_the_terminal_states_the_problem_first(solved, flags):
    text = solved("solve", flags)
    assert [said for said in STATEMENTS[flags] if said not in text] == []
    assert text.index("File: towns.csv") < text.index("Choose") < text.index("cluster")


@pytest.mark.parametrize("flags", STATEMENTS)
def test_the_page_of_a_saved_result_says_the_same(solved, browser, tmp_path, flags):
    solved("solve", flags)
    assert main(["report", "towns.csv", "result.json", "page.html", "--title", "<b>Ours"]) == 0
    page, troubles = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.goto((tmp_path / "page.html").as_uri())
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    text = page.locator("body").inner_text()
    assert [said for said in STATEMENTS[flags] if said not in text] == troubles == []
    assert text.startswith("<b>Ours") and text.index("towns.csv") < text.index("The answer")
    assert not re.search(r"\de[+-]\d", text)
    assert page.locator("td i").count() == len(kcref.Result.load("result.json").centers)
    has_roads = page.evaluate("[...Bokeh.documents[0].all_models].some(m => m.name == 'roads')")
    assert has_roads == ("network" in flags)


def test_a_sweep_says_what_the_next_center_buys(solved):
    assert "Going from 1 to 2 centers shortens the radius by 1.55673 km" in solved(
        "sweep", "-k 1-2"
    )


def test_no_page_is_made_for_other_data(solved, tmp_path):
    solved("solve", "-k 1")
    (tmp_path / "towns.csv").write_text(TOWNS.replace("0.02", "0.5"))
    assert main(["report", "towns.csv", "result.json", "page.html"]) == 3
    assert not (tmp_path / "page.html").exists()


def test_numbers_have_separators_and_a_bound_is_rounded_down():
    assert [number(1.5e7, 4), number(2e-7), number(45.6789, 4, DOWN)] == [
        "15,000,000",
        "0.0000002",
        "45.67",
    ]


@given(generators, st.sampled_from([kcref, kcjax]), st.sampled_from(["none", "mean"]))
def test_no_row_of_a_capacity_plan_can_move_to_a_nearer_center(rng, package, tie_break):
    X, demand = rng.random((40, 2)), rng.choice([0, 1, 2, 7], 40)
    keywords = [{}, {"outliers": 3}, {"coverage": 0.8}][rng.integers(3)]
    capacity = int(demand.sum() / 4 * rng.choice([1.2, 2])) + 7
    keywords |= {"demand": demand, "capacity": capacity, "tie_break": tie_break}
    result = package.solve(X, 4, node_limit=int(rng.integers(4)), **keywords)
    served = np.flatnonzero(result.assignment >= 0)
    labels, table = (
        result.assignment[served],
        np.linalg.norm(X[served, None] - result.centers, axis=2),
    )
    left = capacity - np.bincount(labels, demand[served], 4)
    is_nearer = table < table[np.arange(len(served)), labels, None] - 1e-12
    assert left.min() >= 0
    assert not (is_nearer & (demand[served, None] <= left)).any()
