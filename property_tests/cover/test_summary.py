"""Bounds and centers from a weighted summary, against the proven optimum and the checker."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.cover.summary import _weight_to_cover
from kcjax.tuning import overridden
from kcref.formulations.cover.packing import weight_to_cover
from property_tests.strategies import generators

AS_IF_LARGE = {"summarized_outliers": 1, "held_rows": 0, "plain_work": 0, "many_siting_rows": 0}
AS_IF_LARGE |= {"summary_rows_per_center": 0, "groups_per_center": 0, "ascent_steps": 40}
METRICS = ["euclidean", "sqeuclidean", "manhattan", "cosine", "haversine"]


@given(generators)
def test_a_weight_with_a_count_is_as_good_as_its_copies(rng):
    weights, sizes, outliers = rng.integers(9, size=7), rng.integers(5, size=7), rng.integers(20)
    expected = weight_to_cover(np.repeat(weights, sizes), outliers)
    assert _weight_to_cover(weights, sizes, outliers) == expected


@pytest.mark.parametrize("variant", ["plain", "fixed", "sites"])
@settings(max_examples=settings.default.max_examples // 3)
@given(generators, st.sampled_from(METRICS))
def test_a_summary_proves_only_what_is_true(variant, rng, metric):
    X = rng.uniform(-30, 30, (30, 2))[rng.integers(30, size=150)] + rng.normal(size=(150, 2))
    keywords = {"metric": metric, "outliers": 8, "tie_break": "none"}
    keywords |= {"plain": {}, "fixed": {"fixed": [3]}, "sites": {"sites": X[::2] + 1}}[variant]
    best = kcjax.solve(X, 3, **keywords).objective
    with overridden(**AS_IF_LARGE, summary_rows=int(rng.choice([12, 25, 50]))):
        result = kcjax.solve(X, 3, node_limit=1, **keywords)
    assert "summary" in result.statistics["phases"]
    assert result.lower_bound <= best * (1 + 1e-12) <= result.objective * (1 + 2e-12)
    kcref.verify(X, result, sites=keywords.get("sites"))


@pytest.mark.parametrize("passes", [{}, {"resident_values": 0, "scans_in_place": False}], ids=len)
def test_a_summary_gives_a_fair_bound_before_any_question(passes):
    X = np.random.default_rng(0).random((30_000, 2))
    with overridden(**AS_IF_LARGE, **passes, summary_rows=600):
        result = kcjax.solve(X, 9, metric="euclidean", outliers=1500, node_limit=1)
    assert result.gap < 0.35
    assert result.proof.bound == result.lower_bound
    kcref.verify(X, result)
