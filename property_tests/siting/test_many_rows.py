"""What siting does on many rows, against tables of all distances."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.plan import plan
from kcjax.siting.candidates import Candidates
from kcjax.siting.fast_location import model_for
from kcjax.tuning import overridden
from kcref.formulations.siting import reach
from kcref.intake.validation import Variant, build_problem
from kcref.model.ranks import Ranks
from kcref.model.service import Siting
from property_tests.strategies import between_costs, generators, held_problems


@given(held_problems(), st.booleans())
def test_nearby_centers(case, is_indexed):
    problem, rng = case
    sites = rng.permutation(problem.n_sites)[: rng.integers(1, 40)]
    count = int(rng.integers(1, min(9, len(sites)) + 1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reach, "LISTED_COSTS", 0)
        with overridden(indexed_columns=64 * is_indexed, screened_columns=0):
            held = Candidates(plan(problem), bool)
            costs, labels = held.nearby(sites, count)
    table = problem.costs(held.rows, held.sites[sites])
    assert np.allclose(costs, np.sort(table)[:, :count], rtol=1e-12, atol=0)
    assert np.allclose(costs, np.take_along_axis(table, labels, 1), rtol=1e-12, atol=0)
    assert np.diff(np.sort(labels)).all()


@given(generators)
def test_sites_that_leave_a_pass_early_lose_no_value(rng):
    X, demand = rng.normal(size=(200, 2)), rng.choice([0, 1, 2, 7], 200) * 10_000
    variant = Variant("euclidean", siting=Siting(demand, rng.choice([5, 40], 200) * 10_000))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reach, "LISTED_COSTS", 0)
        model = model_for(plan(build_problem(X, 20, variant, 0, Ranks())), bool, 0)
        rows, prices = model.costs.rows, rng.integers(10**6, size=200)
        model.set_radius(radius := between_costs(rng, model.costs.problem.costs(rows, rows)))
    expected = model.values(prices)
    assert np.array_equal(model.all_values(prices, radius), expected)
    bar = int(np.median(expected))
    found = model.all_values(prices, radius, bar)
    assert (found >= expected - 2).all()
    assert np.array_equal(found[found > bar], expected[found > bar])


@pytest.mark.parametrize("variant", ["plain", "fixed", "sites"])
def test_neighbors_on_witnesses_leave_a_small_gap(variant):
    X = np.random.default_rng(0).random((6000, 2))
    given = {"plain": {}, "fixed": {"fixed": [4321, 17]}, "sites": {"sites": X[::2]}}[variant]
    result = kcjax.solve(X, 20, metric="euclidean", neighbors=2, gap=0.25, **given)
    assert kcref.verify(X, result, sites=given.get("sites")) == result.lower_bound
