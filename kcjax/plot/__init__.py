"""Pictures of results, and a page to hand over."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

try:
    from kcjax.plot.figures import bounds, clusters, service, sweep
    from kcjax.plot.steps import step
except ImportError as error:
    raise ImportError('plots need matplotlib: `pip install ".[plot]"` in the checkout') from error

from kcjax.api import verify
from kcjax.io.inputs import input_files, overlaps
from kcjax.io.paths import open_rows
from kcjax.plot.view import checked_places
from kcref import Result
from kcref.api import Inputs
from kcref.model.result import center_rows, k_of, rows_for
from kcref.rows.matching import labels_of

__all__ = ["bounds", "clusters", "report", "service", "step", "sweep"]


def report(
    X: Any,
    result: Result | Sequence[Result],
    path: str | os.PathLike[str],
    *,
    rows_at: Any = None,
    sites_at: Any = None,
    title: str | None = None,
    **inputs: Unpack[Inputs],
) -> None:
    """One HTML page that needs no network: the plan, its centers, its distances and its proof.

    Each result is verified first, and the page claims only the bound that was proven.

    Args:
        X: the rows that were solved. A frame's index names them.
        result: a `Result`, or those of a `sweep`.
        path: the file to write.
        rows_at, sites_at: for a travel table, the longitude and latitude of each row and site.
        title: the page's heading.
        inputs: the arrays that a loaded result was solved with, as for `verify`.
    """
    from kcjax.plot.page import Names, checking_seconds, write_page

    results = [result] if isinstance(result, Result) else list(result)
    shown = max(results, key=k_of)
    rows = rows_for(shown, given := open_rows(X))
    named = [name for name in (X, inputs.get("sites")) if isinstance(name, str | os.PathLike)]
    if any(overlaps(Path(path), file) for file in [*input_files(named), *rows.files]):
        raise ValueError(f"the page {path} would overwrite the input")
    bounds: list[Any] = [
        verify(given, own, partial=True, time_limit=checking_seconds(own), **inputs)
        for own in results
    ]
    labels = labels_of(given)
    sites = None if "sites" in shown.inputs else labels
    sites = rows.site_labels if shown.metric == "precomputed" else sites
    centers = [
        f"center {n}" if row is None else str(row if sites is None else sites[row])
        for n, row in enumerate(center_rows(shown))
    ]

    def row_names(ids: Any) -> list[str]:
        return [f"row {n}" if labels is None else str(labels[n]) for n in ids]

    places = None if rows_at is None else checked_places(shown, rows.length, rows_at, sites_at)
    file = Path(X).name if isinstance(X, str | os.PathLike) else None
    names = Names(rows.names, centers, row_names, file, title)
    write_page(rows, results, bounds, path, names, places)
