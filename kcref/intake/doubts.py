"""Signs that a table in memory means something other than what it is about to be taken for."""

import numpy as np

from kcref.rows.errors import a_few
from kcref.rows.names import counts_people, is_corner, map_columns, names_rows, warn
from kcref.rows.sparse import SparseRows
from kcref.rows.table import Rows

PLANAR = ("sqeuclidean", "euclidean", "manhattan", "chebyshev")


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
    if isinstance(rows, SparseRows) and rows.labels is None and rows.length == rows.routes.n_sites:
        owners = np.repeat(np.arange(rows.length), np.diff(rows.routes.starts))
        if rows.length > 1 and rows.site_labels is None and not (owners == rows.routes.sites).any():
            warn(
                "X is square, but stores no diagonal, so no row can serve itself. If row i is "
                "site i, store those zeros: X.setdiag(0), or include_self=True"
            )
