"""One step aside: the gap as K, the columns, the rows and the metric change, one at a time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import kcjax
from benchmarks.harness import Setting, apart, table, tuned

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "cliffs.png"
SECONDS = 15
FEWER = {
    "flights": ((2, 4, 8), (10_000, 30_000, 100_000)),
    "fashion": ((2, 8, 32, 128), (10_000, 25_000)),
}
"""Columns and rows, besides all."""
GROWN = [("falls", 10, 0.02), ("sports", 100, 0.05), ("flights", 50, 0.05), ("shore", 200, 0.1)]


class Cell(NamedTuple):
    name: str
    k: int = 30
    columns: int | None = None
    rows: int | None = None
    metric: str = "euclidean"


Sweep = dict[str, Cell]


def cliffs(setting: Setting) -> str:
    sweeps = {(name, title): own for name in FEWER for title, own in _sweeps(name).items()}
    sweeps = dict(list(sweeps.items())[: setting.pick(1, None)])
    cells = list(dict.fromkeys(cell for own in sweeps.values() for cell in own.values()))
    found = dict(zip(cells, apart(_solve, [(setting, cell) for cell in cells]), strict=True))
    gaps = {cell: own[0] for cell, own in found.items()}
    steep = [
        f"{name} at {title} = {label}"
        for (name, title), own in sweeps.items()
        for label in _cliffs_of(own, gaps, is_ordered=title != "metric")
    ]
    if setting.full:
        _draw(sweeps, gaps)
    return (
        f"Of {len(cells)} cells, {sum(own[1] for own in found.values())} are left at greedy's "
        f"bound. The mean gap is {np.mean(list(gaps.values())):.1%}, and the worst "
        f"{max(gaps.values()):.1%}. The longest run takes "
        f"{max(own[2] for own in found.values()):.1f} s. Cells with a gap above twice their worst "
        f"neighbour's plus two points: {'; '.join(steep) or 'none'}."
    )


def _sweeps(name: str) -> dict[str, Sweep]:
    columns, rows = ((*own, None) for own in FEWER[name])
    metrics = ["euclidean", "manhattan", "chebyshev", "cosine", *["jaccard"] * (name == "fashion")]
    return {
        "K": {str(k): Cell(name, k) for k in (3, 10, 30, 100, 300, 1000)},
        "columns": {str(own or "all"): Cell(name, columns=own) for own in columns},
        "columns, cosine": {
            str(own or "all"): Cell(name, columns=own, metric="cosine") for own in columns
        },
        "rows": {f"{own:,}" if own else "all": Cell(name, rows=own) for own in rows},
        "metric": {own: Cell(name, metric=own) for own in metrics},
    }


def _solve(setting: Setting, cell: Cell) -> tuple[float, bool, float]:
    X, random = setting.rows(cell.name), np.random.default_rng(0)
    X = X[:, np.sort(random.permutation(X.shape[1])[: cell.columns])]
    X = np.ascontiguousarray(X[np.sort(random.permutation(len(X))[: cell.rows])])
    if cell.metric == "cosine":
        X = X - X.mean(axis=0, dtype=np.float32)  # A row of zeros has no direction.
    X = X.mean() < X if cell.metric == "jaccard" else X
    with tuned(setting):
        result = kcjax.solve(X, cell.k, metric=cell.metric, time_limit=SECONDS)
    greedy = kcjax.farthest_first(X, cell.k, metric=cell.metric)
    return result.gap, bool(result.gap and result.lower_bound <= greedy.lower_bound), result.seconds


def _cliffs_of(sweep: Sweep, gaps: dict[Cell, float], is_ordered: bool) -> list[str]:
    own = np.array([gaps[cell] for cell in sweep.values()])
    apart = np.abs(np.arange(len(own)) - np.arange(len(own))[:, None])
    worst = (own * (apart == 1 if is_ordered else apart > 0)).max(axis=1)
    return np.array(list(sweep))[own > 2 * worst + 0.02].tolist()


def _draw(sweeps: dict[tuple[str, str], Sweep], gaps: dict[Cell, float]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((15, 6), dpi=70, layout="constrained")
    axes = figure.subplots(len(FEWER), len(sweeps) // len(FEWER), sharey=True).ravel()
    for ax, ((name, title), own) in zip(axes, sweeps.items(), strict=True):
        ax.bar_label(ax.bar(list(own), [100 * gaps[cell] for cell in own.values()]), fmt="%.1f")
        ax.set(title=f"{name}: {title}", ylabel="gap, %", ylim=(0, 50))
        ax.tick_params("x", labelrotation=30)
    figure.savefig(PICTURE)


def tenfold(setting: Setting) -> str:
    cases = GROWN[: setting.pick(1, None)]
    seconds = apart(_time_to_gap, [(setting, *own, step) for own in cases for step in (10, 1)])
    lines = [
        [name, k, f"{gap:.0%}", few, every, every / few]
        for (name, k, gap), few, every in zip(cases, seconds[::2], seconds[1::2], strict=True)
    ]
    return table(["set", "K", "gap", "every tenth row, s", "all rows, s", "ratio"], lines)


def _time_to_gap(setting: Setting, name: str, k: int, gap: float, step: int) -> float:
    X = np.ascontiguousarray(setting.rows(name)[::step])
    with tuned(setting):
        metric = "haversine" if name == "shore" else "euclidean"
        result = kcjax.solve(X, k, metric=metric, gap=gap, time_limit=120)
    return result.seconds if result.gap <= gap else np.inf
