"""The first call after an install with nothing compiled, beside kcref."""

import os
import subprocess
import sys
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Setting, table, timed

SOLVE = """import numpy as np, {package}
X = np.random.default_rng({seed}).normal(size=({rows}, {columns}))
assert {package}.solve(X, {k}, {keywords}).status == "optimal"
"""
KEYWORDS = ["", "", "method='cover'", "metric='manhattan'", "outliers=3", "fixed=[0]"]
PATIENCE_SECONDS = 5


def first_call(setting: Setting) -> str:
    rng, ratios = np.random.default_rng(0), list[tuple[float, float]]()
    start = median(_seconds("import jax.numpy as j; j.zeros(1)") for _ in range(3))
    while len(ratios) < setting.pick(3, 20):
        drawn = {"rows": int(10 ** rng.uniform(2.5, 4.7)), "columns": rng.integers(2, 5)}
        drawn |= {
            "k": rng.integers(2, 7),
            "seed": rng.integers(99),
            "keywords": rng.choice(KEYWORDS),
        }
        try:
            plain = _seconds(SOLVE.format(package="kcref", **drawn), PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            continue
        first = _seconds(SOLVE.format(package="kcjax", **drawn))
        ratios.append((first, first / (2 * plain + start)))
    seconds, shares = zip(*ratios, strict=True)
    header = ["problems", "longest, s", "median ratio", "worst ratio"]
    return table(header, [[len(ratios), max(seconds), median(shares), max(shares)]])


def _seconds(code: str, timeout: float | None = None) -> float:
    with TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        command = [sys.executable, "-c", code]
        return timed(subprocess.run, command, env=environment, check=True, timeout=timeout)[1]
