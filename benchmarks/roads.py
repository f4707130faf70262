"""Road networks, cold and from the file; and OR-Library's graphs without their matrices."""

import re
import time
from typing import Any

import numpy as np

import kcjax
from benchmarks.datasets import known
from benchmarks.harness import Setting, apart, peak_gigabytes, table, timed, tuned

CASES = [("andorra", 5), ("andorra", 20), ("andorra", 50)]
CASES += [(name, k) for name in ("porto_alegre", "new_york") for k in (10, 100)]


def roads(setting: Setting) -> str:
    cases = [case for case in CASES if re.search(setting.filter, str(case))]
    lines = apart(_solve, [(setting, *case) for case in cases[: setting.pick(1, None)]])
    header = ["graph", "nodes", "K", "status", "seconds", "radius", "bound", "gap", "peak, GB"]
    return table(header, lines) + ("" if setting.filter else f"\n\n{_pmed(setting)}")


def _solve(setting: Setting, name: str, k: int) -> list[Any]:
    began = time.monotonic()
    network = kcjax.read_network(setting.data / "roads" / f"{name}.gr.gz")
    with tuned(setting):
        result = kcjax.solve(network, k, time_limit=30 - (time.monotonic() - began))
    found = [f"{value:,.0f}" for value in (result.radius, result.lower_bound)]
    head = [name, f"{network.n_nodes:,}", k, result.status, time.monotonic() - began]
    return [*head, *found, f"{result.gap:.1%}", peak_gigabytes()]


def _pmed(setting: Setting) -> str:
    rows = [row for row in known(setting.data, "published_optima") if "pmed" in row["instance"]]
    right, total, rows = 0, 0.0, rows[: setting.pick(5, None)]
    for row in rows:
        edges = np.loadtxt(next(setting.data.rglob(f"{row['instance']}.*")), np.int64, skiprows=1)
        # Where an edge repeats, the last holds.
        lengths = {(min(a, b) - 1, max(a, b) - 1): length for a, b, length in edges.tolist()}
        tails, heads = zip(*lengths, strict=True)
        network = kcjax.Network(tails, heads, list(lengths.values()), directed=False)
        result, seconds = timed(kcjax.solve, network, int(row["k"]), tie_break="none")
        kcjax.verify(network, result)
        right += result.status == "optimal" and result.radius == float(row["radius"])
        total += seconds
    return (
        f"{right} of {len(rows)} pmed graphs reach their optimum with no matrix, in {total:.1f} s."
    )
