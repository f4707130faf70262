"""Pictures of results, and a page to hand over."""

import os
from collections.abc import Sequence
from typing import Any

from kcref.model.result import is_anywhere

try:
    from kcjax.plot.figures import bounds, clusters, service, sweep
except ImportError as error:
    raise ImportError('plots need matplotlib: `pip install ".[plot]"` in the checkout') from error

import numpy as np

from kcjax.io.formats.shards import open_rows
from kcref import Result
from kcref.model.result import rows_for
from kcref.rows.matching import labels_of

__all__ = ["bounds", "clusters", "report", "service", "sweep"]


def report(
    X: Any,
    result: Result | Sequence[Result],
    path: str | os.PathLike[str],
    *,
    rows_at: Any = None,
    sites_at: Any = None,
) -> None:
    """One HTML page that needs no network: the plan, its centers, its distances and its proof.

    Args:
        X: the rows that were solved. A frame's index names them.
        result: a `Result`, or those of a `sweep`.
        path: the file to write.
        rows_at, sites_at: for a travel table, the longitude and latitude of each row and site.
    """
    from kcjax.plot.page import Names, write_page

    results = [result] if isinstance(result, Result) else list(result)
    shown = max(results, key=lambda own: len(own.centers))
    rows = rows_for(shown, given := open_rows(X))
    labels = labels_of(given)
    sites = (
        rows.site_labels
        if shown.metric == "precomputed"
        else None
        if "sites" in shown.inputs
        else labels
    )
    numbers = shown.fixed if is_anywhere(shown) else shown.center_indices
    centers = [str(n if sites is None else sites[n]) for n in numbers]
    names = Names(
        rows.names,
        centers + [f"center {n}" for n in range(len(centers), len(shown.centers))],
        lambda ids: [f"row {n}" if labels is None else str(labels[n]) for n in ids],
    )
    places = None if rows_at is None else (np.asarray(rows_at, float), np.asarray(sites_at, float))
    if places and (
        places[0].shape != (rows.length, 2)
        or places[1].shape[1:] != (2,)
        or is_anywhere(shown)
        or len(places[1]) <= shown.center_indices.max()
    ):
        raise ValueError("rows_at and sites_at need an x and a y for each row and for each site")
    write_page(rows, results, path, names, places)
