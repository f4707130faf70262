"""The dense row pass and site pass, for any formula, under vmap over shards (I, S, A).

Centers and witnesses come in small groups, which are written out. A loop of run-time length
goes over the groups, so neither compile time nor the number of compilations grows with K.
"""

import operator
from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from kcjax.kernels.forms import fast_max, fold
from kcref.distances.metrics import Formula, weighted
from kcref.distances.source import Metric

GROUP = 4


def _to_point(metric: Metric, shard: Array, point: Array) -> Array:
    assert isinstance(metric, Formula)
    return metric.formula(lambda term, **how: fold(term, shard, point, **how), jnp)


def nearest(metric: Metric, shards: Array, centers: Array, n_groups: Array) -> Array:
    """The row pass: each row's distance to its nearest of `centers` (G, g, A). -> (I, S)."""

    def lowered(number: Array | int, least: Array) -> Array:
        group = lax.optimization_barrier(centers[number])

        def of_shard(shard: Array, least: Array) -> Array:
            return reduce(
                jnp.minimum, [_to_point(metric, shard, center) for center in group], least
            )

        return jax.vmap(of_shard)(shards, least)

    start = jnp.full(shards.shape[:2], jnp.inf)
    return lowered(0, start) if len(centers) == 1 else lax.fori_loop(0, n_groups, lowered, start)


def advance(
    metric: Metric, shards: Array, scales: Array | None, running: Array, served: Array, *new: Array
) -> tuple[Array, Array]:
    """A step of Algorithm 2: the `running` costs (I, S) under `new` centers too, and their peak.

    The position `served` is set aside, at a cost of -1. The peak is (cost, position).
    """
    running = jnp.minimum(running, weighted(nearest(metric, shards, *new), scales, jnp))
    running = jnp.where(jnp.arange(running.size).reshape(running.shape) == served, -1.0, running)
    # An argmax does not vectorise, so it sees the maxima and one shard only.
    shard = jax.vmap(fast_max)(running).argmax()
    position = shard * running.shape[1] + running[shard].argmax()
    return running, jnp.stack([running[shard].max(), position.astype(jnp.float64)])


def _collecting(combine: Callable[[Array, Array], Array]) -> Callable[..., Array]:
    def collect(
        metric: Metric, shards: Array, points: Array, limits: Array, marks: Array, n_groups: Array
    ) -> Array:
        """The site pass: the `marks` of the `points` (G, g, A) within their limit of each site."""

        def added(number: Array, total: Array) -> Array:
            group = lax.optimization_barrier((points[number], limits[number], marks[number]))

            def of_shard(shard: Array, total: Array) -> Array:
                for point, limit, mark in zip(*group, strict=True):
                    is_near = _to_point(metric, shard, point) <= limit
                    total = combine(total, jnp.where(is_near, mark, 0))
                return total

            return jax.vmap(of_shard)(shards, total)

        return lax.fori_loop(0, n_groups, added, jnp.zeros(shards.shape[:2], marks.dtype))

    return collect


loads, unions = _collecting(operator.add), _collecting(operator.or_)


def table(kind: str, first: Array, second: Array) -> Array:
    """A screen's kernel. Its margin is for true float32; left to itself, a GPU uses fewer bits."""
    if kind == "products":
        return jnp.matmul(first, second.T, precision=lax.Precision.HIGHEST)
    gaps = abs(first[:, None] - second)
    return gaps.sum(axis=2) if kind == "manhattan" else gaps.max(axis=2)
