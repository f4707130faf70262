"""Farthest-first and nearest centers as pure functions, for use under `jit`, `vmap` and `scan`.

They work in X's own precision, float32 at least, and claim no proof.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from kcjax.kernels.forms import UNROLLED_ATTRIBUTES
from kcref.distances.metrics import EARTH_RADIUS_KM
from kcref.model.options import whole_number
from kcref.rows.errors import BadValue, not_one_of

__all__ = ["farthest_first", "nearest"]

METRICS = ("sqeuclidean", "euclidean", "manhattan", "chebyshev", "cosine", "haversine")
LANES = 32
"""XLA on a CPU makes a longer reduction in several sweeps."""
GROUP = 4


def farthest_first(
    X: Any, k: int, *, start: Any = 0, mask: Any = None, metric: str = "sqeuclidean"
) -> tuple[Array, Array]:
    """Gonzalez's greedy picks. Returns `(order, radii)`: the rows, and the true radius after each.

    Args:
        X: (rows, attributes). Under haversine, latitude and longitude in degrees.
        k: how many picks. It is static.
        start: the first pick. If `mask` leaves that row out, the first that it keeps.
        mask: (rows,) booleans. Rows where it is false are ignored, whatever they hold. Once the
            others are used up, `order` holds -1 and `radii` 0.
        metric: static; sqeuclidean, euclidean, manhattan, chebyshev, cosine or haversine.

    Ties go to the lowest row.
    """
    X = _checked(X, "X", metric)
    mask = jnp.ones(len(X), bool) if mask is None else jnp.asarray(mask, bool)
    if mask.shape != X.shape[:1]:
        raise BadValue("mask", f"mask must have shape {X.shape[:1]}, got {mask.shape}")
    if isinstance(start, int) and not 0 <= start < len(X):
        raise BadValue("start", f"start={start} is not one of the {len(X)} rows of X")
    return _traverse(lax.stop_gradient(X), mask, start, whole_number(k, "k", 1), metric)


def nearest(X: Any, centers: Any, *, metric: str = "sqeuclidean") -> tuple[Array, Array]:
    """Returns `(labels, distances)`: each row's nearest center, and its true distance from that.

    Args:
        X: (rows, attributes).
        centers: (k, attributes). Ties go to the first.
        metric: as for `farthest_first`.

    No table of all pairs is made. The gradient is finite at distance 0.
    """
    X, centers = _checked(X, "X", metric), _checked(centers, "centers", metric)
    if X.shape[1] != centers.shape[1]:
        raise BadValue("X", f"X has {X.shape[1]} columns, but the centers have {centers.shape[1]}")
    dtype = jnp.promote_types(X.dtype, centers.dtype)
    return _nearest(X.astype(dtype), centers.astype(dtype), metric)


@partial(jax.jit, static_argnames=["k", "metric"])
def _traverse(X: Array, mask: Array, start: Array, k: int, metric: str) -> tuple[Array, Array]:
    points = _embedded(jnp.where(mask[:, None], X, 1), metric)
    padding = -len(X) % LANES
    gaps_to = _gaps_from(jnp.pad(points, [(0, padding), (0, 0)]), metric)
    # Non-negative floats order as their bits do, and XLA vectorises only integer reductions.
    whole = jnp.dtype(f"int{8 * X.dtype.itemsize}")
    never = lax.bitcast_convert_type(jnp.array(jnp.inf, X.dtype), whole)
    rows = jnp.arange(len(X) + padding, dtype=jnp.int32)

    def pick(
        state: tuple[Array, Array], _: None
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        least, row = state
        gaps = lax.bitcast_convert_type(gaps_to(points[row]), whole)
        least = jnp.where(rows == row, -1, jnp.minimum(least, gaps))
        most, farthest = _peak(least)
        return (least, jnp.where(most < 0, -1, farthest)), (row, most)

    first = jnp.where(mask[start], start, jnp.where(mask.any(), mask.argmax(), -1))
    least = jnp.where(jnp.pad(mask, (0, padding)), never, -1)
    _, (order, peaks) = lax.scan(pick, (least, first.astype(jnp.int32)), length=k)
    return order, _distances(lax.bitcast_convert_type(jnp.maximum(peaks, 0), X.dtype), metric)


def _peak(values: Array) -> tuple[Array, Array]:
    """The largest, and its first place. An argmax does not vectorise, so it sees few values."""
    if len(values) <= LANES:
        return values.max(), lax.argmax(values, 0, jnp.int32)
    table = jnp.pad(values, (0, -len(values) % LANES), constant_values=-1).reshape(-1, LANES)
    most, line = _peak(table.max(axis=1))
    return most, line * LANES + lax.argmax(table[line], 0, jnp.int32)


@partial(jax.jit, static_argnames=["metric"])
def _nearest(X: Array, centers: Array, metric: str) -> tuple[Array, Array]:
    points, places = _embedded(X, metric), _embedded(centers, metric)
    gaps_to = _gaps_from(lax.stop_gradient(points), metric)
    groups = jnp.pad(lax.stop_gradient(places), [(0, -len(places) % GROUP), (0, 0)], "edge")
    numbers = jnp.arange(len(groups), dtype=jnp.int32)

    def compare(state: tuple[Array, Array], group: Any) -> tuple[tuple[Array, Array], None]:
        least, labels = state
        for place, number in zip(*group, strict=True):
            gaps = gaps_to(place)
            least, labels = jnp.minimum(least, gaps), jnp.where(gaps < least, number, labels)
        return (least, labels), None

    state = jnp.full(len(X), jnp.inf, X.dtype), jnp.zeros(len(X), jnp.int32)
    steps = groups.reshape(-1, GROUP, groups.shape[1]), numbers.reshape(-1, GROUP)
    (_, labels), _ = lax.scan(compare, state, steps)
    # Measured again, so that a gradient flows through this pair alone.
    return labels, _distances(_gaps(points - places[labels], metric), metric)


def _gaps_from(points: Array, metric: str) -> Callable[[Array], Array]:
    """A *gap* rises with the distance, and needs no root."""
    if points.shape[1] > UNROLLED_ATTRIBUTES:
        return lambda point: _gaps(points - point[None], metric)
    # Stored by column and written out, they make one fused loop that reads each row once.
    columns = [points[:, a] for a in range(points.shape[1])]
    join = jnp.maximum if metric == "chebyshev" else jnp.add
    return lambda point: reduce(join, (_terms(x - point[a], metric) for a, x in enumerate(columns)))


def _gaps(differences: Array, metric: str) -> Array:
    return (jnp.max if metric == "chebyshev" else jnp.sum)(_terms(differences, metric), axis=-1)


def _terms(differences: Array, metric: str) -> Array:
    return abs(differences) if metric in ("manhattan", "chebyshev") else differences * differences


def _distances(gaps: Array, metric: str) -> Array:
    if metric in ("manhattan", "chebyshev"):
        return gaps
    if metric == "cosine":
        return gaps / 2
    if metric == "haversine":
        return 2 * EARTH_RADIUS_KM * jnp.arctan2(_root(gaps), _root(4 - gaps))
    return _root(gaps)


def _root(squares: Array) -> Array:
    """With a slope of 0 at 0, where that of a root is infinite."""
    return jnp.where(squares <= 0, 0, jnp.sqrt(jnp.where(squares <= 0, 1, squares)))


def _embedded(X: Array, metric: str) -> Array:
    if metric == "cosine":
        X = X / lax.stop_gradient(abs(X).max(axis=1, keepdims=True))
        return X / jnp.sqrt((X * X).sum(axis=1, keepdims=True))
    if metric == "haversine":
        north, east = jnp.radians(X.T)
        ring = jnp.cos(north)
        return jnp.stack([ring * jnp.cos(east), ring * jnp.sin(east), jnp.sin(north)], axis=1)
    return X


def _checked(values: Any, name: str, metric: str) -> Array:
    if metric not in METRICS:
        raise not_one_of("metric", METRICS, metric)
    values = jnp.asarray(values)
    if values.ndim != 2 or not values.size or (metric == "haversine" and values.shape[1] != 2):
        columns = "2" if metric == "haversine" else "attributes"
        advice = f"must have shape (rows, {columns}), got {values.shape}; use vmap for a batch"
        raise BadValue(name, f"{name} {advice}")
    return values if values.dtype == jnp.float64 else values.astype(jnp.float32)
