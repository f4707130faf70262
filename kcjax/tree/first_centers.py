"""Good centers, where rows are not held. Each pass is dear, so alpha should fall in few."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kcjax.tree.held_rows import HeldRows
from kcjax.tree.tree_passes import TreePasses
from kcref.driver.traversal import Greedy
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.model.solution import Solution
from kcref.paper.alg2_farthest_first import farthest_first_traversal
from kcref.paper.bounds import squared_distances, squared_norms
from kcref.rows.arrays import Array, largest

MOST_MOVES, MOST_MEMBERS = 6, 64


@dataclass(frozen=True)
class OnSomeRows(Greedy):
    least_gap: float = 0.0
    """Between two of the rows visited."""

    def bound(self, problem: Problem) -> tuple[float, Proof | None]:
        assert problem.greedy_ratio
        return self.least_gap / problem.greedy_ratio, Proof.packing(self.visited.ids)


def rims(problem: Problem, held: HeldRows, passes: TreePasses, count: int) -> Array:
    """Holds the rows farthest from the clusters' means. Returns `count`, whose balls cut most."""
    X = held.points.values
    labels = squared_distances(X, _traversal(problem, held).solution.centers.values).argmin(axis=1)
    means = np.array([X[labels == label].mean(axis=0) for label in np.unique(labels)])
    held.add(passes.far_rows(means))
    distances = squared_distances(X := held.points.values, means)
    labels, share = distances.argmin(axis=1), 1 + count // len(means)
    own = (np.where(labels == k, distances[:, k], -1) for k in range(len(means)))
    return np.concatenate([X[largest(costs, share)] for costs in own])


def first_centers(
    problem: Problem,
    held: HeldRows,
    measure: Callable[[Points, float], float],
    stops: Callable[[], bool],
) -> list[Greedy]:
    """Farthest-first on the rows held gives the seeds, and recentering the incumbent."""
    greedy = _traversal(problem, held)
    centers, objective = recentered(problem, held, greedy.solution.centers, measure, stops)
    best = Solution(centers, objective ** (problem.metric.power / 2))
    return [OnSomeRows(best, centers, -1.0), greedy]


def recentered(
    problem: Problem,
    held: HeldRows,
    centers: Points,
    measure: Callable[[Points, float], float],
    stops: Callable[[], bool],
    alpha: float = np.inf,
) -> tuple[Points, float]:
    """Move each center to its cluster's best row held, while that beats `alpha`. Or else inf."""
    best, objective = centers, np.inf
    for move in range(MOST_MOVES):
        centers = problem.complete(_moved(held, centers))
        if (move and stops()) or (found := measure(centers, alpha)) > alpha:
            break
        best, objective, alpha = centers, found, np.nextafter(found, -1)
    return best, objective


def _traversal(problem: Problem, held: HeldRows) -> Greedy:
    rows, gaps = farthest_first_traversal(held.points.values, problem.k, 0)
    visited = held.points[rows]
    separation, last = (gap ** (problem.metric.power / 2) for gap in gaps[-2:])
    unmeasured = Solution(problem.complete(visited[:-1]), np.inf)
    return OnSomeRows(unmeasured, visited, separation, least_gap=last)


def _moved(held: HeldRows, centers: Points) -> Points:
    labels = squared_distances(held.points.values, centers.values).argmin(axis=1)
    clusters = (held.points[labels == label] for label in np.unique(labels))
    return Points.join(*(cluster[[_one_center(cluster.values)]] for cluster in clusters))


def _one_center(X: Array) -> int:
    """Take the best row for a few members, and add its farthest member, until that is no news."""
    reaches, best, least = np.zeros(len(X)), 0, np.inf
    for _ in range(MOST_MEMBERS):
        row = int(reaches.argmin())
        distances = squared_norms(X - X[row])
        if distances.max() < least:
            best, least = row, distances.max()
        if least <= reaches[row]:
            break
        reaches = np.maximum(reaches, squared_norms(X - X[distances.argmax()]))
    return best
