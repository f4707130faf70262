"""The checker's own distances, objective and passes. A fault in the solver's cannot reach them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcref.model.problem import Problem
from kcref.rows.arrays import Array
from kcref.rows.sparse import Routes
from kcref.rows.table import ArrayRows, Rows

EARTH_RADIUS_KM = 6371.0
TABLE_VALUES = 2**17


def coordinates(metric: str, rows: Array) -> Array:
    """Unit vectors under cosine and haversine; otherwise the rows themselves."""
    rows = np.asarray(rows, np.float64)
    if metric == "cosine":
        rows = rows / np.abs(rows).max(axis=1, keepdims=True)
        return rows / np.sqrt(np.square(rows).sum(axis=1, keepdims=True))
    if metric == "haversine":
        north, east = np.radians(np.ascontiguousarray(rows.T))
        return np.stack(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1
        )
    return rows


def distances(metric: str, rows: Array, sites: Array) -> Array:
    """(rows, sites), between `coordinates`. A precomputed site is its column's number."""
    if metric == "precomputed":
        return rows[:, sites[:, 0].astype(np.intp)]
    if metric == "jaccard":
        both = rows @ sites.T
        either = rows.sum(axis=1)[:, None] + sites.sum(axis=1) - both
        return (either - both) / np.maximum(either, 1)
    total, antipodal = np.zeros((2, len(rows), len(sites)))
    for a, b in zip(rows.T[:, :, None], np.ascontiguousarray(sites.T), strict=True):
        if metric == "chebyshev":
            np.maximum(total, np.abs(a - b), out=total)
        else:
            total += np.abs(a - b) if metric == "manhattan" else np.square(a - b)
        if metric == "haversine":
            antipodal += np.square(a + b)
    if metric == "haversine":
        return 2 * EARTH_RADIUS_KM * np.arctan2(np.sqrt(total), np.sqrt(antipodal))
    return np.sqrt(total) if metric == "euclidean" else total / 2 if metric == "cosine" else total


def _listed(routes: Routes, ids: Array, sites: Array) -> Array:
    table, whole_row = np.empty((len(ids), len(sites))), np.full(routes.n_sites, np.inf)
    columns = sites[:, 0].astype(np.intp)
    for place, row in enumerate(ids.tolist()):
        own = slice(routes.starts[row], routes.starts[row + 1])
        whole_row[routes.sites[own]] = routes.costs[own]
        table[place] = whole_row[columns]
        whole_row[routes.sites[own]] = np.inf
    return table


@dataclass(frozen=True)
class Instance:
    """The data that a result makes its claims about."""

    metric: str
    rows: Rows
    sites: Rows
    n_rows: int
    n_sites: int
    n_columns: int
    weights: Array | None
    routes: Routes | None
    """Of a sparse matrix, whose rows are then their own numbers."""
    function: Callable[[Array, Array], Array] | None

    @classmethod
    def of(cls, problem: Problem) -> "Instance":
        """Takes only the data from `problem`, whose rows must all be on this rank."""
        sites = problem.rows if problem.sites is None else ArrayRows(problem.sites.values)
        sizes, metric = (problem.n_rows, problem.n_sites, problem.n_columns), problem.metric
        return cls(
            metric.name,
            problem.rows,
            sites,
            *sizes,
            problem.weights,
            metric.routes,
            metric.function,
        )

    @property
    def power(self) -> int:
        return 2 if self.metric == "sqeuclidean" else 1

    def take_rows(self, ids: Array) -> Array:
        return coordinates(self.metric, self.rows.take(ids, self.n_columns))

    def take_sites(self, ids: Array) -> Array:
        """As the caller gave them."""
        return self.sites.take(ids, 1 if self.metric == "precomputed" else self.n_columns)

    def costs(self, ids: Any, rows: Array, sites: Array) -> Array:
        """(rows, sites) for the rows `ids`. A row of weight 0 costs 0, even when unreachable."""
        if self.routes is not None:
            found = _listed(self.routes, ids, sites)
        elif self.function is not None:
            found = self.function(rows, sites)
        else:
            found = distances(self.metric, rows, sites)
        if self.weights is None:
            return found
        scales = self.weights[ids, None] ** self.power
        return np.where(scales > 0, found, 0.0) * scales

    def parts(self, table: Rows, others: int) -> Iterator[tuple[Array, Array]]:
        """One pass: numbers and coordinates, few enough to compare with `others` points."""
        first, step = 0, max(16, TABLE_VALUES // max(1, others))
        for block in table.blocks():
            for start in range(0, len(block), step):
                part = coordinates(self.metric, block[start : start + step])
                yield np.arange(first, first + len(part)), part
                first += len(part)

    def worst_costs(self, centers: Array, left_out: Array) -> tuple[float, float]:
        """The largest cost of a row that counts, and the least cost of a row `left_out`."""
        centers, worst, mildest = coordinates(self.metric, centers), 0.0, np.inf
        for ids, rows in self.parts(self.rows, len(centers)):
            costs, is_out = self.costs(ids, rows, centers).min(axis=1), np.isin(ids, left_out)
            worst = costs.max(where=~is_out, initial=worst)
            mildest = costs.min(where=is_out, initial=mildest)
        return float(worst), float(mildest)
