"""Each JAX kernel against its NumPy twin, through the backend protocol."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcjax.backend import JaxBackend
from kcref.arrays import least_above
from kcref.backend import Screens
from kcref.cover.masks import pack, unpack
from kcref.metrics import METRICS
from kcref.numpy_backend import NumpyBackend
from property_tests.strategies import generators

JAX, NUMPY = JaxBackend(), NumpyBackend()
# Unrolled and looped forms; small shards, large shards and several blocks.
SHAPES = [(300, 2, 3), (9000, 2, 3), (150, 19, 5)]
few = settings(max_examples=settings.default.max_examples // 4)


def grid(rng, *shape):
    """Small whole numbers, away from the origin: every distance is exact, and ties abound."""
    return rng.integers(3, 12, shape).astype(float)


def batch(rng, rows, columns, k):
    X, nodes = grid(rng, rng.integers(rows // 2, rows), columns), rng.integers(1, 5)
    boxes = np.sort(grid(rng, nodes, 2, k, columns), axis=1)
    choices = [None, np.empty(0, np.int64), np.flatnonzero(rng.random(len(X)) < rng.random())]
    return X, boxes, [choices[i] for i in rng.choice(3, nodes, p=[0.4, 0.1, 0.5])]


def some_points(rng, X, *shape):
    points = X[rng.integers(len(X), size=shape)]
    points[rng.random(shape) < 0.4] = np.nan
    return points


@pytest.mark.parametrize("shape", SHAPES)
@few
@given(generators)
def test_lower_bounds(shape, rng):
    X, boxes, rows = batch(rng, *shape)
    twins = [backend.samples(X).lower_bounds(boxes, rows) for backend in (JAX, NUMPY)]
    assert np.array_equal(*twins)


@pytest.mark.parametrize("shape", SHAPES)
@few
@given(generators)
def test_assignment_and_reduction(shape, rng):
    X, boxes, rows = batch(rng, *shape)
    anchors = some_points(rng, X, len(boxes), shape[2], 4)
    betas = rng.integers(0, 20 * shape[1], len(boxes)).astype(float)
    alphas = [rng.choice([np.inf, *rng.integers(1, 6 * shape[1], 3)]) for _ in range(2)]
    fast, plain = (
        b.samples(X).assign(boxes, anchors, rows, betas, *alphas, 50) for b in (JAX, NUMPY)
    )
    assert np.array_equal(fast.bounds, plain.bounds)
    assert np.array_equal(fast.extents, plain.extents)
    assert all(map(np.array_equal, fast.needed, plain.needed))
    # The kernel picks its balls more cheaply: they must be assigned samples, the farthest first.
    assert np.array_equal(fast.ball_scores[..., 0], plain.ball_scores[..., 0])
    everyone = NUMPY.samples(X).assign(boxes, anchors, rows, betas, *alphas, len(X))
    for at in np.ndindex(fast.ball_scores.shape[:2]):
        assigned = everyone.ball_positions[at][everyone.ball_scores[at] >= 0]
        assert np.isin(fast.ball_positions[at][fast.ball_scores[at] >= 0], assigned).all()


@pytest.mark.parametrize("shape", SHAPES)
@few
@given(generators, st.sampled_from([0, 3, 9, 51]))
def test_tightening_and_midpoints(shape, rng, n_balls):
    X, regions, candidates = batch(rng, *shape)
    boxes = np.stack([regions[:, 0].min(axis=1), regions[:, 1].max(axis=1)], axis=1)
    boxes[..., 2:] = [[0], [20]]
    balls, alpha = some_points(rng, X, len(boxes), n_balls), float(rng.integers(15, 40) * shape[1])
    fast, plain = JAX.samples(X), NUMPY.samples(X)
    extents, survivors = fast.tighten(boxes, balls, candidates, alpha)
    expected_extents, expected = plain.tighten(boxes, balls, candidates, alpha)
    assert np.array_equal(extents, expected_extents)
    assert all(map(np.array_equal, survivors, expected))
    assert np.array_equal(*(own.nearest_to_midpoints(boxes, survivors) for own in (fast, plain)))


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
