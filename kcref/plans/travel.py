"""On the globe a distance is dear, so a product of unit vectors first rules out far pairs."""

import math

import numpy as np

from kcref.model.metrics import EARTH_RADIUS_KM, Metric
from kcref.model.problem import Problem
from kcref.rows.arrays import Array

MARGIN = 1e-12
"""Far more than such a product is off by."""


def nearest_distances(metric: Metric, rows: Array, centers: Array, count: int) -> Array:
    """The table of distances. Beyond each row's `count` nearest, some may be inf."""
    if metric.name != "haversine" or count >= len(centers):
        return metric.distances(rows, centers)
    assert metric.formula is not None
    products = rows @ centers.T
    least = products.max(axis=1) if count == 1 else np.partition(products, -count)[:, -count]
    at, to = np.divmod(np.flatnonzero(products >= least[:, None] - MARGIN), len(centers))
    a, b, table = rows[at].T.copy(), centers[to].T.copy(), np.full(products.shape, np.inf)
    table[at, to] = metric.formula(lambda term: term(a, b).sum(axis=0), np)
    return table


def maybe_within(problem: Problem, rows: Array, site: Array, cost: float) -> Array:
    """The positions of at least those embedded `rows` that cost no more from `site`."""
    if problem.metric.name != "haversine" or problem.weights is not None:
        return np.arange(len(rows))
    return np.flatnonzero(rows @ site >= math.cos(min(cost / EARTH_RADIUS_KM, math.pi)) - MARGIN)
