"""The JAX kernels of a pass against NumPy."""

from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcjax.kernels import boxes
from kcjax.kernels import costs as kernels
from kcjax.kernels.device import Device
from kcjax.spaces.on_device import Shards
from kcref.distances.metrics import METRICS, weighted
from property_tests.strategies import generators, grid

few = settings(max_examples=settings.default.max_examples // 4)
CASES = [(name, 2, name == "euclidean") for name in METRICS if METRICS[name].has_coordinates]
CASES += [("sqeuclidean", 19, True), ("chebyshev", 19, False), ("manhattan", 6, False)]


def points(rng, name, columns, has_weights):
    X = METRICS[name].embed(grid(rng, rng.integers(1, 1000), columns))
    return METRICS[name], X, rng.choice([0, 0.5, 2], len(X)) if has_weights else None


@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators, st.sampled_from([1, 7]))
def test_nearest_and_farthest(case, rng, k):
    metric, X, scales = points(rng, *case)
    fast, centers = Shards(Device(), metric, X), X[rng.integers(len(X), size=k)]
    costs = weighted(metric.distances(X, centers).min(axis=1), scales)
    assert np.allclose(weighted(fast.nearest(centers), scales), costs, rtol=1e-13, atol=0)

    walk, served = fast.traversal(scales), -1
    for step in range(6):
        cost, position = walk(centers[:0] if step else centers, served)
        assert cost == pytest.approx(costs.max(), rel=1e-13)
        if cost >= 0:
            assert costs[position] == pytest.approx(cost, rel=1e-13)
            served = position
            costs[served] = -1


@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators, st.sampled_from([1, 9, 70]))
def test_loads_and_unions(case, rng, count):
    metric, X, _ = points(rng, *case)
    witnesses, marks = X[rng.integers(len(X), size=count)], rng.integers(999, size=count)
    distances = metric.distances(witnesses, X)
    limits = rng.choice(distances.ravel(), count) * (1 + 1e-9) + 1e-6
    found, fast = (
        np.where(distances <= limits[:, None], marks[:, None], 0),
        Shards(Device(), metric, X),
    )
    assert np.array_equal(fast.collect(kernels.loads, witnesses, limits, marks), found.sum(axis=0))
    if count == 9:
        unions = fast.collect(kernels.unions, witnesses, limits, marks)
        assert np.array_equal(unions, np.bitwise_or.reduce(found))


@pytest.mark.parametrize("name", [name for name in METRICS if METRICS[name].has_coordinates])
def test_every_kernel_lowers_for_cuda(name):
    shards, points, costs = np.zeros((4, 256, 3), "f4"), np.zeros((16, 4, 3)), np.zeros((4, 256))
    limits, count, codes = np.zeros((16, 4)), np.int64(3), np.zeros((16, 48), "f4")
    calls = [
        (partial(kernels.nearest, METRICS[name]), shards, points, count),
        (partial(kernels.advance, METRICS[name]), shards, costs, costs, count, points, count),
        (partial(kernels.loads, METRICS[name]), shards, points, limits, limits.astype("i4"), count),
        (
            partial(kernels.unions, METRICS[name]),
            shards,
            points,
            limits,
            limits.astype("u8"),
            count,
        ),
        (
            partial(kernels.table, name if name in ("manhattan", "chebyshev") else "products"),
            codes,
            codes,
        ),
    ]
    with jax.enable_x64(True):
        for kernel, *arguments in calls:
            lowered = jax.export.export(jax.jit(kernel), platforms=["cuda"])(*arguments)
            assert lowered.platforms == ("cuda",)
            assert "callback" not in lowered.mlir_module()


def test_the_trees_kernels_lower_for_cuda():
    shards, regions, box = np.zeros((4, 128, 3)), np.zeros((4, 2, 5, 3)), np.zeros((4, 2, 3))
    calls = {
        "gather": (shards[0], np.zeros((4, 128), int)),
        "lower_bound": (shards, [regions]),
        "assign": (
            shards,
            [regions, np.zeros((4, 5, 4, 3)), np.zeros(4)],
            np.zeros(2),
            np.ones(64),
        ),
        "tighten": (shards, [box, np.zeros((4, 16, 4, 3))], np.int64(2), np.float64(1)),
        "nearest_to_midpoint": (shards, [box]),
    }
    assert {name for name, own in vars(boxes).items() if hasattr(own, "__wrapped__")} <= {
        *calls,
        "wraps",
    }
    with jax.enable_x64(True):
        for name, arguments in calls.items():
            lowered = jax.export.export(jax.jit(getattr(boxes, name)), platforms=["cuda"])(
                *arguments
            )
            assert "callback" not in lowered.mlir_module()
