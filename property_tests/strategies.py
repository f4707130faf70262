"""Small inputs, rich in ties, duplicates, constant columns and mixed scales."""

from dataclasses import fields

import numpy as np
from hypothesis import strategies as st

from kcjax.tuning import Tuning
from kcref import Accelerations
from kcref.intake.validation import Variant, build_problem
from kcref.model.ranks import Ranks

METRICS = ["sqeuclidean", "euclidean", "manhattan", "chebyshev", "cosine", "haversine"]

generators = st.integers(0, 2**32).map(np.random.default_rng)


def random_table(rng, rows, columns):
    kind = rng.integers(5)
    if kind == 0:
        X = rng.integers(-2, 3, (rows, columns)).astype(float)
    elif kind == 1:
        X = rng.integers(-30, 30, (rows, columns)) / 10
    elif kind == 2:
        X = rng.normal(size=(3, columns))[rng.integers(3, size=rows)] * 8
        X += rng.normal(size=(rows, columns))
    else:
        X = rng.uniform(-1, 1, (rows, columns))
    if rng.random() < 0.3:
        X = X[rng.integers(rows, size=rows)]
    if rng.random() < 0.15:
        X[:, rng.integers(columns)] = 7.0
    if rng.random() < 0.25:
        X = X * 10.0 ** rng.integers(-6, 7, columns) + rng.choice([0, 1e6])
    return X


@st.composite
def instances(draw, columns=(1, 2, 3), ks=(1, 2, 3, 4), most_rows=13):
    """(X, k). JAX tests pass few shapes, because each costs a compilation."""
    rng, k = draw(generators), draw(st.sampled_from(ks))
    rows = most_rows - draw(st.integers(0, most_rows - k))
    return random_table(rng, rows, draw(st.sampled_from(columns))), k


accelerations = st.builds(
    Accelerations,
    **{name: st.booleans() for name in Accelerations.switches()},
    max_balls=st.sampled_from([1, 2, 50]),
    deletion_interval=st.sampled_from([1, 3, 100]),
)


@st.composite
def tunings(draw, **given):
    """Changes to the table. Thresholds are tiny, so that 20 rows take the paths of a billion."""
    rng, changes = draw(generators), {}
    share = rng.choice([0.3, 0.6, 0.9])
    for own in fields(Tuning):
        least, most = own.metadata["range"]
        if rng.random() < share:
            step = {bool: rng.integers(2), float: rng.random() * min(1, most - least)}
            changes[own.name] = own.type(least + step.get(own.type, rng.choice([0, 0, 1, 3, 8])))
            changes[own.name] = min(changes[own.name], most)
    # Each new shape costs JAX a compilation, so those paths are asked for by name.
    return changes | {"accelerator": False, "jax_values": 2**60} | given


@st.composite
def variants(draw, metrics=(*METRICS, "precomputed", "precomputed"), most_rows=11):
    """(X, k, keywords) with any mixture of metric, sites, fixed centers, weights and outliers."""
    rng = draw(generators)
    metric = rng.choice(metrics).item()
    rows, n_sites = int(rng.integers(2, most_rows + 1)), int(rng.integers(1, 10))
    keywords = {"metric": metric}
    if metric == "precomputed":
        X = rng.integers(0, 12, (rows, n_sites)).astype(float)
        X[rng.random(X.shape) < rng.choice([0, 0.3])] = np.inf
    else:
        both = _points(rng, rows + n_sites, metric)
        X = both[:rows]
        if rng.random() < 0.4:
            keywords["sites"] = both[rows:]
        else:
            n_sites = rows
    k = int(rng.integers(1, min(4, n_sites) + 1))
    if rng.random() < 0.35:
        keywords["fixed"] = rng.permutation(n_sites)[: rng.integers(1, k + 1)].tolist()
    if rng.random() < 0.4:
        keywords["weights"] = rng.choice([0, 0.5, 1, 1, 2, 3.7], rows)
    if rng.random() < 0.4:
        keywords["outliers"] = int(rng.integers(1, min(4, rows)))
    return X, k, keywords


def _points(rng, rows, metric):
    if metric == "haversine":
        # Across the date line, and never antipodal, where the textbook formula is inexact.
        longitudes = rng.choice([140.0, 160, 175, 180, -170, -155], rows)
        return np.column_stack([rng.integers(-8, 9, rows) * 10, longitudes])
    if metric == "cosine":
        return rng.choice([-3, -1, 0.5, 1, 2], (rows, 2))
    return random_table(rng, rows, 2)


@st.composite
def regions(draw, columns=(2,), ks=(3,), most_rows=9):
    """(X, region): each box is the bounding box of some samples, so that it holds one."""
    X, k = draw(instances(columns, ks, most_rows))
    rng = draw(generators)
    members = [X[rng.integers(len(X), size=rng.integers(1, 5))] for _ in range(k)]
    return X, np.array([[own.min(axis=0) for own in members], [own.max(axis=0) for own in members]])


@st.composite
def cover_questions(draw):
    """(covers, k, spare), with k on either side of the fewest sets that suffice."""
    rng = draw(generators)
    shape = (rng.integers(1, 13), rng.choice([3, 8, 14, 20, 70]))
    covers = rng.random(shape) < rng.choice([0.25, 0.4, 0.55])
    return covers, int(rng.integers(1, 6)), int(rng.choice([0, 0, 0, 1, 3]))


def grid(rng, *shape):
    """Small whole numbers, away from the origin: every distance is exact, and ties abound."""
    return rng.integers(3, 12, shape).astype(float)


@st.composite
def held_problems(
    draw,
    metrics=(*METRICS, "precomputed"),
    has_weights=None,
    widths=(1, 2, 3, 40),
    sizes=(1, 63, 64, 65, 300, 700),
):
    """(problem, generator): several leaves of rows, with ties, the poles and the date line."""
    rng, metric = draw(generators), draw(st.sampled_from(metrics))
    rows = int(rng.choice(sizes))
    if metric == "haversine":
        X = np.column_stack([rng.uniform(-90, 90, rows), rng.uniform(-180, 180, rows)])
        X = X if rng.random() < 0.5 else np.round(X / 30) * 30
        X = X if rng.random() < 0.7 else X / [20, 20] + [85.5, 180]
    elif metric == "precomputed":
        X = np.where(rng.random((rows, 90)) < 0.2, np.inf, grid(rng, rows, 90))
    else:
        X = random_table(rng, rows, rng.choice(widths))
        X[~X.any(axis=1)] = 1
    has_weights = rng.random() < 0.3 if has_weights is None else has_weights
    variant = Variant(metric, weights=rng.choice([0, 0.5, 1, 3], rows) if has_weights else None)
    return build_problem(X, min(rows, 5), variant, 0, Ranks()), rng


def between_costs(rng, costs):
    """A radius next to one of `costs`, but farther from all of them than rounding reaches."""
    return (
        rng.choice([0, *costs[np.isfinite(costs)][:9999]]) * (1 + rng.choice([-1e-11, 1e-11]))
        + 1e-22
    )
