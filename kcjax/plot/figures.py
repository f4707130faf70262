"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from kcjax.io.output.words import gap_in_words, is_proven, kinds_of
from kcjax.io.paths import open_rows
from kcjax.plot.view import View, checked_places, colors_for, curve, places_of_nodes
from kcref import Network, Result, Status
from kcref.model.result import counts_cost, labelled_distances, metric_of, rows_for, unit_of
from kcref.rows.arrays import Array

MOST_NAMED_CENTERS, MOST_RINGS = 30, 60
RINGS: dict[str, Any] = {"s": 34, "fc": "none", "ec": "0.15", "lw": 0.7}
STARS: dict[str, Any] = {"marker": "*", "ec": "black", "label": "centers", "zorder": 4}
NAME_BOX = {"fc": "white", "alpha": 0.7, "lw": 0, "pad": 1}


def clusters(
    X: Any,
    result: Result,
    *,
    ax: Axes | None = None,
    column_names: Sequence[str] | None = None,
    center_names: Sequence[str] | None = None,
    max_points: int = 20_000,
) -> Axes:
    """The rows by cluster, with centers, covering circles, witnesses and outliers.

    More than two attributes are projected on their two principal components. More than
    `max_points` rows are thinned at random; outliers are always drawn, and witnesses if few.
    """
    if isinstance(X, Network):
        return service(X, result, rows_at=places_of_nodes(X), sites_at=places_of_nodes(X), ax=ax)
    ax = axes_or_new(ax)
    rows = rows_for(result, open_rows(X))
    shown, numbers, total = _thinned(rows, max_points)
    view = View(shown, result, rows.names if column_names is None else list(map(str, column_names)))
    colors = colors_for(len(result.centers))
    size = float(np.clip(6000 / len(shown), 1.5, 18))
    is_assigned = len(result.assignment) == total
    labels = result.assignment[numbers] if is_assigned else result.predict(shown)
    ax.scatter(*view(shown), s=size, c=colors[labels], lw=0, alpha=0.7)
    is_few = len(result.witnesses) <= MOST_RINGS
    marks: list[tuple[str, Array, dict[str, Any]]] = [
        ("witnesses", result.witnesses[: len(result.witnesses) * is_few], RINGS),
        ("outliers", result.outliers, {"s": 42, "c": "red", "marker": "x"}),
    ]
    for label, ids, style in marks:
        if len(ids):
            ax.scatter(*view(rows.take(ids, shown.shape[1])), label=label, **style)

    centers = result.centers
    if result.metric == "precomputed":
        # A site has a place in the picture only if it is a row too.
        own_rows = result.center_indices if total == shown.shape[1] else result.center_indices[:0]
        centers = rows.take(own_rows, shown.shape[1])
    for center, color in zip(centers, colors, strict=False):
        ax.plot(*view.outline(center), color=color, lw=1)
    if len(centers):
        _draw_centers(ax, np.column_stack(view(centers)), result)
    if center_names is not None and len(centers) <= MOST_NAMED_CENTERS:
        for name, place in zip(center_names, zip(*view(centers), strict=True), strict=False):
            ax.annotate(
                name, place, (7, 7), textcoords="offset points", bbox=NAME_BOX, parse_math=False
            )

    title = _title(result)
    ax.set_title(
        title + (f"\n{len(shown):,} of {total:,} rows shown" if len(shown) < total else "")
    )
    ax.set_xlabel(view.names[0], parse_math=False)
    ax.set_ylabel(view.names[1], parse_math=False)
    ax.set_aspect(view.aspect, adjustable="datalim")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
    return ax


def service(X: Any, result: Result, *, rows_at: Any, sites_at: Any, ax: Axes | None = None) -> Axes:
    """A map of who goes where, for a travel table: `rows_at` and `sites_at` are x and y.

    A row's area shows its demand, and each center has its load beside it.
    """
    ax = axes_or_new(ax)
    colors = colors_for(len(result.centers))
    blocks = labelled_distances(result, rows_for(result, open_rows(X)))
    labels = np.concatenate([block for block, _ in blocks])
    rows, sites = checked_places(result, len(labels), rows_at, sites_at)
    demand = np.ones(len(rows)) if result.demand is None else result.demand
    served = np.setdiff1d(np.arange(len(rows)), result.outliers)
    centers = sites[result.center_indices]
    ways = np.stack([rows[served], centers[labels[served]]], axis=1)
    ax.add_collection(
        LineCollection(list(ways), colors=colors[labels[served]], linewidths=0.5, alpha=0.5)
    )
    areas = 3 + min(60, 6000 / len(rows)) * demand / max(demand.max(), 1e-300)
    ax.scatter(rows[served, 0], rows[served, 1], s=areas[served], c=colors[labels[served]], lw=0)
    if len(out := result.outliers):
        ax.scatter(rows[out, 0], rows[out, 1], s=areas[out], c="0.7", lw=0, label="not served")
    ax.scatter(
        sites[:, 0], sites[:, 1], s=22, marker="s", fc="none", ec="0.3", lw=0.7, label="sites"
    )
    _draw_centers(ax, centers, result)
    loads = np.bincount(labels[served], demand[served], len(centers))
    for place, load in zip(
        centers, loads if len(loads) <= MOST_NAMED_CENTERS else (), strict=False
    ):
        ax.annotate(f"{load:,.6g}", place, (7, 7), textcoords="offset points", bbox=NAME_BOX)
    ax.set(title=_title(result), aspect=1)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=3, frameon=False)
    return ax


def _draw_centers(ax: Axes, places: Array, result: Result) -> None:
    colors, is_new = colors_for(len(places)), np.array(kinds_of(result)) == "new"
    squares = STARS | {"marker": "s", "label": "existing centers", "s": 80}
    kinds: list[tuple[Array, Any]] = [(is_new, STARS | {"s": 160}), (~is_new, squares)]
    for which, style in kinds:
        if which.any():
            ax.scatter(places[which, 0], places[which, 1], facecolors=colors[which], **style)


def _title(result: Result) -> str:
    proof = "proven optimal" if result.status is Status.OPTIMAL else f"gap {gap_in_words(result)}"
    unit = unit_of(result)
    served = "" if result.upper_bound is None else f", serves {result.objective:,.8g}"
    return f"K = {len(result.centers)}, radius {result.radius:.5g}{unit}{served}, {proof}"


def bounds(result: Result, *, ax: Axes | None = None) -> Axes:
    """Both bounds over time: radii, centers (`min_centers`) or demand (`max_coverage`)."""
    ax = axes_or_new(ax)
    seconds, lower, upper = np.array([*result.history, (result.seconds, *result.history[-1][1:])]).T
    quantity = "radius" if result.radius_limit is None else "centers"
    quantity = quantity if result.upper_bound is None else "demand served"
    quantity = "cost" if counts_cost(result) else quantity
    power = metric_of(result).power if quantity == "radius" else 1
    lower, upper = lower ** (1 / power), upper ** (1 / power)
    found, bound = (upper, lower) if result.upper_bound is None else (lower, upper)
    ax.step(seconds, found, where="post", label="best found")
    ax.step(seconds, bound, where="post", label="proven bound")
    ax.fill_between(seconds, lower, upper, step="post", color="0.92")
    ax.set(xlabel="seconds", ylabel=quantity, title="Bounds over time")
    ax.legend()
    return ax


def sweep(results: Sequence[Result], *, ax: Axes | None = None) -> Axes:
    """The radius, or the demand served, against K. A bar reaches to a bound that is not met."""
    ax = axes_or_new(ax)
    (quantity, ks, found, bounds) = curve(results)
    ax.plot(ks, found, marker="o", label=quantity)
    if not all(map(is_proven, results)):
        ax.vlines(ks, bounds, found, color="C1", lw=3, label="range of the optimum")
        ax.legend()
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="K", ylabel=quantity, title=f"{quantity.capitalize()} against K", ylim=(0, None))
    ax.grid(alpha=0.3)
    return ax


def _thinned(rows: Any, most: int) -> tuple[Array, Array, int]:
    """At most `most` rows drawn at random, their numbers, and the count of all rows."""
    total = rows.length or sum(map(len, rows.blocks()))
    columns = next(rows.blocks()).shape[1]
    count = min(total, most, max(1000, 2**24 // columns))
    numbers = np.random.default_rng(0).choice(total, count, replace=False)
    return rows.take(numbers, columns), numbers, total


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]
