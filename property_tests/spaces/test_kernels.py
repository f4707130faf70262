"""The JAX kernels of a pass against NumPy."""

from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcjax.kernels import boxes, costs, scans, traversal
from kcjax.kernels.device import Device
from kcjax.kernels.scanner import SHARD_ROWS, Scanner
from kcref.distances.metrics import METRICS
from property_tests.strategies import generators, random_table

few = settings(max_examples=settings.default.max_examples // 2)
NORMS = {"squares": "euclidean", "sum": "manhattan", "max": "chebyshev"}
CASES = [("squares", 2, "f8"), ("squares", 40, "f4"), ("sum", 3, "f4"), ("max", 19, "f8")]
ROWS = 1000


def scanned(rng, norm, columns, dtype, count):
    """Rows with ties and offsets, some of them, and the true lengths between the two."""
    X = random_table(rng, ROWS, columns) * rng.choice([1, 1, 1e-12, 1e12])
    X = (X + rng.choice([0, 0, 1e9]) * np.abs(X).max()).astype(dtype)
    probes = X[rng.integers(ROWS, size=count)].astype(float)
    return Scanner(Device(), norm, X), probes, METRICS[NORMS[norm]].distances(probes, X)


def covered(starts):
    return set((starts[:, None] + np.arange(SHARD_ROWS)).ravel())


@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators, st.sampled_from([1, 7]))
def test_the_row_pass_brackets_every_shard(case, rng, k):
    scanner, centers, lengths = scanned(rng, *case, k)
    starts, ceilings = scanner.ceilings(centers, range(ROWS))
    assert covered(starts) >= set(range(ROWS))
    nearest = lengths.min(axis=0)
    true = np.array([nearest[start : start + SHARD_ROWS].max() for start in starts])
    assert (true <= ceilings).all()
    if 1e-20 < lengths.max() < 1e20:
        assert (ceilings <= true + 0.03 * lengths.max()).all()


@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators)
def test_the_site_passes_miss_no_site_at_the_very_limit(case, rng):
    scanner, witnesses, lengths = scanned(rng, *case, 9)
    site, weights = rng.integers(ROWS), rng.integers(1, 999, 9)
    reaches = lengths[:, site]
    assert site in covered(
        scanner.overloaded(witnesses, reaches, weights, weights.sum() - 1, range(ROWS))
    )
    assert not len(scanner.overloaded(witnesses, reaches, weights, weights.sum(), range(ROWS)))
    bits = (1 << np.arange(9) | -(1 << 9)).astype(np.int32)
    for marks in (np.column_stack([bits, 0 * bits - 1]), np.column_stack([0 * bits, bits])):
        assert site in covered(scanner.marked(witnesses, reaches, marks, range(ROWS)))


@pytest.mark.parametrize("skipped", [0, 1, 5])
def test_a_large_array_is_read_in_place_from_any_address(skipped):
    X = np.random.default_rng(0).random(3 * 400_000 + 5, "f4")[skipped:][:1_200_000].reshape(-1, 3)
    X[[0, 1234, -1]] = 9
    starts, ceilings = Scanner(Device(), "sum", X).ceilings(np.zeros((1, 3)), range(len(X)))
    doubtful = covered(starts[ceilings > 4])
    assert {0, 1234, len(X) - 1} <= doubtful
    assert len(doubtful) <= 5 * SHARD_ROWS


def lowered_for_cuda(kernel, *arguments):
    with jax.enable_x64(True):
        text = jax.export.export(jax.jit(kernel), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    return text


@pytest.mark.parametrize(("norm", "columns"), [*((norm, 3) for norm in NORMS), ("squares", 48)])
def test_every_pass_lowers_for_cuda_with_no_float64_in_bulk(norm, columns):
    X = np.zeros((4096, columns), "f4")
    scanner, points = Scanner(Device(), norm, X), np.ones((9, columns))
    asked = {
        scans.row_pass: None,
        scans.load_pass: np.ones(9),
        scans.union_pass: np.ones((9, 2)),
    }
    for kernel, marks in asked.items():
        tiling, probes, _ = scanner._probes(points, 1.0, marks, 1)
        tiling = tiling._replace(tile_rows=512)
        text = lowered_for_cuda(partial(kernel, tiling), X, scans.Stretch(0, 0, 4096), probes)
        assert "xf64>" not in text
    kind = {"squares": "products"}.get(norm, NORMS[norm])
    lowered_for_cuda(partial(costs.table, kind), X[:16], X[:16])


def test_the_traversal_is_one_loop_that_lowers_for_cuda():
    given = np.zeros((4, 256, 3)), 0, 1000, np.zeros((16, 4)), 5
    text = lowered_for_cuda(partial(traversal.farthest_first, traversal.alone), *given)
    assert "stablehlo.while" in text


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
