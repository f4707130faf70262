"""Each row's nearest sites, without a table of all pairs.

In few columns, the triangle inequality rules sites out for a whole group of rows, as in a ball
tree. In more, a matrix product does so pair by pair. What is left is measured exactly.
"""

from collections.abc import Iterator

import numpy as np

from kcref.distances.source import TABLE_PAIRS, Metric, least_of
from kcref.rows.arrays import Array

GROUP_PAIRS = 2**15
NARROW_COLUMNS, FEW_SITES = 4, 16
PRODUCT_METRICS = ("sqeuclidean", "euclidean", "cosine", "haversine", "jaccard")


def nearest_sites(metric: Metric, rows: Array, sites: Array, count: int = 1) -> tuple[Array, Array]:
    """`Metric.nearest`, for a formula."""
    distances = np.empty((len(rows), count))
    labels = np.empty((len(rows), count), np.int64)
    for group, near in _groups(metric, rows, sites, count):
        table = _table(
            metric, rows[group], sites if len(near) == len(sites) else sites[near], count
        )
        distances[group], columns = least_of(table, count)
        labels[group] = near[columns]
    return distances, labels


def _groups(
    metric: Metric, rows: Array, sites: Array, count: int
) -> Iterator[tuple[Array | slice, Array]]:
    """Positions of some rows, and of the sites among which their nearest are."""
    everywhere = np.arange(len(sites))
    if rows.shape[1] > NARROW_COLUMNS or len(sites) <= FEW_SITES:
        step = max(16, TABLE_PAIRS // len(sites))
        yield from ((slice(at, at + step), everywhere) for at in range(0, len(rows), step))
        return
    waiting = [(np.arange(len(rows)), everywhere)]
    while waiting:
        group, near = waiting.pop()
        if len(group) < 2 or len(group) * len(near) <= GROUP_PAIRS or len(near) <= FEW_SITES:
            yield group, near
            continue
        members = rows[group]
        few = members[:: 1 + len(members) // 64]
        pivot = few[[np.square(few - few.mean(axis=0)).sum(axis=1).argmin()]]
        spread = metric.distances(pivot, members).max() ** (1 / metric.degree)
        lengths = metric.distances(pivot, sites[near])[0] ** (1 / metric.degree)
        bar = np.partition(lengths, count - 1)[count - 1] + 2 * spread
        near = near[lengths <= bar * (1 + 1e-9)]
        order = np.argpartition(members[:, np.ptp(few, axis=0).argmax()], len(group) // 2)
        waiting += [(half, near) for half in np.split(group[order], [len(group) // 2])]


def _table(metric: Metric, rows: Array, sites: Array, count: int) -> Array:
    """The distances. Beyond a row's `count` nearest, some may be inf."""
    if metric.name not in PRODUCT_METRICS or rows.shape[1] <= NARROW_COLUMNS or len(sites) <= count:
        return metric.distances(rows, sites)
    table, margins = _scores(metric, rows, sites)
    bars = table.min(axis=1) if count == 1 else np.partition(table, count - 1, axis=1)[:, count - 1]
    row, site = np.divmod(np.flatnonzero(~(table > (bars + 2 * margins)[:, None])), len(sites))
    table[:] = np.inf
    table[row, site] = metric.paired(rows, row, sites, site)
    return table


def _scores(metric: Metric, rows: Array, sites: Array) -> tuple[Array, Array | float]:
    """Values that rise with a row's distances, and its margin. docs/algorithms.md derives that."""
    origin = 0.0 if metric.name == "jaccard" else sites[0]
    rows, sites = (np.subtract(points, origin, dtype=np.float64) for points in (rows, sites))
    with np.errstate(over="ignore", invalid="ignore"):
        row_sizes, site_sizes = np.vecdot(rows, rows), np.vecdot(sites, sites)
        scores = rows @ sites.T
        if metric.name == "jaccard":
            either = row_sizes[:, None] + site_sizes - scores
            return (either - scores) / np.maximum(either, 1), 0.0
        # Half the squared distance, without the row's own squared length.
        np.subtract(site_sizes / 2, scores, out=scores)
        return scores, (row_sizes + site_sizes.max()) * ((rows.shape[1] + 8) * 2.0**-51) + 1e-300
