"""Large data, against plain NumPy farthest-first on the same rows."""

import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import kcjax
from benchmarks import baselines
from benchmarks.harness import Setting, apart, peak_gigabytes, table, timed
from benchmarks.tree import PAPER_GAP
from kcjax.io.output.synthetic import GaussianClusters
from kcjax.io.tables.spool import write_npy

AT_SCALE = ["data", "status", "cold, s", "NumPy greedy, s", "ratio", "peak, GB", "NumPy confirms"]


def in_memory(setting: Setting) -> str:
    small, lines = setting.pick(10**6, 10**7), []
    for *shape, seeds in [(10 * small, 2, 3), (small, 12, 3), (10 * small, 12, 1)]:
        found = apart(_against_greedy, [(*shape, 1 + seed) for seed in range(seeds)])
        are_optimal, cold, greedy = zip(*found, strict=True)
        ratios = ", ".join(f"{own / other:.2f}" for _, own, other in found)
        lines.append(
            [
                f"{shape[0]:,} x {shape[1]}",
                all(are_optimal),
                *np.median([cold, greedy], axis=1),
                ratios,
            ]
        )
    return table(
        ["data", "all optimal", "cold, s", "NumPy greedy, s", "cold / greedy, by seed"], lines
    )


def _against_greedy(rows: int, attributes: int, seed: int) -> tuple[bool, float, float]:
    X = GaussianClusters(rows, attributes, seed=seed).array()
    result, cold = timed(lambda: kcjax.solve(X, 3))
    return result.status == "optimal", cold, timed(baselines.farthest_first, X, 3)[1]


def on_disk(setting: Setting) -> str:
    return table(AT_SCALE, [_from_file(setting.pick(10**7, 10**9), {})])


def tree_at_scale(setting: Setting) -> str:
    rows = setting.pick(10**6, 10**8)
    two = _launch(2, rows, "--columns=12", "--method=bb", "--cold")
    X = GaussianClusters(rows, 12).array()
    greedy = timed(baselines.farthest_first, X, 3)[1]
    confirmed = math.isclose(baselines.objective(X, np.array(two["centers"])), two["objective"])
    del X
    times = two["solve"], greedy, two["solve"] / greedy
    shared = [f"{rows:,} x 12, on two ranks", two["status"], *times, two["peak"], confirmed]
    return table(AT_SCALE, [_from_file(10 * rows, {"method": "bb", "gap": PAPER_GAP}), shared])


def _from_file(rows: int, keywords: dict[str, Any]) -> list[Any]:
    with TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < 10 * rows:
            return [f"Not run: the disk has no room for {8 * rows / 1e9:.0f} GB."]
        path = Path(folder) / "rows.npy"
        with path.open("wb") as file:
            write_npy(GaussianClusters(rows, dtype="float32"), file)
            os.fsync(file.fileno())
        [(result, peak)] = apart(_solve_file, [(path, keywords)])
        X = np.load(path, mmap_mode="r")
        _, greedy = timed(baselines.farthest_first, X, 3)
        confirmed = math.isclose(
            baselines.objective(X, result.centers), result.objective, rel_tol=1e-12
        )
    times = result.seconds, greedy, result.seconds / greedy
    return [f"{rows:,} x 2, float32", result.status.value, *times, peak, confirmed]


def _solve_file(path: Path, keywords: dict[str, Any]) -> tuple[kcjax.Result, float]:
    return kcjax.solve(path, 3, **keywords), peak_gigabytes()


def ranks(setting: Setting) -> str:
    rows = setting.pick(10**7, 10**8)
    one, two = _launch(1, rows), _launch(2, rows)
    header = ["data", "1 rank, s", "2 ranks, s", "speed-up", "same objective"]
    agree = math.isclose(one["objective"], two["objective"], rel_tol=1e-12)
    row = [f"{rows:,} x 2", one["solve"], two["solve"], one["solve"] / two["solve"], agree]
    return table([*header, "speed-up of NumPy greedy"], [[*row, one["greedy"] / two["greedy"]]])


def _launch(count: int, rows: int, *flags: str) -> dict[str, Any]:
    launcher = Path(sys.executable).with_name("mpiexec")
    command = [str(launcher), "-n", str(count), sys.executable, "-m", "benchmarks.rank", str(rows)]
    return json.loads(subprocess.run([*command, *flags], stdout=subprocess.PIPE, check=True).stdout)
