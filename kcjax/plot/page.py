"""The report: one HTML file, with Bokeh's script inside it."""

import os
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

try:
    from bokeh.embed import components
    from bokeh.resources import Resources
except ImportError as error:
    raise ImportError('a report needs Bokeh: `pip install ".[report]"` in the checkout') from error

from kcjax.io.output.account import Account, whom_the_mean_covers
from kcjax.io.output.words import (
    UP,
    counted,
    gains_in_words,
    kinds_of,
    number,
    problem_in_words,
    proof_in_words,
    with_bound,
)
from kcjax.plot.charts import (
    LONGEST_NAME,
    MOST_POINTS,
    Names,
    Seen,
    histogram,
    plan_map,
    sweep_curve,
    tints_of,
)
from kcjax.plot.view import places_of_nodes
from kcref import Result
from kcref.distances.snapping import NodeRows
from kcref.model.files import atomic_write
from kcref.model.result import Summary, k_of, labelled_distances, unit_of
from kcref.rows.arrays import Array, among, largest
from kcref.rows.table import Rows

MOST_LISTED, WORST_ROWS, BINS, DIGITS = 2000, 15, 40, 4
HEAD = """<meta charset="utf-8"><link rel="icon" href="data:,">
<meta name="viewport" content="width=device-width, initial-scale=1">"""
STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1c2128; max-width: 42rem; margin: auto;
  padding: 1rem; overflow-wrap: anywhere }
h1 { margin: .2em 0 } h2 { margin: 1.4em 0 .3em; font-size: 1.2rem } small { color: #57606a }
.scroll { overflow: auto; max-height: 30rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .5rem; border-bottom: 1px solid #d8dee4; text-align: right;
  white-space: nowrap }
th { position: sticky; top: 0; background: #f6f8fa } tr > :first-child { text-align: left }
i { display: inline-block; width: .9em; height: .9em; margin-right: .5em; border: 1px solid #1c2128;
  print-color-adjust: exact }
ul { margin: 0; padding-left: 1.2rem }
@media print { body { font-size: 12px } .screen { display: none } h2 { break-after: avoid }
  .scroll { overflow: visible; max-height: none } th { position: static }
  section, tr { break-inside: avoid } }
@media (max-width: 30rem) { table { font-size: .8rem } th, td { padding: .25rem } }
"""


def checking_seconds(result: Result) -> float:
    """How long the page of a fresh result waits for a proof that the search did not leave."""
    return 2 + result.seconds


def write_page(
    rows: Rows,
    claimed: Sequence[Result],
    bounds: Sequence[float],
    path: str | os.PathLike[str],
    names: Names,
    places: tuple[Array, Array] | None,
    notes: Sequence[str] = (),
) -> None:
    """Of a sweep, the plan with the most centers is drawn.

    `bounds` are what `verify` proved of each result, and the page claims no more. `notes` say how
    the data was read.
    """
    results = [*map(with_bound, claimed, bounds)]
    result = max(results, key=k_of)
    cause = None if result in claimed else "the check could confirm no more than this"
    unit = unit_of(result)
    shares, account = result.summary(rows), Account.of(result, rows)
    sample, worst, counts, edges, total = _surveyed(rows, result, shares.radii.max())
    shown = sample.joined(worst.at(~np.isin(worst.ids, sample.ids)))
    plots = {"spread": histogram(counts, edges, unit)}
    if isinstance(rows, NodeRows) and rows.network.coordinates is not None:
        places = places or (places_of_nodes(rows.network),) * 2
    if places or not isinstance(rows, NodeRows):
        plots["map"] = plan_map(rows, result, shown, names, places)
    script, divs = components(plots | ({"curve": sweep_curve(results)} if results[1:] else {}))
    title = escape(names.title or f"A plan with {counted(len(result.centers), 'center')}")
    problem = [f"The data: {counted(total, 'row')}{f' of {names.file}' if names.file else ''}."]
    problem += notes
    remark = f"A sample of {len(shown.ids):,} of the {total:,} rows is shown. " * (
        len(shown.ids) < total
    )
    remark += "Stars are new centers, and squares existing ones. " * bool(len(result.fixed))
    remark += "Grey rows are not served. " * bool(len(result.outliers))
    far = zip(names.rows(worst.ids), worst.labels, worst.distances, strict=True)
    body = [
        f"<h1>{title}</h1><h2>The problem</h2>{_list(problem + problem_in_words(result))}",
        f"<h2>The answer</h2>{_list(_answer(result, shares, account))}",
        f"<h2>What is proven</h2><p>{escape(proof_in_words(result, DIGITS, cause))} "
        "The mean distance is not claimed to be the least.</p>",
        f"<section><h2>The plan</h2>{divs['map']}<small>{remark}<span class='screen'>Drag to pan, "
        "scroll to zoom, and point at a row for its details.</span></small></section>"
        if "map" in divs
        else "",
        f"<h2>Centers</h2>{_centers_table(result, names, shares)}",
        _only_first(len(result.centers)),
        f"<section><h2>What the next center buys</h2>{divs['curve']}</section>"
        + _list(f"{gain}." for gain in gains_in_words(results, DIGITS))
        if results[1:]
        else "",
        f"<section><h2>Distances of the rows served</h2>{divs['spread']}</section>",
        "<h2>The farthest of the rows served</h2>"
        + _table(
            ["row", "center", f"distance{unit}"], ((a, names.centers[b], c) for a, b, c in far)
        ),
        _left_out_table(result, names, account),
    ]
    library = Resources("inline", components=["bokeh"], log_level="warn").render_js()
    head = f"{HEAD}<title>{title}</title><style>{STYLE}</style>{library}"
    page = f'<!doctype html><html lang="en"><head>{head}</head>'
    page += f"<body>{''.join(body)}{script}</body></html>"
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))


def _answer(result: Result, shares: Summary, account: Account) -> list[str]:
    unit, k = unit_of(result), len(result.centers)
    radius = f"{number(result.radius, DIGITS, UP)}{unit}" + ", weighted" * (
        "weights" in result.inputs
    )
    served = f"serve{'s' * (k == 1)} {shares.rows.sum():,} of {counted(account.n_rows, 'row')}"
    mean = f"{number(shares.mean_distance, DIGITS)}{unit}{whom_the_mean_covers(result)}"
    lines = [
        f"{counted(k, 'center')} {served} within {radius}.",
        *account.sentences(result, DIGITS),
    ]
    lines += [f"The mean distance is {mean}."] * (not np.isnan(shares.mean_distance))
    if result.opening_cost is not None:
        lines.append(
            f"The centers cost {number(result.opening_cost[result.center_indices].sum())}."
        )
    return lines


def _surveyed(rows: Rows, result: Result, longest: float) -> tuple[Seen, Seen, Array, Array, int]:
    """One pass: a sample, the worst rows, a histogram of the demand, and the count of rows."""
    sample = worst = Seen(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    edges = np.linspace(0, longest if 0 < longest < np.inf else 1, BINS + 1)
    counts = np.zeros(BINS)
    keys = np.empty(0)
    total = 0
    random = np.random.default_rng(0)
    for labels, distances in labelled_distances(result, rows):
        ids = np.arange(total, total + len(labels))
        total = total + len(labels)
        seen = Seen(ids, np.where(among(ids, result.outliers), -1, labels), distances)
        keys = np.append(keys, random.random(len(ids)))
        sample, keys = sample.joined(seen).at(kept := largest(keys, MOST_POINTS)), keys[kept]
        worst = worst.joined(served := seen.at(seen.labels >= 0))
        worst = worst.at(largest(worst.distances, WORST_ROWS))
        demand = None if result.demand is None else result.demand[served.ids]
        counts += np.histogram(served.distances, edges, weights=demand)[0]
    return sample, worst, counts, edges, total


def _centers_table(result: Result, names: Names, shares: Summary) -> str:
    unit, sites = unit_of(result), result.center_indices
    columns: dict[str, Iterable[Any]] = {"center": names.centers}
    if len(result.fixed):
        columns["kind"] = kinds_of(result)
    if result.groups is not None:
        columns["group"] = map(str, result.groups[sites])
    columns |= {"rows": shares.rows, "load": shares.loads}
    if result.capacity is not None:
        columns["capacity"] = np.take(result.capacity, sites, mode="clip")
    if result.opening_cost is not None:
        columns["cost"] = map(number, result.opening_cost[sites])
    columns |= {f"mean{unit}": shares.means, f"farthest{unit}": shares.radii}
    return _table(list(columns), zip(*columns.values(), strict=True), tints_of(len(result.centers)))


def _left_out_table(result: Result, names: Names, account: Account) -> str:
    if not len(account.left_out):
        return ""
    rows = zip(
        names.rows(account.left_out[:MOST_LISTED]), account.amounts, account.distances, strict=False
    )
    header = ["row", "demand", f"distance from the nearest center{unit_of(result)}"]
    return "<h2>Left out</h2>" + _table(header, rows) + _only_first(len(account.left_out))


def _only_first(count: int) -> str:
    return f"<small>Only the first {MOST_LISTED:,} are listed.</small>" * (count > MOST_LISTED)


def _list(sentences: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(sentence)}</li>' for sentence in sentences)}</ul>"


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]], tints: Sequence[str] = ()) -> str:
    lines = ["".join(f"<th>{title}</th>" for title in header)]
    for at, row in zip(range(MOST_LISTED), rows, strict=False):
        cells = [
            escape(cell[:LONGEST_NAME]) if isinstance(cell, str) else number(cell, DIGITS)
            for cell in row
        ]
        cells[0] = (f'<i style="background:{tints[at]}"></i>' if tints else "") + cells[0]
        lines.append("".join(f"<td>{cell}</td>" for cell in cells))
    return f'<div class="scroll"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'
