"""Distances from any rows to given centers, a block at a time."""

from collections.abc import Iterator

import numpy as np

from kcref.distances.source import Metric
from kcref.distances.tables import SparseTable
from kcref.model.faults import find_fault
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.sparse import SparseRows
from kcref.rows.table import BLOCK_ROWS, Rows


class Centers:
    """Distances are in the metric's units. A precomputed matrix uses only `indices`."""

    def __init__(self, rows: Rows, metric: Metric, centers: Array, indices: Array) -> None:
        self._rows = rows
        self._width = centers.shape[1]
        self._indices = indices
        self._sites = metric.embed(centers) if metric.has_coordinates else indices[:, None]
        if isinstance(rows, SparseRows):
            if metric.has_coordinates or rows.routes.n_sites <= indices.max():
                raise BadValue(
                    "X", "a sparse {X} must be the distances to all the sites of this result"
                )
            metric = SparseTable(rows.routes)
        self._metric = metric

    def tables(self) -> Iterator[Array]:
        """(rows, k) distances."""
        step = max(1, 2**22 // len(self._sites))
        for block in self._blocks():
            for start in range(0, len(block), step):
                yield self._metric.distances(block[start : start + step], self._sites)

    def nearest(self, count: int = 1) -> Iterator[tuple[Array, Array]]:
        """(rows, count) distances, and positions among the centers."""
        return (self._metric.nearest(block, self._sites, count) for block in self._blocks())

    def assigned(self, assignment: Array) -> Iterator[tuple[Array, Array]]:
        """Labels and distances. A row without a center is as far as the nearest one."""
        first = 0
        for block in self._blocks():
            labels = assignment[first : first + len(block)]
            first = first + len(block)
            if len(labels) != len(block):
                raise BadValue("X", "{X} has more rows than this result has an assignment for")
            distances = self._metric.paired(block, np.arange(len(block)), self._sites, labels)
            distances[labels < 0] = self._metric.nearest(block[labels < 0], self._sites)[0][:, 0]
            yield labels, distances

    def _blocks(self) -> Iterator[Array]:
        """Checked, and embedded. A row of a sparse matrix is its own number."""
        rows = self._rows
        metric = self._metric
        first_row = 0
        if isinstance(rows, SparseRows):
            for start in range(0, rows.length, BLOCK_ROWS):
                yield np.arange(start, min(start + BLOCK_ROWS, rows.length))[:, None]
            return
        for block in rows.blocks():
            columns = block.shape[1]
            if metric.has_coordinates and columns != self._width:
                raise BadValue(
                    "X", f"{{X}} has {columns} columns, but the centers have {self._width}"
                )
            if not metric.has_coordinates and metric.count_sites(columns) <= (
                last := self._indices.max()
            ):
                raise BadValue("X", f"{{X}} has {columns} columns, too few for site {last}")
            if fault := find_fault(block, metric):
                raise fault.within("X", first_row)
            yield metric.embed(block)
            first_row += len(block)
