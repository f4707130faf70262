"""The default method against known optima, and on problems that have none published."""

import math
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import kcjax
from benchmarks.datasets import known, load
from benchmarks.harness import Setting, apart, peak_gigabytes, table, timed

PUBLISHED_ROUNDING = 0.01


def paper_optima(setting: Setting) -> str:
    rows = known(setting.data, "paper_optima")[: setting.pick(15, None)]
    [found] = apart(_solve_paper_rows, [(setting.data, rows)])
    seconds, quoted = [own for _, own in found], sum(float(r["prototype_seconds"]) for r in rows)
    lines = [
        [rows[n]["dataset"], f"{rows[n]['samples']} x {rows[n]['attributes']}", *seconds[n : n + 3]]
        for n in range(0, len(rows), 3)
    ]
    return (
        f"{sum(right for right, _ in found)} of {len(rows)} rows end `optimal` within 1e-9 of the "
        f"known optimum, in {sum(seconds):.1f} s in all; the slowest takes {max(seconds):.1f} s. "
        f"A NumPy and HiGHS prototype is quoted at {quoted:.0f} s.\n\n"
        + table(["set", "size", "K=3, s", "K=5, s", "K=10, s"], lines)
    )


def _solve_paper_rows(folder: Path, rows: list[dict[str, str]]) -> list[tuple[bool, float]]:
    found = []
    for name, own in groupby(rows, lambda row: row["dataset"]):
        X = load(folder, name)
        for row in own:
            result, seconds = timed(kcjax.solve, X, int(row["k"]))
            is_right = math.isclose(result.objective, float(row["optimum"]), rel_tol=1e-9)
            found.append((is_right and result.status == "optimal", seconds))
    return found


def pmed(setting: Setting) -> str:
    rows = [r for r in known(setting.data, "published_optima") if r["instance"].startswith("pmed")]
    right, total, rows = 0, 0.0, rows[: setting.pick(5, None)]
    for row in rows:
        distances = load(setting.data, row["instance"])
        result, seconds = timed(kcjax.solve, distances, int(row["k"]), metric="precomputed")
        right += result.status == "optimal" and result.radius == float(row["radius"])
        total += seconds
    return f"{right} of {len(rows)} end `optimal` at the published radius, in {total:.1f} s in all."


def tsplib(setting: Setting) -> str:
    rows = [
        r for r in known(setting.data, "published_optima") if not r["instance"].startswith("pmed")
    ]
    rows, limit = setting.pick((rows[:2], 10), (rows, 60))
    found = apart(_solve_published, [(setting.data, row, limit) for row in rows], 2)
    lines = []
    for name, group in groupby(found, lambda row: row["name"]):
        own = list(group)
        proved = [row for row in own if row["proved"]]
        lines.append(
            [
                name,
                f"{len(proved)} of {len(own)}",
                ", ".join(row["k"] for row in own if not row["proved"]) or "none",
                max((row["seconds"] for row in proved), default=None),
                f"{max(row['excess'] for row in own):.2%}",
                f"{max(row['gap'] for row in own):.1%}",
                all(row["is_valid"] for row in own),
            ]
        )
    header = ["set", "proved", "K left open", "slowest proof, s", "worst radius over published"]
    return table([*header, "widest gap in radius", "every lower bound under published"], lines)


def _solve_published(folder: Path, row: dict[str, str], limit: float) -> dict[str, Any]:
    result = kcjax.solve(load(folder, row["instance"]), int(row["k"]), time_limit=limit)
    published, floor = float(row["radius"]), math.sqrt(result.lower_bound)
    return {
        "name": row["instance"],
        "k": row["k"],
        "proved": result.status == "optimal",
        "seconds": round(result.seconds, 1),
        "excess": max(0.0, round(result.radius / published - 1, 5)),
        "gap": round(1 - floor / result.radius, 4),
        "is_valid": floor <= published + PUBLISHED_ROUNDING,
    }


def wide(setting: Setting) -> str:
    [sentence] = apart(_solve_wide, [setting.pick((5000, 3), (50_000, 20))])
    shapes = [(5, 128), (100, 128), (100, 1024)]
    compiled = apart(_compile_seconds, shapes[: setting.pick(1, None)])
    return f"{sentence}\n\n" + table(["K", "attributes", "compiling, s"], compiled)


def _solve_wide(rows: int, limit: float) -> str:
    X = np.random.default_rng(0).normal(size=(rows, 128))
    result, seconds = timed(kcjax.solve, X, 100, time_limit=limit)
    peak, greedy = peak_gigabytes(), kcjax.farthest_first(X, 100)
    return (
        f"{rows:,} x 128 standard normal rows with K=100 and `time_limit={limit}` return after "
        f"{seconds:.1f} s and peak at {peak:.2f} GB. The radius is "
        f"{result.radius / greedy.radius:.3f} times farthest-first's."
    )


def _compile_seconds(k: int, attributes: int) -> list[Any]:
    import jax.monitoring

    spent = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **details: spent.append(seconds * ("/compile/" in event))
    )
    X = np.random.default_rng(0).normal(size=(1000, attributes))
    kcjax.solve(X, k, method="cover", node_limit=3)
    return [k, attributes, sum(spent)]
