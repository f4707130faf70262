"""The ways of writing a distance and a maximum that XLA compiles well on a CPU."""

from collections.abc import Callable
from functools import reduce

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


def to_bits(values: Array) -> Array:
    """Non-negative floats order as their bits do, and XLA vectorises only integer reductions."""
    return lax.bitcast_convert_type(values, jnp.int64)


def from_bits(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, jnp.float64)


def fast_max(values: Array) -> Array:
    """The maximum along the last axis, of values that are non-negative or exactly -1."""
    return from_bits(to_bits(values).max(axis=-1))


def column_keys(rows: Array) -> Array:
    """`rows` (S, A) as columns (A, S) of integers in the same order, for `masked_extent`."""
    return lax.optimization_barrier(_signed_order(to_bits(rows.T)))


def masked_extent(keys: Array, mask: Array) -> Array:
    """The bounding box (2, A) of the samples in `mask`; inverted if there are none."""
    # Without the barrier, XLA computes the mask again for every attribute.
    mask = lax.optimization_barrier(mask)
    infinity = to_bits(jnp.float64(jnp.inf))
    least = jnp.where(mask, keys, infinity).min(axis=-1)
    greatest = jnp.where(mask, keys, ~infinity).max(axis=-1)
    return from_bits(_signed_order(jnp.stack([least, greatest])))


def _signed_order(bits: Array) -> Array:
    """Makes the bits of negative floats order as the floats do. Its own inverse."""
    return bits ^ ((bits >> 63) & (2**63 - 1))
