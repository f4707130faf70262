"""The checker's own distances, objective and passes. A fault in the solver's cannot reach them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcref.check.paths import Paths
from kcref.distances.functions import FunctionMetric
from kcref.distances.shortest_paths import ShortestPaths
from kcref.distances.tables import SparseTable
from kcref.model.problem import Problem
from kcref.rows.arrays import Array
from kcref.rows.sparse import Routes
from kcref.rows.table import ArrayRows, Rows

EARTH_RADIUS_KM = 6371.0
TABLE_VALUES, FEW_PAIRS = 2**17, 2**16
FEW_COLUMNS = 4
"""With more, a group of points is too wide for the triangle inequality to rule much out."""
_OF_SQUARES: dict[str, Callable[[Array], Array]] = {
    "sqeuclidean": lambda squares: squares,
    "euclidean": np.sqrt,
    "cosine": lambda squares: squares / 2,
}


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


def distance_range(metric: str, points: Array, group: Array) -> tuple[Array, Array]:
    """From each of `points` to any of `group`, by the triangle inequality from one amid them."""
    root = 0.5 if metric in ("sqeuclidean", "cosine") else 1.0
    few = group[:: 1 + len(group) // 256]
    pivot = few[[np.square(few - few.mean(axis=0)).sum(axis=1).argmin()]]
    spread = distances(metric, pivot, group).max() ** root * (1 + 1e-9)
    middle = distances(metric, pivot, points)[0] ** root
    least = np.maximum(middle * (1 - 1e-9) - spread, 0)
    most = middle * (1 + 1e-9) + spread
    return least ** (1 / root), most ** (1 / root)


def halves(group: Array) -> list[Array]:
    """The positions on either side of the median of its widest column."""
    along = group[:, np.ptp(group[:: 1 + len(group) // 256], axis=0).argmax()]
    return np.split(np.argpartition(along, len(group) // 2), [len(group) // 2])


def _square_range(rows: Array, sites: Array) -> tuple[Array, Array]:
    """Of each squared distance, from a matrix product. docs/algorithms.md derives the margin."""
    rows, sites = rows - sites[0], sites - sites[0]
    sizes = np.vecdot(rows, rows)[:, None] + np.vecdot(sites, sites)
    squares = sizes - 2 * (rows @ sites.T)
    margin = sizes * (rows.shape[1] + 8) * 2.0**-50 + 1e-300
    return np.maximum(squares - margin, 0), squares + margin


def _listed(routes: Routes, ids: Array, sites: Array) -> Array:
    table = np.empty((len(ids), len(sites)))
    whole_row = np.full(routes.n_sites, np.inf)
    columns = sites[:, 0].astype(np.intp)
    for place, row in enumerate(ids.tolist()):
        span = slice(routes.starts[row], routes.starts[row + 1])
        whole_row[routes.sites[span]] = routes.costs[span]
        table[place] = whole_row[columns]
        whole_row[routes.sites[span]] = np.inf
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
    paths: Paths | None = None
    """Of a network, which is then a matrix whose entries are searched for."""

    @classmethod
    def of(cls, problem: Problem) -> "Instance":
        """Takes only the data from `problem`, whose rows must all be on this rank."""
        sites = problem.rows if problem.sites is None else ArrayRows(problem.sites.values)
        sizes = (problem.n_rows, problem.n_sites, problem.n_columns)
        metric = problem.metric
        if isinstance(metric, ShortestPaths):
            paths = Paths(metric.layout)
            given: Any = problem.weights, None, paths.table, paths
            return cls("precomputed", problem.rows, sites, *sizes, *given)
        return cls(
            metric.name,
            problem.rows,
            sites,
            *sizes,
            problem.weights,
            metric.routes if isinstance(metric, SparseTable) else None,
            metric.distances if isinstance(metric, FunctionMetric) else None,
        )

    @property
    def power(self) -> int:
        return 2 if self.metric == "sqeuclidean" else 1

    @property
    def can_prune(self) -> bool:
        return self.metric != "precomputed" and not self.function and self.n_columns <= FEW_COLUMNS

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
        return self.weighed(ids, found)

    def weighed(self, ids: Any, table: Array) -> Array:
        if self.weights is None:
            return table
        scales = self.weights[ids, None] ** self.power
        return np.where(scales > 0, table, 0.0) * scales

    def costs_below(
        self, ids: Array, rows: Array, sites: Array, bar: Callable[[Array], Any]
    ) -> Array:
        """`costs`, in which one that is over `bar(costs)` may be inf. `bar` rises with them."""
        if not self._has_products(rows, sites):
            return self.costs(ids, rows, sites)
        least, most = self._range(ids, rows, sites)
        return self._measured(ids, rows, sites, least <= bar(most))

    def are_within(self, ids: Array, rows: Array, sites: Array, radius: float) -> Array:
        if not self._has_products(rows, sites):
            return self.costs(ids, rows, sites) <= radius
        least, most = self._range(ids, rows, sites)
        is_unsure = (least <= radius) & (most > radius)
        return (most <= radius) | (self._measured(ids, rows, sites, is_unsure) <= radius)

    def _has_products(self, rows: Array, sites: Array) -> bool:
        is_wide = self.metric in _OF_SQUARES and self.n_columns > FEW_COLUMNS
        # Larger values could overflow a product.
        return is_wide and all(
            points.size and np.abs(points).max() < 1e100 for points in (rows, sites)
        )

    def _range(self, ids: Array, rows: Array, sites: Array) -> list[Array]:
        return [
            self.weighed(ids, _OF_SQUARES[self.metric](squares))
            for squares in _square_range(rows, sites)
        ]

    def _measured(self, ids: Array, rows: Array, sites: Array, is_wanted: Array) -> Array:
        squares = np.full(is_wanted.shape, np.inf)
        pairs = np.argwhere(is_wanted)
        for part in np.array_split(pairs, 1 + len(pairs) * self.n_columns // TABLE_VALUES):
            row, site = part.T
            squares[row, site] = np.square(rows[row] - sites[site]).sum(axis=1)
        return self.weighed(ids, _OF_SQUARES[self.metric](squares))

    def parts(self, table: Rows, others: int) -> Iterator[tuple[Array, Array]]:
        """One pass: numbers and coordinates, few enough to compare with `others` points."""
        least = 256 if self.metric in _OF_SQUARES else 16
        first = 0
        step = max(least, TABLE_VALUES // max(1, others))
        for block in table.blocks():
            for start in range(0, len(block), step):
                part = coordinates(self.metric, block[start : start + step])
                yield np.arange(first, first + len(part)), part
                first += len(part)
