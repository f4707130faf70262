"""Every run starts from a good plan, and a limit leaves what there is."""

import itertools

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import kcjax


def test_two_centers_in_many_dimensions_are_proven_by_trying_every_pair():
    X = np.random.default_rng(0).normal(size=(600, 80))
    result = kcjax.solve(X, 2, metric="cosine", node_limit=200)
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    table = 1 - unit @ unit.T
    best = min(np.minimum(row, table).max(axis=1).min() for row in table)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_coverage_is_soon_as_good_as_greedy():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 100, (60, 2))[rng.integers(60, size=3000)] + rng.normal(size=(3000, 2))
    within, left = np.linalg.norm(X[:, None] - X, axis=2) <= 1, np.ones(3000, bool)
    for _ in range(20):
        left &= ~within[within[:, left].sum(axis=1).argmax()]
    result = kcjax.max_coverage(X, 20, 1, metric="euclidean", node_limit=30, tie_break="none")
    assert result.objective >= (~left).sum()


def test_a_limit_before_the_first_pass_leaves_no_worse_than_farthest_first(tmp_path, tune):
    tune(held_rows=0, resident_values=0)
    X = np.random.default_rng(0).standard_t(3, (200_000, 4))
    pq.write_table(pa.table(dict(zip("abcd", X.T, strict=True))), path := tmp_path / "x.parquet")
    greedy = kcjax.farthest_first(path, 10, starts=1)
    assert kcjax.solve(path, 10, node_limit=0).objective <= greedy.objective


def test_farthest_first_under_quotas_minds_its_time_limit():
    X = np.random.default_rng(0).random((200_000, 2))
    given = {"groups": np.arange(len(X)) % 50, "quotas": 40, "starts": 1}
    result = kcjax.farthest_first(X, 2000, time_limit=0.01, **given)
    assert result.status == "time_limit" and 0 < len(result.centers) < 2000


def test_each_k_of_a_sweep_gets_its_time(monkeypatch):
    """Here the first import of the search takes longer than a whole limit."""
    import time

    from kcjax import fast

    delays, search = itertools.chain([0.6], itertools.repeat(0)), fast.fast_search
    monkeypatch.setattr(
        fast, "fast_search", lambda *own: (time.sleep(next(delays)), search(*own))[1]
    )
    X = np.random.default_rng(0).random((20_000, 2))
    assert all(own.nodes > 0 for own in kcjax.sweep(X, [30, 31], time_limit=0.5))
