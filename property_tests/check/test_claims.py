"""Honest results of every variant verify. With a better claim forged onto them, none does."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.cli.main import main
from property_tests.strategies import generators

COLUMNS = "--columns x,y --metric euclidean --tie-break none"
COSTS, QUOTAS = "--opening-cost cost --budget {budget}", "--groups group --quotas 1-2"
VARIANTS = {
    "plain": "-k 3",
    "tree": "-k 2 --method bb",
    "outliers": "-k 2 --outliers 2 --weights demand",
    "anywhere": "-k 3 --anywhere",
    "capacity": "-k 3 --demand demand --capacity 14",
    "capacity and outliers": "-k 2 --capacity 5 --outliers 2",
    "neighbors": "-k 4 --neighbors 2",
    "coverage": "-k 2 --demand demand --coverage 0.7",
    "budget": f"-k 3 {COSTS}",
    "quotas": f"-k 3 {QUOTAS}",
    "all rules": f"-k 3 --neighbors 2 --coverage 0.8 {COSTS} {QUOTAS}",
    "most": "-k 3 --demand demand --max-coverage 9",
    "most under a budget": f"-k 3 --max-coverage 9 {COSTS}",
    "most under capacities": "-k 3 --max-coverage 12 --capacity 3",
    "fewest": "--radius 12",
    "fewest anywhere": "--radius 9 --anywhere",
    "fewest with neighbors": "--radius 18 --neighbors 2",
    "cheapest": "--radius 15 --opening-cost cost",
}
few = settings(max_examples=settings.default.max_examples // 5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("claims")


def drawn_file(rng, folder):
    """Rows 0 to 2 keep the quotas, and use up the budget exactly."""
    X, (demand, cost) = rng.integers(0, 30, (12, 2)), rng.integers(1, 4, (2, 12))
    lines = [
        f"{x},{y},{d},{c / 10},{'ab'[n % 2]}"
        for n, (x, y, d, c) in enumerate(zip(*X.T, demand, cost, strict=True))
    ]
    (folder / "d.csv").write_text("\n".join(["x,y,demand,cost,group", *lines]))
    arrays = {"weights": demand, "demand": demand, "opening_cost": cost / 10}
    return X, arrays | {"groups": [*"ab"] * 6, "quotas": (1, 2)}, cost[:3].sum() / 10


def solved(folder, flags):
    line = f"solve {folder}/d.csv {COLUMNS} {flags} --output {folder}/r.json"
    return json.loads((folder / "r.json").read_text()) if main(line.split()) == 0 else None


def verify(package, X, arrays, stored, **keywords):
    result = kcref.Result.from_dict(stored)
    return package.verify(X, result, **{name: arrays[name] for name in result.inputs}, **keywords)


@pytest.mark.parametrize("kind", VARIANTS)
@few
@given(generators, st.booleans())
def test_honest_results_verify(folder, kind, rng, has_free_center):
    X, arrays, budget = drawn_file(rng, folder)
    flags = VARIANTS[kind].format(budget=budget)
    if not has_free_center and kind != "tree":
        flags += f" --fixed 0-{int(flags[3]) - 1 if flags.startswith('-k') else 2}"
    stored = solved(folder, flags)
    assert stored["status"] == "optimal"
    assert main(["verify", f"{folder}/d.csv", f"{folder}/r.json"]) == 0
    for own in (stored, stored | {"proof": None, "witnesses": []}):
        assert verify(kcref, X, arrays, own, partial=True) == pytest.approx(stored["objective"])
        verify(kcref, X, arrays, own)


@pytest.mark.parametrize("kind", VARIANTS)
@few
@given(generators, st.sampled_from(["none", "its own", "the best's"]))
def test_no_forged_claim_passes(folder, kind, rng, proof):
    """The plan is the best with two centers fixed, and is then said to be the best of all."""
    X, arrays, budget = drawn_file(rng, folder)
    flags = VARIANTS[kind].format(budget=budget)
    best = solved(folder, flags)
    poor = solved(folder, flags.removesuffix("--method bb") + " --fixed 0,1")
    assume(poor["objective"] != pytest.approx(best["objective"], rel=1e-6))
    forged = poor | {"fixed": [], "history": []}
    if proof != "its own":
        borrowed = (
            proof != "none" and best["proof"] and best["proof"] | {"bound": poor["objective"]}
        )
        forged |= {"proof": borrowed or None, "witnesses": best["witnesses"] if borrowed else []}
    for package in (kcref, kcjax):
        for time_limit in (None, 0):
            with pytest.raises(kcref.CertificateError):
                verify(package, X, arrays, forged, time_limit=time_limit)

    (folder / "r.json").write_text(json.dumps(forged))
    files, page = [f"{folder}/d.csv", f"{folder}/r.json"], folder / "page.html"
    assert main(["verify", *files, "--partial"]) == main(["report", *files, str(page)]) == 3
    assert not page.exists()
    assert main(["report", *files, str(page), "--time-limit=0"]) in (3, 5)
    if page.exists():
        assert "Proven optimal" not in page.read_text()
        page.unlink()


@pytest.mark.parametrize("keywords", [{"capacity": 1500}, {"neighbors": 2}, {"coverage": 0.9}])
def test_a_forged_claim_on_many_rows_does_not_pass(keywords):
    X = np.random.default_rng(0).random((5000, 2))
    poor = kcjax.solve(X, 5, node_limit=0, **keywords)
    claims = {"lower_bound": poor.objective, "gap": 0.0, "status": "optimal", "history": ()}
    with pytest.raises(kcref.CertificateError, match="other centers do better"):
        kcjax.verify(X, replace(poor, **claims))
