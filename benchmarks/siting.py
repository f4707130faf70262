"""Capacities, backup and coverage, against published values and other solvers."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np

import kcjax
import kcref
from benchmarks.datasets import known, load
from benchmarks.harness import Setting, apart, geometric_mean, peak_gigabytes, table, timed
from kcref.rows.arrays import Array

SJC = ("SJC1", "SJC2", "SJC3a", "SJC3b", "SJC4a", "SJC4b", "p3038_600", "p3038_1000")


def capacitated(setting: Setting) -> str:
    limit, names = setting.pick(5, 30), [f"pmedcap{n}" for n in range(1, setting.pick(3, 21))]
    jobs = [(setting.data, name, limit) for name in names]
    ours, theirs = apart(_solve_capacitated, jobs), apart(_plain_cpsat, jobs, 2)
    ratio = geometric_mean([other / own[3] for own, (_, other) in zip(ours, theirs, strict=True)])
    real = apart(
        _solve_capacitated,
        [(setting.data, name, limit) for name in SJC[: setting.pick(1, None)]],
    )
    header = [
        "set",
        "K",
        "status",
        "seconds",
        "radius",
        "lower bound",
        "proved by `verify`",
        "listed",
    ]
    reached, proven = (
        sum(own[4] == own[7] for own in ours),
        sum(own[2] == "optimal" for own in ours),
    )
    seconds, checked = sum(own[3] for own in ours), sum(own[5] == own[6] for own in ours)
    plain_proven, plain_seconds = map(sum, zip(*theirs, strict=True))
    return (
        f"{reached} of {len(ours)} pmedcap rows reach the published optimum, and {proven} are "
        f"proven, in {seconds:.0f} s in all. `verify` proves the whole bound of {checked}. The "
        f"plain model proves {plain_proven} in {plain_seconds:.0f} s. The geometric mean of its "
        f"time over ours is {ratio:.1f}.\n\n"
        + table(header, [[*own[:4], *(f"{value:.6g}" for value in own[4:])] for own in real])
    )


def read_capacitated(folder: Path, name: str) -> tuple[Array, int, Array, Array, float]:
    """Distances, k, demand, capacity and the listed radius."""
    lines = [own.split() for own in (folder / f"capacitated/{name}.dat").read_text().splitlines()]
    count, k, listed = int(lines[0][2]), int(lines[0][3]), float(lines[0][4])
    if is_whole := name.startswith("pmedcap"):
        rows = np.array(lines[2 : 2 + count], float)
        places, capacity = rows[:, 1:3], np.full(count, float(lines[1][0]))
    else:
        rows = np.array(lines[1 : 1 + count], float)
        places, capacity = rows[:, :2], rows[:, 2]
    distances = np.sqrt(((places[:, None] - places) ** 2).sum(axis=2))
    return np.floor(distances) if is_whole else distances, k, rows[:, 3], capacity, listed


def _solve_capacitated(folder: Path, name: str, limit: float) -> list[Any]:
    X, k, demand, capacity, listed = read_capacitated(folder, name)
    keywords = {"metric": "precomputed", "demand": demand, "capacity": capacity}
    result, seconds = timed(
        lambda: kcjax.solve(X, k, time_limit=limit, tie_break="none", **keywords)
    )
    return [
        name,
        k,
        result.status.value,
        seconds,
        result.radius,
        result.lower_bound,
        _proved(X, result),
        listed,
    ]


def _proved(X: Any, result: kcref.Result) -> float | None:
    return kcref.verify(X, result, partial=True, time_limit=0)


def _plain_cpsat(folder: Path, name: str, limit: float) -> tuple[bool, float]:
    """The textbook assignment model, on one core."""
    X, k, demand, capacity, _ = read_capacitated(folder, name)

    def solve() -> bool:
        from ortools.sat.python import cp_model

        model, sites = cp_model.CpModel(), range(len(X))
        is_open, radius = (
            [model.new_bool_var("") for _ in sites],
            model.new_int_var(0, int(X.max()), ""),
        )
        goes = np.array([[model.new_bool_var("") for _ in sites] for _ in sites])
        for own in sites:
            model.add_exactly_one(goes[own])
            model.add(goes[own] @ X[own].astype(int) <= radius)
            model.add(goes[:, own] @ demand.astype(int) <= int(capacity[own]) * is_open[own])
            for row in sites:
                model.add_implication(goes[row, own], is_open[own])
        model.add(sum(is_open) <= k)
        model.minimize(radius)
        solver = cp_model.CpSolver()
        solver.parameters.max_time_in_seconds, solver.parameters.num_workers = limit, 1
        return solver.solve(model) == cp_model.OPTIMAL

    return timed(solve)


def backup(setting: Setting) -> str:
    rows = known(setting.data, "backup_best_known")[: setting.pick(3, None)]
    found = apart(
        _solve_backup, [(setting.data, row["instance"], setting.pick(5, 30)) for row in rows], 2
    )
    pairs = [(own, float(row["radius"])) for own, row in zip(found, rows, strict=True)]
    left = [
        f"{name} ({floor:.0f} to {radius:.0f})"
        for name, radius, floor, _ in found
        if floor < radius
    ]
    reached, better = (sum(own[1] + slack <= listed for own, listed in pairs) for slack in (0, 1))
    seconds, above = sum(own[3] for own in found), sum(own[2] > listed for own, listed in pairs)
    return (
        f"{reached} of {len(rows)} reach the best known radius, {better} of them a smaller one. "
        f"{len(rows) - len(left)} are proven, and all take {seconds:.0f} s together. "
        f"Bounds above a listed radius: {above}. Left open: {', '.join(left) or 'none'}."
    )


def _solve_backup(folder: Path, name: str, limit: float) -> tuple[str, float, float, float]:
    X = load(folder, name)
    k = int((folder / f"pmed/{name}.txt").read_text().split()[2])
    result = kcjax.solve(
        X, k, metric="precomputed", neighbors=2, time_limit=limit, tie_break="none"
    )
    _proved(X, result)
    return name, result.radius, result.lower_bound, result.seconds


def coverage(setting: Setting) -> str:
    [sentence] = apart(_against_spopt, [(setting.data,)])
    found = apart(_cover_towns, [(setting, radius) for radius in (None, 50)])
    header = [
        "`cities_DE`, K=20",
        "status",
        "seconds",
        "found",
        "bound",
        "gap",
        "proved by `verify`",
        "peak, GB",
    ]
    return f"{sentence}\n\n{table(header, found)}"


def _against_spopt(folder: Path) -> str:
    import pulp
    from spopt.locate import MCLP

    with next((folder / "travel").glob("SF_network*")).open() as file:
        lines = list(csv.DictReader(file))
    columns = [[own[name] for own in lines] for name in ("DestinationName", "name", "distance")]
    pairs = kcjax.from_pairs(columns[0], columns[1], np.array(columns[2], float))
    people = {own["DestinationName"]: float(own["demand"]) for own in lines}
    demand, matrix = (
        np.array([people[own] for own in pairs.demand_ids]),
        pairs.load(len(pairs.site_ids)),
    )
    cases, equal = [(k, radius) for k in (1, 2, 4, 6, 9) for radius in (1500, 3000, 5000)], 0
    for k, radius in cases:
        model = MCLP.from_cost_matrix(matrix, demand, radius, k).solve(
            pulp.HiGHS(msg=False, gapRel=0), results=False
        )
        result = kcjax.max_coverage(pairs, k, radius, demand=demand)
        equal += result.status == "optimal" and math.isclose(
            result.objective, model.problem.objective.value()
        )
    return f"On San Francisco, `max_coverage` equals spopt's MCLP in {equal} of {len(cases)} cases."


def _cover_towns(setting: Setting, radius: float | None) -> list[Any]:
    X, people = setting.rows("cities_DE"), setting.rows("cities_DE_population")
    keywords: Any = {"metric": "haversine", "demand": people, "time_limit": setting.pick(5, 30)}
    if radius is None:
        name, result = "`coverage=0.95`, km", kcjax.solve(X, 20, coverage=0.95, **keywords)
    else:
        name, result = f"people within {radius} km", kcjax.max_coverage(X, 20, radius, **keywords)
    peak, bound = peak_gigabytes(), result.upper_bound or result.lower_bound
    found, bound, proved = (f"{own:,.8g}" for own in (result.objective, bound, _proved(X, result)))
    return [
        name,
        result.status.value,
        result.seconds,
        found,
        bound,
        f"{result.gap:.1%}",
        proved,
        peak,
    ]
