"""A good guest in a larger program: threads, forks, signals and launchers."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import kcjax
from kcjax.cli.main import main

X = np.random.default_rng(0).random((300, 2))
START = "import kcjax, numpy as np\nX = np.random.default_rng(0).random((300, 2))\n"
FORK = """
import multiprocessing
def solve(method):
    try:
        return kcjax.solve(X, 2, method=method).status.value
    except RuntimeError as error:
        return "spawn" in str(error)
print(solve("bb"), solve("cover"))
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(solve, ["cover", "bb"]).get(60))
"""


def output_of(code):
    done = subprocess.run([sys.executable, "-c", START + code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_forked_worker_solves_or_names_spawn():
    assert output_of(FORK) == ["optimal", "optimal", "optimal", "True"]


def test_a_thread_that_outlives_the_main_one():
    code = """
import threading
def solve():
    threading.main_thread().join()
    print(*(kcjax.solve(X, 2, method=method).status for method in ("cover", "bb")))
threading.Thread(target=solve).start()
"""
    assert output_of(code) == ["optimal", "optimal"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_is_passed_on_after_the_save(number, tmp_path):
    def solve():
        path = tmp_path / f"{len(saved)}.npz"
        return kcjax.solve(X, 4, checkpoint=path, callback=lambda _: os.kill(os.getpid(), number))

    saved = []
    before = signal.signal(number, lambda *_: saved.append((tmp_path / "0.npz").exists()))
    try:
        assert (solve().status, saved) == ("interrupted", [True])
        signal.signal(number, signal.SIG_IGN)
        assert (solve().status, signal.getsignal(number)) == ("optimal", signal.SIG_IGN)
    finally:
        signal.signal(number, before)


@pytest.mark.parametrize(
    ("variables", "flags", "warning"),
    [
        ({"PMI_RANK": "1"}, [], ""),
        ({"PMI_RANK": "1", "PMI_SIZE": "2", "PMI_FD": "999"}, ["--no-mpi"], ""),
        ({"SLURM_STEP_NUM_TASKS": "4"}, [], "--mpi=pmi2"),
    ],
)
def test_solving_alone_among_a_launchers_variables(
    variables, flags, warning, tmp_path, monkeypatch, capsys
):
    np.save(tmp_path / "x.npy", [0, 1, 2])
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert main(["solve", str(tmp_path / "x.npy"), "-k1", *flags]) == 0
    output = capsys.readouterr()
    assert "Proven optimal" in output.out
    assert warning in output.err and bool(warning) == bool(output.err)
