"""Real maps and tables, cold: many centers, wide rows, and a billion rows."""

import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import kcjax
from benchmarks import baselines
from benchmarks.checking import checked
from benchmarks.harness import Setting, apart, peak_gigabytes, table, timed
from kcjax.io.tables.spool import write_npy
from kcref.rows.arrays import Array

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "bounds.png"
EARLY_SECONDS = 5
JITTER_DEGREES = 0.01


class Case(NamedTuple):
    name: str
    k: int
    metric: str = ""
    """By default haversine for towns, and otherwise euclidean."""


MANY = [
    *(Case("cities_DE", 20), Case("cities_DE", 100), Case("cities", 100), Case("cities", 1000)),
    *(Case("rl5934", 100), Case("d18512", 100), Case("sw24978", 25)),
    *(Case("usa115475", 25), Case("usa115475", 200)),
]
WIDE = [
    Case("fashion", 10),
    Case("fashion", 100),
    Case("words", 10, metric="cosine"),
    Case("words", 100),
]
HEADER = ["set", "K", "variant", "status", "seconds", "radius", "lower bound", "gap"]
HEADER += [f"gap at {EARLY_SECONDS} s", "peak, GB"]


def many_centers(setting: Setting) -> str:
    found = _solve_all(setting, MANY)
    if setting.full:
        _draw(MANY, [result for result, _ in found])
    checks = [
        checked(setting.rows(case.name), own[0]) for case, own in zip(MANY, found, strict=False)
    ]
    rows = [
        [*_row(case, *own), *check[:2]]
        for case, own, check in zip(MANY, found, checks, strict=False)
    ]
    return table([*HEADER, "`verify`, s", "file, kB"], rows)


def wide(setting: Setting) -> str:
    found = zip(WIDE, _solve_all(setting, WIDE), strict=False)
    return table(HEADER, [_row(case, *own) for case, own in found])


def _solve_all(setting: Setting, cases: list[Case]) -> list[tuple[kcjax.Result, float]]:
    return apart(_solve, [(setting, case) for case in cases[: setting.pick(1, None)]])


def _solve(setting: Setting, case: Case) -> tuple[kcjax.Result, float]:
    X = setting.rows(case.name)
    metric = case.metric or ("haversine" if case.name.startswith("cities") else "euclidean")
    return kcjax.solve(X, case.k, metric=metric, time_limit=setting.pick(10, 30)), peak_gigabytes()


def _row(case: Case, result: kcjax.Result, peak: float) -> list[Any]:
    early = [own for own in result.history if own.seconds <= EARLY_SECONDS]
    bounds = f"{result.radius:.6g}", f"{result.lower_bound:.6g}", f"{result.gap:.1%}"
    at_first = f"{early[-1].gap:.1%}" if early else "none yet"
    return [
        case.name,
        case.k,
        case.metric,
        result.status.value,
        result.seconds,
        *bounds,
        at_first,
        peak,
    ]


def _draw(cases: list[Case], results: list[kcjax.Result]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((12, 8), dpi=70, layout="constrained")
    for ax, case, result in zip(figure.subplots(3, 3).ravel(), cases, results, strict=True):
        kcjax.plot.bounds(result, ax=ax).set_title(f"{case.name}, K = {case.k}")
    figure.savefig(PICTURE)


def real_billion(setting: Setting) -> str:
    rows, shore = setting.pick(3 * 10**7, 10**9), setting.rows("shore")
    with TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < 10 * rows:
            return f"Not run: {folder} has no room for {8 * rows / 1e9:.0f} GB."
        path = Path(folder) / "rows.npy"
        with path.open("wb") as file:
            write_npy(_jittered(shore, rows), file)
            os.fsync(file.fileno())
        [(result, peak)] = apart(_solve_file, [(path,)])
        X = np.load(path, mmap_mode="r")
        _, greedy = timed(baselines.farthest_first, X, 3, baselines.unit_vectors)
        centers = baselines.unit_vectors(result.centers)
        chord = math.sqrt(baselines.objective(X, centers, baselines.unit_vectors))
    confirmed = math.isclose(2 * 6371 * math.asin(chord / 2), result.radius, rel_tol=1e-12)
    header = ["data", "status", "cold, s", "NumPy greedy, s", "ratio", "peak, GB", "NumPy confirms"]
    times = result.seconds, greedy, result.seconds / greedy
    label = f"`shore` repeated with a seeded jitter, {rows:,} x 2"
    return table(header, [[label, result.status.value, *times, peak, confirmed]])


def _jittered(shore: Array, rows: int) -> Iterator[Array]:
    rng = np.random.Generator(np.random.SFC64(0))
    for start in range(0, rows, len(shore)):
        copy = shore[: rows - start]
        copy = copy + (rng.random(copy.shape, np.float32) * 2 - 1) * np.float32(JITTER_DEGREES)
        copy[:, 0] = copy[:, 0].clip(-90, 90)
        yield copy


def _solve_file(path: Path) -> tuple[kcjax.Result, float]:
    return kcjax.solve(path, 3, metric="haversine", progress=True), peak_gigabytes()
