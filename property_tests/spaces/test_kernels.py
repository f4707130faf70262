"""The JAX kernels of a pass against NumPy."""

from functools import partial
from typing import get_args

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcjax.kernels import boxes, costs, scans, traversal
from kcjax.kernels.device import Device
from kcjax.kernels.jax_scanner import JaxScanner
from kcjax.kernels.scanner import SHARD_ROWS, Kernel
from kcjax.spaces.host_scanner import HostScanner
from kcref.distances.metrics import METRICS
from property_tests.strategies import generators, random_table

few = settings(max_examples=settings.default.max_examples // 2)
NORMS = {"squares": "euclidean", "sum": "manhattan", "max": "chebyshev"}
CASES = [
    ("squares", 12, "f8"),
    ("squares", 2, "f8"),
    ("squares", 40, "f4"),
    ("sum", 3, "f4"),
    ("max", 19, "f8"),
]
ROWS = 1000


def on_jax(norm, X):
    return JaxScanner(Device(), norm, X)


SCANNERS = pytest.mark.parametrize("make", [on_jax, HostScanner], ids=["jax", "host"])


def scanned(make, rng, norm, columns, dtype, count):
    """Rows with ties and offsets, some of them, and the true lengths between the two."""
    X = random_table(rng, ROWS, columns) * rng.choice([1, 1, 1e-12, 1e12])
    X = (X + rng.choice([0, 0, 1e9]) * np.abs(X).max()).astype(dtype)
    probes = X[rng.integers(ROWS, size=count)].astype(float)
    return make(norm, X), probes, METRICS[NORMS[norm]].distances(probes, X)


@SCANNERS
@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators, st.sampled_from([1, 7]))
def test_the_row_pass_brackets_every_shard(make, case, rng, k):
    scanner, centers, lengths = scanned(make, rng, *case, k)
    extents, nearest = scanner.extents(centers), lengths.min(axis=0)
    true = np.maximum.reduceat(nearest, np.arange(0, ROWS, SHARD_ROWS))
    assert (true <= extents.ceilings()).all()
    assert len(extents.beyond(np.nextafter(true, -1))) == len(true)
    if 1e-20 < lengths.max() < 1e20:
        assert (extents.ceilings() <= true + 0.03 * lengths.max()).all()
        assert not len(extents.beyond(true + 0.03 * lengths.max()))


@SCANNERS
@pytest.mark.parametrize("case", CASES, ids=str)
@few
@given(generators)
def test_the_site_passes_miss_no_site_at_the_very_limit(make, case, rng):
    scanner, witnesses, lengths = scanned(make, rng, *case, 9)
    site, weights = rng.integers(ROWS), rng.integers(1, 999, 9)
    balls = witnesses, lengths[:, site]
    assert site in scanner.rows(scanner.flagged("load_pass", *balls, weights, weights.sum() - 1))
    assert not len(scanner.flagged("load_pass", *balls, weights, weights.sum()))
    bits = (1 << np.arange(9) | -(1 << 9)).astype(np.int32)
    for kernel in ("reach_pass", "miss_pass"):
        assert site in scanner.rows(scanner.flagged(kernel, *balls, bits))


@pytest.mark.parametrize("skipped", [0, 1, 5])
def test_a_large_array_is_read_in_place_from_any_address(monkeypatch, skipped):
    monkeypatch.setattr("kcjax.kernels.jax_scanner.WINDOW_VALUES", 2**16)
    X = np.random.default_rng(0).random(3 * 50_001 + 5, "f4")[skipped:][:150_003].reshape(-1, 3)
    scanner, far = on_jax("sum", X), [0, 1234, 16_384, 16_416, 49_950, len(X) - 1]
    X[far] = 9
    doubtful = scanner.rows(scanner.extents(np.zeros((1, 3))).beyond(4))
    assert set(far) <= set(doubtful)
    assert len(doubtful) <= 8 * SHARD_ROWS


def lowered_for_cuda(kernel, *arguments):
    with jax.enable_x64(True):
        text = jax.export.export(jax.jit(kernel), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    return text


@pytest.mark.parametrize(("norm", "columns"), [*((norm, 3) for norm in NORMS), ("squares", 48)])
def test_every_pass_lowers_for_cuda_with_no_float64_in_bulk(norm, columns):
    X = np.zeros((4096, columns), "f4")
    scanner, points = on_jax(norm, X), np.ones((9, columns))
    question = scanner.question(points, 1.0, 1, -1)
    tiling = scanner.tiling(question.layout)._replace(tile_rows=512)
    for name in get_args(Kernel):
        kernel = partial(getattr(scans, name), tiling)
        text = lowered_for_cuda(kernel, X, scans.Stretch(0, 4096), question.probes)
        assert "xf64>" not in text
    kind = {"squares": "products"}.get(norm, NORMS[norm])
    lowered_for_cuda(partial(costs.table, kind), X[:16], X[:16])


def test_the_traversal_is_one_loop_that_lowers_for_cuda():
    given = np.zeros((4, 256, 3)), 0, 1000, np.zeros((16, 4)), 5
    text = lowered_for_cuda(partial(traversal.farthest_first, traversal.alone), *given)
    assert "stablehlo.while" in text


def test_the_trees_kernels_lower_for_cuda():
    samples, sites, regions = np.zeros((3, 64)), np.zeros((2, 3, 32)), np.zeros((4, 2, 5, 3))
    table, members = np.zeros((2, 2, 32), "u4"), np.zeros((4, 5, 2), "u4")
    dealt, single = boxes.Dealt(np.zeros((4, 2), "u4"), np.zeros(4, "i4")), regions[:, :, 0]
    calls = {
        boxes.lower_bounds: (regions, samples),
        boxes.needed_samples: (regions, np.zeros(4), samples),
        boxes.cluster_assignment: (regions, samples, np.zeros((5, 3)), table, np.zeros(2)),
        boxes.assigned_extents: (members, samples),
        boxes.mark_beyond: (table, sites, samples, 1, 1.0),
        boxes.tighten: (dealt, single, members[:, 0], sites, table),
        boxes.nearest_to_midpoint: (dealt, single, sites),
        boxes.nearest_centers: (sites, np.zeros((5, 3))),
    }
    for kernel, arguments in calls.items():
        assert "func.func public @main" in lowered_for_cuda(kernel, *arguments)
