import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import kcjax

X = np.random.default_rng(3).random((300, 2))
STORED_ROWS = np.column_stack([np.arange(40) * 7 % 31, np.arange(40) * 11 % 37])
AMOUNTS = 1 + np.arange(40) % 5
STORED = Path(__file__).parents[1] / "stored"
# Slowed down, so that a kill can land anywhere: mostly between writing a file and renaming it.
SLOW_SOLVE = """
import os, sys, time, numpy as np, kcjax, kcjax.parallel.checkpoint
kcjax.parallel.checkpoint.COST_RATIO = kcjax.parallel.checkpoint.INTERVAL_SECONDS = 0
os.fsync = lambda descriptor: (print(flush=True), time.sleep(0.05))
X = np.random.default_rng(3).random((300, 2))
print(kcjax.solve(X, 5, checkpoint=sys.argv[1]).status)
"""


def saved_bounds(path):
    with np.load(path, allow_pickle=False) as file:
        upper, lower = file["bounds"][:2]
    return lower, upper


def start_solving(path):
    process = subprocess.Popen([sys.executable, "-c", SLOW_SOLVE, path], stdout=subprocess.PIPE)
    process.stdout.readline()
    process.stdout.readline()
    return process


@pytest.mark.parametrize("method", ["bb", "cover"])
def test_a_search_in_pieces_reaches_the_optimum(method, tmp_path):
    expected, previous = kcjax.solve(X, 3).objective, None
    for limit in (2, 7, None, None):
        result = kcjax.solve(X, 3, method=method, node_limit=limit, checkpoint=tmp_path / "run")
        assert previous is None or result.history[: len(previous.history)] == previous.history
        assert result.lower_bound <= expected * (1 + 1e-12)
        previous = result
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-12))


def test_streamed_rows_and_min_centers_resume(tmp_path, tiny_working_set):
    first = kcjax.min_centers(X[:40], 0.3, node_limit=2, checkpoint=tmp_path / "run")
    resumed = kcjax.min_centers(X[:40], 0.3, checkpoint=tmp_path / "run")
    assert first.status == "node_limit"
    assert resumed.objective == kcjax.min_centers(X[:40], 0.3).objective
    kcjax.verify(X[:40], resumed)


def test_sigkill_at_random_moments_loses_no_saved_bound(tmp_path):
    path, lower, upper = tmp_path / "run.npz", 0, np.inf
    for delay in np.random.default_rng(0).uniform(0, 0.25, 5):
        with start_solving(path) as process:
            time.sleep(delay)
            process.kill()
        before, (lower, upper) = (lower, upper), saved_bounds(path)
        assert before[0] <= lower <= upper <= before[1]
    result = kcjax.solve(X, 5, checkpoint=path)
    assert (lower, upper) in [bounds[1:] for bounds in result.history]
    assert result.objective == pytest.approx(kcjax.solve(X, 5).objective, rel=1e-12)
    kcjax.verify(X, result)


def test_sigterm_saves_and_then_ends_the_process(tmp_path):
    with start_solving(tmp_path / "run.npz") as process:
        process.send_signal(signal.SIGTERM)
        assert process.wait(timeout=60) == -signal.SIGTERM
    assert saved_bounds(tmp_path / "run.npz")[0] > 0


def test_the_command_delivers_its_answer_after_sigterm(tmp_path):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).random((900, 5)))
    command = [
        sys.executable,
        "-m",
        "kcjax",
        "solve",
        "x.npy",
        "-k30",
        "--progress",
        "--checkpoint=run",
    ]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert b"gap" in process.stderr.readline()
        process.terminate()
        assert b"the search was interrupted" in process.stdout.read()
    assert process.returncode == 0


def test_a_save_that_fails_is_a_warning(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    with pytest.warns(RuntimeWarning, match="could not be saved") as caught:
        result = kcjax.solve(
            X,
            3,
            checkpoint=folder / "run",
            callback=lambda _: shutil.rmtree(folder, ignore_errors=True),
        )
    assert (result.status, len(caught)) == ("optimal", 1)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("bounds", lambda own: own * [0.5, 0.5, 0.5, 1], "bounds are not those"),
        ("bounds", lambda own: own * [1, 1000, 1, 1], "bounds are not those"),
        ("centers", lambda own: own + np.array([0, 0, 1, 0]), "not those of the data"),
        ("centers", lambda own: own[:2], "no solution"),
        ("witnesses", lambda own: own + 99, "do not fit"),
        ("search_witnesses", lambda own: own * [1, 1, 2, 2], "not those of the data"),
        ("history", lambda own: own[:, :2], "malformed"),
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_an_edited_checkpoint_is_not_believed(version, name, change, cause, tmp_path):
    with np.load(STORED / f"checkpoint-{version}-cover.npz") as file:
        np.savez(tmp_path / "run.npz", **(dict(file) | {name: change(file[name])}))
    with pytest.raises(ValueError, match=cause if version == 1 else "checksum"):
        kcjax.solve(STORED_ROWS, 3, checkpoint=tmp_path / "run.npz")


@pytest.mark.parametrize(
    ("data", "k", "keywords", "message"),
    [
        (X[::-1], 3, {}, "the data"),
        (np.where(X[150, 1] == X, 0.5, X), 3, {}, "the data"),
        (X, 3, {"weights": np.full(300, 2)}, "the data"),
        (X, 4, {}, r"k \(3, not 4\)"),
        (X, 3, {"metric": "euclidean"}, "metric"),
        (X, 3, {"sites": X[:9]}, "site data"),
        (X, 3, {"method": "bb"}, "method"),
    ],
)
def test_another_problem_is_refused(data, k, keywords, message, tmp_path):
    path = tmp_path / "run"
    kcjax.solve(X, 3, node_limit=1, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        kcjax.solve(data, k, checkpoint=path, **keywords)
    assert path.read_bytes() == before


def test_a_foreign_file_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match="not a kcenter checkpoint"):
        kcjax.solve(X, 3, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("1-bb", "bb"),
        ("1-cover", "cover"),
        ("1-cover", "auto"),
        ("2-cover", "cover"),
        ("3-cover", "cover"),
        ("4-cover", "cover"),
    ],
)
def test_stored_checkpoints_still_resume(name, method, tmp_path):
    path = shutil.copy(STORED / f"checkpoint-{name}.npz", tmp_path)
    lower, upper = saved_bounds(path)
    with np.load(path) as file:
        centers, witnesses = file["centers"][:, 0], file["witnesses"]
    paused = kcjax.solve(STORED_ROWS, 3, method=method, checkpoint=path, node_limit=0)
    assert (paused.lower_bound, paused.objective) == (lower, upper)
    assert (set(paused.center_indices), set(paused.witnesses)) == (set(centers), set(witnesses))

    result = kcjax.solve(STORED_ROWS, 3, method=method, checkpoint=path)
    assert lower < upper
    assert (lower, upper) in [bounds[1:] for bounds in result.history]
    assert result.objective == kcjax.solve(STORED_ROWS, 3).objective


def test_the_packing_weights_of_format_2_become_a_proof(tmp_path):
    path = shutil.copy(STORED / "checkpoint-2-packing.npz", tmp_path)
    rows, (lower, upper) = np.random.default_rng(0).random((900, 2)), saved_bounds(path)
    result = kcjax.solve(rows, 40, checkpoint=path, node_limit=0)
    assert (result.proof.bound, result.lower_bound, result.objective) == (lower, lower, upper)
    kcjax.verify(rows, result)


def test_a_sparse_matrix_is_known_by_its_routes(tmp_path):
    keywords = {"metric": "precomputed", "checkpoint": tmp_path / "run", "node_limit": 1}
    first, again = (kcjax.solve(sparse.csr_array(X), 1, **keywords) for _ in range(2))
    assert again.objective == first.objective
    with pytest.raises(ValueError, match="site data"):
        kcjax.solve(sparse.csr_array(2 * X), 1, **keywords)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("anywhere", {"sites": "anywhere"}),
        ("siting", {"capacity": 14}),
        ("neighbors", {"neighbors": 2}),
        ("coverage", {"coverage": 0.8, "demand": AMOUNTS}),
        ("rules", {"opening_cost": AMOUNTS, "budget": 7, "groups": np.arange(40) % 2, "quotas": 2}),
    ],
)
@pytest.mark.parametrize("version", [4, 5])
def test_stored_checkpoints_of_other_searches_resume(name, keywords, version, tmp_path):
    path = shutil.copy(STORED / f"checkpoint-{version}-{name}.npz", tmp_path)
    lower, upper = saved_bounds(path)
    result = kcjax.solve(STORED_ROWS, 3, checkpoint=path, **keywords)
    assert 0 < lower < upper
    assert (lower, upper) in [bounds[1:] for bounds in result.history]
    assert result.objective == pytest.approx(kcjax.solve(STORED_ROWS, 3, **keywords).objective)


def test_one_run_owns_a_checkpoint_at_a_time(tmp_path):
    (link := tmp_path / "link").symlink_to(path := tmp_path / "run")

    def second_run(_):
        with pytest.raises(ValueError, match="another run is using"):
            kcjax.solve(X, 41, checkpoint=link)
        return True

    assert kcjax.solve(X, 40, checkpoint=path, callback=second_run).status == "interrupted"
    assert kcjax.solve(X, 40, checkpoint=link, node_limit=0).status == "node_limit"


def test_rows_as_sites_are_another_problem_under_neighbors(tmp_path):
    places = np.column_stack([np.zeros(5), np.cumsum([0, 3, 3, 8, 1]) / 100])
    roads = kcjax.Network(range(4), range(1, 5), [3, 3, 8, 1], directed=False, coordinates=places)
    keywords = {"metric": roads, "neighbors": 2, "checkpoint": tmp_path / "run"}
    assert kcjax.solve(places, 4, sites=places, **keywords).radius == 6
    with pytest.raises(ValueError, match="differs in sites"):
        kcjax.solve(places, 4, **keywords)
    # Format 4 cannot tell the two apart.
    shutil.copy(STORED / "checkpoint-4-roads.npz", tmp_path / "run")
    assert kcjax.solve(places, 4, **keywords).radius == 3
