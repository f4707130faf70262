"""The ways of writing a distance and a maximum that XLA compiles well on a CPU."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

UNROLLED_ATTRIBUTES = 16
"""Up to here the attributes are written out, and XLA vectorises across rows. Beyond, it
vectorises along a row, and compile time stops growing."""


def fold(term: Callable[..., Array], rows: Array, *points: Array, largest: bool = False) -> Array:
    """Sum (or maximise) `term` over the attributes of `rows` (..., A) and `points` (A,)."""
    attributes = rows.shape[-1]
    if attributes > UNROLLED_ATTRIBUTES:
        terms = term(rows.astype(jnp.float64), *points)
        return terms.max(axis=-1) if largest else terms.sum(axis=-1)
    columns = (
        term(rows[..., a].astype(jnp.float64), *(point[a] for point in points))
        for a in range(attributes)
    )
    return reduce(jnp.maximum if largest else jnp.add, columns)


def by_columns(way: Callable[..., Array], samples: Array, *points: Array) -> Array:
    """The sum (P, S) of the squares of `way`, over `samples` (A, S) and `points` (P, A)."""

    def term(a: Any) -> Array:
        return jnp.square(way(samples[a], *(point[:, a, None] for point in points)))

    if len(samples) > 2 * UNROLLED_ATTRIBUTES:
        return lax.fori_loop(1, len(samples), lambda a, so_far: so_far + term(a), term(0), unroll=8)
    return reduce(jnp.add, map(term, range(len(samples))))


def to_bits(values: Array) -> Array:
    """Non-negative floats order as their bits do, and XLA vectorises only integer reductions."""
    return lax.bitcast_convert_type(values, jnp.int64)


def from_bits(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, jnp.float64)


def fast_max(values: Array) -> Array:
    """The maximum along the last axis, of values that are non-negative or exactly -1."""
    return from_bits(to_bits(values).max(axis=-1))


def masked_extent(columns: Array, mask: Array) -> Array:
    """The bounding box (2, A) of the `columns` (A, S) under `mask`; inverted if that is empty."""
    keys, infinity = _signed_order(to_bits(columns)), to_bits(jnp.float64(jnp.inf))
    least = jnp.where(mask, keys, infinity).min(axis=-1)
    greatest = jnp.where(mask, keys, ~infinity).max(axis=-1)
    return from_bits(_signed_order(jnp.stack([least, greatest])))


def _signed_order(bits: Array) -> Array:
    """Makes the bits of negative floats order as the floats do. Its own inverse."""
    return bits ^ ((bits >> 63) & (2**63 - 1))
