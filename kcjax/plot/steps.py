"""One step of `kcref.steps`, in the plane of the first two attributes."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from kcjax.plot.figures import STARS, axes_or_new
from kcjax.plot.view import colors_for
from kcref import Step
from kcref.rows.arrays import Array

MARKS: dict[str, dict[str, Any]] = {
    "kept": {"s": 24, "c": "black"},
    "witnesses": {"s": 80, "fc": "none", "ec": "black"},
    "seeds": {"s": 120, "marker": "D", "fc": "none", "ec": "black"},
    "centers": {"s": 190, "fc": "gold", **STARS},
}
MOST_NUMBERED_ROWS = 30


def step(X: Any, step: Step, ax: Axes | None = None) -> Axes:
    """Draws a `Step` of `kcref.steps(X, ...)`: its boxes, marked rows, bounds and reason.

    Args:
        X: the rows, as an array.
        step: any step. A box has its cluster's color, and is dotted if it is no longer open.
        ax: where to draw; by default a new figure.
    """
    ax, detail = axes_or_new(ax), step.detail
    places = _in_plane(np.asarray(X, float).reshape(len(X), -1))
    ax.scatter(places[:, 0], places[:, 1], s=18, c="0.6", lw=0)
    for number, place in enumerate(places if len(places) <= MOST_NUMBERED_ROWS else ()):
        ax.annotate(str(number), place, (6, 6), textcoords="offset points", color="0.4")
    for name, style in MARKS.items():
        rows = np.asarray(() if detail.get(name) is None else detail[name], np.int64)
        if len(rows := rows[(rows >= 0) & (rows < len(places))]):
            ax.scatter(places[rows, 0], places[rows, 1], **style).set_label(name)

    for name in ("before", "parents"):
        for node in detail.get(name, ()):
            _draw_region(ax, node.region, fill=False, ls=":")
    regions = [
        node.region for name in ("after", "children", "nodes") for node in detail.get(name, ())
    ]
    for region in [*regions, *([detail["region"]] if "region" in detail else [])]:
        _draw_region(ax, region, fill=False, lw=2)
        _draw_region(ax, region, alpha=0.08)

    ax.set_title(f"{step.kind}: bound {step.lower_bound:.6g}, best {step.objective:.6g}")
    ax.set_xlabel(textwrap.fill(textwrap.shorten(detail.get("why", ""), 400), 64), fontsize="small")
    ax.set_aspect(1, adjustable="datalim")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def _draw_region(ax: Axes, region: Array, **style: Any) -> None:
    lowers, uppers = _in_plane(region)
    for lower, upper, color in zip(lowers, uppers, colors_for(len(lowers)), strict=True):
        ax.add_patch(Rectangle(lower, *(upper - lower), color=color, **style))


def _in_plane(points: Array) -> Array:
    return np.concatenate([points, np.zeros_like(points)], axis=-1)[..., :2]
