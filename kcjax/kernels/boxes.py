"""The paper's bounding, assignment, tightening and reduction. Twins of `kcref.paper`.

Each function is written for one shard (S, A) and one node. `over_shards` maps it over a block
of shards that may belong to different nodes. Shards are padded with repeats of their own
samples, which change no minimum and no maximum.
"""

from collections.abc import Callable
from functools import reduce, wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from kcjax.kernels.forms import column_keys, fast_max, fold, masked_extent, to_bits

UNROLLED_CLUSTERS = 4
POSITION_BITS = 16
"""A key is a distance whose lowest bits give way to a position within the shard."""


def over_shards(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Takes shards (I, S, A), arrays with a row for each shard's node, and shared arguments."""

    @wraps(kernel)
    def mapped(shards: Array, per_shard: list[Array], *shared: Any) -> Any:
        return jax.vmap(lambda shard, node: kernel(shard, *node, *shared))(shards, per_shard)

    return mapped


def gather(points: Array, positions: Array) -> Array:
    """The shards (I, S, A) of the samples at `positions` (I, S)."""
    return points.at[positions].get(mode="promise_in_bounds")


def squared_distance(X: Array, point: Array) -> Array:
    return fold(lambda x, p: (x - p) ** 2, X, point)


def box_distance(X: Array, lower: Array, upper: Array) -> Array:
    """beta_s^k, Equation 11."""
    return fold(lambda x, lo, hi: (x - jnp.minimum(jnp.maximum(x, lo), hi)) ** 2, X, lower, upper)


def corner_distance(X: Array, lower: Array, upper: Array) -> Array:
    """The distance to the farthest corner, Equation 13."""
    return fold(lambda x, lo, hi: jnp.maximum(x - lo, hi - x) ** 2, X, lower, upper)


def _least_over_clusters(distance: Callable[..., Array], X: Array, region: Array) -> Array:
    lower, upper = region[0], region[1]
    if len(lower) <= UNROLLED_CLUSTERS:
        return reduce(jnp.minimum, [distance(X, lower[k], upper[k]) for k in range(len(lower))])
    return lax.fori_loop(
        0,
        len(lower),
        lambda k, least: jnp.minimum(least, distance(X, lower[k], upper[k])),
        jnp.full(len(X), jnp.inf),
    )


def _keys(distances: Array) -> Array:
    return (to_bits(distances) >> POSITION_BITS << POSITION_BITS) | jnp.arange(len(distances))


def _beyond_any(X: Array, points: Array, limit: Array) -> Array:
    """NaN points pad: they compare false."""
    return reduce(
        jnp.logical_or, [squared_distance(X, points[j]) > limit for j in range(len(points))]
    )


@over_shards
def lower_bound(X: Array, region: Array) -> Array:
    """beta(M), Equation 8."""
    return fast_max(_least_over_clusters(box_distance, X, region))


@over_shards
def assign(
    X: Array, region: Array, anchors: Array, beta: Array, alphas: Array, lanes: Array
) -> tuple[Array, Array, Array, Array]:
    """Algorithm 3 and Section 4.2.1: the bound, assigned extents, ball keys and needed samples.

    A top-k is slow, so the shard is dealt into `len(lanes)` lanes, and each offers as a ball its
    assigned sample that is farthest from the middle of the box.
    """
    center_alpha, sample_alpha = alphas
    columns = column_keys(X)

    def allowed_distance(cluster: tuple[Array, Array, Array]) -> Array:
        lower, upper, points = cluster
        distance = box_distance(X, lower, upper)
        excluded = (distance > center_alpha) | _beyond_any(X, points, 4 * sample_alpha)
        return jnp.where(excluded, jnp.inf, distance)

    distances = lax.map(allowed_distance, (*region, anchors))
    least, options = lax.scan(
        lambda so_far, distance: (
            (jnp.minimum(so_far[0], distance), so_far[1] + (distance < jnp.inf)),
            None,
        ),
        (jnp.full(len(X), jnp.inf), jnp.zeros(len(X), int)),
        distances,
        unroll=UNROLLED_CLUSTERS,
    )[0]

    def summarise(cluster: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        lower, upper, distance = cluster
        members = (distance < jnp.inf) & (options == 1)
        keys = jnp.where(members, _keys(squared_distance(X, lower + (upper - lower) / 2)), -1)
        return masked_extent(columns, members), reduce(jnp.maximum, keys.reshape(-1, len(lanes)))

    extents, keys = lax.map(summarise, (*region, distances))
    needed = _least_over_clusters(corner_distance, X, region) >= beta
    return fast_max(least), extents, keys, needed


@over_shards
def tighten(
    X: Array, box: Array, balls: Array, n_groups: Array, alpha: Array
) -> tuple[Array, Array]:
    """Algorithm 4: the extent and mask of the samples in one box and its `balls` (G, g, A)."""
    outside = fold(lambda x, lo, hi: (x < lo) | (x > hi), X, *box, largest=True)
    outside = lax.fori_loop(
        0, n_groups, lambda group, out: out | _beyond_any(X, balls[group], alpha), outside
    )
    return masked_extent(column_keys(X), ~outside), ~outside


@over_shards
def nearest_to_midpoint(X: Array, box: Array) -> Array:
    """Section 3.2: the key of the sample nearest the middle of `box`."""
    lower, upper = box
    return _keys(squared_distance(X, lower + (upper - lower) / 2)).min()
