"""Distances from any rows to given centers, a block at a time."""

from collections.abc import Iterator

import numpy as np

from kcref.model.faults import find_fault
from kcref.model.metrics import Metric
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.sparse import SparseRows
from kcref.rows.table import Rows


def center_distances(rows: Rows, metric: Metric, centers: Array, indices: Array) -> Iterator[Array]:
    """(rows, k) blocks in the metric's units. A precomputed matrix uses only `indices`."""
    sites = metric.embed(centers) if metric.has_coordinates else indices[:, None]
    step = max(1, 2**22 // len(sites))
    if isinstance(rows, SparseRows):
        if metric.has_coordinates or rows.routes.n_sites <= indices.max():
            raise BadValue(
                "X", "a sparse {X} must be the distances to all the sites of this result"
            )
        for start in range(0, rows.length, step):
            yield rows.routes.table(np.arange(start, min(start + step, rows.length)), indices)
        return
    first_row = 0
    for block in rows.blocks():
        columns = block.shape[1]
        if metric.has_coordinates and columns != centers.shape[1]:
            raise BadValue(
                "X", f"{{X}} has {columns} columns, but the centers have {centers.shape[1]}"
            )
        if not metric.has_coordinates and columns <= indices.max():
            raise BadValue("X", f"{{X}} has {columns} columns, too few for site {indices.max()}")
        if fault := find_fault(block, metric):
            raise fault.within("X", first_row)
        for start in range(0, len(block), step):
            yield metric.distances(metric.embed(block[start : start + step]), sites)
        first_row += len(block)
