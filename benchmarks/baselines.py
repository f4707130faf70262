"""Plain NumPy, sharing no code with the solvers."""

from collections.abc import Iterable

import numpy as np

from kcref.model.arrays import Array

CHUNK_VALUES = 2**17


def squared_distances(chunk: Array, center: Array) -> Array:
    differences = chunk - center
    return np.einsum("ij,ij->i", differences, differences)


def chunks_of(X: Array) -> Iterable[Array]:
    step = CHUNK_VALUES // X.shape[1]
    return (X[start : start + step] for start in range(0, len(X), step))


def farthest_first(X: Array, k: int) -> float:
    """The greedy objective from row 0, in k chunked passes with a running minimum."""
    center, nearest = X[0].astype(np.float64), np.full(len(X), np.inf, X.dtype)
    for _ in range(k):
        start = 0
        for chunk in chunks_of(X):
            own = nearest[start : start + len(chunk)]
            np.minimum(own, squared_distances(chunk, center), out=own)
            start += len(chunk)
        farthest = nearest.argmax()
        center = X[farthest].astype(np.float64)
    return float(nearest[farthest])


def objective(X: Array, centers: Array) -> float:
    return max(
        float(np.minimum.reduce([squared_distances(chunk, center) for center in centers]).max())
        for chunk in chunks_of(X)
    )
