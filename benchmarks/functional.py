"""`kcjax.functional.farthest_first` under jit and vmap, warm, beside the textbook scan."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.harness import Setting, table, timed
from kcjax.functional import farthest_first

SHAPES = [(32, 1024, 512), (32, 16_384, 1024), (1, 131_072, 4096)]


def functional(setting: Setting) -> str:
    lines = [_speeds(*shape) for shape in SHAPES[: setting.pick(1, None)]]
    return table(
        ["batch, rows, k", "textbook, s", "ours, s", "textbook / ours", "same picks"], lines
    )


def _speeds(batch: int, rows: int, k: int) -> list[Any]:
    X, seconds, orders = (
        jnp.asarray(np.random.default_rng(0).random((batch, rows, 3), "f4")),
        [],
        [],
    )
    for traverse in (_textbook, lambda points, k: farthest_first(points, k)[0]):
        compiled = jax.jit(jax.vmap(partial(traverse, k=k))).lower(X).compile()
        order, taken = timed(lambda run: np.asarray(run(X)), compiled)
        seconds.append(taken)
        orders.append(order)
    return [f"{batch}, {rows:,}, {k:,}", *seconds, seconds[0] / seconds[1], np.array_equal(*orders)]


def _textbook(points: jax.Array, k: int) -> jax.Array:
    def pick(state: Any, _: None) -> Any:
        least, row = state
        least = jnp.minimum(least, jnp.sum((points - points[row]) ** 2, axis=1))
        return (least, least.argmax()), row

    return jax.lax.scan(pick, (jnp.full(len(points), jnp.inf), 0), length=k)[1]
