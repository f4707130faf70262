"""What siting does on many rows."""

import numpy as np
import pytest

import kcjax
import kcref


@pytest.mark.parametrize("variant", ["plain", "fixed", "sites"])
def test_neighbors_on_witnesses_leave_a_small_gap(variant):
    X = np.random.default_rng(0).random((6000, 2))
    given = {"plain": {}, "fixed": {"fixed": [4321, 17]}, "sites": {"sites": X[::2]}}[variant]
    result = kcjax.solve(X, 20, metric="euclidean", neighbors=2, gap=0.25, **given)
    assert kcref.verify(X, result, sites=given.get("sites")) == result.lower_bound


def towns(count):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(count, 2)) * rng.choice([0.1, 1, 4], (count, 1))
    return X + rng.uniform(0, 20, (8, 2))[rng.integers(8, size=count)], rng


@pytest.mark.parametrize(
    "rule", ["none", "outliers", "coverage", "quotas", "budget", "fixed", "sites"]
)
def test_capacities_on_lumps_leave_a_small_gap_and_a_proof(rule):
    X, rng = towns(4000)
    demand = rng.integers(1, 20, len(X))
    given = {
        "none": {},
        "outliers": {"outliers": 40},
        "coverage": {"coverage": 0.95},
        "quotas": {"groups": X[:, 0] > np.median(X[:, 0]), "quotas": (8, 12)},
        "budget": {"opening_cost": rng.integers(5, 15, len(X)), "budget": 150},
        "fixed": {"fixed": [3, 99]},
        "sites": {"sites": X[::3]},
    }[rule] | {"demand": demand, "capacity": int(demand.sum() / 16)}
    result = kcjax.solve(X, 20, metric="euclidean", gap=0.3, tie_break="none", **given)
    stated = {name: given.get(name) for name in ("sites", "demand", "groups", "opening_cost")}
    assert kcref.verify(X, result, time_limit=0, **stated) == result.lower_bound


def test_the_other_goals_under_capacities_on_lumps():
    X, _ = towns(4000)
    fewest = kcjax.min_centers(X, 4, metric="euclidean", capacity=150, gap=0.2, tie_break="none")
    assert kcref.verify(X, fewest, time_limit=0) == fewest.lower_bound >= 27
    most = kcjax.max_coverage(X, 20, 1, metric="euclidean", capacity=150, gap=0.1, tie_break="none")
    assert kcref.verify(X, most, time_limit=0) == most.upper_bound <= most.objective / 0.9


def test_a_capacity_that_does_not_bind_leaves_the_plain_optimum():
    X, _ = towns(20_000)
    plain, roomy = (
        kcjax.solve(X, 12, tie_break="none", **own) for own in ({}, {"capacity": 15_000})
    )
    assert (roomy.status, roomy.objective) == ("optimal", pytest.approx(plain.objective))


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_comes_at_once_where_only_cheap_large_sites_will_do(seed):
    rng = np.random.default_rng(seed)
    X, sites = rng.random((900, 2)), rng.random((117, 2))
    capacity, costs = rng.integers(20, 60, 117), rng.integers(8, 30, 117)
    capacity[-6:], costs[-6:] = 145, 3
    given = {"sites": sites, "capacity": capacity, "opening_cost": costs}
    budget = costs[:2].sum() + 20
    result = kcjax.solve(X, 8, fixed=[0, 1], budget=budget, node_limit=3, **given)
    assert result.radius < 1.5 and kcref.verify(X, result, partial=True, time_limit=0, **given) > 0
