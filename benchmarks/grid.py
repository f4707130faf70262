"""The grid of real tables: each row cold, beside its target."""

import csv
import math
import re
from typing import Any, NamedTuple

import numpy as np

import kcjax
from benchmarks.harness import Setting, apart, peak_gigabytes, table, tuned
from benchmarks.real_maps import MANY
from benchmarks.releases import HERE, Call, seconds_and_gap
from kcref.rows.arrays import Array

HEADER = ["set", "metric", "K", "variant", "seconds", "found", "bound", "gap", "target", "met"]
LATE_SECONDS = 2


class Outcome(NamedTuple):
    seconds: float
    found: float
    bound: float
    gap: float
    peak: float
    is_lean: bool
    """Whether the peak is under three times the data as float32, plus 1 GB."""


def grid(setting: Setting) -> str:
    rows = lines_of(setting)
    found = apart(solve_line, [(setting, row) for row in rows])
    groups = dict.fromkeys(row["group"] for row in rows)
    pairs = list(zip(rows, found, strict=True))
    return "\n\n".join(
        _report(group, [own for own in pairs if own[0]["group"] == group]) for group in groups
    )


def lines_of(setting: Setting) -> list[dict[str, str]]:
    """Those of grid.csv, which lies beside the data's folder, that the filter matches."""
    with (setting.data.parent / "grid.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if re.search(setting.filter, ",".join(row.values()))
        ]
    return rows if setting.full or setting.filter else rows[:1]


def half_time(setting: Setting) -> str:
    """This checkout with half of each limit, and the earlier one with all of it."""
    assert setting.earlier
    rows = [row for row in lines_of(setting) if row["group"] in ("tables", "siting")]
    for case in MANY * setting.full:
        metric = "haversine" if case.name.startswith("cities") else "euclidean"
        row = {"group": "maps", "set": case.name, "metric": metric, "k": str(case.k)}
        rows.append(row | {"variant": "", "seconds": "60"})
    gaps: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        X = setting.rows(row["set"]) if row["group"] == "maps" else _rows_of(setting, row["set"])
        call = call_of(setting, row, X)
        theirs = seconds_and_gap(setting.earlier, call)[1]
        call.keywords["time_limit"] /= 2
        gaps.setdefault(row["group"], []).append((seconds_and_gap(HERE, call)[1], theirs))
    lines = [
        [group, len(own), *(f"{gap:.1%}" for gap in (*np.mean(own, axis=0), *np.max(own, axis=0)))]
        for group, own in gaps.items()
    ]
    header = ["group", "rows", "our mean gap", "the earlier one's", "our worst", "its worst"]
    return table(header, lines)


def _rows_of(setting: Setting, name: str) -> Array:
    """The paper's sets are standardized."""
    X = setting.rows(name)
    is_real = setting.real and (setting.real / f"{name}.npy").exists()
    return X if is_real else (X - X.mean(axis=0)) / X.std(axis=0)


def solve_line(setting: Setting, row: dict[str, str]) -> Outcome:
    X = _rows_of(setting, row["set"])
    with tuned(setting):
        result = solve_variant(setting, row, X)
    if result.upper_bound is None:
        found, bound, sign = result.objective, result.lower_bound, 1
    else:
        found, bound, sign = result.objective, result.upper_bound, -1
    if row.get("best_known") and sign * (bound / float(row["best_known"]) - 1) > 1e-7:
        raise AssertionError(f"the bound {bound} passes the best known answer of {row}")
    peak = peak_gigabytes()
    return Outcome(result.seconds, found, bound, result.gap, peak, peak < 12e-9 * X.size + 1)


def solve_variant(setting: Setting, row: dict[str, str], X: Array) -> kcjax.Result:
    name, arguments, keywords = call_of(setting, row, X)
    result: kcjax.Result = getattr(kcjax, name)(*arguments, **keywords)
    return result


def call_of(setting: Setting, row: dict[str, str], X: Array, people: Any = None) -> Call:
    """`people` are the rows' populations, if those are not the set's own."""
    variant = dict((*own.split("="), "")[:2] for own in row["variant"].split())
    k = int(row["k"] or 0)
    keywords: dict[str, Any] = {"metric": row["metric"], "time_limit": float(row["seconds"])}
    if people is None and variant.keys() & {"population", "sites", "budget"}:
        people = setting.rows(f"{row['set']}_population")
    if "population" in variant:
        keywords["demand"] = people
    if "sites" in variant:
        keywords["sites"] = X[np.argsort(-people, kind="stable")[: int(variant["sites"])]]
    if "capacity" in variant:
        total = people.sum() if "population" in variant else len(X)
        keywords["capacity"] = math.ceil(float(variant["capacity"]) * total / k)
    if "outliers" in variant:
        keywords["outliers"] = int(float(variant["outliers"]) * len(X))
    if "anywhere" in variant:
        keywords["sites"] = "anywhere"
    if "neighbors" in variant:
        keywords["neighbors"] = int(variant["neighbors"])
    if "coverage" in variant:
        keywords["coverage"] = float(variant["coverage"])
    if "budget" in variant:
        keywords["opening_cost"] = costs = (1 + np.log10(1 + people)).round(2)
        keywords["budget"] = float(variant["budget"]) * k * np.median(costs)
    if count := int(variant.get("quotas", variant.get("most", 0))):
        keywords["groups"] = X[:, 0].argsort(kind="stable").argsort() * count // len(X)
        keywords["quotas"] = (k // count, k // count) if "quotas" in variant else k
    if "within" not in variant:
        return Call("solve", (X, k), keywords)
    if k:
        return Call("max_coverage", (X, k, float(variant["within"])), keywords)
    return Call("min_centers", (X, float(variant["within"])), keywords)


def _report(group: str, pairs: list[tuple[dict[str, str], Outcome]]) -> str:
    lines = [
        [
            *(row[name] for name in ("set", "metric", "k", "variant")),
            own.seconds,
            *(f"{value:,.0f}" if value >= 1e6 else f"{value:.6g}" for value in own[1:3]),
            f"{own.gap:.1%}",
            f"{row['target_gap']}%",
            100 * own.gap <= float(row["target_gap"]),
            own.peak,
        ]
        for row, own in pairs
    ]
    gaps = [own.gap for _, own in pairs]
    target = np.mean([float(row["target_gap"]) for row, _ in pairs])
    on_time = sum(own.seconds <= float(row["seconds"]) + LATE_SECONDS for row, own in pairs)
    return (
        f"**`{group}`.** {sum(line[-2] for line in lines)} of {len(lines)} rows meet their target. "
        f"The mean gap is {np.mean(gaps):.1%}, against {target:.1f}% for the targets, and the "
        f"worst is {max(gaps):.1%}. {on_time} end within {LATE_SECONDS} s of the limit, and "
        f"{sum(own.is_lean for _, own in pairs)} stay under three times the data as float32 plus "
        f"1 GB.\n\n{table([*HEADER, 'peak, GB'], lines)}"
    )
