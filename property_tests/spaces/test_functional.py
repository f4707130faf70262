"""`kcjax.functional` against kcref, and inside a caller's own transformations."""

import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings

import kcref
from kcjax.functional import METRICS, farthest_first, nearest
from kcref.distances.metrics import METRICS as FORMULAS
from property_tests.strategies import generators

few = settings(max_examples=settings.default.max_examples // 4)


def true_distances(metric, X, centers):
    formula = FORMULAS[metric]
    return formula.distances(formula.embed(X), formula.embed(centers)) ** (1 / formula.power)


@pytest.mark.parametrize("metric", METRICS)
@few
@given(generators)
def test_picks_and_labels_are_those_of_kcref(metric, rng):
    is_exact = metric not in ("cosine", "haversine")
    X = rng.integers(-9, 9, (70, 2)).astype(float) if is_exact else rng.uniform(1, 80, (70, 2))
    with jax.enable_x64(True):
        order, radii = map(np.asarray, farthest_first(X, 6, start=3, metric=metric))
        labels, distances = map(np.asarray, nearest(X, X[order], metric=metric))
    plain = kcref.farthest_first(X, 6, start=3, metric=metric)
    assert sorted(order) == sorted(plain.center_indices)
    table = true_distances(metric, X, X[order])
    assert np.allclose(radii, np.minimum.accumulate(table, axis=1).max(axis=0))
    assert np.array_equal(labels, table.argmin(axis=1))
    assert np.allclose(distances, table.min(axis=1))


def test_a_padded_batch_ignores_its_padding():
    X = np.random.default_rng(0).random((3, 40, 3), "f4")
    mask = np.arange(40) < np.array([[40], [2], [0]])
    X[~mask] = np.nan
    run = jax.jit(jax.vmap(lambda points, kept: farthest_first(points, 4, mask=kept)))
    order, radii = map(np.asarray, run(X, mask))
    assert order[0].tolist() == np.asarray(farthest_first(X[0], 4)[0]).tolist()
    assert order[1:].tolist() == [[0, 1, -1, -1], [-1] * 4]
    assert not radii[1, 1:].any()


@pytest.mark.parametrize("metric", METRICS)
def test_the_gradient_is_finite_at_distance_zero(metric):
    X = jnp.array([[1.0, 2.0], [4.0, 6.0]])
    slopes = jax.grad(lambda centers: nearest(X, centers, metric=metric)[1].sum())(X[:1])
    assert np.isfinite(slopes).all()
    assert np.abs(slopes).sum() > 0


def test_both_lower_for_cuda():
    X = np.zeros((100, 3), "f4")
    for function in (partial(farthest_first, k=5), partial(nearest, centers=X[:5])):
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(X).mlir_module()
        assert "callback" not in text


def test_it_loads_no_numba_and_leaves_the_settings_alone():
    program = """
import sys, jax
before = dict(jax.config.values)
import kcjax
kcjax.functional.farthest_first(jax.numpy.eye(3), 2)
assert "numba" not in sys.modules
assert all(jax.config.values[name] == value for name, value in before.items())
"""
    subprocess.run([sys.executable, "-c", program], check=True)
