"""Any magnitude, dtype, container, gap and variant: the brute-force answer, or a named refusal.

KCENTER_EXAMPLES=2000 makes this 20,000 cases.
"""

import itertools
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import event, given, settings

import kcjax
import kcref
from property_tests.strategies import generators

pytestmark = pytest.mark.skipif(np.finfo(np.longdouble).nmant < 63, reason="needs a long double")

CAP_SECONDS = 60
CAUSES = (
    "rescale|cannot hold|finite|weight must|all zero|haversine needs|unreachable|no site is within"
)
DTYPES = "bool int8 uint8 int32 int64 uint64 float16 float32 float64 float64 float64 >f8 longdouble"
CONTAINERS = [
    np.asarray,
    np.asfortranarray,
    np.ma.array,
    np.ndarray.tolist,
    lambda X: [list(row) for row in X],
    lambda X: X.astype(object),
    lambda X: [X[:1], X[1:]],
    lambda X: lambda: (row[None] for row in X),
    lambda X: [
        [Fraction(*own.as_integer_ratio()) for own in row] for row in X.astype(np.longdouble)
    ],
]
FRAMES = [pd.DataFrame, pl.DataFrame, pa.table]


def values(rng, shape):
    dtype = np.dtype(rng.choice(DTYPES.split()))
    steps = rng.integers(0, 6, shape)
    if dtype.kind == "b":
        return steps > 2
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        offsets = [0, limits.min, limits.max - 5, min(2**53 - 2, limits.max - 5)]
        return (steps.astype(object) + offsets[rng.integers(4)]).astype(dtype)
    reach = min(300, int(np.log10(np.finfo(dtype).max)) - 1)
    exponents = rng.integers(
        -reach - 6, reach + 1, [(), shape[1], shape][rng.choice(3, p=[0.7, 0.2, 0.1])]
    )
    base = steps if rng.random() < 0.5 else rng.random(shape)
    with np.errstate(under="ignore"):
        return (base * 10.0 ** (exponents * (rng.random() < 0.75))).astype(dtype)


def contained(rng, X):
    if X.dtype.isnative and X.dtype.itemsize in (4, 8) and rng.random() < 0.3:
        # A column of floats beside the others is what makes a frame round its integers.
        columns = {f"c{n}": own for n, own in enumerate(X.T)}
        return FRAMES[rng.integers(3)](columns)
    return CONTAINERS[rng.integers(len(CONTAINERS))](X)


def distances(X, sites, metric):
    if metric == "precomputed":
        return X
    if metric == "cosine":
        X, sites = (own / np.sqrt((own**2).sum(axis=1, keepdims=True)) for own in (X, sites))
    if metric == "haversine":
        a, b = (
            X[:, None] * (np.arccos(X.dtype.type(-1)) / 180),
            sites * (np.arccos(X.dtype.type(-1)) / 180),
        )
        halves = np.sin((a - b) / 2) ** 2
        chords = halves[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * halves[..., 1]
        return 2 * 6371 * np.arcsin(np.sqrt(chords))
    gaps = np.abs(X[:, None] - sites)
    if metric in ("manhattan", "chebyshev"):
        return gaps.sum(axis=2) if metric == "manhattan" else gaps.max(axis=2)
    squares = (gaps**2).sum(axis=2)
    return squares / 2 if metric == "cosine" else np.sqrt(squares)


def case(rng):
    metrics = "sqeuclidean sqeuclidean euclidean manhattan chebyshev cosine haversine precomputed"
    metric, rows = rng.choice(metrics.split()).item(), int(rng.integers(2, 9))
    both = values(rng, (rows + 4, 4 if metric == "precomputed" else 2))
    both = np.abs(both) if metric == "precomputed" and both.dtype.kind == "f" else both
    X, keywords = (
        both[:rows],
        {"metric": metric, "gap": rng.choice([0, 0, 1e-300, 1e-16, 2e-13, 1e-12])},
    )
    sites = both[rows:] if metric != "precomputed" and rng.random() < 0.25 else X
    if sites is not X:
        keywords["sites"] = contained(rng, sites)
    with np.errstate(all="ignore"):
        radii = distances(X.astype(np.longdouble), sites.astype(np.longdouble), metric)
    if rng.random() < 0.25:
        keywords["weights"] = rng.choice([0, 1, 2, 3], rows) * 10.0 ** rng.choice([0, -49, 49, 80])
        radii = radii * keywords["weights"][:, None]
    if rng.random() < 0.25:
        keywords["outliers"] = int(rng.integers(1, rows))
    if rng.random() < 0.2:
        keywords["fixed"] = [int(rng.integers(radii.shape[1]))]
    return X, keywords, radii


def radius_of(radii, centers, keywords):
    return np.sort(radii[:, list(centers)].min(axis=1))[-1 - keywords.get("outliers", 0)]


def optimum(radii, k, keywords):
    choices = itertools.combinations(range(radii.shape[1]), k)
    return min(
        radius_of(radii, own, keywords)
        for own in choices
        if set(keywords.get("fixed", ())) <= set(own)
    )


@settings(max_examples=5 * settings.default.max_examples)
@given(generators)
def test_every_case_ends_right_or_refused(rng):
    X, keywords, radii = case(rng)
    k = int(rng.integers(1, min(3, radii.shape[1]) + 1))
    is_plain = keywords["metric"].endswith("euclidean") and len(keywords) == 2
    package, method = [(kcref, None), (kcref, "cover"), (kcjax, "auto"), (kcjax, "cover")][
        rng.integers(4)
    ]
    method = "bb" if is_plain and k == 2 and rng.random() < 0.5 else method
    best, data = optimum(radii, k, keywords), contained(rng, X)
    # The promise under these two is about the rounded unit vectors.
    slack = {"cosine": 1e-15, "haversine": 1e-11}.get(keywords["metric"], 0) * max(
        keywords.get("weights", [1])
    )
    counts = method != "bb" and not slack and 0 <= best < 1e300 and rng.random() < 0.2
    try:
        if counts:
            limit = float(np.nextafter(float(best), np.inf)) if best else 0.0
            result = package.min_centers(
                data, limit, method=method, time_limit=CAP_SECONDS, **keywords
            )
        else:
            result = package.solve(data, k, method=method, time_limit=CAP_SECONDS, **keywords)
    except (ValueError, TypeError) as error:
        event("refused")
        error_info = pytest.ExceptionInfo.from_exception(error)
        assert error_info.match(CAUSES + "|cannot be negative")
        return
    event("answered")
    assert result.status in ("optimal", "gap_reached")
    found = radius_of(radii, result.center_indices, keywords)
    assert abs(found - result.radius) <= 1e-12 * found + slack
    assert found <= best * (1 + 3e-12) + slack
    if counts:
        fewer = len(result.center_indices) - 1
        assert not fewer or optimum(radii, fewer, keywords) > best


@pytest.mark.parametrize("value", [Decimal("0.1"), Fraction(1, 3), "0.1", 2**60, np.float32(0.1)])
def test_typed_numbers_pass_the_door(package, value):
    X = np.array([[0], [value]], object)
    assert package.solve(X, 1).radius == float(value)
