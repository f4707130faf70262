"""The report: one HTML file, with Bokeh's script inside it."""

import os
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

try:
    from bokeh.embed import components
    from bokeh.models import HoverTool, PlainText
    from bokeh.plotting import figure
    from bokeh.resources import Resources
except ImportError as error:
    raise ImportError('a report needs Bokeh: `pip install ".[report]"` in the checkout') from error

from kcjax.io.output.words import proof_in_words
from kcjax.plot.view import View, colors_for, curve
from kcref import Result
from kcref.model.files import atomic_write
from kcref.model.result import labelled_distances, unit_of
from kcref.rows.arrays import Array, among, largest
from kcref.rows.table import Rows

MOST_POINTS, MOST_CENTERS, MOST_OUTLINES, WORST_ROWS, BINS = 20_000, 2000, 100, 15, 40
LONGEST_NAME = 80
HEAD = """<meta charset="utf-8"><title>A K-center plan</title><link rel="icon" href="data:,">
<meta name="viewport" content="width=device-width, initial-scale=1">"""
STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1c2128; max-width: 60rem; margin: auto;
  padding: 1rem; overflow-wrap: anywhere }
h1 { margin: .2em 0 } h2 { margin: 1.4em 0 .3em; font-size: 1.2rem } small { color: #57606a }
.scroll { overflow: auto; max-height: 30rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .5rem; border-bottom: 1px solid #d8dee4; text-align: right;
  white-space: nowrap }
th { position: sticky; top: 0; background: #f6f8fa } tr > :first-child { text-align: left }
@media (max-width: 30rem) { table { font-size: .8rem } th, td { padding: .25rem } }
"""


class Names(NamedTuple):
    columns: Sequence[str] | None
    centers: Sequence[str]
    rows: Callable[[Array], list[str]]


class Seen(NamedTuple):
    """Some rows, each with its center and its distance."""

    ids: Array
    labels: Array
    distances: Array

    def joined(self, other: "Seen") -> "Seen":
        return Seen(*map(np.append, self, other))

    def at(self, which: Array) -> "Seen":
        return Seen(*(field[which] for field in self))


def write_page(
    rows: Rows,
    results: Sequence[Result],
    path: str | os.PathLike[str],
    names: Names,
    places: tuple[Array, Array] | None,
) -> None:
    """Of a sweep, the plan with the most centers is drawn."""
    result = max(results, key=lambda plan: len(plan.centers))
    k = len(result.centers)
    unit = unit_of(result)
    shares = result.summary(rows)
    sample, worst, counts, edges, total = _surveyed(rows, result, shares.radii.max())
    shown = sample.joined(worst.at(~np.isin(worst.ids, sample.ids)))
    plots = {
        "map": _map(rows, result, shown, names, places, total),
        "spread": _histogram(counts, edges, unit),
    }
    script, divs = components(plots | ({"curve": _curve(results)} if results[1:] else {}))
    lead = f"{k:,} center{'s' * (k != 1)} serve {shares.rows.sum():,} of {total:,} rows"
    lead += f" within {_number(result.radius)}{unit}."
    lead += " Each row's distance is multiplied by its weight." * ("weights" in result.inputs)
    lead += f" Each has {result.neighbors} centers so near." * (result.neighbors > 1)
    lead += (
        f" The mean distance is {_number(shares.mean_distance)}{unit}"
        + ", weighted by demand" * (result.demand is not None)
    )
    remark = f"A sample of {len(shown.ids):,} of the {total:,} rows is shown. " * (
        len(shown.ids) < total
    )
    centers = zip(names.centers, shares.rows, shares.loads, shares.means, shares.radii, strict=True)
    far = zip(names.rows(worst.ids), worst.labels, worst.distances, strict=True)
    body = [
        f"<h1>A plan with {k:,} center{'s' * (k != 1)}</h1><p>{lead}.</p>",
        f"<h2>What is proven</h2><p>{escape(proof_in_words(result))} "
        "The mean distance is not claimed to be the least.</p>",
        f"<h2>The curve over K</h2>{divs['curve']}" if results[1:] else "",
        f"<h2>The plan</h2>{divs['map']}<small>{remark}Drag to pan, scroll to zoom, and "
        "point at a row for its details. Grey rows are not served.</small>",
        "<h2>Centers</h2>"
        + _table(["center", "rows", "load", f"mean{unit}", f"farthest{unit}"], centers),
        f"<small>Only the first {MOST_CENTERS:,} are listed.</small>" * (k > MOST_CENTERS),
        f"<h2>Distances</h2>{divs['spread']}",
        "<h2>The worst-served rows</h2>"
        + _table(
            ["row", "center", f"distance{unit}"], ((a, names.centers[b], c) for a, b, c in far)
        ),
    ]
    library = Resources("inline", components=["bokeh"], log_level="warn").render_js()
    page = f'<!doctype html><html lang="en"><head>{HEAD}<style>{STYLE}</style>{library}</head>'
    with atomic_write(path) as file:
        file.write(f"{page}<body>{''.join(body)}{script}</body></html>".encode(errors="replace"))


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


def _map(
    rows: Rows,
    result: Result,
    shown: Seen,
    names: Names,
    places: tuple[Array, Array] | None,
    total: int,
) -> Any:
    k = len(result.centers)
    outlines = []
    if places:
        points, centers = places[0][shown.ids].T, places[1][result.center_indices].T
        axes = ["longitude", "latitude"]
        aspect = 1 / max(0.2, np.cos(np.radians(points[1].mean())))
    else:
        values = rows.take(shown.ids, next(rows.blocks()).shape[1])
        view = View(values, result, names.columns)
        points = np.array(view(values))
        axes = view.names
        aspect = view.aspect
        if result.metric == "precomputed":
            # A site has no place of its own, so it stands amid its rows.
            sizes = np.bincount(shown.labels + 1, minlength=k + 1)
            sums = np.array([np.bincount(shown.labels + 1, point, k + 1) for point in points])
            centers = (sums / np.where(sizes, sizes, np.nan))[:, 1:]
        else:
            centers = np.array(view(result.centers))
            outlines = [
                view.outline(center) for center in result.centers[: k * (k <= MOST_OUTLINES)]
            ]
    tints = [
        "#{:02x}{:02x}{:02x}".format(*color) for color in (colors_for(k)[:, :3] * 255).astype(int)
    ]
    titles = [center[:LONGEST_NAME] for center in names.centers]
    plot = _figure(
        axes[0],
        axes[1],
        520,
        "pan,wheel_zoom,reset",
        match_aspect=True,
        aspect_scale=1 / aspect,
        active_scroll="wheel_zoom",
    )
    plot.multi_line(
        [outline[0] for outline in outlines],
        [outline[1] for outline in outlines],
        color=tints[: len(outlines)],
        alpha=0.6,
    )
    data = {
        "x": points[0],
        "y": points[1],
        "tint": [
            [*tints[:20], "#b0b0b0"][label % 20 if label >= 0 else -1] for label in shown.labels
        ],
        "name": [name[:LONGEST_NAME] for name in names.rows(shown.ids)],
        "center": ["none" if label < 0 else titles[label] for label in shown.labels],
        "distance": shown.distances,
    }
    dots = plot.scatter(
        source=data,
        color="tint",
        line_color=None,
        alpha=0.75,
        size=float(np.clip(300 / len(shown.ids) ** 0.5, 3, 9)),
    )
    kept = slice(MOST_POINTS)
    marks = {
        "x": centers[0][kept],
        "y": centers[1][kept],
        "tint": tints[kept],
        "name": titles[kept],
    }
    stars = plot.scatter(
        source=marks, marker="star", size=18, fill_color="tint", line_color="black"
    )
    details = [
        ("row", "@name"),
        ("center", "@center"),
        ("distance", "@distance{0,0.[000]}" + unit_of(result)),
    ]
    plot.add_tools(
        HoverTool(renderers=[dots], tooltips=details, visible=False),
        HoverTool(renderers=[stars], tooltips=[("center", "@name")], visible=False),
    )
    return plot


def _histogram(counts: Array, edges: Array, unit: str) -> Any:
    plot = _figure(f"distance{unit and ','}{unit}", "demand", 240, "")
    plot.quad(left=edges[:-1], right=edges[1:], bottom=0, top=counts, line_color="white")
    return plot


def _curve(results: Sequence[Result]) -> Any:
    quantity, ks, found, bounds = curve(results)
    plot = _figure(
        "K", quantity, 300, "", tooltips=[("K", "@x"), (quantity, "@y"), ("bound", "@bound")]
    )
    plot.xaxis.ticker.min_interval = 1
    data = {"x": ks, "y": found, "bound": bounds}
    plot.segment("x", "y", "x", "bound", source=data, color="orange", line_width=4)
    plot.line(source=data)
    plot.scatter(source=data, size=8)
    return plot


def _figure(x: str, y: str, height: int, tools: str, **more: Any) -> Any:
    # Bokeh would take $$...$$ in a label for mathematics.
    x, y = (PlainText(text=text[:LONGEST_NAME]) for text in (x, y))  # type: ignore[assignment]
    plot = figure(
        x_axis_label=x,
        y_axis_label=y,
        height=height,
        sizing_mode="stretch_width",
        tools=tools,
        toolbar_location="above" if tools else None,
        **more,
    )
    plot.toolbar.logo = None
    return plot


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = ["".join(f"<th>{title}</th>" for title in header)]
    for row, _ in zip(rows, range(MOST_CENTERS), strict=False):
        cells = (
            escape(cell[:LONGEST_NAME]) if isinstance(cell, str) else _number(cell) for cell in row
        )
        lines.append("".join(f"<td>{cell}</td>" for cell in cells))
    return f'<div class="scroll"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:,.0f}" if value >= 1e4 else f"{value:,.5g}"
