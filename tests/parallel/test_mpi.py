"""Real ranks under mpiexec, on this machine."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import kcjax

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")
LAUNCHER = shlex.split(os.environ.get("KCENTER_MPIEXEC", "")) or [MPIEXEC]
X = np.random.default_rng(1).random((200, 2))

pytestmark = pytest.mark.skipif(
    not (MPIEXEC and find_spec("mpi4jax")) and "CI" not in os.environ,
    reason="the mpi extra is not installed; `make test` installs it",
)


def launch(ranks, *arguments, flags=()):
    command = [*LAUNCHER, *flags, "-n", str(ranks), sys.executable, *map(str, arguments)]
    # A rank that waits must sleep, or it takes the core from the one that it waits for.
    environment = os.environ | {"MPIEXEC_TIMEOUT": "240", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
    return subprocess.run(command, capture_output=True, text=True, timeout=260, env=environment)


def test_scenarios(tmp_path):
    np.save(tmp_path / "x.npy", X)
    saves = {method: tmp_path / f"{method}.npz" for method in ("auto", "bb")}
    for method, path in saves.items():
        kcjax.solve(X, 3, method=method, node_limit=3, checkpoint=path)

    done = launch(3, "-m", "mpi4py", Path(__file__).with_name("mpi_scenarios.py"), tmp_path)
    assert (done.returncode, done.stdout.count("passed")) == (0, 9), done.stdout + done.stderr

    for method, path in saves.items():
        resumed = kcjax.solve(X, 3, method=method, node_limit=0, checkpoint=path)
        assert resumed.status == "optimal"
        assert resumed.objective == pytest.approx(kcjax.solve(X, 3).objective, rel=1e-12)


def test_the_command_notices_the_launcher(tmp_path):
    np.save(tmp_path / "x.npy", np.vstack([[np.nan, 0], X]))
    command = ("-m", "kcjax", "solve", tmp_path / "x.npy", "-k", 3, "--json")
    # With this flag, Hydra sets neither a rank nor a size.
    flags = ["-pmi-port"] if LAUNCHER == [MPIEXEC] else []
    done = launch(2, *command, "--drop-missing", "--labels", tmp_path / "labels.csv", flags=flags)
    expected = kcjax.solve(X, 3).objective
    assert json.loads(done.stdout)["objective"] == pytest.approx(expected, rel=1e-12)
    assert len((tmp_path / "labels.csv").read_text().splitlines()) == 202

    refused = launch(2, *command)
    assert (refused.returncode, refused.stderr.count("kcenter:")) == (2, 1)
