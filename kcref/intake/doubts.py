"""Signs that a table means something other than what it is taken for, for every way in."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.names import (
    counts_people,
    is_corner,
    map_columns,
    names_rows,
    no_measurements,
    summary,
    warn,
)
from kcref.rows.sparse import Routes, SparseRows
from kcref.rows.table import Rows

PLANAR = ("sqeuclidean", "euclidean", "manhattan", "chebyshev")
MOST_COMPARED = 512
NO_ROUTE_MARKS = (
    2.0**31 - 1,
    2.0**31,
    2.0**32 - 1,
    2.0**63,
    float(np.finfo("f4").max),
    float(np.finfo(float).max),
)


_FOR_FRAMES = {
    "say --id-column, or name the --columns": "drop it, or make it the index",
    "name the --columns": "pass only those that are meant",
}


def warn_of_doubts(rows: Rows, metric: str, is_default: bool) -> None:
    for remark in rows.remarks if is_default else ():
        warn(f"X: {remark}")
    for doubt in (
        _doubts_in_memory(rows, metric, is_default) if rows.doubts is None else rows.doubts
    ):
        warn(doubt)


def _doubts_in_memory(rows: Rows, metric: str, is_default: bool) -> Iterator[str]:
    doubts = doubts_of_columns(rows.names or (), None if is_default and not rows.metric else metric)
    if metric == "precomputed":
        doubts += doubts_of_matrix(rows)
    for doubt in doubts:
        for flags, advice in _FOR_FRAMES.items():
            doubt = doubt.replace(flags, advice)
        yield in_python_words(doubt)


def in_python_words(message: str) -> str:
    return re.sub(r"--metric (\w+)", r'metric="\1"', message)


def doubts_of_columns(
    names: Sequence[str], metric: str | None, are_named: bool = False
) -> list[str]:
    """The one that tells most. `metric` is None if it was left to the default."""
    places = map_columns(names)
    if not are_named and places and metric is None and len(names) > 2:
        others = summary([name for n, name in enumerate(names) if n not in places])
        return [
            f"{others} counted as coordinates, beside {names[places[0]]} and {names[places[1]]}. "
            "For distances on the map, say --metric haversine; otherwise name the --columns."
        ]
    is_matrix = metric == "precomputed"
    suspects = [
        name
        for n, name in enumerate(names)
        if names_rows(name) or (is_matrix and (counts_people(name) or (not n and is_corner(name))))
    ]
    if not are_named and 0 < len(suspects) < len(names):
        return [
            f"{summary(suspects)} counted as {'a site' if is_matrix else 'a coordinate'}. "
            "If that names rows, say --id-column, or name the --columns."
        ]
    if not (are_named or is_matrix) and (extras := no_measurements(names)):
        return [f"{summary(extras)} counted as a coordinate. If it is none, name the --columns."]
    if places and metric in (None, *PLANAR):
        return [
            f"{names[places[0]]} and {names[places[1]]} look like degrees, but were taken as "
            "planar. For km on the map, say --metric haversine."
        ]
    return []


def doubts_of_matrix(rows: Rows, width: int | None = None) -> Iterator[str]:
    """In the same words for every way in. Only the first `width` columns are distances."""
    if isinstance(rows, SparseRows):
        yield from doubts_of_routes(rows.routes, rows.labels, rows.site_labels)
        return
    # A source of unknown length is not read an extra time.
    if not rows.length or not (block := next(rows.blocks())[:, :width]).size:
        return
    yield from _doubts_of_costs(block)
    if block.shape[1] != rows.length or len(block) < 2:
        return
    corner = block[:MOST_COMPARED, : min(len(block), MOST_COMPARED)]
    is_above = ~np.tri(len(corner), dtype=bool)
    halves = corner[is_above], corner.T[is_above]
    if not corner.diagonal().any() and any(
        not one.any() and other.all() for one, other in (halves, halves[::-1])
    ):
        yield (
            "One triangle of the matrix is all 0, which makes those routes free. If the matrix "
            "is symmetric, mirror it; in a file, those cells may be left empty."
        )
    if len(corner) > 2 and corner.diagonal().min() >= corner.max() > corner.min():
        yield (
            "The diagonal is the largest entry of the matrix, as with similarities. They were "
            "taken as distances, where small means near."
        )


def _doubts_of_costs(costs: Array) -> Iterator[str]:
    if (most := float(costs.max(where=np.isfinite(costs), initial=0))) in NO_ROUTE_MARKS:
        yield (
            f"{most:.17g} counted as a cost, but often stands for no route. If so, make it inf; "
            f"in a file, say --missing {most:.17g} --unreachable."
        )


def doubts_of_routes(routes: Routes, labels: Any, site_labels: Any) -> Iterator[str]:
    yield from _doubts_of_costs(routes.costs)
    owners = np.repeat(np.arange(routes.n_rows, dtype=np.int32), np.diff(routes.starts))
    if labels is None or site_labels is None:
        if 1 < routes.n_rows == routes.n_sites and not (owners == routes.sites).any():
            yield (
                "X is square, but stores no diagonal, so no row can serve itself. If row i is "
                "site i, store those zeros: X.setdiag(0), or include_self=True"
            )
        return
    for ids in (labels, site_labels):
        spellings: dict[str, str] = {}
        for name in (name for name in ids if isinstance(name, str)):
            if (other := spellings.setdefault(" ".join(name.split()), name)) != name:
                yield f"{other!r} and {name!r} differ only in spaces, but counted as two ids."
                break
    numbers = {label: number for number, label in enumerate(labels)}
    twins = np.array([numbers.get(label, -1) for label in site_labels], np.int32)
    if twins.max() >= 0 and not (twins[routes.sites] == owners).any():
        yield (
            f"{'Every' if twins.min() >= 0 else 'Some'} site has the id of a demand row, but no "
            "pair joins the two. If they are the same place, add those pairs with cost 0: without "
            "them, a center cannot serve itself. A pair counts in one direction only."
        )
