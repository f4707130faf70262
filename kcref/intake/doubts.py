"""Signs that a table in memory means something other than what it is about to be taken for."""

from collections.abc import Iterator

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.errors import a_few
from kcref.rows.names import (
    counts_people,
    is_corner,
    map_columns,
    names_rows,
    no_measurements,
    warn,
)
from kcref.rows.sparse import SparseRows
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


def warn_of_doubts(rows: Rows, metric: str, is_default: bool) -> None:
    names = rows.names or ()
    for remark in rows.remarks if is_default else ():
        warn(f"X: {remark}")
    if metric == "precomputed":
        suspects = [
            name
            for n, name in enumerate(names)
            if counts_people(name) or (not n and is_corner(name))
        ]
    else:
        suspects = [name for name in names if names_rows(name)]
    if suspects and len(suspects) < len(names):
        role = "a site" if metric == "precomputed" else "a coordinate"
        warn(
            f"the column {a_few(map(repr, suspects))} of X counted as {role}. "
            "If it is none, drop it, or make it the index"
        )
    if metric in PLANAR and (found := map_columns(names)):
        titles = " and ".join(repr(names[n]) for n in found)
        warn(
            f"{titles} look like degrees, but were taken as planar. "
            'For km on the map, say metric="haversine"'
        )
    if metric in (*PLANAR, "cosine") and (others := no_measurements(names)):
        warn(
            f"the column {a_few(map(repr, others))} of X counted as a coordinate. "
            "If it is none, drop it"
        )
    for doubt in doubts_of_matrix(rows) if metric == "precomputed" else ():
        warn(doubt)


def doubts_of_matrix(rows: Rows, width: int | None = None) -> Iterator[str]:
    """In the same words for every way in. Only the first `width` columns are distances."""
    if isinstance(rows, SparseRows):
        yield from _doubts_of_routes(rows)
        yield from _doubts_of_costs(rows.routes.costs)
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


def _doubts_of_routes(rows: SparseRows) -> Iterator[str]:
    routes = rows.routes
    owners = np.repeat(np.arange(rows.length, dtype=np.int32), np.diff(routes.starts))
    if rows.labels is None or rows.site_labels is None:
        if 1 < rows.length == routes.n_sites and not (owners == routes.sites).any():
            yield (
                "X is square, but stores no diagonal, so no row can serve itself. If row i is "
                "site i, store those zeros: X.setdiag(0), or include_self=True"
            )
        return
    numbers = {label: number for number, label in enumerate(rows.labels)}
    twins = np.array([numbers.get(label, -1) for label in rows.site_labels], np.int32)
    if twins.max() >= 0 and not (twins[routes.sites] == owners).any():
        yield (
            f"{'Every' if twins.min() >= 0 else 'Some'} site has the id of a demand row, but no "
            "pair joins the two. If they are the same place, add those pairs with cost 0: without "
            "them, a center cannot serve itself. A pair counts in one direction only."
        )
