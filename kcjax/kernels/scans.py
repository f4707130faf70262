"""The row pass and the site pass, as a screen in float32 over the caller's own array.

A compiled loop goes over tiles of rows, which stay in cache. Each row becomes a *code*: moved by
an origin, scaled, and rounded to float32. Only one number for each shard of rows comes back.
docs/algorithms.md derives the margins, which the caller has put in the `Probes`.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from kcjax.kernels.forms import UNROLLED_ATTRIBUTES

FARTHEST_CODE = 2.0**40
"""Codes are clipped, so that no product is inf or NaN."""


class Tiling(NamedTuple):
    """What a kernel is compiled for."""

    norm: str
    """Of a gap: "squares", "products" (the same, from a matrix product), "sum" or "max"."""
    columns: int
    tile_rows: int
    shard_rows: int
    most_tiles: int


class Stretch(NamedTuple):
    """The rows from `first` up to `stop`. Row r starts at `offset + r * columns`."""

    offset: Any
    first: Any
    stop: Any


class Probes(NamedTuple):
    """Centers or witnesses, in groups (G, g). Only the first `n_groups` count."""

    origin: Any
    scale: Any
    codes: Any
    """For products, times -2."""
    sizes: Any
    """For products: each one's squared length, with its margin."""
    size_share: Any
    """For products: the factor that puts the margin on a row's squared length."""
    limits: Any
    marks: Any
    n_groups: Any


def row_pass(tiling: Tiling, values: Array, rows: Stretch, centers: Probes) -> Array:
    """For each shard, the largest gap from a row to its nearest center."""

    def nearer(least: Array, gaps: list[Array], group: Any) -> Array:
        return reduce(jnp.minimum, gaps, least)

    def of_tile(codes: Array) -> Array:
        least = _over_groups(
            tiling, codes, centers, nearer, jnp.full(len(codes), jnp.inf, jnp.float32)
        )
        # Non-negative floats order as their bits do, and XLA vectorises only integer reductions.
        return lax.bitcast_convert_type(jnp.maximum(least, 0), jnp.int32)

    return lax.bitcast_convert_type(
        _over_tiles(tiling, values, rows, centers, of_tile), jnp.float32
    )


def load_pass(tiling: Tiling, values: Array, rows: Stretch, witnesses: Probes) -> Array:
    """For each shard, the largest sum of marks of the witnesses within their limit of one site."""

    def loaded(loads: Array, gaps: list[Array], group: Any) -> Array:
        near = zip(gaps, witnesses.limits[group], witnesses.marks[group], strict=True)
        return sum((jnp.where(gap <= limit, mark, 0) for gap, limit, mark in near), loads)

    def of_tile(codes: Array) -> Array:
        return _over_groups(tiling, codes, witnesses, loaded, jnp.zeros(len(codes), jnp.int32))

    return _over_tiles(tiling, values, rows, witnesses, of_tile)


def union_pass(tiling: Tiling, values: Array, rows: Stretch, witnesses: Probes) -> Array:
    """For each shard, whether a site gets all 32 bits of the first marks, or not all of the second.

    A witness gives its first mark to the sites within its limit, and its second to the others.
    """

    def joined(unions: Any, gaps: list[Array], group: Any) -> Any:
        near, far = unions
        for gap, limit, marks in zip(
            gaps, witnesses.limits[group], witnesses.marks[group], strict=True
        ):
            near, far = (
                near | jnp.where(gap <= limit, marks[0], 0),
                far | jnp.where(gap <= limit, 0, marks[1]),
            )
        return near, far

    def of_tile(codes: Array) -> Array:
        near, far = _over_groups(
            tiling, codes, witnesses, joined, (jnp.zeros(len(codes), jnp.int32),) * 2
        )
        return ((near == -1) | (far != -1)).astype(jnp.int32)

    return _over_tiles(tiling, values, rows, witnesses, of_tile)


def _over_tiles(
    tiling: Tiling, values: Array, rows: Stretch, probes: Probes, of_tile: Callable[[Array], Array]
) -> Array:
    """The largest value of each shard. The last tile ends at the last row, and may overlap."""
    flat, height, width = values.reshape(-1), tiling.tile_rows, tiling.columns

    def step(number: Array, peaks: Array) -> Array:
        start = rows.offset + jnp.minimum(rows.first + number * height, rows.stop - height) * width
        tile = lax.dynamic_slice(flat, (start,), (height * width,)).reshape(height, width)
        codes = ((tile.astype(probes.origin.dtype) - probes.origin) * probes.scale).astype(
            jnp.float32
        )
        found = of_tile(codes).reshape(-1, tiling.shard_rows)
        return lax.dynamic_update_index_in_dim(peaks, jax.vmap(jnp.max)(found), number, 0)

    peaks = jnp.zeros((tiling.most_tiles, height // tiling.shard_rows), jnp.int32)
    return lax.fori_loop(0, -((rows.first - rows.stop) // height), step, peaks)


def _over_groups(tiling: Tiling, codes: Array, probes: Probes, fold: Any, state: Any) -> Any:
    """Columns and a group's points are written out, so that one fused loop reads each row once."""
    is_looped = len(probes.codes) > 1
    if tiling.norm == "products":
        codes = lax.optimization_barrier(codes.clip(-FARTHEST_CODE, FARTHEST_CODE))
        sizes = (codes * codes).sum(axis=1) * probes.size_share

        def gaps_to(group: Any) -> list[Array]:
            # The margin is for true float32. Left to itself, a GPU uses fewer bits.
            products = jnp.matmul(probes.codes[group], codes.T, precision=lax.Precision.HIGHEST)
            return [
                sizes + (size + line)
                for size, line in zip(probes.sizes[group], products, strict=True)
            ]

    elif tiling.columns > UNROLLED_ATTRIBUTES:

        def gaps_to(group: Any) -> list[Array]:
            return [_wide_gaps(tiling.norm, codes - point) for point in probes.codes[group]]

    else:
        columns = lax.optimization_barrier(codes.T) if is_looped else codes.T

        def gaps_to(group: Any) -> list[Array]:
            points = lax.optimization_barrier(probes.codes[group])
            return [_narrow_gaps(tiling.norm, columns, point) for point in points]

    if not is_looped:
        return fold(state, gaps_to(0), 0)
    return lax.fori_loop(
        0, probes.n_groups, lambda group, so_far: fold(so_far, gaps_to(group), group), state
    )


def _narrow_gaps(norm: str, columns: Array, point: Array) -> Array:
    ways = [column - place for column, place in zip(columns, point, strict=True)]
    terms = [way * way if norm == "squares" else abs(way) for way in ways]
    return reduce(jnp.maximum if norm == "max" else jnp.add, terms)


def _wide_gaps(norm: str, ways: Array) -> Array:
    terms = ways * ways if norm == "squares" else abs(ways)
    return terms.max(axis=1) if norm == "max" else terms.sum(axis=1)
