"""Jaccard and the caller's own function, against SciPy and brute force."""

import numpy as np
import pytest
from hypothesis import given
from scipy.spatial.distance import cdist

import kcjax
import kcref
from property_tests import oracle
from property_tests.strategies import generators

X = np.arange(12.0).reshape(6, 2)


@given(generators)
def test_jaccard_agrees_with_scipy(package, rng):
    bits = rng.random((10, rng.choice([3, 70]))) < 0.3
    table, result = cdist(bits, bits, "jaccard"), package.solve(bits, 3, metric="tanimoto")
    assert result.objective == oracle.close(oracle.optimum(table, 3, "precomputed"))
    assert np.array_equal(result.predict(bits), table[:, result.center_indices].argmin(axis=1))
    kcref.verify(bits, result)


@given(generators)
def test_a_function_needs_no_triangle_symmetry_or_zero_diagonal(package, tune, rng):
    tune(plain_work=0)
    table, rows = rng.integers(0, 9, (9, 9)) ** 3, np.arange(9)

    def looked_up(A, B):
        return table[np.ix_(A[:, 0].astype(int), B[:, 0].astype(int))]

    keywords = {"outliers": int(rng.integers(2)), "weights": rng.choice([1, 2], 9)}
    result = package.solve(rows, k := int(rng.integers(1, 4)), metric=looked_up, **keywords)
    assert (result.status, result.objective) == (
        "optimal",
        oracle.optimum(table, k, "precomputed", **keywords),
    )
    kcref.verify(rows, result)


def test_a_stored_result_names_the_function_and_takes_it_again(package, tmp_path):
    package.solve(X, 2, metric=cdist).save(tmp_path / "r.json")
    result = kcref.Result.load(tmp_path / "r.json")
    assert (result.metric, result.inputs) == ("function:cdist", ())
    for use in (result.predict, lambda X: package.verify(X, result)):
        with pytest.raises(ValueError, match="metric="):
            use(X)
    assert result.predict(X, metric=cdist).tolist() == [0, 0, 0, 1, 1, 1]
    package.verify(X, result, metric=cdist)
    with pytest.raises(kcref.CertificateError):
        package.verify(X, result, metric=lambda A, B: 2 * cdist(A, B))
    assert kcjax.KCenter(2, metric=cdist).fit(X).score(X) == -result.radius


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda A, B: cdist(A, B).ravel(), "shape"),
        (lambda A, B: cdist(A, B) * np.nan, "NaN"),
        (lambda A, B: cdist(A, B) - 1, "negative"),
        (lambda A, B: cdist(A, B) * 1j, "real numbers"),
        (lambda A, B: cdist(A, B) * 1e-300, "rescale"),
        (lambda A, B: cdist(A, B) + (len(B) == 2), "two different distances"),
    ],
)
def test_a_bad_function_is_named(package, function, message):
    with pytest.raises(ValueError, match=f"<lambda>.*{message}"):
        package.solve(X, 2, metric=function)


def test_jaccard_names_a_value_that_is_no_bit(package):
    with pytest.raises(ValueError, match=r"row 1, column 0.*unpackbits"):
        package.solve([[0, 1], [2, 0]], 1, metric="jaccard")
