"""Every solver on the same small sets."""

import math
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import kcjax
import kcref
from benchmarks import baselines
from benchmarks.datasets import load
from benchmarks.harness import Setting, apart, peak_gigabytes, table, timed
from kcref.rows.arrays import Array

Outcome = tuple[Array | None, float | None]
"""The centers, if any, and a lower bound on the squared radius, if any."""

BY_TREE = """import sys, numpy, kcjax
kcjax.solve(numpy.loadtxt(sys.argv[1], delimiter=","), 3, method="bb")"""
REPEAT_SECONDS = 10
"""A slower solver runs only once: its start-up hardly counts."""


def _ours(package: Any, **keywords: Any) -> Callable[[Array, int, float], Outcome]:
    def solve(X: Array, k: int, limit: float) -> Outcome:
        result = package.solve(X, k, time_limit=limit, **keywords)
        return result.centers, result.lower_bound

    return solve


def _greedy(X: Array, k: int, limit: float) -> Outcome:
    result = kcref.farthest_first(X, k, starts=100)
    return result.centers, result.lower_bound


def _minlp(X: Array, k: int, limit: float) -> Outcome:
    from benchmarks import minlp

    return minlp.solve(X, k, limit, 1e-3)


def _spopt(X: Array, k: int, limit: float) -> Outcome:
    """Runs without a limit, since spopt returns nothing from an unfinished solve."""
    import pulp
    from scipy.spatial.distance import cdist
    from spopt.locate import PCenter

    warnings.simplefilter("ignore")
    model = PCenter.from_cost_matrix(cdist(X, X, "sqeuclidean"), k).solve(pulp.HiGHS(msg=False))
    centers = X[[site.value() > 0.5 for site in model.fac_vars]]
    return centers, model.problem.solverModel.getInfo().mip_dual_bound


def _fpsample(X: Array, k: int, limit: float) -> Outcome:
    import fpsample

    return X[fpsample.fps_sampling(X, k, 0)], None


def _k_center(X: Array, k: int, limit: float) -> Outcome:
    from k_center import KCenter

    return X[KCenter(n_clusters=k).fit(X).center_indices_], None


COVER, SPOPT = "cover method, kcjax", "spopt PCenter, HiGHS"
SOLVERS = {
    COVER: _ours(kcjax),
    "BB+CF+BT, kcjax": _ours(kcjax, method="bb", gap=1e-3),
    "BB+CF+BT, kcref": _ours(kcref, gap=1e-3),
    "BB+CF, kcjax": _ours(kcjax, method="bb", gap=1e-3, accelerations=kcref.Accelerations.none()),
    "MINLP, SCIP": _minlp,
    SPOPT: _spopt,
    "farthest-first, best of 100": _greedy,
    "fpsample": _fpsample,
    "k-center": _k_center,
}


def peers(setting: Setting) -> str:
    cases, limit = setting.pick(([("Syn-60", 3)], 3), ([("iris", 3), ("seeds", 5)], 15))
    parts = []
    for name, k in cases:
        found = apart(_run, [(setting.data, name, k, solver, limit) for solver in SOLVERS])
        seconds = {row[0]: row[2] or row[1] for row in found}
        parts += [
            f"**{name}, K={k}.** Warm, the cover method is {seconds[SPOPT] / seconds[COVER]:,.0f} "
            "times faster than spopt.",
            table(["solver", "cold, s", "warm, s", "peak, GB", "radius", "gap"], found),
        ]
    return "\n\n".join(parts)


def _run(folder: Path, name: str, k: int, solver: str, limit: float) -> list[Any]:
    X = load(folder, name)
    if solver == SPOPT:
        import spopt.locate  # noqa: F401  (it runs once, so its import stays out of the time)
    (centers, bound), cold = timed(SOLVERS[solver], X, k, limit)
    warm = None
    if cold < REPEAT_SECONDS:
        (centers, bound), warm = timed(SOLVERS[solver], X, k, limit)
    if centers is None:
        return [solver, cold, warm, peak_gigabytes(), "none found", "100%"]
    objective = baselines.objective(X, centers)
    gap = "no bound" if bound is None else f"{max(0, 1 - bound / objective):.1%}"
    return [solver, cold, warm, peak_gigabytes(), f"{math.sqrt(objective):.4f}", gap]


def start_up(setting: Setting) -> str:
    iris = str(setting.data / "paper" / "iris.csv")
    commands = {
        "`kcenter solve iris.csv -k 3`": ["-m", "kcjax", "solve", iris, "-k", "3"],
        'the same, by `kcjax.solve` with `method="bb"`': ["-c", BY_TREE, iris],
        "`kcenter --help`": ["-m", "kcjax", "--help"],
        "`import jax.numpy as j; j.zeros(1)`": ["-c", "import jax.numpy as j; j.zeros(1)"],
    }

    def seconds(arguments: list[str]) -> float:
        command = [sys.executable, *arguments]
        runs = [timed(subprocess.run, command, capture_output=True, check=True) for _ in range(4)]
        return median(own for _, own in runs[1:])

    times = [seconds(arguments) for arguments in commands.values()]
    rows = [[name, own, own / times[-1]] for name, own in zip(commands, times, strict=True)]
    return table(["process", "seconds", "ratio"], rows)
