"""`farthest_first` against the usual ways to pick a coreset."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

import kcjax
from benchmarks.harness import Setting, apart, table, timed
from kcref.rows.arrays import Array


def coresets(setting: Setting) -> str:
    cases = [(name, k) for name in ("words", "fashion") for k in (300, 1000)]
    cases += [("shore", 2000), ("torus", 2000), ("fingerprints", 1000)]
    found = apart(_against_baseline, [(setting, *own) for own in cases[: setting.pick(1, None)]])
    return table(
        [
            "data",
            "K",
            "baseline",
            "its seconds",
            "cold, s",
            "warm, s",
            "baseline / cold",
            "baseline / warm",
        ],
        found,
    )


def labels(setting: Setting) -> str:
    from sklearn.metrics import pairwise_distances_argmin

    X = setting.rows("fashion")[:4000].astype(np.float64)
    result = kcjax.farthest_first(X, 500, starts=1)
    theirs = min(timed(pairwise_distances_argmin, X, result.centers)[1] for _ in range(3))
    calls = {"predict": result.predict, "summary": result.summary}
    lines = [[name, own := timed(call, X)[1], own / theirs] for name, call in calls.items()]
    return table(["call", "seconds", "ours / scikit-learn"], lines)


def _against_baseline(setting: Setting, name: str, k: int) -> list[Any]:
    label, X, other, baseline = _case(setting, name, k)
    metric = "jaccard" if X.dtype == bool else "sqeuclidean"

    def ours() -> float:
        return timed(lambda: kcjax.farthest_first(X, k, starts=1, metric=metric))[1]

    cold = ours()
    # Warm, Numba has loaded.
    import_module("kcjax.spaces.indexed")
    theirs, warm = np.median([[baseline(), ours()] for _ in range(3)], axis=0).tolist()
    return [
        f"{label}, {len(X):,} x {X.shape[1]:,}",
        k,
        other,
        theirs,
        cold,
        warm,
        theirs / cold,
        theirs / warm,
    ]


def _case(setting: Setting, name: str, k: int) -> tuple[str, Array, str, Callable[[], float]]:
    rng = np.random.default_rng(0)
    if name == "fingerprints":
        # Each is two of 2,000 scaffolds, with a few bits of its own.
        scaffolds = rng.random((2000, 2048)) < 0.01
        X = (
            scaffolds[rng.integers(2000, size=100_000)]
            | scaffolds[rng.integers(2000, size=100_000)]
        )
        np.put_along_axis(X, rng.integers(2048, size=(len(X), 10)), True, axis=1)
        return "synthetic fingerprints", X, "RDKit MaxMin", _max_min(X, k)
    if name == "torus":
        around, across = rng.uniform(0, 2 * np.pi, (2, 500_000))
        ring = 3 + np.cos(across)
        X = np.column_stack([ring * np.cos(around), ring * np.sin(around), np.sin(across)]).astype(
            "f4"
        )
        return "a synthetic torus", X, "fpsample", lambda: _buckets(X, k)
    if name == "shore":
        X = setting.rows(name)[::20].copy()
        return "every 20th of `shore`", X, "fpsample", lambda: _buckets(X, k)
    X = setting.rows(name).astype(np.float32)
    return f"`{name}`", X, "a product for each pick", lambda: timed(_products, X, k)[1]


def _products(X: Array, k: int) -> None:
    lengths, nearest, pick = np.vecdot(X, X), np.full(len(X), np.inf, np.float32), 0
    for _ in range(k):
        np.minimum(nearest, lengths - 2 * (X @ X[pick]) + lengths[pick], out=nearest)
        pick = int(nearest.argmax())


def _buckets(X: Array, k: int) -> float:
    """At the best of the heights that it recommends."""
    import fpsample

    return min(timed(fpsample.bucket_fps_kdline_sampling, X, k, height, 0)[1] for height in (7, 9))


def _max_min(X: Array, k: int) -> Callable[[], float]:
    from rdkit import DataStructs
    from rdkit.SimDivFilters import MaxMinPicker

    packed = np.packbits(X, axis=1, bitorder="little")
    vectors = [DataStructs.CreateFromBinaryText(own.tobytes()) for own in packed]
    return lambda: timed(MaxMinPicker().LazyBitVectorPick, vectors, len(X), k, [0])[1]
