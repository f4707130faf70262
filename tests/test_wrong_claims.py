"""Inputs on which a bound, an "optimal" or an "infeasible" could be false."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kcjax
import kcref
from kcref import CertificateError
from kcref.check.replay import Unproved, replay
from kcref.model.proof import Inference, Proof, Rule
from kcref.model.result import rescaled

RELEASED = json.loads((Path(__file__).parent / "stored" / "proofs-3.json").read_text())
RELEASED_RULES = json.loads((Path(__file__).parent / "stored" / "proofs-5.json").read_text())
PAIRS = np.array([[0.0], [1], [2], [100], [101], [102]])


@pytest.mark.parametrize(("far", "local_work"), [(np.inf, 1), (np.inf, 8000), (9.0, 8000)])
def test_fine_demands_fit_their_plan(tune, far, local_work):
    tune(flow_work=local_work, exact_work_per_pair=local_work)
    rng = np.random.default_rng(318)
    plan, is_near = rng.integers(0, 16, 50), rng.random((50, 16)) < 0.1
    is_near[np.arange(50), plan] = True
    demand = rng.random(50)
    amounts = {"demand": demand, "capacity": np.bincount(plan, demand, 16) * 1.001}
    result = kcjax.solve(np.where(is_near, 1, far), 16, metric="precomputed", **amounts)
    assert (result.status, result.radius) == ("optimal", 1)


def test_one_unit_too_many_does_not_fit(package):
    result = package.solve([0, 1, 9], 2, demand=[1e15, 1, 1], capacity=1e15, metric="euclidean")
    assert result.radius == 8
    with pytest.raises(CertificateError, match="over its capacity"):
        kcref.verify([0, 1, 9], replace(result, assignment=[0, 0, 1]))


def test_a_branch_cannot_rewrite_its_siblings_rows():
    steps = [["cut", [0], [1], 1], ["take", [1]], ["take", [1]], ["drop", [1], [2]]]
    steps += [["cut", [0], [0], 1], ["weigh", [0], [1]], *[["weigh", [1], [1]]] * 2]
    forged = kcref.solve(PAIRS, 2, method="cover").to_dict() | {
        "center_indices": [0, 1],
        "centers": [[0.0], [1.0]],
        **dict.fromkeys(["objective", "lower_bound"], 10201.0),
        "radius": 101.0,
        "witnesses": [0],
        "proof": {"bound": 10201.0, "witnesses": [0], "sets": [[0], [], []], "steps": steps},
    }
    with pytest.raises(CertificateError, match="do not prove"):
        kcref.verify(PAIRS, kcref.Result.from_dict(forged))


def test_a_repeated_fixed_center_is_refused():
    X = np.arange(6.0)[:, None]
    six = {"center_indices": range(6), "centers": X, "assignment": range(6), "radius": 0.0}
    claims = {"objective": 6.0, "lower_bound": 6.0, "fixed": [0] * 6}
    forged = replace(kcref.min_centers(X, 10, capacity=6, fixed=[0]), **six, **claims)
    with pytest.raises(CertificateError, match="fixed names a row twice"):
        kcref.verify(X, forged)


def test_the_loads_of_many_outliers_do_not_overflow():
    count = 70_000
    ones = np.ones(count, bool)
    # Each skip gets a load of almost 127 * 2**42, and their sum wraps to below 0 in 64 bits.
    steps = [
        Inference.of(Rule.CUT, np.arange(count), np.where(np.arange(count) < 8000, 127, 1), 127),
        Inference.of(Rule.CUT, [count], [127], 1),
        Inference.of(Rule.WEIGH, np.full(2047, count + 1), np.full(2047, 2**31 - 1)),
    ]
    with pytest.raises(Unproved, match="left open"):
        replay(~ones[None], ones & (np.arange(count) < 8000), 1, 20_000, steps)


@pytest.mark.parametrize("weights", [[2**62] * 6, [0.5] * 6, [np.nan] * 6])
def test_weights_must_be_small_whole_numbers(weights):
    result = kcref.solve(PAIRS, 2, method="cover")
    step = Inference(Rule.WEIGH, np.arange(6), np.array(weights), 0)
    for sets in (None, np.ones((1, 6), bool)):
        with pytest.raises(CertificateError, match="weight"):
            kcref.verify(PAIRS, replace(result, proof=Proof(4.0, np.arange(6), [step], sets)))


def test_a_proof_about_another_problem_is_refused():
    one, two = (kcref.solve(PAIRS, k, method="cover") for k in (1, 2))
    near, far = (kcref.min_centers(PAIRS, radius) for radius in (0.5, 1))
    for result, proof in [(two, one.proof), (two, near.proof), (far, near.proof)]:
        with pytest.raises(CertificateError, match="do not prove"):
            kcref.verify(PAIRS, replace(result, proof=proof, witnesses=range(6)))


def test_small_demands_count_beside_a_huge_one(package):
    X, keywords = [0, 100, 101, 102, 200], {"sites": [200, 101], "demand": [1e15, 1, 1, 1, 1]}
    result = package.max_coverage(X, 1, 1, **keywords)
    assert (result.status, result.objective, result.upper_bound) == ("optimal", 3, 3)


@pytest.mark.parametrize("keywords", [{"neighbors": 2}, {"capacity": 1}, {"coverage": 1}])
def test_siting_refuses_distances_that_underflow(package, keywords):
    X = [0, 1e-200, 1, 1]
    with pytest.raises(ValueError, match="underflow"):
        package.solve(X, 4, sites=X, **keywords)


def test_verify_refuses_distances_that_underflow():
    with pytest.raises(ValueError, match="underflow"):
        kcref.verify([0, 1e-200, 1], kcref.solve([0, 0, 1], 2, method="cover"))


def test_a_checkpoint_under_another_function_is_refused(tmp_path):
    def metric(has_hub):
        return lambda A, B: np.where(has_hub & (B.T == 90), 0.9, abs(A - B.T))

    X, path = np.arange(100.0)[:, None], tmp_path / "run.npz"
    for _ in range(2):
        assert kcjax.solve(X, 1, metric=metric(False), checkpoint=path).radius == 50
    with pytest.raises(ValueError, match="does not hold under this metric function"):
        kcjax.solve(X, 1, metric=metric(True), checkpoint=path)


@pytest.mark.parametrize("case", RELEASED, ids=lambda case: case["name"])
def test_released_proofs_still_verify(case):
    result = kcref.Result.from_dict(case["result"])
    given = {"demand": case["demand"]}
    kcref.verify(case["X"], result, **given)
    proved = kcref.verify(case["X"], result, partial=True, time_limit=0, **given)
    if result.upper_bound is None:
        assert proved >= (result.lower_bound if case["proved"] is None else case["proved"])
    else:
        assert result.objective <= proved <= case["proved"]


def test_a_whole_row_beside_one_that_is_not_has_a_margin(package):
    X = np.zeros((70, 2048))
    X[0, :202], X[1], X[2], X[69] = 1, 2048, -2047, 0.1
    result = package.solve(X, 1, metric="manhattan")
    assert (result.status, result.radius) == ("optimal", pytest.approx(4194099.2, rel=1e-12))


def test_the_tie_break_keeps_the_coverage(package):
    X, keywords = [0.7, 0.4, 0.6, 0.6, 0.9, 5], {"demand": np.ones(6), "capacity": 6}
    result = package.min_centers(X, 0.3, metric="euclidean", coverage=0.8, **keywords)
    assert (result.objective, result.outliers.tolist()) == (1, [5])
    kcref.verify(X, result)


def test_a_level_is_refuted_and_raised_by_one_measure(tune):
    tune(tiny_centers=0)
    X = np.column_stack([np.zeros(8), [10, 2, 5, 8, 0, 7, 6, 13]])
    result = kcjax.solve(X, 1, metric="haversine", coverage=0.75)
    assert (result.status, result.radius) == ("optimal", pytest.approx(444.7797))


def test_outliers_on_the_radius_cannot_all_be_left_out():
    result = kcref.solve(X := [0, 1, 2, 3, 4, 50], 1, coverage=0.8)
    with pytest.raises(CertificateError, match="too little"):
        kcref.verify(X, replace(result, outliers=[0, 4, 5]))


def test_a_result_cannot_choose_its_own_units():
    result = kcref.solve(X := [[0, 0], [0, 1], [0, 3]], 1, metric="haversine")
    with pytest.raises(CertificateError, match="units"):
        kcref.verify(X, rescaled(result, 0.001))


def test_centers_anywhere_take_no_sites():
    result = kcref.solve(PAIRS, 2, sites="anywhere")
    with pytest.raises(CertificateError, match="no sites"):
        kcref.verify(PAIRS, replace(result, inputs=("sites",)), sites=PAIRS + 9)


def test_honest_results_with_nothing_left_to_choose_verify(package):
    X, rules = [1, 7, 10, 12], {"opening_cost": [2, 1, 1, 3], "budget": 2, "fixed": [0]}
    assert package.verify(X, package.solve(X, 2, **rules), time_limit=0) == 11**2
    roads = kcref.Network([0, 1], [1, 2], [1, 5], directed=False)
    assert package.verify(roads, package.max_coverage(roads, 1, 2, fixed=[0])) == 2


def test_rounding_does_not_add_up_along_a_path(package):
    count = 20_000 if package is kcref else 100_000
    nodes = np.arange(count + 1)
    path = kcref.Network(nodes[:-1], nodes[1:], np.full(count, 0.1), directed=False)
    result = package.solve(path, 1, fixed=[0], tie_break="none")
    assert (result.lower_bound, result.radius) == (count / 10, count / 10)

    one_way = kcref.Network(nodes[:20_000], nodes[1:20_001], [1e4, *[0.1] * 19_999])
    result = package.solve(one_way, 1, time_limit=20, tie_break="none")
    assert (result.status, result.radius) == ("optimal", 11_999.9)
    package.verify(one_way, result)


@pytest.mark.parametrize("case", RELEASED_RULES, ids=lambda case: case["name"])
def test_released_results_under_rules_still_verify(package, case):
    result = kcref.Result.from_dict(case["result"])
    assert package.verify(case["X"], result, **case["given"]) == result.objective
