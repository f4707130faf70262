"""The smallest ball around some points, with the weights that prove it the smallest.

For weights that sum to 1, the weighted variance is at most the squared radius of any ball around
the points. The largest variance is that of the smallest ball, whose center is the weighted mean.
"""

import math
from typing import NamedTuple

import numpy as np

from kcref.formulations.anywhere.shapes import Shapes
from kcref.model.points import Points
from kcref.rows.arrays import Array

RIDGE = 1e-14
"""Lets equal, collinear and cocircular points through the linear solve."""


class Ball(NamedTuple):
    center: Array
    """Measured from the first point, so that a far origin costs no digits."""
    radius: float
    """Up to rounding, no ball around the points is smaller."""
    support: Array
    weights: Array

    @classmethod
    def of_first(cls, columns: int) -> "Ball":
        return cls(np.zeros(columns), 0.0, np.zeros(1, np.int64), np.ones(1))


def smallest_ball(points: Array, start: Ball | None = None, enough: float = math.inf) -> Ball:
    """Add the farthest point to the support, until none is outside or the radius is `enough`."""
    ball = start or Ball.of_first(points.shape[1])
    points = points - points[0]
    best = ball
    idle = 0
    while ball.radius <= enough and idle < 3:
        squares = np.square(points - ball.center).sum(axis=1)
        farthest = squares.argmax()
        if squares[farthest] <= ball.radius**2 * (1 + 1e-12):
            return ball
        ball = _through(points, np.append(ball.support, farthest), np.append(ball.weights, 0.0))
        # A small move of the center raises the variance by less than rounding shows.
        best, idle = (ball, 0) if ball.radius > best.radius else (best, idle + 1)
    return ball if ball.radius >= best.radius * (1 - 1e-14) else best


def _through(points: Array, support: Array, weights: Array) -> Ball:
    """Move the weights toward the ball through all of `support`. Any that reach 0 leave it."""
    while len(support) > 1:
        edges = points[support[:-1]] - points[support[-1]]
        edges /= np.abs(edges).max() or 1.0
        products = edges @ edges.T
        halves = products.diagonal() / 2
        padded = products + RIDGE * np.diag(halves + RIDGE)
        solved = np.linalg.solve(padded, halves)
        solved += np.linalg.solve(padded, halves - products @ solved)
        wanted = np.append(solved, 1 - solved.sum())
        if wanted.min() >= 0:
            weights = wanted
            break
        falling = np.flatnonzero(wanted < 0)
        shares = weights[falling] / (weights - wanted)[falling]
        weights = np.maximum(weights + shares.min() * (wanted - weights), 0)
        stays = np.arange(len(support)) != falling[shares.argmin()]
        support, weights = support[stays], weights[stays]
    weights = weights / weights.sum()
    center = weights @ points[support]
    variance = weights @ np.square(points[support] - center).sum(axis=1)
    return Ball(center, math.sqrt(variance), support, weights)


def middle(shapes: Shapes, rows: Points) -> Array:
    """The center of the smallest ball around `rows`, in the caller's coordinates."""
    points = shapes.embed(rows)
    if (points == points[0]).all():
        return rows.values[0]
    if shapes.is_box:
        return (points.min(axis=0) + points.max(axis=0)) / 2
    return shapes.located(points[:1] + smallest_ball(points).center).values[0]


def recentered(shapes: Shapes, witnesses: Points, centers: Points) -> Points:
    """Move each free center to the middle of its witnesses, if that is better for them."""
    problem = shapes.problem
    values = centers.values.copy()
    costs, labels = problem.nearest(witnesses, centers)
    labels[np.argsort(-costs, kind="stable")[: problem.outliers]] = -1
    for label in np.unique(labels[labels >= len(problem.fixed)]):
        members = witnesses[labels == label]
        moved = Points.of(centers.ids[[label]], middle(shapes, members)[None])
        if problem.costs(members, moved).max() < costs[labels == label].max():
            values[label] = moved.values[0]
    return Points.of(centers.ids, values)
