"""The checker's pass over the rows: what given centers cost them."""

from collections.abc import Callable, Iterator

import numpy as np

from kcref.check.costs import FEW_PAIRS, Instance, coordinates, distance_range, halves
from kcref.rows.arrays import Array

Bar = Callable[[Array], Array]
"""From a table of rows by centers to the most that a pair can have and still matter.
It rises with the table."""


def nth_costs(data: Instance, centers: Array, place: int = 1) -> Iterator[tuple[Array, Array]]:
    """Rows, each with its cost from the nearest center if `place` is 1, and so on."""

    def bar(table: Array) -> Array:
        if place == 1:
            return table.min(axis=1, keepdims=True)
        return np.partition(table, place - 1, axis=1)[:, [place - 1]]

    if data.paths and place == 1:
        everyone = np.arange(data.n_rows)
        return iter(
            [(everyone, data.weighed(everyone, data.paths.nearest(centers)[:, None])[:, 0])]
        )
    return ((ids, bar(table)[:, 0]) for ids, _, table in tables(data, centers, bar))


def worst_costs(data: Instance, centers: Array, left_out: Array) -> tuple[float, float]:
    """The largest cost of a row that counts, and the least cost of a row `left_out`."""
    worst = 0.0
    mildest = np.inf
    left_out = np.sort(left_out)
    for ids, costs in nth_costs(data, centers):
        is_out = left_out.searchsorted(ids, "right") > left_out.searchsorted(ids)
        worst = costs.max(where=~is_out, initial=worst)
        mildest = costs.min(where=is_out, initial=mildest)
    return float(worst), float(mildest)


def prefix_costs(data: Instance, centers: Array) -> Array:
    """The largest cost of a row under the first center, under the first two, and so on."""
    worst = np.zeros(len(centers))
    for _, near, table in tables(data, centers, lambda table: np.minimum.accumulate(table, 1)):
        # What a center leaves holds until the next one that matters to these rows.
        last = np.append(near[1:], len(centers)) - 1
        worst[last] = np.maximum(worst[last], np.minimum.accumulate(table, 1).max(axis=0))
    return np.maximum.accumulate(worst[::-1])[::-1]


def assigned_costs(data: Instance, centers: Array, labels: Array) -> Array:
    """Each row's cost from the center that `labels` gives it; inf for a label of -1."""
    centers = coordinates(data.metric, centers)
    costs = np.full(data.n_rows, np.inf)
    for ids, rows in data.parts(data.rows, 1):
        order = np.argsort(labels[ids], kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(labels[ids[order]])) + 1):
            if (label := labels[ids[members[0]]]) >= 0:
                costs[ids[members]] = data.costs(ids[members], rows[members], centers[[label]])[
                    :, 0
                ]
    return costs


def tables(data: Instance, centers: Array, bar: Bar) -> Iterator[tuple[Array, Array, Array]]:
    """Groups of rows, the centers that may matter to them, and the costs between the two.

    A cost that is over its `bar` may be given as inf.
    """
    centers = coordinates(data.metric, centers)
    for ids, block in data.parts(data.rows, 1 if data.can_prune else len(centers)):
        waiting = [(ids, block, np.arange(len(centers)))]
        while waiting:
            ids, rows, near = waiting.pop()
            if data.can_prune and len(rows) * len(near) > FEW_PAIRS:
                least, most = distance_range(data.metric, centers[near], rows)
                near = near[least <= bar(most[None])[0]]
            if data.can_prune and len(rows) > 1 and len(rows) * len(near) > FEW_PAIRS:
                waiting += [(ids[half], rows[half], near) for half in halves(rows)]
            else:
                yield ids, near, data.costs_below(ids, rows, centers[near], bar)
