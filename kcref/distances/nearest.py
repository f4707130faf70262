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
    least, most = _brackets(metric, rows, sites)
    bar = most.min(axis=1) if count == 1 else np.partition(most, count - 1, axis=1)[:, count - 1]
    row, site = np.divmod(np.flatnonzero(~(least > bar[:, None])), len(sites))
    table = np.full(least.shape, np.inf)
    table[row, site] = metric.paired(rows, row, sites, site)
    return table


def _brackets(metric: Metric, rows: Array, sites: Array) -> tuple[Array, Array]:
    """Around a value that rises with the distance. docs/algorithms.md derives the margin."""
    origin = 0.0 if metric.name == "jaccard" else sites[0]
    rows, sites = (np.subtract(points, origin, dtype=np.float64) for points in (rows, sites))
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.vecdot(rows, rows)[:, None] + np.vecdot(sites, sites)
        products = rows @ sites.T
        squares = sizes - 2 * products
        if metric.name == "jaccard":
            return (exact := squares / np.maximum(sizes - products, 1)), exact
        margin = sizes * ((rows.shape[1] + 8) * 2.0**-50) + 1e-300
        return squares - margin, squares + margin
