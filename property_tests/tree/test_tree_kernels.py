"""The tree's JAX kernels against the paper's equations in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings

from kcjax.kernels.boxes import WORD
from kcjax.kernels.device import Device
from kcjax.tree.box_candidates import BoxCandidates
from kcjax.tree.held_rows import HeldRows
from kcjax.tree.working_samples import BallTable, WorkingSamples
from kcref.model.points import Points
from kcref.paper import alg3_cluster_assignment as assignment
from kcref.paper import alg4_bounds_tightening as tightening
from kcref.paper import bounds
from kcref.paper.alg5_sample_reduction import redundant_for_lower_bound
from property_tests.strategies import generators, grid

# Rows, columns and K: written-out and looped forms.
SHAPES = pytest.mark.parametrize("shape", [(250, 2, 3), (150, 35, 2)], ids=str)
few = settings(max_examples=settings.default.max_examples // 2)


def batch(rng, rows, columns, k):
    X = grid(rng, rng.integers(1, rows), columns)
    regions = np.sort(grid(rng, rng.choice([1, 3, 40]), 2, k, columns), axis=1)
    return X, regions, WorkingSamples(Device(), X, 256)


def as_set(points):
    return set(map(tuple, points))


@SHAPES
@few
@given(generators)
def test_lower_bounds_and_redundancy(shape, rng):
    X, regions, samples = batch(rng, *shape)
    assert samples.lower_bounds(regions).tolist() == [bounds.lower_bound(X, M) for M in regions]
    betas = rng.integers(10 * shape[1], 60 * shape[1], len(regions)).astype(float)
    redundant = [redundant_for_lower_bound(X, *node) for node in zip(regions, betas, strict=True)]
    assert np.array_equal(samples.needed(regions, betas), ~np.all(redundant, axis=0))


@SHAPES
@few
@given(generators)
def test_assignment(shape, rng):
    X, regions, samples = batch(rng, *shape)
    seeds = grid(rng, shape[2], shape[1]) + rng.choice([0.5, np.nan])
    alphas = [rng.choice([np.inf, *rng.integers(1, 6 * shape[1], 3)]) for _ in range(2)]
    found, members = samples.assign(regions, seeds, *alphas)
    extents = samples.extents(members)
    for n, region in enumerate(regions[:3]):
        beta = bounds.box_distances(X, region)
        excluded = assignment.center_based_exclusion(beta, alphas[0])
        excluded |= assignment.sample_based_exclusion(X, seeds[:, None], alphas[1])
        # Every sample assigned so far is an anchor.
        is_member = assignment.assigned_clusters(excluded) == np.arange(shape[2])[:, None]
        anchors = np.where(is_member[:, :, None], X, np.nan)
        excluded |= assignment.sample_based_exclusion(X, anchors, alphas[1])
        assert found[n] == assignment.bound_after_exclusion(beta, excluded)
        for k in range(shape[2]):
            own = X[assignment.assigned_clusters(excluded) == k]
            assert as_set(samples.listed(members[n, k])) == as_set(own)
            assert np.array_equal(extents[n, :, k], tightening.bounding_box(own))


def positions(candidates):
    shards, masks = candidates[0].T
    rows, lanes = np.nonzero(masks[:, None] >> np.arange(WORD, dtype=np.uint32) & 1)
    return shards[rows] * WORD + lanes


@SHAPES
@few
@given(generators)
def test_tightening_and_midpoints_as_the_working_set_changes(monkeypatch, shape, rng):
    monkeypatch.setattr("kcjax.tree.box_candidates.SHARDS_IN_A_CALL", 16)
    X, regions, samples = batch(rng, *shape)
    device, table = Device(), BallTable(Device())
    held = HeldRows(device, Points.of(np.arange(len(X)), X))
    assert np.array_equal(X[held.points.ids], held.points.values)
    X = held.points.values
    assert sorted(held.points.ids) == list(range(len(X)))
    assert held.costs(X[[0] * shape[2]]).max() == bounds.upper_bound(X, X[:1])
    boxes = np.stack([regions[:, 0].min(axis=1), regions[:, 1].max(axis=1)], axis=1)
    boxes[..., 2:] = [[0], [20]]
    lists = [np.flatnonzero(rng.random(len(X)) < rng.choice([0, 0.3, 1])) for _ in boxes]
    before = BoxCandidates.join([BoxCandidates.of(own, True) for own in lists])
    for alpha in rng.choice([15.0, 25.0], 3) * shape[1]:
        samples.add(grid(rng, rng.integers(1, 150), shape[1]))
        is_member = rng.random((len(boxes), len(samples.padded))) < 0.01
        members = np.packbits(is_member, axis=1, bitorder="little").view(np.uint32)
        beyond = table.of(held.on_device, samples, alpha)
        left, extents = before.tightened(device, boxes, members, held.on_device, beyond)
        nearest = left.nearest_to_midpoints(device, boxes, held.on_device)
        for n, (box, own, found) in enumerate(zip(boxes, lists, left.split(1), strict=True)):
            own = own[tightening.in_box(X[own], box)]
            own = own[tightening.in_balls(X[own], samples.padded[is_member[n]], alpha)]
            assert np.array_equal(positions(found), own)
            assert np.array_equal(extents[n], tightening.bounding_box(X[own]))
            assert nearest[n] == (own[bounds.nearest_to_midpoint(X[own], box)] if len(own) else 0)
