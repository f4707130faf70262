"""Whole tables for the screens of wide rows, where JAX has an accelerator."""

import jax.numpy as jnp
from jax import Array, lax


def table(kind: str, first: Array, second: Array) -> Array:
    """A screen's kernel. Its margin is for true float32; left to itself, a GPU uses fewer bits."""
    if kind == "products":
        return jnp.matmul(first, second.T, precision=lax.Precision.HIGHEST)
    gaps = abs(first[:, None] - second)
    return gaps.sum(axis=2) if kind == "manhattan" else gaps.max(axis=2)
