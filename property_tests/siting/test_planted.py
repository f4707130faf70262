"""No bound passes a planted plan, however tight, with each solver alone."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.cover.capacities import cpsat
from kcjax.tuning import overridden
from property_tests.siting.test_siting import NO_LOCAL_SEARCH, QUICK, checked, few
from property_tests.strategies import generators


@pytest.fixture(params=["kcref", "local search", "CP-SAT"])
def solver(request, monkeypatch):
    monkeypatch.setattr(cpsat, "is_worth_trying", lambda *_: request.param == "CP-SAT")
    if request.param == "CP-SAT":
        monkeypatch.setattr("kcref.search.prices.PRICE_STEPS", 0)
    with overridden(**NO_LOCAL_SEARCH if request.param == "CP-SAT" else QUICK):
        yield kcref if request.param == "kcref" else kcjax


@st.composite
def plantings(draw):
    """(X, plan, demand): each row is at 1 from its planted site, and at 1 or more from others."""
    rng = draw(generators)
    rows, k = int(rng.integers(4, 50)), int(rng.integers(2, 17))
    X = rng.choice([1, rng.choice([2, np.inf])], (rows, k + rng.integers(3)), p=[0.1, 0.9])
    plan = rng.integers(k, size=rows)
    X[np.arange(rows), plan] = 1
    demand = [
        rng.random(rows),
        rng.integers(1, 10**15, rows).astype(float),
        np.ceil(10 ** rng.uniform(0, 15, rows)),
        10 ** rng.uniform(-30, 30, rows),
    ][rng.integers(4)]
    return X, k, plan, demand


def bound_of(solver, X, k, **keywords):
    result = solver.solve(X, k, metric="precomputed", node_limit=6, **keywords)
    assert checked(X, result, keywords) <= result.lower_bound
    return result.lower_bound


def exactly(demand):
    return sum(map(Fraction, demand))


@few
@given(plantings())
def test_capacities(solver, planting):
    X, k, plan, demand = planting
    capacity = np.bincount(plan, demand, X.shape[1])
    assert bound_of(solver, X, k, demand=demand, capacity=capacity) <= 1


@few
@given(plantings())
def test_coverage(solver, planting):
    X, k, _, demand = planting
    served = exactly(demand[X[:, : k // 2].min(axis=1) == 1])
    if share := float(served / exactly(demand)):
        # A share that rounds up to 1 would ask for every row, which is more than was planted.
        share = share if served == exactly(demand) else min(share, np.nextafter(1, 0))
        assert bound_of(solver, X, k // 2, demand=demand, coverage=share) <= 1
    keywords = {"metric": "precomputed", "demand": demand, "node_limit": 4}
    most = solver.max_coverage(X, k // 2, 1, **keywords)
    assert float(served) <= most.upper_bound <= checked(X, most, keywords)


@few
@given(plantings())
def test_backup(solver, planting):
    X, k, plan, _ = planting
    X[np.arange(len(X)), (plan + 1) % k] = 1
    assert bound_of(solver, X, k, neighbors=2) <= 1
