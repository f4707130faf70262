"""Each field of a result is edited in turn. `verify` refuses it, unless it is still true."""

from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings

import kcref
from kcref import Bounds, CertificateError, Result, Status
from property_tests.strategies import generators

DEMAND = np.arange(1.0, 10)
RESULTS = {
    "tree": lambda X: kcref.solve(X, 2),
    "greedy": lambda X: kcref.farthest_first(X, 4, fixed=[5, 2]),
    "outliers": lambda X: kcref.solve(X, 2, outliers=2, weights=DEMAND, fixed=[3]),
    "fewest": lambda X: kcref.min_centers(X, 0.45, sites=X + 0.01),
    "map": lambda X: kcref.solve(X, 2, metric="haversine"),
    "anywhere": lambda X: kcref.solve(X, 2, sites="anywhere"),
    "capacity": lambda X: kcref.solve(X, 2, demand=DEMAND, capacity=25, outliers=1),
    "backup": lambda X: kcref.solve(X, 3, neighbors=2),
    "coverage": lambda X: kcref.solve(X, 2, demand=DEMAND, coverage=0.6),
    "most": lambda X: kcref.max_coverage(X, 1, 0.3, demand=DEMAND),
    "rules": lambda X: kcref.solve(
        X, 3, opening_cost=DEMAND, budget=9, groups=[*"abc"] * 3, quotas=1
    ),
    "cheapest": lambda X: kcref.min_centers(X, 0.45, opening_cost=DEMAND),
}
NO_CLAIMS = {"column_names", "crs", "function", "statistics"}


def false_values(X, result):
    """For each field, values under which the result as a whole is untrue."""
    stranger = np.setdiff1d(np.arange(len(X)), result.center_indices)[:1]
    served = np.setdiff1d(np.arange(len(X)), result.outliers)
    proof, has_capacity = result.proof, result.capacity is not None
    is_most, is_placed = result.upper_bound is not None, len(result.center_indices) > 0
    return {
        "center_indices": [np.append(result.center_indices[1:], stranger)],
        "centers": [result.centers + 9],
        "objective": [result.objective * 0.99, result.objective * 1.01],
        "lower_bound": [result.objective * 1.01],
        "gap": [result.gap + 0.01],
        "radius": [0.0, 9e9] if not is_most else [9e9] * bool(len(result.outliers)),
        "status": [Status.OPTIMAL] * (result.gap > 1e-6),
        "witnesses": [np.append(result.witnesses, len(X))],
        "nodes": [-1],
        "seconds": [-1.0, np.nan],
        "history": [(Bounds(0, 9e9, 9e9),), (Bounds(0, 0, result.lower_bound / 2),)],
        "metric": ["manhattan"] * (not is_most and result.radius_limit is None),
        "fixed": [stranger],
        "outliers": [
            served,
            np.append(result.outliers, served[:1]),
            *[result.outliers[1:]] * bool(len(result.outliers)),
        ],
        "radius_limit": [result.radius / 2],
        "inputs": [result.inputs[1:] if result.inputs else ("weights",), ("sites", "sites")],
        "sites": [X + 9],
        "weights": [np.full(len(X), 99.0)],
        "order": [result.order[::-1]] * (len(result.fixed) > 0),
        "radii": [
            np.full(len(result.centers), 9e9),
            *[result.radii * 0.99] * bool(len(result.radii)),
        ],
        "proof": [proof and replace(proof, bound=0.0 if is_most else 9e9)] * bool(proof),
        "assignment": [np.zeros(len(X), int), np.full(len(X), -1)],
        "demand": [DEMAND * 99] * (has_capacity or is_most),
        "capacity": [1.0, *[None] * has_capacity],
        "neighbors": [5],
        "coverage": [1e-9] * (not is_most and not result.radius_limit) if is_placed else [0.5],
        "upper_bound": [result.objective / 2],
        "scale": [0.001],
        "unit": ["km"],
        "opening_cost": [DEMAND * 99],
        "budget": [0.5],
        "center_limit": [len(result.centers) - 1],
        "groups": [np.full(len(X), "z")],
        "quotas": [dict.fromkeys("abc", (0, 0))],
    }


@pytest.mark.parametrize("kind", RESULTS)
@settings(max_examples=settings.default.max_examples // 4)
@given(generators)
def test_no_field_is_taken_on_trust(kind, rng):
    result = RESULTS[kind](X := rng.random((9, 2)))
    edits = false_values(X, result)
    assert set(edits) | NO_CLAIMS == {field.name for field in fields(Result)}
    kcref.verify(X, result)
    for name, values in edits.items():
        for value in values:
            with pytest.raises((CertificateError, ValueError)):
                kcref.verify(X, replace(result, **{name: value}))
                pytest.fail(f"verify accepts {name}={value!r}")
