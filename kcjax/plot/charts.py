"""The report's map and charts, in Bokeh."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import HoverTool, NumeralTickFormatter, PlainText
from bokeh.plotting import figure

from kcjax.io.output.words import kinds_of
from kcjax.plot.view import View, colors_for, curve
from kcref import Network, Result
from kcref.distances.shortest_paths import dijkstra
from kcref.distances.snapping import NodeRows, lay_out
from kcref.model.result import unit_of
from kcref.rows.arrays import Array, largest
from kcref.rows.table import ArrayRows, Rows

MOST_POINTS, MOST_OUTLINES, MOST_LABELS, MOST_ROAD_PIECES = 20_000, 100, 40, 150_000
LONGEST_NAME = 80
GREY = "#b0b0b0"


class Names(NamedTuple):
    columns: Sequence[str] | None
    centers: Sequence[str]
    rows: Callable[[Array], list[str]]
    file: str | None
    title: str | None


class Seen(NamedTuple):
    """Some rows, each with its center and its distance."""

    ids: Array
    labels: Array
    distances: Array

    def joined(self, other: "Seen") -> "Seen":
        return Seen(*map(np.append, self, other))

    def at(self, which: Array) -> "Seen":
        return Seen(*(field[which] for field in self))


def plan_map(
    rows: Rows,
    result: Result,
    shown: Seen,
    names: Names,
    places: tuple[Array, Array] | None,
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
    tints = tints_of(k)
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
    network = getattr(rows, "network", result.function)
    if isinstance(network, Network):
        _draw_roads(plot, rows, result, network)
    plot.multi_line(
        [outline[0] for outline in outlines],
        [outline[1] for outline in outlines],
        color=tints[: len(outlines)],
        alpha=0.6,
    )
    data = {
        "x": points[0],
        "y": points[1],
        "tint": [[*tints[:20], GREY][label % 20 if label >= 0 else -1] for label in shown.labels],
        "name": [name[:LONGEST_NAME] for name in names.rows(shown.ids)],
        "center": ["none" if label < 0 else titles[label] for label in shown.labels],
        "distance": shown.distances,
    }
    dots = plot.scatter(
        source=data,
        color="tint",
        line_color=None,
        alpha=0.75,
        size=float(
            np.clip(300 / len(shown.ids) ** 0.5, 3, 3 if isinstance(network, Network) else 9)
        ),
    )
    kept = slice(MOST_POINTS)
    marks = {
        "x": centers[0][kept],
        "y": centers[1][kept],
        "tint": tints[kept],
        "name": titles[kept],
        "marker": ["star" if kind == "new" else "square" for kind in kinds_of(result)[kept]],
    }
    stars = plot.scatter(
        source=marks, marker="marker", size=16, fill_color="tint", line_color="black"
    )
    if k <= MOST_LABELS:
        style: dict[str, Any] = {
            "text_font_size": "12px",
            "background_fill_color": "white",
            "background_fill_alpha": 0.7,
        }
        plot.text(source=marks, text="name", x_offset=9, y_offset=-5, **style)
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


def histogram(counts: Array, edges: Array, unit: str) -> Any:
    plot = _figure(f"distance{unit and ','}{unit}", "demand", 240, "")
    plot.quad(left=edges[:-1], right=edges[1:], bottom=0, top=counts, line_color="white")
    return plot


def sweep_curve(results: Sequence[Result]) -> Any:
    quantity, ks, found, bounds = curve(results)
    plot = _figure(
        "K",
        quantity + (unit_of(results[0]).replace(" ", ", ", 1) if quantity == "radius" else ""),
        300,
        "",
        tooltips=[("K", "@x"), (quantity, "@y"), ("bound", "@bound")],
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
    plot.axis.formatter = NumeralTickFormatter(format="0,0.[000000]")
    return plot


def tints_of(k: int) -> list[str]:
    colors = (colors_for(k)[:, :3] * 255).astype(int)
    return ["#{:02x}{:02x}{:02x}".format(*color) for color in colors]


def _draw_roads(plot: Any, rows: Rows, result: Result, network: Network) -> None:
    """Each in the colour of the center nearest to it. Of too many pieces, the longest."""
    are_nodes = isinstance(rows, NodeRows)
    layout = lay_out(network, rows if are_nodes else ArrayRows(result.centers), None)
    reached = dijkstra(layout.forward, result.center_indices if are_nodes else layout.site_nodes)
    tints, courses = tints_of(len(result.centers))[:20], network.courses
    labels = np.full(layout.n_nodes, -1)
    labels[reached.nodes] = reached.labels % 20
    ends = np.where(
        courses.shares.mean(axis=1) < 0.5, network.tails[courses.arcs], network.heads[courses.arcs]
    )
    # The two directions of a street are drawn once.
    pieces = np.unique(courses.ends.sum(axis=1) @ [1, 1j], return_index=True)[1]
    sizes = np.abs(np.diff(courses.ends[pieces], axis=1)).sum(axis=(1, 2))
    pieces = pieces[largest(sizes, MOST_ROAD_PIECES)]
    for label in np.unique(labels[ends[pieces]]):
        lines = courses.ends[pieces[labels[ends[pieces]] == label]]
        broken = np.pad(lines, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        y, x = broken.reshape(-1, 2).T.astype(np.float32)
        plot.line(x, y, color=[*tints, GREY][label], line_width=0.7, alpha=0.7, name="roads")
