"""Small inputs that have broken similar tools, under both packages and both methods."""

import tracemalloc

import jax
import numpy as np
import pytest

import kcjax
import kcref
from property_tests import oracle


@pytest.fixture(params=["kcref-bb", "kcref-cover", "kcjax-bb", "kcjax-cover", "kcjax-auto"])
def solve(request):
    name, method = request.param.split("-")
    package = {"kcref": kcref, "kcjax": kcjax}[name]
    return lambda X, k, **keywords: package.solve(X, k, method=method, **keywords)


@pytest.mark.parametrize(("X", "k"), [([0, 0, 1, 1], 4), ([0, 0, 0, 5, 5], 3), ([1, 1, 1], 2)])
def test_duplicates_still_give_k_distinct_rows(solve, X, k):
    result = solve(X, k)
    assert (result.radius, result.gap, result.status) == (0, 0, "optimal")
    assert len(set(result.center_indices)) == k


def test_nearly_equal_values(solve):
    assert solve([243, 243 + 2**-40, 500, 500 + 2**-40], 3).radius == 2**-40
    adjacent = 1 + np.arange(7) * 2.0**-52
    assert solve(adjacent, 2).radius == 2 * 2.0**-52


def test_k_above_the_rows_names_both(solve):
    with pytest.raises(ValueError, match=r"k=4 .* 3 rows"):
        solve([0, 1, 2], 4)


@pytest.mark.parametrize("k", [0, -1, 1.5, True, "2", None])
def test_bad_k_is_refused(package, k):
    with pytest.raises((TypeError, ValueError), match="k must be"):
        package.solve([0, 1, 2], k)


def test_one_center_and_all_centers(solve):
    result = solve([0, 1, 2, 3, 10], 1)
    assert (result.center_indices.tolist(), result.radius) == ([3], 7)
    assert solve([0, 1, 2, 3, 10], np.int64(5)).radius == 0


@pytest.mark.parametrize("limit", [{}, {"node_limit": 0}, {"node_limit": 1}, {"time_limit": 0}])
def test_reported_radius_is_that_of_the_returned_rows(solve, limit):
    X = np.array([[0.0], [1], [2], [100]])
    result = solve(X, 2, **limit)
    assert result.objective == oracle.objective(X, result.center_indices)
    assert result.lower_bound <= 1
    assert result.radius == 1 or result.status != "optimal"


def test_row_numbers_follow_the_callers_order(solve):
    result = solve([12, 0, 11, 1, 10, 2], 2)
    assert (result.center_indices.tolist(), result.radius) == ([2, 3], 1)


def test_padding_changes_nothing(solve):
    result = solve([100, 101, 102], 1)
    assert (result.center_indices.tolist(), result.radius) == ([1], 1)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, None])
def test_a_value_that_is_not_finite_is_named(package, bad):
    with pytest.raises(ValueError, match="row 1, column 0"):
        package.solve([0, bad, 2], 1)


def test_memory_is_linear_in_the_rows(solve):
    X = np.arange(100_001)
    assert solve(X, 1).center_indices.tolist() == [50_000]
    tracemalloc.start()
    solve(X, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * X.nbytes


def test_large_offsets_lose_no_digits(solve):
    narrow = np.array([[4e5, 4e5], [4e5, 4e5 + 1], [4e5, 4e5 + 5]], np.float32)
    for X in (narrow, [1e9, 1e9 + 1, 1e9 + 5]):
        result = solve(X, 1)
        assert (result.center_indices.tolist(), result.radius) == ([1], 4)
    assert not jax.config.jax_enable_x64


def test_small_integers_do_not_wrap(solve):
    assert solve(np.array([0, 100, 255], np.uint8), 1).radius == 155


@pytest.mark.parametrize(
    ("X", "k"),
    [([0, 1e200, 3e200], 1), ([0, 1e-160, 3e-160], 1), ([0, 1e-170, 1], 2), ([0, 5e-324, 1], 2)],
)
def test_extreme_scales_are_refused(solve, X, k):
    with pytest.raises(ValueError, match="rescale"):
        solve(X, k)


def test_tiny_values_that_do_not_matter_are_accepted(solve):
    assert solve([0, 5e-324, 1e-200, -1, 1, 3, 4, 5], 2).radius == 1


def test_integers_beyond_float64_are_refused(package):
    with pytest.raises(ValueError, match=r"row 1.*offset"):
        package.solve(np.array([2**60, 2**60 + 1]), 1)


def test_fixed_centers(package):
    result = package.solve([0, 1, 2, 10, 11, 12], 2, fixed=[0])
    assert (0 in result.center_indices, result.radius) == (True, 2)
    result = package.solve([0, 1, 2, 10, 11, 12, 30], 3, fixed=[0, 3])
    assert (result.center_indices.tolist(), result.radius) == ([0, 3, 6], 2)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ([7], "fixed has 7"),
        ([-1], "at least 0"),
        ([1, 1], "more than once"),
        ([0, 1, 2], "more than k=2"),
        ([0.5], "whole number"),
        ([True, False] * 3, "boolean mask"),
        (np.arange(6) == 0, "boolean mask"),
    ],
)
def test_bad_fixed_centers_are_refused(package, fixed, message):
    with pytest.raises((TypeError, ValueError), match=message):
        package.solve([0, 1, 2, 10, 11, 12], 2, fixed=fixed)


def test_haversine(package):
    for X, km in [
        ([[0, 179], [0, 180], [0, -179]], 111.195),
        ([[60, 0], [60, 1], [60, 2]], 55.597),
    ]:
        result = package.solve(X, 1, metric="haversine")
        assert (result.center_indices.tolist(), round(result.radius, 3)) == ([1], km)
    antipodes = package.solve([[10, 20], [-10, -160]], 1, metric="haversine")
    assert antipodes.radius == pytest.approx(np.pi * 6371, rel=1e-14)
    with pytest.raises(ValueError, match=r"120.*column order"):
        package.solve([[120, 30], [10, 30]], 1, metric="haversine")


def test_predict(package):
    X = [0, 1, 2, 10, 11, 12]
    result = package.solve(X, 2)
    assert result.predict(X).tolist() == [0, 0, 0, 1, 1, 1]
    assert result.predict([11.5]).tolist() == [1]


def test_a_radius_that_no_site_meets(package):
    with pytest.raises(ValueError, match=r"demand row 1.*least workable radius is 3$"):
        package.min_centers([0, 10], 2, sites=[1, 7])
