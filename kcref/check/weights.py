"""The checker's test of packing weights: the most that any site reaches, in one pass."""

import numpy as np

from kcref.check.costs import Instance, distances
from kcref.model.arrays import Array

FEW_PAIRS = 2**16


def heaviest_load(data: Instance, ids: Array, rows: Array, weights: Array, radius: float) -> int:
    """The largest sum of `weights` over the witnesses within `radius` of one site."""
    heaviest = 0
    for _, block in data.parts(data.sites, 1):
        waiting = [(block, np.arange(len(ids)))]
        while waiting:
            sites, near = waiting.pop()
            if (
                data.metric != "precomputed"
                and not data.function
                and len(sites) * len(near) > FEW_PAIRS
            ):
                near = near[_may_reach(data, ids[near], rows[near], sites, radius)]
            if weights[near].sum() <= heaviest:
                continue
            if len(sites) > 1 and len(sites) * len(near) > FEW_PAIRS:
                order = np.argsort(sites[:, np.ptp(sites, axis=0).argmax()])
                waiting += [(sites[half], near) for half in np.array_split(order, 2)]
            else:
                reached = data.costs(ids[near], rows[near], sites) <= radius
                heaviest = max(heaviest, int((weights[near] @ reached).max()))
    return heaviest


def _may_reach(data: Instance, ids: Array, rows: Array, sites: Array, radius: float) -> Array:
    """By the triangle inequality, from one site in the middle of the others."""
    root = 0.5 if data.metric in ("sqeuclidean", "cosine") else 1.0
    pivot = sites[[np.square(sites - sites.mean(axis=0)).sum(axis=1).argmin()]]
    spread = distances(data.metric, pivot, sites).max() ** root
    nearest = distances(data.metric, pivot, rows)[0] ** root * (1 - 1e-9) - spread * (1 + 1e-9)
    scales = 1.0 if data.weights is None else data.weights[ids] ** data.power
    return np.maximum(nearest, 0) ** (1 / root) * scales <= radius
