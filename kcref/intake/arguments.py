"""Checking the arrays that come with the rows: fixed centers, weights and sites."""

from typing import Any

import numpy as np

from kcref.distances.source import Metric
from kcref.model.faults import find_fault
from kcref.model.options import whole_number
from kcref.rows.arrays import Array
from kcref.rows.errors import BadType, BadValue, wrong_type
from kcref.rows.frames import one_table
from kcref.rows.matching import positions_of
from kcref.rows.names import warn
from kcref.rows.numbers import exact_floats
from kcref.rows.places import brought_to
from kcref.rows.sources import as_rows
from kcref.rows.table import Rows

LARGEST_WEIGHT = 1e50
ANYWHERE = "anywhere"


def means_anywhere(sites: Any) -> bool:
    """Any other text names a file."""
    return isinstance(sites, str) and sites == ANYWHERE


def row_numbers(values: Any, name: str, labels: Any = None) -> Array:
    """In the order given. Text is looked up among the `labels`; a number is always a position."""
    if values is None:
        return np.empty(0, np.int64)
    if isinstance(values, str) or np.ndim(values := _listed(values)) != 1:
        raise wrong_type(name, "a list of row numbers", values)
    if any(isinstance(value, bool | np.bool_) for value in values):
        raise BadType(name, f"{name} must hold row numbers, not a boolean mask; use np.flatnonzero")
    if labels is not None and any(isinstance(value, str) for value in values):
        values = positions_of(values, name, labels)
    numbers = [whole_number(value, f"each entry of {name}", 0) for value in values]
    if max(numbers, default=0) >= 2**63:
        raise BadValue(name, f"{name} has a number beyond any row")
    distinct, counts = np.unique(np.array(numbers, np.int64), return_counts=True)
    if len(distinct) < len(numbers):
        raise BadValue(name, f"{name} names row {distinct[counts.argmax()]} more than once")
    return np.array(numbers, np.int64)


def _listed(values: Any) -> Any:
    if hasattr(values, "shape"):
        return np.asarray(values).tolist()
    return list(values) if isinstance(values, set | frozenset) else values


def checked_weights(values: Any) -> Array | None:
    if values is None:
        return None
    table = one_table(values, "weights")
    if table.shape[1] != 1:
        raise BadValue(
            "weights", f"weights must have one value for each row, got shape {table.shape}"
        )
    weights = exact_floats(table, "weights")[:, 0]
    valid = (weights == 0) | ((weights >= 1 / LARGEST_WEIGHT) & (weights <= LARGEST_WEIGHT))
    if not valid.all():
        row = int(valid.argmin())
        raise BadValue(
            "weights",
            "weights has {value} at {place}: a weight must be non-negative and finite, "
            f"either 0 or from {1 / LARGEST_WEIGHT:.0e} to {LARGEST_WEIGHT:.0e}",
            row,
            value=weights[row],
        )
    return weights


def checked_sites(values: Any, metric: Metric, heaviest: float, like: Rows) -> Array | None:
    if values is None:
        return None
    if not metric.has_coordinates:
        raise BadValue("sites", "a precomputed matrix has its sites as columns; leave out `sites`")
    blocks: list[Array] = []
    count = 0
    rows = brought_to(as_rows(values, "sites"), like, metric.name)
    for doubt in rows.doubts or ():
        warn(f"sites: {doubt}")
    for block in rows.blocks():
        if fault := find_fault(block, metric, heaviest):
            raise fault.within("sites", count)
        if blocks and block.shape[1] != blocks[0].shape[1]:
            raise BadValue("sites", "sites has another number of columns from {place}", count)
        blocks.append(block.astype(np.float64))
        count += len(block)
    if not blocks:
        raise BadValue("sites", "sites has no rows")
    return np.concatenate(blocks)
