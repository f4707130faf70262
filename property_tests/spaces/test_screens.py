"""Screens bracket the true costs on hostile data, and what is built on them is exact."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.kernels import costs
from kcjax.plan import plan
from kcjax.spaces.holding import hold, screen_for
from kcref.intake.validation import Variant, build_problem
from kcref.model.ranks import Ranks
from kcref.rows import table as row_sources
from property_tests import oracle
from property_tests.strategies import between_costs, generators, random_table

SCREENED = ["sqeuclidean", "euclidean", "cosine", "jaccard", "manhattan", "chebyshev"]


def hostile(rng, metric, rows, columns):
    if metric == "jaccard":
        X = rng.random((rows, columns)) < rng.choice([0.02, 0.3])
        return X.astype(rng.choice(["?", "u1", "f4"]))
    kind, X = rng.integers(8), random_table(rng, rows, columns)
    if kind == 0:
        X = rng.integers(0, rng.choice([2, 256]), X.shape).astype(np.uint8)
    elif kind == 1:
        X = X.clip(-6e4, 6e4).astype(rng.choice(["f2", "f4"]))
    elif kind == 2:
        X = (X + rng.choice([0, 1e3, 1e9])) * 10.0 ** rng.integers(-100, 101)
    elif kind == 3:
        X = X * 10.0 ** rng.choice([-40, -22, 0, 0, 0, 19, 60], (rows, 1))
    elif kind == 4:
        X = (X.clip(-9, 9) * 10.0 ** rng.choice([-42, -20, 0, 18, 37], (rows, 1))).astype("f4")
    elif kind > 5:
        # Mostly whole and short, with a few that are long, and a few that are not whole.
        X = rng.integers(-2, 3, X.shape) * rng.choice([1, 1, 1, 2**22 // columns // 2], (rows, 1))
        X = X + rng.choice([0, 0.1], (rows, 1), p=[0.97, 0.03]) * (np.arange(rows) % 3 > 0)[:, None]
    X[~X.any(axis=1), 0] = 1
    return X


@st.composite
def screened(draw):
    rng, metric = draw(generators), draw(st.sampled_from(SCREENED))
    X = hostile(rng, metric, rng.choice([3, 64, 150]), rng.choice([33, 70, 300]))
    weights = rng.choice([0, 0.5, 1, 3], len(X)) if rng.random() < 0.3 else None
    return build_problem(X, 3, Variant(metric, weights=weights), 0, Ranks()), rng


def brackets(problem):
    rows = problem.load()
    screen = screen_for(plan(problem), rows)
    distances = problem.metric.distances(*[problem.embed(rows)] * 2)
    coded, gaps = screen.coded(rows.values), screen.gaps_of(distances)
    lows = screen.lows(coded, coded).astype(float)
    assert (lows <= gaps).all()
    assert (gaps <= lows + coded.slack + coded.slack[:, None]).all()
    at, to = np.indices(gaps.shape).reshape(2, -1)[:, ::7]
    for count in (3, None):
        found = screen.paired(rows.values, at[:count], rows.values, to[:count])
        assert np.array_equal(found, distances[at[:count], to[:count]])


@settings(max_examples=10 * settings.default.max_examples)
@given(screened())
def test_the_margin_holds(drawn):
    brackets(drawn[0])


def test_the_margin_holds_on_a_device_that_prefers_fewer_bits(tune):
    tune(accelerator=True)
    X = np.random.default_rng(0).normal(size=(60, 40))
    with jax.default_matmul_precision("bfloat16"):
        for metric in ("sqeuclidean", "manhattan", "chebyshev"):
            brackets(build_problem(X, 3, Variant(metric), 0, Ranks()))
        # A CPU ignores that default, so the request itself is checked too.
        assert "HIGHEST" in jax.jit(costs.table, static_argnums=0).lower("products", X, X).as_text()


@given(screened(), st.sampled_from([1, 2**28]))
def test_the_screened_space_answers_exactly(monkeypatch, tune, drawn, kept_pairs):
    tune(kept_pairs=kept_pairs, indexed_columns=0)
    monkeypatch.setattr("kcjax.spaces.screens.neighbours.PART_VALUES", 1)
    monkeypatch.setattr("kcjax.spaces.screens.neighbours.JOINED_PAIRS", 99)
    problem, rng = drawn
    rows = problem.load()
    space, few = hold(plan(problem), rows), rows[rng.permutation(len(rows))[:5]]
    table, turned = problem.costs(rows, few), problem.costs(few, rows)
    radius = rng.choice([between_costs(rng, table), rng.choice(table.ravel())])
    far = space.far(few, radius)
    assert np.array_equal(far.positions, np.flatnonzero(table.min(axis=1) > radius))
    assert np.array_equal(table[far.positions, far.labels], far.costs)
    assert space.measure(few).cost == table.min(axis=1).max()
    bits = 2 ** np.arange(len(few))
    assert np.array_equal(space.coverage(few, bits, radius), (table <= radius) @ bits)
    masks = bits @ (turned <= radius)
    assert np.array_equal(space.incidence(few, radius).loads(bits)[: len(rows)], masks)


@pytest.mark.parametrize("storage", ["memory", "chunks", "no memory"])
@given(generators, st.sampled_from(SCREENED))
def test_the_order_is_the_plain_one(monkeypatch, tune, storage, rng, metric):
    tune(plain_traversal_terms=0, screened_pool=int(rng.choice([1, 5, 40])))
    if storage != "memory":
        tune(
            traversed_values=0, pool_rows_per_center=1, remembered_rows=999 * (storage == "chunks")
        )
        monkeypatch.setattr(row_sources, "BLOCK_ROWS", 64)
    both = hostile(rng, metric, 20 + rng.choice([12, 200]), rng.choice([2, 3, 40]))
    X, k, keywords = both[20:], int(rng.integers(2, 13)), {"metric": metric, "starts": 2}
    for name, value in [
        ("sites", both[:20]),
        ("fixed", [7, 2]),
        ("weights", rng.choice([0, 0.5, 1, 3], len(X))),
        ("outliers", 2),
    ]:
        keywords |= {name: value} if rng.random() < 0.2 else {}
    plain = kcref.farthest_first(X, k, **keywords)
    fast = kcjax.farthest_first(X if storage == "memory" else lambda: [X], k, **keywords)
    assert fast.order.tolist() == plain.order.tolist()
    assert fast.radii.tolist() == plain.radii.tolist()


@given(generators, st.booleans())
def test_each_prefix_is_the_greedy_answer(package, rng, has_sites):
    X = random_table(rng, 30, 2)
    sites = random_table(rng, 9, 2) if has_sites else None
    whole = package.farthest_first(X, 8, starts=1, sites=sites)
    for k in (1, 3, 8):
        assert whole.radii[k - 1] ** 2 == oracle.close(
            oracle.objective(X, whole.order[:k], sites=sites)
        )
        part = package.farthest_first(X, k, starts=1, sites=sites)
        assert part.order.tolist() == whole.order[:k].tolist()


@pytest.mark.parametrize("is_streamed", [False, True])
@given(generators, st.sampled_from(SCREENED))
def test_wide_rows_are_solved_exactly(tune, request, is_streamed, rng, metric):
    tune(tiny_centers=0, indexed_columns=0)
    if is_streamed:
        request.getfixturevalue("tiny_working_set")
    X = hostile(rng, metric, 12, 40) if metric == "jaccard" else rng.integers(1, 4, (12, 40), "u1")
    keywords = {"metric": metric, "outliers": int(rng.integers(2))}
    result = kcjax.solve(X, k := int(rng.integers(1, 5)), **keywords)
    assert (result.status, result.objective) == (
        "optimal",
        oracle.close(oracle.optimum(X, k, **keywords), metric),
    )
    kcref.verify(X, result)


@given(generators, st.sampled_from([0.05, 0.5]))
def test_sparse_and_dense_fingerprints_are_counted_exactly(rng, share):
    problem = build_problem(rng.random((20, 130)) < share, 1, Variant("jaccard"), 0, Ranks())
    screen, rows = screen_for(plan(problem), problem.sample), problem.load()
    found = screen.nearest(rows[:17], centers := rows[3:], screen.coded(centers.values))
    assert all(map(np.array_equal, found, problem.nearest(rows[:17], centers)))
