"""Limits, callbacks and Ctrl-C."""

import os
import signal
import threading

import numpy as np
import pytest

import kcjax
import kcref
from property_tests import oracle

HARD = np.random.default_rng(0).random((1500, 6))


@pytest.mark.parametrize("method", ["bb", "cover"])
@pytest.mark.parametrize("seconds", [0, 0.3])
def test_time_limit_is_no_worse_than_farthest_first(package, method, seconds):
    X = HARD[:, :2] if method == "bb" else HARD
    result, greedy = (
        package.solve(X, 30, method=method, time_limit=seconds),
        package.farthest_first(X, 30, starts=1),
    )
    assert result.status == "time_limit"
    assert result.objective == oracle.close(oracle.objective(X, result.center_indices))
    assert greedy.lower_bound * (1 - 1e-12) <= result.lower_bound < result.objective
    assert result.objective <= greedy.objective * (1 + 1e-12)


def test_a_limit_on_streamed_rows_is_no_worse_than_farthest_first(package, tiny_working_set):
    X = np.vstack([HARD[:60], [[50] * 6]])
    result, greedy = package.solve(X, 4, method="cover", node_limit=0), kcref.farthest_first(X, 4)
    assert result.objective <= greedy.objective * (1 + 1e-12)
    assert result.lower_bound >= greedy.lower_bound * (1 - 1e-12)


def test_both_bounds_keep_improving():
    early, late = (kcjax.solve(HARD, 30, node_limit=limit) for limit in (0, 40))
    assert early.lower_bound < late.lower_bound < late.objective < early.objective


@pytest.mark.parametrize("method", ["bb", "cover"])
def test_callback_sees_the_history_and_can_stop(method):
    seen = []
    result = kcref.solve(HARD[:60, :2], 3, method=method, callback=seen.append)
    assert tuple(seen) == result.history
    stopped = kcref.solve(HARD, 8, method=method, callback=lambda bounds: bounds.gap < 1)
    assert (stopped.status, len(stopped.history)) == ("interrupted", 1)


@pytest.mark.parametrize("method", ["bb", "cover"])
def test_ctrl_c_returns_the_best_answer(package, method):
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    handler = signal.getsignal(signal.SIGINT)

    def start_timer(bounds):
        if timer.ident is None:
            timer.start()

    result = package.solve(HARD[:, :2], 30, method=method, callback=start_timer)
    assert result.status == "interrupted"
    assert result.objective == oracle.close(oracle.objective(HARD[:, :2], result.center_indices))
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_same_seed_gives_the_same_centers():
    first, second = (kcjax.solve(HARD, 12, node_limit=30, seed=5) for _ in range(2))
    assert np.array_equal(first.center_indices, second.center_indices)


def test_solving_off_the_main_thread():
    results = []
    thread = threading.Thread(
        target=lambda: results.append(kcjax.solve([0, 1, 2], 1, method="cover"))
    )
    thread.start()
    thread.join()
    assert results[0].radius == 1


def test_min_centers_under_a_limit_bounds_the_count():
    result = kcjax.min_centers(HARD, 0.6, node_limit=8)
    assert result.status == "node_limit"
    assert 1 <= result.lower_bound < result.objective == len(result.centers)
    assert result.radius <= 0.6


def test_progress_goes_to_standard_error(capsys):
    kcref.solve(HARD[:30], 2, progress=True)
    output = capsys.readouterr()
    assert (output.out, "gap" in output.err) == ("", True)


@pytest.mark.parametrize(
    ("metric", "columns"), [("sqeuclidean", 2), ("manhattan", 2), ("cosine", 70)]
)
def test_outliers_have_a_bound_before_the_first_question(metric, columns):
    X = np.random.default_rng(0).random((20_000, columns))
    result = kcjax.solve(X, 10, outliers=400, metric=metric, node_limit=0)
    assert result.lower_bound > 0
    kcref.verify(X, result)
