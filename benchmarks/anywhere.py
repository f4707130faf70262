"""Centers anywhere, cold: the paper's sets, and maps."""

import re
from typing import Any

import kcjax
from benchmarks.checking import checked
from benchmarks.datasets import known
from benchmarks.harness import Setting, apart, table, tuned

NAMED = [("pr439", 10), ("pr439", 20), ("pr439", 50), ("flights", 3), ("falls", 3)]
NAMED += [("cities_DE", 20), ("cities_DE", 100)]


def anywhere_paper(setting: Setting) -> str:
    names = list(dict.fromkeys(row["dataset"] for row in known(setting.data, "paper_optima")))
    names = names[: setting.pick(3, None)]
    found = apart(_solve, [(setting, name, k, 10) for name in names for k in (3, 5)])
    cells = [(own[1], own[0] if own[3] == "optimal" else f"gap {own[3]}") for own in found]
    lines = [[name, *cells[2 * at], *cells[2 * at + 1]] for at, name in enumerate(names)]
    three, five = (sum(own[3] == "optimal" for own in found[first::2]) for first in (0, 1))
    return f"Of {len(names)} sets, {three} are proven at K=3, and {five} at K=5.\n\n" + table(
        ["set", "K=3, radius", "seconds", "K=5, radius", "seconds"], lines
    )


def anywhere(setting: Setting) -> str:
    cases = [own for own in NAMED if re.search(setting.filter, f"{own[0]},{own[1]}")]
    cases = cases if setting.full or setting.filter else cases[:1]
    found = apart(_solve, [(setting, *own, 30) for own in cases])
    lines = [[*case, *own] for case, own in zip(cases, found, strict=True)]
    return table(["set", "K", "seconds", "radius", "lower bound", "gap", "`verify`, s"], lines)


def _solve(setting: Setting, name: str, k: int, limit: float) -> list[Any]:
    X, metric = setting.rows(name), "haversine" if name.startswith("cities") else "euclidean"
    with tuned(setting):
        result = kcjax.solve(X, k, sites="anywhere", metric=metric, time_limit=limit)
    gap = "optimal" if result.status == "optimal" else f"{result.gap:.1%}"
    bounds = f"{result.radius:.7g}", f"{result.lower_bound:.7g}"
    return [result.seconds, *bounds, gap, checked(X, result).seconds]
