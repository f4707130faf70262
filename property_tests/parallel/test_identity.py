"""A checkpoint resumes for its own problem, and for no other."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import kcjax
from kcref.api import SitingKeywords, VariantKeywords
from property_tests.strategies import generators


def nudged(values, rng):
    changed = np.array(values)
    changed.flat[rng.integers(changed.size)] += 1
    return changed


def problems(rng):
    """Each a function, its arguments, and for each argument some other values."""
    X, amounts = rng.integers(1, 20, (9, 2)), rng.integers(1, 4, 9)
    groups, other = np.arange(9) % 2, nudged(amounts, rng)
    shared = {"X": X, "fixed": [1], "weights": amounts, "demand": amounts}
    changes = {
        "X": [nudged(X, rng), X[::-1]],
        "metric": ["manhattan", "euclidean"],
        "sites": [X, X + 1],
        "fixed": [None, [2], [1, 2]],
        "weights": [None, other],
        "demand": [None, other],
        "neighbors": [2],
    }
    rules = {"opening_cost": amounts, "budget": 8, "groups": groups, "quotas": 2}
    yield (
        kcjax.solve,
        shared | rules | {"k": 3, "coverage": 0.9},
        changes
        | {
            "k": [4],
            "coverage": [None, 0.8],
            "opening_cost": [other],
            "budget": [9],
            "groups": [nudged(groups, rng)],
            "quotas": [3, (1, 2), {0: 2}],
        },
    )
    yield kcjax.max_coverage, shared | {"k": 3, "radius": 9}, changes | {"radius": [8]}
    yield kcjax.min_centers, shared | {"radius": 70}, changes | {"radius": [71], "outliers": [1]}
    capacities = [None, 21, amounts + 19]
    yield kcjax.solve, shared | {"k": 3, "capacity": 20}, {"capacity": capacities}
    yield kcjax.solve, {"X": X, "k": 2}, {"sites": ["anywhere", X], "method": ["bb"]}
    table = sparse.csr_array(X)
    wider = sparse.csr_array((table.data, table.indices, table.indptr), (9, 3))
    yield kcjax.solve, {"X": table, "k": 1, "metric": "precomputed"}, {"X": [2 * table, wider]}
    roads, longer = (kcjax.Network(range(9), np.roll(range(9), 1), own) for own in (amounts, other))
    yield kcjax.solve, {"X": roads, "k": 2}, {"X": [longer, roads.reversed()]}


@settings(max_examples=settings.default.max_examples // 5)
@given(generators)
def test_a_change_to_any_part_of_the_problem_is_refused(tmp_path_factory, rng):
    changed = set()
    for solve, arguments, changes in problems(rng):
        run = {"checkpoint": tmp_path_factory.mktemp("identity") / "run", "node_limit": 0}
        first = solve(**arguments, **run)
        for name, values in changes.items():
            changed.add(name)
            for value in values:
                with pytest.raises(ValueError, match="for another problem"):
                    solve(**arguments | {name: value}, **run)
        assert solve(**arguments, **run, seed=1).history[0] == first.history[0]
    assert changed >= {*VariantKeywords.__annotations__, *SitingKeywords.__annotations__}
