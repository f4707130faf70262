"""The default method against known optima."""

import math
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import kcjax
from benchmarks.checking import Check, checked, recording, summary
from benchmarks.datasets import known, load
from benchmarks.harness import Setting, apart, table, timed

PUBLISHED_ROUNDING = 0.01


def paper_optima(setting: Setting) -> str:
    rows = known(setting.data, "paper_optima")[: setting.pick(15, None)]
    [found] = apart(_solve_paper_rows, [(setting.data, rows)])
    seconds, quoted = [own[1] for own in found], sum(float(r["prototype_seconds"]) for r in rows)
    lines = [
        [rows[n]["dataset"], f"{rows[n]['samples']} x {rows[n]['attributes']}", *seconds[n : n + 3]]
        for n in range(0, len(rows), 3)
    ]
    return (
        f"{sum(own[0] for own in found)} of {len(rows)} rows end `optimal` within 1e-9 of the "
        f"known optimum, in {sum(seconds):.1f} s in all; the slowest takes {max(seconds):.1f} s. "
        f"A NumPy and HiGHS prototype is quoted at {quoted:.0f} s.\n\n"
        f"{summary([own[2] for own in found])}\n\n"
        + table(["set", "size", "K=3, s", "K=5, s", "K=10, s"], lines)
    )


def _solve_paper_rows(folder: Path, rows: list[dict[str, str]]) -> list[tuple[bool, float, Check]]:
    found = []
    for name, own in groupby(rows, lambda row: row["dataset"]):
        X = load(folder, name)
        for row in own:
            result, seconds = timed(kcjax.solve, X, int(row["k"]))
            is_right = math.isclose(result.objective, float(row["optimum"]), rel_tol=1e-9)
            found.append((is_right and result.status == "optimal", seconds, X, result))
    return [(*own[:2], checked(*own[2:])) for own in found]


def pmed(setting: Setting) -> str:
    rows = [r for r in known(setting.data, "published_optima") if r["instance"].startswith("pmed")]
    right, total, checks, rows = 0, 0.0, [], rows[: setting.pick(5, None)]
    for row in rows:
        distances = load(setting.data, row["instance"])
        result, seconds = timed(
            kcjax.solve, distances, int(row["k"]), metric="precomputed", tie_break="none"
        )
        right += result.status == "optimal" and result.radius == float(row["radius"])
        total += seconds
        checks.append(checked(distances, result))
    found = f"{right} of {len(rows)} end `optimal` at the published radius, in {total:.1f} s."
    return f"{found} {summary(checks)}"


def tsplib(setting: Setting) -> str:
    rows = [
        r for r in known(setting.data, "published_optima") if not r["instance"].startswith("pmed")
    ]
    rows, limit = setting.pick((rows[:2], 10), (rows, 30))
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
    shares = [row["recording"] for row in found]
    return (
        table([*header, "widest gap in radius", "every lower bound under published"], lines)
        + f"\n\n{summary([row['check'] for row in found])} Recording takes "
        f"{np.median(shares):.1%} of the median solve, and at most {max(shares):.1%}."
    )


def _solve_published(folder: Path, row: dict[str, str], limit: float) -> dict[str, Any]:
    X = load(folder, row["instance"])
    with recording() as spent:
        result = kcjax.solve(X, int(row["k"]), time_limit=limit)
    published, floor = float(row["radius"]), math.sqrt(result.lower_bound)
    return {
        "name": row["instance"],
        "k": row["k"],
        "proved": result.status == "optimal",
        "seconds": round(result.seconds, 1),
        "excess": max(0.0, round(result.radius / published - 1, 5)),
        "gap": round(1 - floor / result.radius, 4),
        "is_valid": floor <= published + PUBLISHED_ROUNDING,
        "recording": sum(spent) / result.seconds,
        "check": checked(X, result),
    }
