"""Refusing data so fine that its squared distances vanish, and would prove a false radius."""

import numpy as np

from kcref.distances.functions import FunctionMetric
from kcref.distances.shortest_paths import ShortestPaths
from kcref.distances.tables import SparseTable
from kcref.model.points import Block, Points
from kcref.model.problem import Problem
from kcref.model.tolerance import SMALLEST_RADIUS, SMALLEST_VALUE
from kcref.rows.arrays import Array, among
from kcref.rows.errors import BadValue


def too_small(value: float) -> BadValue:
    return BadValue(
        "X", f"values as small as {value:.3g} make the distances underflow; rescale the data"
    )


def refuse_underflow(problem: Problem, centers: Points, cost: float, outliers: Array) -> None:
    """A cost near 0 is believed only if it is exactly 0, or no value is small enough to vanish.

    Each rank looks at its own rows, with no communication.
    """
    weights = np.ones(1) if problem.weights is None else problem.weights
    if isinstance(problem.metric, FunctionMetric | ShortestPaths) or problem.metric.radius(
        cost
    ) >= SMALLEST_RADIUS * weights.max(initial=1.0):
        return
    lightest = np.min(weights, where=weights > 0, initial=1.0)
    sites = centers if problem.sites is None else problem.sites
    smallest = _smallest(problem, sites) if problem.metric.has_coordinates else 1.0
    # Lying on a center serves a row only in the plain problem.
    is_zero = problem.service is None
    if isinstance(problem.metric, SparseTable):
        listed = problem.metric.routes.costs
        smallest = float(listed.min(where=listed > 0, initial=1.0))
    for block in problem.blocks():
        smallest = min(smallest, _smallest(problem, block))
        rows = block.points()
        is_zero = is_zero and _lie_on(
            problem, rows[(rows.weights > 0) & ~among(rows.ids, outliers)], centers
        )
    if smallest * lightest < SMALLEST_VALUE and not is_zero:
        raise too_small(smallest)


def _smallest(problem: Problem, points: Points | Block) -> float:
    sizes = np.abs(problem.embed(points).astype(np.float64))
    return float(np.min(sizes, where=sizes > 0, initial=1.0))


def _lie_on(problem: Problem, rows: Points, centers: Points) -> bool:
    if not problem.metric.has_coordinates:
        return not problem.nearest_costs(Points.of(rows.ids, rows.values), centers).any()
    left = problem.embed(rows)
    for center in problem.embed(centers):
        left = left[(left != center).any(axis=1)]
    return not len(left)
