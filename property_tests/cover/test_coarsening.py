"""Bounds and centers from a coarse copy, against the proven optimum and the checker."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.cover.coarsening import Members, Runs
from kcjax.plan import plan
from kcjax.streaming.passes import Passes
from kcjax.tuning import overridden
from kcref.intake.validation import Variant, build_problem
from kcref.model.ranks import Ranks
from kcref.model.service import Siting
from property_tests.strategies import generators

COARSE = {"coarse_outliers": 4, "coarse_rows_per_center": 0, "least_run": 1.5, "plain_work": 0}
COARSE |= {"coarse_work": 3 * 10**7, "head_start": 0, "few_centers_head_start": 0}
METRICS = ["euclidean", "sqeuclidean", "manhattan", "cosine", "haversine"]


@given(generators, st.integers(1, 300))
def test_runs_keep_the_worth_and_members_the_weight(rng, count):
    X, demand = rng.normal(size=(300, 2)), rng.choice([0, 1, 1, 9, 500], 300)
    variant = Variant("euclidean", siting=Siting(demand, coverage=0.8))
    passes = Passes(chosen := plan(build_problem(X, 2, variant, 0, Ranks())))
    passes.scan([runs := Runs(chosen, count)], [])
    pivots, worths = runs.result()
    assert worths.sum() == pytest.approx(count)
    weights = worths * rng.choice([0.1, 0.5, 1], len(worths))
    passes.scan([members := Members(chosen, count, pivots.ids, weights, 1.0)], [])
    rows, spread = members.result()
    assert spread.sum() == pytest.approx(weights.sum())
    assert (spread <= demand[rows.ids] * count / demand.sum() * (1 + 1e-9)).all()


@pytest.mark.parametrize("variant", ["plain", "fixed", "sites", "quotas", "neighbors", "demand"])
@settings(max_examples=settings.default.max_examples // 5)
@given(generators, st.sampled_from(METRICS), st.booleans())
def test_a_coarse_copy_proves_only_what_is_true(variant, rng, metric, is_held):
    X = rng.uniform(-30, 30, (30, 2))[rng.integers(30, size=90)] + rng.normal(size=(90, 2))
    keywords = {"metric": metric, "outliers": 12, "tie_break": "none"}
    keywords |= {
        "plain": {},
        "fixed": {"fixed": [3], "weights": rng.uniform(1, 2, 90)},
        "sites": {"sites": X[::2] + 1},
        "quotas": {"groups": np.arange(90) % 3, "quotas": 1},
        "neighbors": {"neighbors": 2},
        "demand": {"outliers": 0, "coverage": 0.7, "demand": rng.integers(5, size=90)},
    }[variant]
    best = kcjax.solve(X, 3, **keywords).objective
    with overridden(**COARSE, held_rows=99 * is_held):
        result = kcjax.solve(X, 3, **keywords)
    assert "coarse search" in result.statistics["phases"]
    assert result.objective == pytest.approx(best, 1e-12)
    assert max(bounds.lower_bound for bounds in result.history) <= best * (1 + 1e-12)
    kcref.verify(X, result)


@pytest.mark.parametrize("passes", [{}, {"resident_values": 0, "scans_in_place": False}], ids=len)
def test_a_coarse_copy_gives_a_fair_bound_before_any_question(passes):
    X = np.random.default_rng(0).random((30_000, 2))
    with overridden(held_rows=0, coarse_outliers=100, **passes):
        result = kcjax.solve(X, 9, metric="euclidean", outliers=1500, node_limit=1)
    assert result.gap < 0.35
    assert result.proof.bound == result.lower_bound
    kcref.verify(X, result)
