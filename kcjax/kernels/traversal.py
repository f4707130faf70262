"""Algorithm 2 as one compiled loop, with the ranks' collectives inside it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from kcjax.kernels.boxes import squared_distance
from kcjax.kernels.forms import fast_max

Best = Callable[[Array, Array], tuple[Array, Array]]
"""From this rank's scores (n,) and payloads (n, P) to those of the rank with the best score."""


def alone(scores: Array, payloads: Array) -> tuple[Array, Array]:
    return scores, payloads


def farthest_first(
    best: Best, shards: Array, first_row: Array, count: Array, picks: Array, k: Array
) -> tuple[Array, Array]:
    """Fills picks[1 : k + 1], from the start in picks[0]. A pick is a row's number and values.

    Also returns each one's squared distance from those before. `shards` (I, S, A) hold `count`
    rows from `first_row` on, and then padding.
    """
    places = jnp.arange(shards.shape[0] * shards.shape[1]).reshape(shards.shape[:2])

    def pick(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        least, picks, gaps = state
        least = jnp.minimum(least, squared_distance(shards, picks[number, 1:]))
        # An argmax does not vectorise, so it sees the maxima and one shard only.
        shard = jax.vmap(fast_max)(least).argmax()
        lane = least[shard].argmax()
        row = jnp.append((first_row + places[shard, lane]).astype(float), shards[shard, lane])
        gap, row = best(least[shard, lane][None], row[None])
        return least, picks.at[number + 1].set(row[0]), gaps.at[number + 1].set(gap[0])

    start = jnp.where(places < count, jnp.inf, -1.0), picks, jnp.full(len(picks), jnp.inf)
    return lax.fori_loop(0, k, pick, start)[1:]
