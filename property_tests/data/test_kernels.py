"""The JAX kernels of a pass against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcjax.data.held import JaxHeld
from kcjax.data.masks import Screens, pack
from kcjax.kernels.device import Device
from kcref.model.metrics import METRICS, weighted
from property_tests.strategies import generators, grid

few = settings(max_examples=settings.default.max_examples // 4)
CASES = [(name, 2, name == "euclidean") for name in METRICS if METRICS[name].formula]
CASES += [("sqeuclidean", 19, True), ("chebyshev", 19, False), ("manhattan", 6, False)]


def points(rng, name, columns, has_weights):
    X = METRICS[name].embed(grid(rng, rng.integers(1, 1000), columns))
    return METRICS[name], X, rng.choice([0, 0.5, 2], len(X)) if has_weights else None


@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators, st.sampled_from([1, 7]))
def test_nearest_and_farthest(case, rng, k):
    metric, X, scales = points(rng, *case)
    fast, centers = JaxHeld(Device(), metric, X, scales), X[rng.integers(len(X), size=k)]
    costs = weighted(metric.distances(X, centers).min(axis=1), scales)
    assert np.allclose(fast.nearest(centers), costs, rtol=1e-13, atol=0)

    walk, served = fast.traversal(), -1
    for step in range(6):
        cost, position = walk.open(centers[:0] if step else centers, served)
        assert cost == pytest.approx(costs.max(), rel=1e-13)
        if cost >= 0:
            assert costs[position] == pytest.approx(cost, rel=1e-13)
            served = position
            costs[served] = -1


@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators, st.sampled_from([1, 9, 70]))
def test_screens_drop_only_outdone_sites(case, rng, count):
    metric, X, scales = points(rng, *case)
    rows = rng.integers(len(X), size=count)
    own = None if scales is None else scales[rows]
    costs = weighted(metric.distances(X, X[rows]), own)
    radius = rng.choice(costs.ravel()) * (1 + 1e-9)
    masks, reaches = pack(costs <= radius), np.where(costs <= radius, costs, 0).max(axis=1)
    chosen = rng.integers(len(X), size=3)
    screens = Screens(masks[chosen], reaches[chosen] * (1 + 1e-9))

    found = JaxHeld(Device(), metric, X).unscreened(X[rows], own, radius, screens)
    is_inside = (masks[:, None] & ~screens.masks == 0).all(axis=2)
    is_equal = (masks[:, None] == screens.masks).all(axis=2)
    expected = np.flatnonzero(~(is_inside & ~is_equal).any(axis=1))
    assert set(found) <= set(expected)
    for site in set(expected) - set(found):
        assert (is_equal[site] & (reaches[site] > screens.reaches)).any()
