"""The paper's method."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import kcjax
import kcref
from benchmarks.datasets import known, load
from benchmarks.harness import Setting, apart, geometric_mean, peak_gigabytes, table, timed
from kcjax.io.output.synthetic import GaussianClusters

PAPER_GAP = 1e-3


def paper_tree(setting: Setting) -> str:
    by_set: dict[str, list[dict[str, str]]] = {}
    for row in known(setting.data, "paper_optima"):
        closed = float(row["paper_gap_percent"]) <= 0.1
        if closed and (setting.full or row["dataset"] == "iris"):
            by_set.setdefault(row["dataset"], []).append(row)
    # The longest go first, so that the two processes end together.
    jobs = sorted(by_set.values(), key=lambda rows: -sum(int(r["paper_seconds"]) for r in rows))
    found = [
        row for rows in apart(_tree_rows, [(setting.data, job) for job in jobs], 2) for row in rows
    ]
    found.sort(key=lambda row: (list(by_set).index(row[0]), row[1]))
    header = ["set", "K", "closed within 0.1%", "nodes", "paper's nodes", "seconds"]
    ratio = geometric_mean([max(1, row[3]) / row[4] for row in found])
    return (
        f"{sum(row[2] for row in found)} of {len(found)} rows close within 0.1% of the optimum, "
        f"{sum(row[2] and row[5] < row[6] for row in found)} sooner than the paper's quoted time, "
        f"in {sum(row[5] for row in found):,.0f} s in all. "
        f"The geometric mean of nodes is {ratio:.2f} times the paper's.\n\n"
        + table([*header, "paper's seconds (quoted)"], found)
    )


def _tree_rows(folder: Path, rows: list[dict[str, str]]) -> list[list[Any]]:
    X, found = load(folder, rows[0]["dataset"]), []
    for row in rows:
        k, optimum = int(row["k"]), float(row["optimum"])
        result = kcjax.solve(X, k, method="bb", gap=PAPER_GAP, time_limit=1800)
        kcref.verify(X, result)
        is_right = result.gap <= PAPER_GAP and math.isclose(result.objective, optimum, rel_tol=1e-3)
        quoted = int(row["paper_nodes"]), result.seconds, int(row["paper_seconds"])
        found.append([row["dataset"], k, is_right, result.nodes, *quoted])
    return found


def backends(setting: Setting) -> str:
    rows = setting.pick(10**5, 10**6)
    header = ["data", "kcref, s", "kcjax cold, s", "kcjax warm, s", "kcref / kcjax warm"]
    return (
        table(header, apart(_both_backends, [(rows, 2), (rows, 12)]))
        + "\n\n"
        + apart(_tree_memory, [(10 * rows,)])[0]
    )


def _both_backends(rows: int, attributes: int) -> list[Any]:
    X = GaussianClusters(rows, attributes).array()
    cold, warm, plain = (
        package.solve(X, 3, method="bb", gap=PAPER_GAP) for package in (kcjax, kcjax, kcref)
    )
    assert math.isclose(plain.objective, warm.objective, rel_tol=PAPER_GAP)
    times = plain.seconds, cold.seconds, warm.seconds
    return [f"{rows:,} x {attributes}", *times, plain.seconds / warm.seconds]


def _tree_memory(rows: int) -> str:
    X = GaussianClusters(rows).array()
    result, seconds = timed(kcjax.solve, X, 3, method="bb", gap=PAPER_GAP)
    return (
        f"{rows:,} x 2 ends `{result.status}` in {seconds:.1f} s. The process peaks at "
        f"{peak_gigabytes():.2f} GB, of which {X.nbytes / 1e9:.2f} GB are the data."
    )


def ablation(setting: Setting) -> str:
    cases = setting.pick([("iris", 3)], [("iris", 3), ("iris", 5), ("Syn-2100", 3)])
    everything, limit = kcref.Accelerations(), setting.pick(1000, 5000)
    choices = {"all on": everything, "all off (BB+CF)": everything.none()}
    choices |= {
        f"no `{name}`": replace(everything, **{name: False}) for name in everything.switches()
    }
    columns = apart(
        _ablate, [(setting.data, *case, [*choices.values()], limit) for case in cases], 2
    )
    header = ["accelerations", *(f"{name}, K={k}" for name, k in cases)]
    return table(header, zip(choices, *columns, strict=True))


def _ablate(folder: Path, name: str, k: int, choices: list[Any], limit: int) -> list[str]:
    X, cells = load(folder, name), []
    for switches in [choices[0], *choices]:
        result = kcjax.solve(
            X, k, method="bb", gap=PAPER_GAP, node_limit=limit, accelerations=switches
        )
        left = f", gap {result.gap:.0%}" if result.status == "node_limit" else ""
        cells.append(f"{result.nodes:,} nodes, {result.seconds:.2f} s{left}")
    return cells[1:]


def synthetic(setting: Setting) -> str:
    sizes = setting.pick([300], [300, 1200, 2100, 42_000, 210_000])
    header = [
        "rows",
        "K=3, bb",
        "K=3, cover",
        "K=5, cover",
        "K=10, cover",
        "greedy / optimal radius, K=10",
    ]
    return table(header, apart(_synthetic_rows, [(sizes,)])[0])


def _synthetic_rows(sizes: list[int]) -> list[list[Any]]:
    rows = []
    for size in sizes:
        X = GaussianClusters(size).array()
        results = [kcjax.solve(X, 3, method="bb", gap=PAPER_GAP, time_limit=30)]
        results += [kcjax.solve(X, k, time_limit=30) for k in (3, 5, 10)]
        cells = [f"{r.seconds:.2f} s" + f", gap {r.gap:.1%}" * (r.gap > PAPER_GAP) for r in results]
        rows.append(
            [size, *cells, kcjax.farthest_first(X, 10, starts=100).radius / results[-1].radius]
        )
    return rows
