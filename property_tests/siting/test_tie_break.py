"""A tie-break keeps the radius and every constraint, and never lengthens the mean trip."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import kcjax
import kcref
from kcjax.fast_travel import FastTravel
from kcref.intake import ties
from kcref.intake.validation import Variant, build_problem
from kcref.model.ranks import Ranks
from kcref.plans import tie_break
from kcref.plans.travel import Travel
from kcref.rows.errors import BadValue
from kcref.search.separation import NumpyRows
from property_tests import oracle
from property_tests.siting.test_siting import KINDS, checked, few, optimum, sitings
from property_tests.strategies import generators, held_problems, variants


@pytest.mark.parametrize("kind", ["plain", *KINDS])
@few
@given(st.data(), st.sampled_from([2, 2000]))
def test_nothing_is_given_up(monkeypatch, kind, data, rows):
    monkeypatch.setattr("kcref.plans.swaps.ROWS", rows)
    X, k, keywords, *truth = data.draw(variants() if kind == "plain" else sitings(kind))
    try:
        first, second = (
            kcref.solve(X, k, tie_break=own, **keywords | {"method": "cover"})
            for own in ("none", "mean")
        )
    except BadValue:
        assert np.isinf(optimum(k, keywords, *truth) if truth else oracle.optimum(X, k, **keywords))
        return
    assert (second.status, second.objective) == ("optimal", first.objective)
    checked(X, second, keywords)
    if np.array_equal(first.outliers, second.outliers):
        assert not second.summary(X).mean_distance > first.summary(X).mean_distance * (1 + 1e-9)


@given(generators, st.booleans())
def test_capacities_get_the_least_travel(rng, is_even):
    X, demand = rng.random((8, 3)), np.ones(8) if is_even else rng.integers(1, 9, 8)
    room = max(demand.max(), np.ceil(demand.sum() / 3) + 3 * (not is_even))
    labels = np.array(list(itertools.product(range(3), repeat=8)))
    fit = np.all([(labels == n) @ demand <= room for n in range(3)], axis=0)
    if not len(trips := X[np.arange(8), labels[fit]]):
        return
    result = (kcref if is_even else kcjax).solve(
        X, 3, metric="precomputed", demand=demand, capacity=room
    )
    least = (trips[trips.max(axis=1) <= result.radius] @ demand).min() / demand.sum()
    assert result.summary(X).mean_distance == pytest.approx(least, rel=1e-5)


@given(held_problems(metrics=["haversine"]))
def test_products_rule_out_no_near_pair(held):
    problem, rng = held
    rows, both = problem.load(), [kind(problem, bool) for kind in (Travel, FastTravel)]
    centers = rows[rng.integers(len(rows), size=9)]
    cost = rng.choice(problem.costs(rows, centers)[:, 0])
    assert np.array_equal(*(own.within(rows, cost)(centers[:1]) for own in both))


@few
@given(generators, st.booleans())
def test_many_sites_are_narrowed_to_a_few(monkeypatch, tune, rng, has_capacity):
    monkeypatch.setattr("kcref.plans.reassigning.TRIED_PAIRS", 0)
    monkeypatch.setattr("kcref.plans.swaps.SITES", 20)
    X, sites = rng.random((2, 130, 2))
    keywords = {"sites": sites, "node_limit": 1} | ({"capacity": 40} if has_capacity else {})
    first, second = (kcjax.solve(X, 4, tie_break=own, **keywords) for own in ("none", "mean"))
    assert second.objective <= first.objective
    assert second.summary(X).mean_distance <= first.summary(X).mean_distance
    checked(X, second, keywords)


@pytest.mark.parametrize("looks", range(2, 9))
def test_a_stop_is_heeded_after_any_center(looks):
    calls, left = [], iter(range(looks))

    def counted(rows, sites):
        calls.append(len(sites))
        return np.abs(rows - sites.T)

    problem = build_problem(np.arange(50.0), 20, Variant(counted), 0, Ranks())
    best, before = NumpyRows(problem).measure(problem.spares), len(calls)
    travel = Travel(problem, lambda: next(left, None) is None)
    assert tie_break.shortened(travel, best, 0, False) is best
    assert len(calls) - before <= looks


def test_many_routes_count_against_an_automatic_tie_break(monkeypatch):
    monkeypatch.setattr(ties, "AUTO_PAIRS", 20 * ties.ROW_PAIRS)
    for sites, is_wanted in [(4, True), (40, False)]:
        X = sparse.csr_array(np.ones((10, sites)))
        problem = build_problem(X, 1, Variant("precomputed"), 0, Ranks())
        assert ties.breaks_ties(problem, "auto") == is_wanted
