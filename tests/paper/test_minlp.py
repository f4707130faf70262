"""The paper's three formulations agree."""

import numpy as np
import pytest

import kcjax
import kcref
from benchmarks import baselines, minlp


@pytest.mark.parametrize(("seed", "k"), [(0, 2), (1, 3)])
def test_minlp_plain_tree_and_both_backends_agree(seed, k):
    X = np.random.default_rng(seed).integers(0, 20, (7, 2)).astype(float)
    centers, bound = minlp.solve(X, k, time_limit=120)
    expected = baselines.objective(X, centers)
    assert bound == pytest.approx(expected, rel=1e-4)
    for package in (kcref, kcjax):
        for switches in (kcref.Accelerations.none(), kcref.Accelerations()):
            assert package.solve(X, k, method="bb", accelerations=switches).objective == expected
        assert package.solve(X, k, method="cover").objective == expected
