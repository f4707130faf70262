"""`verify` accepts what is true and rejects what is not."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import kcref
from kcref import CertificateError, Status
from property_tests import oracle
from property_tests.strategies import generators, instances


@given(instances(ks=(1, 2, 3)), generators)
def test_rejects_a_raised_bound(instance, rng):
    X, k = instance
    result = kcref.solve(X, k, method="cover")
    rows = rng.permutation(len(X))[:k]
    value = oracle.objective(X, rows)
    assume(value > result.objective * (1 + 1e-9))
    # Everything about this result is consistent, but for the claim that it is optimal.
    forged = replace(
        result,
        center_indices=rows,
        centers=X[rows],
        objective=value,
        radius=np.sqrt(value),
        lower_bound=value,
        witnesses=np.arange(len(X)),
    )
    with pytest.raises(CertificateError, match="do not prove"):
        kcref.verify(X, forged)
    if result.proof:
        with pytest.raises(CertificateError, match="do not prove"):
            kcref.verify(X, replace(forged, proof=replace(result.proof, bound=value)))
    gap = 1 - result.lower_bound / value
    kcref.verify(
        X, replace(forged, lower_bound=result.lower_bound, gap=gap, status=Status.TIME_LIMIT)
    )


@given(instances(ks=(1, 2, 3)), generators)
def test_rejects_a_changed_center(instance, rng):
    X, k = instance
    result = kcref.solve(X, k, method="cover")
    rows = rng.permutation(len(X))[:k]
    assume(oracle.objective(X, rows) > result.objective * (1 + 1e-9))
    for changes in ({"centers": X[rows]}, {}):
        with pytest.raises(CertificateError):
            kcref.verify(X, replace(result, center_indices=rows, **changes))


@given(instances(), generators)
def test_rejects_changed_data(instance, rng):
    X, k = instance
    result = kcref.solve(X, k, method="cover")
    changed = X.copy()
    changed[rng.integers(len(X))] += 10 * (1 + np.ptp(X))
    for other in (changed, X[: result.center_indices.max()].reshape(-1, X.shape[1])):
        with pytest.raises(CertificateError if len(other) else ValueError):
            kcref.verify(other, result)


def test_rejects_witnesses_that_are_not_the_proofs():
    X = np.random.default_rng(0).normal(size=(30, 2))
    result = kcref.solve(X, 2, method="cover")
    with pytest.raises(CertificateError, match="do not prove"):
        kcref.verify(X, replace(result, witnesses=result.witnesses[1:]))


def test_rejects_data_that_gained_a_better_site():
    X = np.array([[0.0], [10.0], [0.0]])
    result = kcref.solve(X, 1, method="cover")
    with pytest.raises(CertificateError, match="do not prove"):
        kcref.verify(np.vstack([X, [[5.0]]]), result)


@pytest.mark.parametrize("method", ["bb", "cover"])
@given(
    instances(columns=(2,), ks=(2, 3)), st.sampled_from([None, 0, 1, 3]), st.sampled_from([0, 0.2])
)
def test_every_honest_result_verifies(package, method, instance, node_limit, gap):
    X, k = instance
    result = package.solve(X, k, method=method, node_limit=node_limit, gap=gap)
    assert package.verify(X, kcref.Result.from_dict(result.to_dict())) is None


@given(instances(ks=(2, 3)))
def test_a_bound_with_no_witnesses_is_not_taken_on_trust(package, instance):
    X, k = instance
    greedy = kcref.farthest_first(X, k, starts=1)
    assume(greedy.objective > oracle.optimum(X, k) * (1 + 1e-9))
    claims = {"lower_bound": greedy.objective, "gap": 0.0, "witnesses": [], "proof": None}
    with pytest.raises(CertificateError, match="other centers do better"):
        package.verify(X, replace(greedy, **claims))


def test_uses_the_solver_it_is_handed_and_distrusts_one_that_gives_up():
    X = np.random.default_rng(0).normal(size=(30, 2))
    result = kcref.solve(X, 2, method="cover")
    kcref.verify(X, result, cover_solver=lambda covers, k, z: oracle.fewest_sets(covers, z) <= k)
    with pytest.raises(CertificateError, match="gave up"):
        kcref.verify(X, result, cover_solver=lambda covers, k, spare: None)
