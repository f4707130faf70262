"""Kernels for any formula: nearest centers, farthest rows, and masks of witnesses.

Centers and witnesses come in small groups, which are written out. A loop of run-time length
goes over the groups, so neither compile time nor the number of compilations grows with K.
"""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from kcjax.kernels.forms import fast_max, fold, to_bits
from kcref.model.metrics import Metric, weighted

SHARD_ROWS = 256
GROUP = 4


def _to_site(metric: Metric, rows: Array, site: Array) -> Array:
    assert metric.formula is not None
    return metric.formula(lambda term, **how: fold(term, rows, site, **how), jnp)


def _from_witness(metric: Metric, sites: Array, witness: Array, scale: Array | None) -> Array:
    return weighted(_to_site(metric, sites, witness), scale, jnp)


def nearest(
    metric: Metric, rows: Array, scales: Array | None, groups: Array, n_groups: Array
) -> Array:
    """Each row's cost to its nearest center. rows (S, A), groups (G, g, A) -> (S,)."""

    def group_minimum(number: Array | int) -> Array:
        group = lax.optimization_barrier(groups[number])
        return reduce(jnp.minimum, [_to_site(metric, rows, group[i]) for i in range(len(group))])

    if len(groups) == 1:
        return weighted(group_minimum(0), scales, jnp)
    distances = lax.fori_loop(
        0,
        n_groups,
        lambda number, least: jnp.minimum(least, group_minimum(number)),
        jnp.full(len(rows), jnp.inf),
    )
    return weighted(distances, scales, jnp)


def product(first: Array, second: Array) -> Array:
    """The screen's margin is for true float32. Left to itself, a GPU or TPU uses fewer bits."""
    return jnp.matmul(first, second.T, precision=lax.Precision.HIGHEST)


def _set_aside(costs: Array, positions: Array, served: Array) -> Array:
    is_served = reduce(jnp.logical_or, [positions == served[i] for i in range(len(served))])
    return jnp.where(is_served, -1.0, costs)


def _peak(shard_maxima: Array, costs_of: Callable[[Array], Array]) -> Array:
    """(cost, position). An argmax does not vectorise, so it sees the maxima and one shard only."""
    shard = shard_maxima.argmax()
    costs = costs_of(shard)
    return jnp.stack([costs.max(), (shard * len(costs) + costs.argmax()).astype(jnp.float64)])


def farthest(
    metric: Metric, rows: Array, scales: Array | None, centers: Array, served: Array, count: Array
) -> Array:
    """(cost, position) of the row farthest from `centers` (g, A), in one read and no write.

    Rows at the positions `served` (g,), and the padding from `count` on, are set aside.
    """
    size = min(SHARD_ROWS, len(rows))
    shards = jax.tree.map(lambda own: own.reshape(-1, size, *own.shape[1:]), (rows, scales))

    def costs_of(shard: tuple[Array, Array | None], number: Array) -> Array:
        positions = number * size + jnp.arange(size)
        costs = nearest(metric, *shard, centers[None], number)
        return jnp.where(positions < count, _set_aside(costs, positions, served), -1.0)

    maxima = jax.vmap(lambda *own: fast_max(costs_of(*own)))(shards, jnp.arange(len(rows) // size))
    return _peak(maxima, lambda n: costs_of(jax.tree.map(lambda own: own[n], shards), n))


def advance(
    metric: Metric,
    rows: Array,
    scales: Array | None,
    groups: Array,
    n_groups: Array,
    served: Array,
    running: Array,
) -> tuple[Array, Array]:
    """`farthest` for many centers: lowers the `running` costs (S,), and finds their peak."""
    running = jnp.minimum(running, nearest(metric, rows, scales, groups, n_groups))
    running = _set_aside(running, jnp.arange(len(rows)), served)
    shards = running.reshape(-1, min(SHARD_ROWS, len(rows)))
    return running, _peak(jax.vmap(fast_max)(shards), lambda number: shards[number])


def reach_and_mask(
    metric: Metric, sites: Array, witnesses: Array, scales: Array | None, radii: Array, count: Array
) -> Array:
    """For `count` of 32 witnesses, each with its radius (-1 pads): (S,) int64.

    The low half is the site's mask. The high half is the top of its largest cost within the
    radius. One output keeps XLA from computing every distance twice.
    """
    low_half = 2**32 - 1

    def add_group(number: Array, packed: Array) -> Array:
        reach, mask = packed, packed & low_half
        group = lax.optimization_barrier(lax.dynamic_slice_in_dim(witnesses, number * GROUP, GROUP))
        for member in range(GROUP):
            w = number * GROUP + member
            cost = _from_witness(
                metric, sites, group[member], None if scales is None else scales[w]
            )
            within = cost <= radii[w]
            reach = jnp.where(within, jnp.maximum(reach, to_bits(cost)), reach)
            mask |= jnp.where(within, 1 << w, 0)
        return (reach & ~low_half) | mask

    n_groups = (count + GROUP - 1) // GROUP
    return lax.fori_loop(jnp.int64(0), n_groups, add_group, jnp.zeros(len(sites), jnp.int64))


def mask_only(
    metric: Metric, sites: Array, columns: Array, scales: Array | None, radii: Array
) -> Array:
    """Each site's mask (S,) int64, vectorised across the witnesses `columns` (A, at most 64)."""
    assert metric.formula is not None
    distances = metric.formula(lambda term, **how: fold(term, sites[:, None], columns, **how), jnp)
    bits = jnp.where(weighted(distances, scales, jnp) <= radii, 1 << jnp.arange(len(radii)), 0)
    return bits.sum(axis=1)


def unscreened(parts: tuple[Array, ...], known: Array, reaches: Array | None) -> Array:
    """Which masks are inside none of `known` (M, parts), or equal one at no greater reach.

    `parts` are the words of `mask_only`, with uint64 `known` and no `reaches`, or the halves of
    `reach_and_mask`, with uint32 `known` and its `reaches` (M,).
    """
    masks = [part.astype(known.dtype) for part in parts]
    reach = reduce(jnp.maximum, [(part >> 32).astype(jnp.int32) for part in parts])
    keep = jnp.ones(len(masks[0]), bool)
    for m in range(len(known)):
        extra = reduce(jnp.bitwise_or, [own & ~known[m, h] for h, own in enumerate(masks)])
        rivals = reduce(jnp.bitwise_or, [own ^ known[m, h] for h, own in enumerate(masks)]) == 0
        if reaches is not None:
            rivals &= reach <= (to_bits(reaches[m]) >> 32).astype(jnp.int32)
        keep &= (extra != 0) | rivals
    return keep
