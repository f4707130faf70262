"""The answer in plain words."""

import math
from collections.abc import Sequence

import numpy as np

from kcjax.cli.job import Job
from kcjax.cli.terminal import aligned, printable
from kcjax.io.output.words import is_proven, proof_in_words
from kcjax.io.tables.columns import summary
from kcjax.io.tables.table import Table
from kcref import Result
from kcref.model.result import Summary, has_plan, is_anywhere, metric_of, unit_of
from kcref.model.tolerance import PROMISE

MOST_COORDINATES = 6


def notes(job: Job) -> list[str]:
    """All that was left out or assumed while reading."""
    lines = _table_notes(job.table)
    lines += [f"Sites: {note}" for note in (_table_notes(job.sites) if job.sites else ())]
    return [printable(line) for line in lines]


def doubts(job: Job) -> list[str]:
    lines = [
        *job.table.source.doubts,
        *(f"Sites: {doubt}" for doubt in (job.sites.source.doubts if job.sites else ())),
    ]
    return [printable(f"Warning: {line}") for line in lines]


def describe_answer(job: Job, result: Result) -> list[str]:
    if not has_plan(result):
        ending = f"{proof_in_words(result)} ({result.seconds:.2f} s)"
        return [*_describe_input(job), "", *doubts(job), ending]
    count = len(result.centers)
    unit = unit_of(result)
    weighted = "weighted " if "weights" in result.inputs else ""
    distance = "euclidean" if result.metric == "sqeuclidean" else result.metric
    squared = result.metric == "sqeuclidean" and result.radius_limit is None
    lines = [*_describe_input(job), "", f"{count} center{'s' * (count != 1)}:"]
    shares = result.summary(job.table.rows, demand=job.demand)
    lines += [*aligned(_center_rows(job, result, shares)), ""]
    by_demand = ", weighted by demand" * (job.demand is not None)
    lines.append(f"Mean distance: {shares.mean_distance:.6g}{unit}{by_demand}.")
    if result.coverage is not None or result.upper_bound is not None:
        demand = np.ones(job.table.kept.length) if job.demand is None else job.demand
        served = np.delete(demand, result.outliers).sum()
        total = demand.sum()
        lines.append(
            f"Served: {served:,.10g} of {total:,.10g} ({served / total:.2%}), within "
            f"{weighted}{distance} distance {result.radius:.10g}{unit}."
        )
        return [*lines, *doubts(job), f"{proof_in_words(result)} ({result.seconds:.2f} s)"]
    whom = "its center" if result.neighbors == 1 else f"the last of its {result.neighbors} centers"
    if len(result.outliers):
        rows = job.to_file(result).outliers
        ids = [caption.id for caption in job.table.captions(rows[:24])] + [None] * len(rows)
        shown = [
            f"{row} ({name})" if name else str(row) for row, name in zip(rows, ids, strict=False)
        ]
        lines.append(printable(f"Left out as outliers: row {summary(shown)}."))
    lines.append(
        f"Radius: {result.radius:.10g}{unit}, the largest {weighted}{distance} distance from a row "
        f"to {whom}" + (f" (squared: {result.objective:.10g})." if squared else ".")
    )
    if is_anywhere(result) and result.centers.shape[1] > MOST_COORDINATES:
        lines.append("The centers are no rows. --output or --json gives their coordinates.")
    return [*lines, *doubts(job), f"{proof_in_words(result)} ({result.seconds:.2f} s)"]


def describe_check(result: Result, proved: float | None) -> str:
    """`proved` is what `verify` returned."""
    found = f"have radius {result.radius:.10g}"
    claimed = result.lower_bound
    if result.upper_bound is not None:
        found = f"serve {result.objective:,.10g}"
        claimed = result.upper_bound
    claim = "they are optimal" if is_proven(result) else f"the gap is at most {result.gap:.2%}"
    if proved is not None and not math.isclose(proved, claimed, rel_tol=PROMISE):
        claim = f"a bound of {proved:.10g} holds. The bound claimed, {claimed:.10g}, is not checked"
    return f"Verified: the {len(result.centers)} centers {found}, and {claim}."


def describe_picks(job: Job, result: Result) -> list[str]:
    unit = unit_of(result)
    least = metric_of(result).radius(result.lower_bound)
    bound = f" No {len(result.order):,} rows reach less than {least:.10g}{unit}." * (
        least > 0 and result.radius_limit is None
    )
    picked = f"Picked {len(result.order):,}, with radius {result.radius:.10g}{unit}.{bound}"
    return [*_describe_input(job), *doubts(job), f"{picked} ({result.seconds:.2f} s)"]


def describe_sweep(job: Job, results: Sequence[Result]) -> list[str]:
    rows = [["K", "radius" if results[0].upper_bound is None else "served", "proof"]]
    for result in results:
        least = metric_of(result).radius(result.lower_bound)
        found = result.radius
        bound = f"at least {least:.6g}"
        if result.upper_bound is not None:
            found = result.objective
            bound = f"at most {result.upper_bound:.10g}"
        proof = "proven optimal" if is_proven(result) else f"not proven; {bound}"
        rows.append(
            [
                str(len(result.centers)),
                f"{found:.10g}" if has_plan(result) else "no valid plan",
                proof,
            ]
        )
    return [*_describe_input(job), "", *aligned(rows), *doubts(job)]


def describe_statistics(result: Result) -> list[str]:
    plan = ", ".join(f"{name}={value}" for name, value in result.statistics["plan"].items())
    phases = sorted(result.statistics["phases"].items(), key=lambda item: -item[1]["seconds"])
    rows = [[name, f"{tally['count']:,}", f"{tally['seconds']:.2f}"] for name, tally in phases]
    note = "Phases nest, and run on two threads, so their seconds may sum to more than the run."
    return [f"Plan: {plan}", *aligned([["phase", "count", "seconds"], *rows]), note]


def _describe_input(job: Job) -> list[str]:
    table, names = job.table, job.table.source.names
    columns = f"{len(names):,} column{'s' * (len(names) != 1)}"
    if job.metric == "precomputed":
        columns += " of distances to sites"
    else:
        columns += f"{', standardized' if table.scaling else ''}: {summary(names)}"
    sites = [f"Centers come from {job.sites.kept.length:,} sites."] if job.sites else []
    return [printable(f"Used {table.kept.length:,} rows and {columns}."), *sites, *notes(job)]


def _table_notes(table: Table) -> list[str]:
    dropped = table.kept.dropped
    if not len(dropped):
        return table.source.notes
    line = table.captions(dropped[:1])[0].line
    first = f"line {line}" if line else f"row {dropped[0]}"
    rows = f"{len(dropped):,} incomplete row{'s' * (len(dropped) != 1)}"
    return [*table.source.notes, f"Left out {rows}, the first at {first}."]


def _center_rows(job: Job, result: Result, shares: Summary) -> list[list[str]]:
    count = len(result.centers)
    table = job.center_table
    sizes = shares.rows
    loads = shares.loads
    captions = job.center_captions(result)
    columns: list[tuple[str, Sequence[object]]] = [
        ("cluster", range(count)),
        ("row" if table else "site", job.center_rows(result)),
        ("line", [caption.line for caption in captions]),
        ((table and table.source.id_name) or "id", [caption.id for caption in captions]),
        ("size", [f"{size:,}" for size in sizes]),
    ]
    if job.demand is not None or job.capacity is not None:
        columns.append(("load", [f"{load:,.10g}" for load in loads]))
    if job.capacity is not None:
        rooms = np.take(job.capacity, result.center_indices, mode="clip")
        columns.append(("capacity", [f"{room:,.10g}" for room in rooms]))
    if table and len(names := table.source.names) <= MOST_COORDINATES:
        values = result.centers
        if table.scaling and is_anywhere(result):
            values = values * table.scaling.deviation + table.scaling.mean
        elif table.scaling:
            values = table.unscaled.take(result.center_indices, len(names))
        for name, coordinates in zip(names, values.T, strict=True):
            heading = f"column {name}" if name.isdecimal() else name
            columns.append((heading, [f"{value:.8g}" for value in coordinates]))
    shown = [
        [name, *("" if cell is None else str(cell) for cell in cells)]
        for name, cells in columns
        if cells[0] is not None
    ]
    return [list(row) for row in zip(*shown, strict=True)]
