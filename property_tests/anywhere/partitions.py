"""Centers anywhere by brute force: every partition, and for each part every ball."""

from functools import cache
from itertools import combinations

import numpy as np

EARTH = 6371.0


def embedded(X, metric):
    if metric != "haversine":
        return X - X[0]
    north, east = np.radians(X.T)
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def lengths(points, center, metric):
    if metric == "haversine":
        return EARTH * np.arctan2(np.linalg.norm(np.cross(points, center), axis=1), points @ center)
    return np.linalg.norm(points - center, np.inf if metric == "chebyshev" else 2, axis=1)


def candidates(points, metric):
    """The middle of each few points. On the sphere also its antipode, and the poles of a pair."""
    for size in range(1, min(len(points), 3 if metric == "haversine" else points.shape[1] + 1) + 1):
        for first, *others in combinations(points, size):
            edges = np.reshape(others, (-1, len(first))) - first
            middle = first + np.linalg.lstsq(edges, (edges**2).sum(axis=1) / 2, rcond=None)[0]
            if metric != "haversine":
                yield middle
                continue
            normals = [np.cross(*edges)] if size == 3 else np.cross(first, np.eye(3))
            for own in (middle, *normals):
                if size := np.linalg.norm(own):
                    yield from (own / size, -own / size)


def least_radius(X, k, metric, fixed=(), outliers=0):
    points = embedded(X, metric)
    served = np.min([lengths(points, points[row], metric) for row in fixed], axis=0, initial=np.inf)
    served = np.broadcast_to(served, len(X))
    if metric != "chebyshev":
        table = np.array([lengths(points, own, metric) for own in candidates(points, metric)])

    @cache
    def ball(part):
        if metric == "chebyshev":
            return np.ptp(points[list(part)], axis=0).max() / 2
        return table[:, part].max(axis=1).min()

    @cache
    def best(rows, free, spare):
        if not rows:
            return 0.0
        first, *rest = rows
        found = [max(served[first], best(tuple(rest), free, spare))]
        found += [best(tuple(rest), free, spare - 1)] if spare else []
        for size in range(len(rows) if free else 0):
            for others in combinations(rest, size):
                left = tuple(row for row in rest if row not in others)
                found.append(max(ball((first, *others)), best(left, free - 1, spare)))
        return min(found)

    return float(best(tuple(range(len(X))), k - len(fixed), outliers))
