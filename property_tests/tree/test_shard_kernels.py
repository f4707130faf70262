"""The tree's JAX kernels against the paper's equations in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcjax.kernels.device import Device
from kcjax.tree.shard_kernels import ShardKernels
from kcref.paper import alg3_cluster_assignment as assignment
from kcref.paper import alg4_bounds_tightening as tightening
from kcref.paper import bounds
from kcref.paper.alg5_sample_reduction import redundant_for_lower_bound
from property_tests.strategies import generators, grid

# Unrolled and looped forms; small shards, large shards and several blocks.
SHAPES = [(300, 2, 3), (9000, 2, 3), (150, 19, 5)]
few = settings(max_examples=settings.default.max_examples // 4)


def batch(rng, rows, columns, k):
    X, nodes = grid(rng, rng.integers(rows // 2, rows), columns), rng.integers(1, 5)
    boxes = np.sort(grid(rng, nodes, 2, k, columns), axis=1)
    choices = [None, np.empty(0, np.int64), np.flatnonzero(rng.random(len(X)) < rng.random())]
    return X, boxes, [choices[i] for i in rng.choice(3, nodes, p=[0.4, 0.1, 0.5])]


def some_points(rng, X, *shape):
    points = X[rng.integers(len(X), size=shape)]
    points[rng.random(shape) < 0.4] = np.nan
    return points


def positions(X, selection):
    return np.arange(len(X)) if selection is None else selection


@pytest.mark.parametrize("shape", SHAPES)
@few
@given(generators)
def test_lower_bounds(shape, rng):
    X, boxes, rows = batch(rng, *shape)
    nodes = zip(boxes, rows, strict=True)
    expected = [bounds.lower_bound(X[positions(X, own)], region) for region, own in nodes]
    assert np.array_equal(ShardKernels(Device(), X).lower_bounds(boxes, rows), expected)


@pytest.mark.parametrize("shape", SHAPES)
@few
@given(generators)
def test_assignment_and_reduction(shape, rng):
    X, boxes, rows = batch(rng, *shape)
    anchors = some_points(rng, X, len(boxes), shape[2], 4)
    betas = rng.integers(0, 20 * shape[1], len(boxes)).astype(float)
    alphas = [rng.choice([np.inf, *rng.integers(1, 6 * shape[1], 3)]) for _ in range(2)]
    fast = ShardKernels(Device(), X).assign(boxes, anchors, rows, betas, *alphas, 50)
    for n, region in enumerate(boxes):
        own = positions(X, rows[n])
        beta = bounds.box_distances(X[own], region)
        excluded = assignment.center_based_exclusion(beta, alphas[0])
        excluded |= assignment.sample_based_exclusion(X[own], anchors[n], alphas[1])
        assert fast.bounds[n] == assignment.bound_after_exclusion(beta, excluded)
        assert np.array_equal(fast.needed[n], ~redundant_for_lower_bound(X[own], region, betas[n]))
        for k, middle in enumerate(bounds.midpoints(region)):
            members = own[assignment.assigned_clusters(excluded) == k]
            assert np.array_equal(fast.extents[n, :, k], tightening.bounding_box(X[members]))
            # The kernel picks its balls cheaply: they must be assigned samples, the farthest first.
            scores = fast.ball_scores[n, k]
            assert scores[0] == bounds.squared_norms(X[members] - middle).max(initial=-1)
            assert np.isin(fast.ball_positions[n, k][scores >= 0], members).all()


@pytest.mark.parametrize("shape", SHAPES)
@few
@given(generators, st.sampled_from([0, 3, 9, 51]))
def test_tightening_and_midpoints(shape, rng, n_balls):
    X, regions, candidates = batch(rng, *shape)
    boxes = np.stack([regions[:, 0].min(axis=1), regions[:, 1].max(axis=1)], axis=1)
    boxes[..., 2:] = [[0], [20]]
    balls, alpha = some_points(rng, X, len(boxes), n_balls), float(rng.integers(15, 40) * shape[1])
    fast = ShardKernels(Device(), X)
    extents, survivors = fast.tighten(boxes, balls, candidates, alpha)
    nearest = fast.nearest_to_midpoints(boxes, survivors)
    for n, box in enumerate(boxes):
        own = positions(X, candidates[n])
        own = own[tightening.in_box(X[own], box)]
        own = own[tightening.in_balls(X[own], assignment.present(balls[n]), alpha)]
        assert np.array_equal(survivors[n], own)
        assert np.array_equal(extents[n], tightening.bounding_box(X[own]))
        assert nearest[n] == (own[bounds.nearest_to_midpoint(X[own], box)] if len(own) else -1)


@few
@given(generators)
def test_whole_blocks_and_many_balls(monkeypatch, rng):
    monkeypatch.setattr("kcjax.tree.dealing.BLOCK_VALUES", 2**13)
    X, boxes = grid(rng, 9000, 2), np.sort(grid(rng, 2, 2, 3, 2), axis=1)
    kernels, anchors = ShardKernels(Device(), X), np.full((2, 3, 4, 2), np.nan)
    found = kernels.assign(boxes, anchors, [None] * 2, np.zeros(2), np.inf, np.inf, 100)
    assert found.bounds.tolist() == [bounds.lower_bound(X, region) for region in boxes]
    assert found.ball_scores.shape == (2, 3, 100)
    balls, box = grid(rng, 1, 90, 2), tightening.bounding_box(X)
    [left] = kernels.tighten(box[None], balls, [None], 60.0)[1]
    assert np.array_equal(left, np.flatnonzero(tightening.in_balls(X, balls[0], 60.0)))
