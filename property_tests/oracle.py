"""Brute force from the textbook formulas. Shares no code with the solvers."""

import itertools

import numpy as np
import pytest


def distances(X, sites, metric):
    X = np.asarray(X, float)
    if metric == "precomputed":
        return X
    sites = X if sites is None else np.asarray(sites, float)
    a, b = X[:, None], sites[None]
    if metric == "jaccard":
        return (a != b).sum(axis=2) / np.maximum((a + b > 0).sum(axis=2), 1)
    if metric == "cosine":
        norms = np.linalg.norm(a, axis=2) * np.linalg.norm(b, axis=2)
        return np.maximum(1 - (a * b).sum(axis=2) / norms, 0)
    if metric == "haversine":
        (lat_a, lon_a), (lat_b, lon_b) = np.radians(a.T), np.radians(b.T)
        h = np.sin((lat_a - lat_b) / 2) ** 2
        h = h + np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_a - lon_b) / 2) ** 2
        return 2 * 6371 * np.arcsin(np.sqrt(h.clip(0, 1))).T
    return {
        "sqeuclidean": ((a - b) ** 2).sum(axis=2),
        "euclidean": np.sqrt(((a - b) ** 2).sum(axis=2)),
        "manhattan": abs(a - b).sum(axis=2),
        "chebyshev": abs(a - b).max(axis=2),
    }[metric]


def objective(X, centers, metric="sqeuclidean", sites=None, weights=None, outliers=0, fixed=None):
    return _objective(_costs(X, metric, sites, weights), centers, outliers)


def optimum(X, k, metric="sqeuclidean", sites=None, weights=None, outliers=0, fixed=None):
    costs, fixed = _costs(X, metric, sites, weights), list(fixed or [])
    free = [site for site in range(costs.shape[1]) if site not in fixed]
    choices = itertools.combinations(free, k - len(fixed))
    return min(_objective(costs, [*fixed, *choice], outliers) for choice in choices)


def fewest_sets(covers, spare=0):
    """inf if no number of sets leaves at most `spare` elements."""
    for count in range(len(covers) + 1):
        for choice in itertools.combinations(range(len(covers)), count):
            if (~covers[list(choice)].any(axis=0)).sum() <= spare:
                return count
    return np.inf


def close(value, metric="sqeuclidean"):
    """The textbook forms of two metrics cancel, so they are good only to an absolute error."""
    return pytest.approx(value, rel=1e-12, abs={"cosine": 1e-13, "haversine": 1e-8}.get(metric, 0))


def _costs(X, metric, sites, weights):
    costs = distances(X, sites, metric)
    if weights is None:
        return costs
    scales = np.asarray(weights, float)[:, None] ** (2 if metric == "sqeuclidean" else 1)
    return np.where(scales > 0, costs, 0) * scales


def _objective(costs, centers, outliers):
    return np.sort(costs[:, list(centers)].min(axis=1))[-1 - outliers]
