"""The answer in plain words."""

import shlex
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from kcjax.cli.job import Job
from kcjax.io.output.account import Account, whom_the_mean_covers
from kcjax.io.output.terminal import aligned, printable
from kcjax.io.output.words import (
    gains_in_words,
    gap_in_words,
    is_proven,
    kinds_of,
    number,
    problem_in_words,
    proof_in_words,
    with_bound,
)
from kcjax.io.tables.reading import Reading
from kcjax.io.tables.table import Table
from kcref import Result
from kcref.model.result import (
    Summary,
    has_plan,
    is_anywhere,
    is_siting,
    k_of,
    metric_of,
    rows_for,
    unit_of,
)
from kcref.rows.errors import a_few
from kcref.rows.names import summary

MOST_COORDINATES, MOST_LEFT_OUT = 6, 24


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
        return [*_describe_problem(job, result), "", *doubts(job), ending]
    count = len(result.centers)
    unit = unit_of(result)
    weighted = "weighted " if "weights" in result.inputs else ""
    distance = "euclidean" if result.metric == "sqeuclidean" else result.metric
    squared = result.metric == "sqeuclidean" and result.radius_limit is None
    lines = [*_describe_problem(job, result), "", f"{count} center{'s' * (count != 1)}:"]
    rows = rows_for(result, job.table.rows)
    shares, account = result.summary(rows), Account.of(result, rows)
    lines += [*aligned(_center_rows(job, result, shares)), ""]
    lines.append(f"Mean distance: {shares.mean_distance:.6g}{unit}{whom_the_mean_covers(result)}.")
    has_shares = len(result.outliers) or result.demand is not None or is_siting(result)
    lines += account.sentences(result, 6) if has_shares else []
    lines += _left_out(job, result, account)
    if result.opening_cost is not None:
        lines.append(f"Cost: {number(result.opening_cost[result.center_indices].sum())}.")
    if result.upper_bound is not None:
        return [*lines, *doubts(job), f"{proof_in_words(result)} ({result.seconds:.2f} s)"]
    whom = "its center" if result.neighbors == 1 else f"the last of its {result.neighbors} centers"
    lines.append(
        f"Radius: {result.radius:.10g}{unit}, the largest {weighted}{distance} distance from a row "
        f"{'served ' * bool(len(result.outliers))}to {whom}"
        + (f" (squared: {result.objective:.10g})." if squared else ".")
    )
    if is_anywhere(result) and result.centers.shape[1] > MOST_COORDINATES:
        lines.append("The centers are no rows. --output or --json gives their coordinates.")
    return [*lines, *doubts(job), f"{proof_in_words(result)} ({result.seconds:.2f} s)"]


def _left_out(job: Job, result: Result, account: Account) -> list[str]:
    if not len(account.left_out):
        return []
    rows = job.table.kept.to_file(account.left_out[:MOST_LEFT_OUT])
    shown = [
        f"{row}{f' ({caption.id})' if caption.id else ''} at {number(distance, 6)}{unit_of(result)}"
        for row, caption, distance in zip(
            rows, job.table.captions(rows), account.distances, strict=False
        )
    ]
    shown += [""] * (len(account.left_out) - len(rows))
    role = " as outliers" * (result.coverage is None and result.upper_bound is None)
    return [printable(f"Left out{role}: row {summary(shown, MOST_LEFT_OUT)}.")]


def _describe_problem(job: Job, result: Result, k: str | None = None) -> list[str]:
    problem = [f"File: {job.title}.", *problem_in_words(result, k)]
    return [*_describe_input(job), "", *map(printable, problem)]


def describe_checks(job: Job, results: Sequence[Result], bounds: Sequence[float]) -> list[str]:
    """For each result, what `verify` proved and of which problem; then how the data was read."""
    lines = []
    for result, bound in zip(results, bounds, strict=True):
        lines += [_verdict(result, bound), *map(printable, problem_in_words(result))]
        if len(result.fixed):
            lines.append(f"Existing centers: {a_few(job.to_file(result).fixed, MOST_LEFT_OUT)}.")
        if len(result.outliers):
            lines += _left_out(job, result, Account.of(result, rows_for(result, job.table.rows)))
        lines.append("")
    file = printable(f"File: {job.title}.")
    return [*lines, file, *_describe_input(job), *reading_flags(job), *doubts(job)]


def reading_flags(job: Job) -> list[str]:
    """A saved result chooses these, and they can change the problem."""
    defaults = asdict(Reading.of_today()) | {"rules": job.reading.rules}
    defaults |= {"counts_blank_rows": job.reading.counts_blank_rows, "sites": None}
    flags = []
    for name, value in job.source.items():
        if value != defaults[name]:
            flag = ("--no-" if value is False else "--") + name.replace("_", "-")
            flags.append(flag if isinstance(value, bool) else f"{flag} {shlex.quote(str(value))}")
    return [printable(f"Read with {' '.join(flags)}.")] if flags else []


def _verdict(result: Result, bound: float) -> str:
    found = f"have radius {result.radius:.10g}{unit_of(result)}"
    if result.upper_bound is not None:
        found = f"serve {result.objective:,.10g}"
    found = f"the {len(result.centers)} centers {found}"
    proven = with_bound(result, bound)
    if proven is not result:
        return f"Checked in part: {found}, and the gap is at most {gap_in_words(proven)}."
    if is_proven(result):
        return f"Verified: {found}, and they are optimal for this problem:"
    return f"Verified: {found}, and the gap is at most {gap_in_words(result)}."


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
                str(k_of(result)),
                f"{found:.10g}" if has_plan(result) else "no valid plan",
                proof,
            ]
        )
    ks = a_few(sorted({*map(k_of, results)}), 12)
    gains = [f"{step}." for step in gains_in_words(results)]
    return [*_describe_problem(job, results[0], ks), "", *aligned(rows), *gains, *doubts(job)]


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
    if len(result.fixed):
        columns.append(("kind", kinds_of(result)))
    if job.demand is not None or job.capacity is not None:
        columns.append(("load", [f"{load:,.10g}" for load in loads]))
    if job.capacity is not None:
        rooms = np.take(job.capacity, result.center_indices, mode="clip")
        columns.append(("capacity", [f"{room:,.10g}" for room in rooms]))
    if result.opening_cost is not None:
        columns.append(("cost", [*map(number, result.opening_cost[result.center_indices])]))
    if result.groups is not None:
        columns.append(("group", result.groups[result.center_indices].tolist()))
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
