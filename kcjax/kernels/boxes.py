"""The paper's bounding, assignment, tightening and reduction. Twins of `kcref.paper`.

Each is written for one node, or one shard of candidates, and vmapped. The `samples` (A, W) are the
working set, by column, padded with repeats. A set of them is W / 32 words of bits. `sites`
(I, A, 32) are shards of the rows held, each by column.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from kcjax.kernels.forms import by_columns, fast_max, fold, masked_extent, to_bits

WORD = 32


class Dealt(NamedTuple):
    """Candidates: shards of the sites, each with a mask of its rows; and whose box each is for."""

    entries: Any
    owners: Any


def squared_distance(X: Array, point: Array) -> Array:
    return fold(lambda x, p: (x - p) ** 2, X, point)


def box_distances(samples: Array, region: Array) -> Array:
    """beta_s^k, Equation 11. (K, W)."""
    return by_columns(lambda x, lo, hi: x - jnp.minimum(jnp.maximum(x, lo), hi), samples, *region)


def corner_distances(samples: Array, region: Array) -> Array:
    """To each box's farthest corner, Equation 13. (K, W)."""
    return by_columns(lambda x, lo, hi: jnp.maximum(x - lo, hi - x), samples, *region)


def lower_bounds(regions: Array, samples: Array) -> Array:
    """beta(M), Equation 8."""
    return jax.vmap(lambda region: _worst(box_distances(samples, region)))(regions)


def needed_samples(regions: Array, betas: Array, samples: Array) -> Array:
    """Section 4.2.1: those that are not redundant for each node's lower bound."""
    corners = jax.vmap(lambda region: corner_distances(samples, region).min(axis=0))(regions)
    return corners >= betas[:, None]


def cluster_assignment(
    regions: Array, samples: Array, seeds: Array, apart: Array, alphas: Array
) -> tuple[Array, Array]:
    """Algorithm 3: each node's bound, and the samples (K, words) assigned to each cluster.

    `apart` (W / 32, words, 32) has, for each sample, those that Lemma 2 keeps out of its cluster.
    """
    center_alpha, sample_alpha = alphas
    # Without seeds these are NaN, and compare false.
    to_seeds = by_columns(jnp.subtract, samples, seeds)
    is_seed = (samples == seeds[:, :, None]).all(axis=1)

    def members_of(distances: Array) -> Array:
        is_allowed = distances < jnp.inf
        return _packed(is_seed | (is_allowed & (is_allowed.sum(axis=0, dtype=jnp.int32) == 1)))

    def assign(region: Array) -> tuple[Array, Array]:
        distances = box_distances(samples, region)
        is_excluded = (distances > center_alpha) | (to_seeds > 4 * sample_alpha)
        distances = jnp.where(is_excluded, jnp.inf, distances)
        words = zip(members_of(distances).T, apart.swapaxes(0, 1), strict=True)
        clashes = reduce(jnp.bitwise_or, (members[:, None] & far.ravel() for members, far in words))
        distances = jnp.where(clashes != 0, jnp.inf, distances)
        return _worst(distances), members_of(distances)

    return jax.vmap(assign)(regions)


def assigned_extents(members: Array, samples: Array) -> Array:
    """The bounding boxes (B, K, 2, A) of sets of samples (B, K, words)."""
    masks = _unpacked(members).reshape(*members.shape[:2], -1)
    return jax.vmap(jax.vmap(lambda mask: masked_extent(samples, mask)))(masks)


def mark_beyond(table: Array, sites: Array, samples: Array, word: Array, limit: Array) -> Array:
    """Writes one word of `table` (I, words, 32): the samples beyond `limit` from each site."""
    few = lax.dynamic_slice_in_dim(samples, word * WORD, WORD, axis=1).T

    def of_shard(shard: Array) -> Array:
        return _packed((by_columns(jnp.subtract, shard, few) > limit).T).T

    return lax.dynamic_update_slice_in_dim(table, jax.vmap(of_shard)(sites), word, axis=1)


def tighten(
    dealt: Dealt, boxes: Array, members: Array, sites: Array, beyond: Array
) -> tuple[Array, Array]:
    """Algorithm 4: masks of the candidates in their box and its members' balls, and their extent.

    `beyond` (I, words, 32) has the samples whose ball each site is outside.
    """

    def of_shard(entry: Array, owner: Array) -> tuple[Array, Array]:
        X, (lower, upper) = _rows(sites, entry[0]), _rows(boxes, owner)
        words = zip(_rows(beyond, entry[0]), _rows(members, owner), strict=True)
        clashes = reduce(jnp.bitwise_or, (far & balls for far, balls in words))
        outside = by_columns(lambda x, lo, hi: (x < lo) | (x > hi), X, lower[None], upper[None])[0]
        mask = _packed((clashes == 0) & (outside == 0))[0] & entry[1]
        return mask, masked_extent(X, _unpacked(mask))

    return jax.vmap(of_shard)(*dealt)


def nearest_to_midpoint(dealt: Dealt, boxes: Array, sites: Array) -> Array:
    """Section 3.2: the position of the candidate nearest its box's middle, under its distance."""

    def of_shard(entry: Array, owner: Array) -> Array:
        lower, upper = _rows(boxes, owner)
        middle = lower + (upper - lower) / 2
        distances = by_columns(jnp.subtract, _rows(sites, entry[0]), middle[None])[0]
        keys = to_bits(distances) >> 32 << 32 | entry[0] * WORD + jnp.arange(WORD)
        return jnp.where(_unpacked(entry[1]), keys, 2**63 - 1).min()

    return jax.vmap(of_shard)(*dealt)


def nearest_centers(sites: Array, centers: Array) -> Array:
    """Equation 12 for each row: its squared distance from the nearest center."""
    return jax.vmap(lambda shard: by_columns(jnp.subtract, shard, centers).min(axis=0))(sites)


def _rows(table: Array, positions: Array) -> Array:
    return table.at[positions].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _worst(distances: Array) -> Array:
    return fast_max(distances.min(axis=0))


def _packed(mask: Array) -> Array:
    bits = mask.reshape(*mask.shape[:-1], -1, WORD) << jnp.arange(WORD, dtype=jnp.uint32)
    return bits.sum(axis=-1, dtype=jnp.uint32)


def _unpacked(words: Array) -> Array:
    return words[..., None] >> jnp.arange(WORD, dtype=jnp.uint32) & 1 == 1
