"""The row pass and the site pass, as a screen in float32 over the caller's own array.

A compiled loop goes over tiles of rows, which stay in cache. Each row becomes a *code*: moved by
an origin, scaled, and rounded to float32. Each kernel gives every row a whole number, and
only the largest in each shard of rows comes back. The margins are in the `Probes`.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from kcjax.kernels.forms import UNROLLED_ATTRIBUTES
from kcjax.kernels.probes import FARTHEST_CODE, Probes


class Tiling(NamedTuple):
    """What a kernel is compiled for."""

    norm: str
    columns: int
    tile_rows: int
    shard_rows: int
    most_rows: int


class Stretch(NamedTuple):
    """So many rows, from the value at `offset` on: whole shards, and a tile at least."""

    offset: Any
    count: Any


class _Fold(NamedTuple):
    """What a row gets from one probe, and how those combine."""

    term: Callable[[Array, Array, Array], Array]
    """Of its gap, the probe's limit and the probe's mark."""
    combine: Callable[[Array, Array], Array]
    neutral: int


_LEAST = _Fold(
    # Non-negative floats order as their bits do, and XLA vectorises only integer reductions.
    lambda gap, limit, mark: lax.bitcast_convert_type(gap, jnp.int32),
    lax.min,
    2**31 - 1,
)
_LOAD = _Fold(lambda gap, limit, mark: jnp.where(gap <= limit, mark, 0), lax.add, 0)
_NEAR = _LOAD._replace(combine=lax.bitwise_or)
_FAR = _Fold(lambda gap, limit, mark: jnp.where(gap <= limit, 0, mark), lax.bitwise_or, 0)


def row_pass(tiling: Tiling, values: Array, rows: Stretch, centers: Probes) -> Array:
    """The bits of the largest gap from a row to its nearest center. Within the limit it is inf."""
    core, unseen = (
        lax.bitcast_convert_type(gap, jnp.int32)
        for gap in (centers.limits[0, 0], jnp.float32(jnp.inf))
    )

    def outside_core(least: Array) -> Array:
        return jnp.where(jnp.maximum(least, 0) < core, unseen, jnp.maximum(least, 0))

    return _scan(tiling, values, rows, centers, _LEAST, outside_core)


def load_pass(tiling: Tiling, values: Array, rows: Stretch, witnesses: Probes) -> Array:
    """The largest sum of the marks of the witnesses within their limit of one site."""
    return _scan(tiling, values, rows, witnesses, _LOAD, lambda loads: loads)


def reach_pass(tiling: Tiling, values: Array, rows: Stretch, witnesses: Probes) -> Array:
    """Whether the witnesses within their limit of some site have all 32 bits among their marks."""
    return _scan(tiling, values, rows, witnesses, _NEAR, lambda union: union == -1)


def miss_pass(tiling: Tiling, values: Array, rows: Stretch, witnesses: Probes) -> Array:
    """Whether the witnesses beyond their limit of some site lack a bit among their marks."""
    return _scan(tiling, values, rows, witnesses, _FAR, lambda union: union != -1)


def _scan(
    tiling: Tiling,
    values: Array,
    rows: Stretch,
    probes: Probes,
    fold: _Fold,
    finish: Callable[[Array], Array],
) -> Array:
    flat, height, width = values.reshape(-1), tiling.tile_rows, tiling.columns

    def step(number: Array, peaks: Array) -> Array:
        # The last tile ends at the last row, and may overlap.
        first = jnp.minimum(number * height, rows.count - height)
        tile = lax.dynamic_slice(flat, (rows.offset + first * width,), (height * width,))
        tile = tile.reshape(height, width).astype(probes.origin.dtype)
        codes = ((tile - probes.origin) * probes.scale).astype(jnp.float32)
        found = finish(_over_probes(tiling, codes, probes, fold))
        largest = found.astype(jnp.int32).reshape(-1, tiling.shard_rows).max(axis=1)
        return lax.dynamic_update_slice(peaks, largest, (first // tiling.shard_rows,))

    peaks = jnp.zeros(tiling.most_rows // tiling.shard_rows, jnp.int32)
    return lax.fori_loop(0, -(-rows.count // height), step, peaks)


def _over_probes(tiling: Tiling, codes: Array, probes: Probes, fold: _Fold) -> Array:
    is_looped = len(probes.codes) > 1
    if tiling.norm == "products":
        codes = lax.optimization_barrier(codes.clip(-FARTHEST_CODE, FARTHEST_CODE))
        sizes = lax.optimization_barrier((codes * codes).sum(axis=1) * probes.size_share)

        def of_group(group: Any) -> Array:
            # The margin is for true float32. Left to itself, a GPU uses fewer bits.
            products = jnp.matmul(codes, probes.codes[group].T, precision=lax.Precision.HIGHEST)
            gaps = sizes[:, None] + (probes.sizes[group] + products)
            terms = fold.term(gaps, probes.limits[group], probes.marks[group])
            return lax.reduce(terms, jnp.int32(fold.neutral), fold.combine, [1])

    else:
        # Columns and a group's probes are written out, so that one fused loop reads each row once.
        is_wide = tiling.columns > UNROLLED_ATTRIBUTES
        table = codes if is_wide else codes.T
        table = lax.optimization_barrier(table) if is_looped else table
        gaps_to = _wide_gaps if is_wide else _narrow_gaps

        def of_group(group: Any) -> Array:
            own = lax.optimization_barrier(
                (probes.codes[group], probes.limits[group], probes.marks[group])
            )
            terms = (
                fold.term(gaps_to(tiling.norm, table, point), limit, mark)
                for point, limit, mark in zip(*own, strict=True)
            )
            return reduce(fold.combine, terms)

    if not is_looped:
        return of_group(0)
    return lax.fori_loop(
        0,
        probes.n_groups,
        lambda group, so_far: fold.combine(so_far, of_group(group)),
        jnp.full(len(codes), fold.neutral, jnp.int32),
    )


def _narrow_gaps(norm: str, columns: Array, point: Array) -> Array:
    ways = [column - place for column, place in zip(columns, point, strict=True)]
    terms = [way * way if norm == "squares" else abs(way) for way in ways]
    return reduce(jnp.maximum if norm == "max" else jnp.add, terms)


def _wide_gaps(norm: str, codes: Array, point: Array) -> Array:
    ways = codes - point
    terms = ways * ways if norm == "squares" else abs(ways)
    return terms.max(axis=1) if norm == "max" else terms.sum(axis=1)
