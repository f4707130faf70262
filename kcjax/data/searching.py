"""Two searches that NumPy makes too slowly for the witness loop."""

import math

import numpy as np

from kcref.model.arrays import Array


def least_above(values: Array, bound: float) -> float:
    """The least of the non-negative float64 `values` above `bound` >= 0; inf if there is none."""
    # Such floats order as their bits do, and the subtraction wraps lesser ones past infinity.
    first, infinity = np.array([math.nextafter(bound, math.inf), np.inf]).view(np.uint64)
    least = (values.view(np.uint64) - first).min(initial=infinity - first)
    return float((least + first).view(np.float64))


def among(values: Array, known: Array) -> Array:
    """`np.isin` for flat arrays, without its overhead, which the witness loop would feel."""
    if not len(known):
        return np.zeros(len(values), bool)
    known = np.sort(known)
    return known.take(np.searchsorted(known, values), mode="clip") == values
