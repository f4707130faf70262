"""Each JAX kernel against its NumPy twin, through the backend protocol."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcjax.data.jax_backend import JaxBackend
from kcjax.data.masks import pack, unpack
from kcjax.data.numpy_backend import NumpyBackend
from kcjax.data.protocols import Screens
from kcjax.data.searching import least_above
from kcref.model.metrics import METRICS
from property_tests.strategies import generators, grid

JAX, NUMPY = JaxBackend(), NumpyBackend()
few = settings(max_examples=settings.default.max_examples // 4)


def held_twins(rng, name, columns, weighted):
    metric = METRICS[name]
    X = metric.embed(grid(rng, rng.integers(1, 1000), columns))
    scales = rng.choice([0, 0.5, 2], len(X)) if weighted else None
    sites = X if metric.formula else np.arange(columns, dtype=float)[:, None]
    return metric, X, scales, sites


CASES = [(name, 2, name in ("euclidean", "precomputed")) for name in METRICS]
CASES += [("sqeuclidean", 19, True), ("chebyshev", 19, False), ("manhattan", 6, False)]


@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators, st.sampled_from([1, 7]))
def test_nearest_and_farthest(case, rng, k):
    metric, X, scales, sites = held_twins(rng, *case)
    fast, plain = (backend.hold(metric, X, scales) for backend in (JAX, NUMPY))
    centers = sites[rng.integers(len(sites), size=k)]
    costs = plain.nearest(centers)
    assert np.allclose(fast.nearest(centers), costs, rtol=1e-13, atol=0)

    walks, served = (fast.traversal(), plain.traversal()), -1
    for step in range(6):
        opened = centers[:0] if step else centers
        (cost, position), (expected, _) = (walk.open(opened, served) for walk in walks)
        assert cost == pytest.approx(expected, rel=1e-13)
        if cost >= 0:
            assert costs[position] == pytest.approx(cost, rel=1e-13)
            served = position
            costs[served] = -1


@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators, st.sampled_from([1, 9, 33, 70]))
def test_witness_costs_and_useful_sites(case, rng, count):
    metric, X, scales, sites = held_twins(rng, *case)
    rows = rng.integers(len(X), size=count)
    witnesses = X[rows], None if scales is None else scales[rows]
    fast, plain = (backend.hold(metric, sites) for backend in (JAX, NUMPY))
    costs = plain.costs_from(*witnesses)
    assert np.allclose(fast.costs_from(*witnesses), costs, rtol=1e-13, atol=0)

    radius = rng.choice(costs.ravel()) * (1 + 1e-9)
    found, expected = (held.useful_sites(*witnesses, radius, 32) for held in (fast, plain))
    assert np.array_equal(unpack(found[1], count), radius >= costs[:, found[0]].T)
    by_mask = [
        dict(zip(map(bytes, own[1][::-1]), own[2][::-1], strict=True)) for own in (found, expected)
    ]
    assert by_mask[0] == pytest.approx(by_mask[1], rel=1e-5)


@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators, st.sampled_from([1, 9, 70]))
def test_screens_drop_only_outdone_sites(case, rng, count):
    metric, X, scales, sites = held_twins(rng, *case)
    rows = rng.integers(len(X), size=count)
    witnesses = X[rows], None if scales is None else scales[rows]
    fast, plain = (backend.hold(metric, sites) for backend in (JAX, NUMPY))
    costs = plain.costs_from(*witnesses).T
    radius = rng.choice(costs.ravel()) * (1 + 1e-9)
    masks, reaches = pack(costs <= radius), np.where(costs <= radius, costs, 0).max(axis=1)
    chosen = rng.integers(len(sites), size=3)
    screens = Screens(masks[chosen], reaches[chosen] * (1 + 1e-9))

    found, expected = (held.unscreened(*witnesses, radius, screens) for held in (fast, plain))
    assert set(found) <= set(expected)
    for site in set(expected) - set(found):
        is_equal = (masks[site] == screens.masks).all(axis=1)
        assert (is_equal & (reaches[site] > screens.reaches)).any()


@given(generators)
def test_least_above(rng):
    values = rng.choice([-0.0, 0.0, 5e-324, 1.0, np.nextafter(1, 2), 1e300, np.inf], 4)
    for bound in (*values, 0.5):
        assert least_above(values, bound) == min(values[values > bound], default=np.inf)


@given(generators)
def test_masks(rng):
    costs, radius = grid(rng, rng.integers(1, 65), rng.integers(1, 5000)), float(rng.integers(12))
    assert np.array_equal(JAX.masks(costs, radius), NUMPY.masks(costs, radius))
    assert np.array_equal(
        unpack(NUMPY.masks(costs, radius)[:, None], len(costs)), radius >= costs.T
    )
