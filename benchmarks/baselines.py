"""Plain NumPy, sharing no code with the solvers."""

from collections.abc import Callable, Iterable

import numpy as np

from kcref.rows.arrays import Array

CHUNK_VALUES = 2**17
Embed = Callable[[Array], Array]


def squared_distances(chunk: Array, center: Array) -> Array:
    differences = chunk - center
    return np.einsum("ij,ij->i", differences, differences)


def unit_vectors(degrees: Array) -> Array:
    latitude, longitude = np.radians(degrees.T.astype(np.float64, order="C"))
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def chunks_of(X: Array, embed: Embed) -> Iterable[Array]:
    step = CHUNK_VALUES // X.shape[1]
    return (embed(X[start : start + step]) for start in range(0, len(X), step))


def farthest_first(X: Array, k: int, embed: Embed = np.asarray) -> float:
    """The greedy objective from row 0, in k chunked passes with a running minimum."""
    center, nearest = embed(X[:1])[0].astype(np.float64), np.full(len(X), np.inf, X.dtype)
    for _ in range(k):
        start = 0
        for chunk in chunks_of(X, embed):
            own = nearest[start : start + len(chunk)]
            np.minimum(own, squared_distances(chunk, center), out=own)
            start += len(chunk)
        farthest = nearest.argmax()
        center = embed(X[[farthest]])[0].astype(np.float64)
    return float(nearest[farthest])


def objective(X: Array, centers: Array, embed: Embed = np.asarray) -> float:
    return max(
        float(np.minimum.reduce([squared_distances(chunk, center) for center in centers]).max())
        for chunk in chunks_of(X, embed)
    )
