"""Algorithm 2: farthest-first traversal."""

import math

import numpy as np

from kcref.paper.bounds import squared_distances
from kcref.rows.arrays import Array


def farthest_first_traversal(X: Array, K: int, s: int) -> tuple[list[int], list[float]]:
    """Returns T and then the sample farthest from it; and how far each was from those before."""
    T = [s]
    distances = [math.inf]
    d = squared_distances(X, X[[s]])[:, 0]  # d(x_s, T)
    while len(T) < K and d.max() > 0:
        s = int(d.argmax())
        T.append(s)
        distances.append(float(d[s]))
        d = np.minimum(d, squared_distances(X, X[[s]])[:, 0])
    return [*T, int(d.argmax())], [*distances, float(d.max())]
