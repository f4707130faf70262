"""Sets of witnesses as rows of 64-bit words: witness w is bit w % 64 of word w // 64."""

from collections.abc import Callable

import numpy as np

from kcjax.data.searching import among
from kcref.model.arrays import Array

TINY_WORDS = 4096
"""Up to here, NumPy is done long before Numba would have loaded."""

HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


def pack(members: Array) -> Array:
    """(sets, elements) booleans -> (sets, words) uint64."""
    packed = np.zeros((len(members), 8 * max(1, -(-members.shape[1] // 64))), np.uint8)
    packed[:, : -(-members.shape[1] // 8)] = np.packbits(members, axis=1, bitorder="little")
    return packed.view("<u8")


def pack_word(members: Array) -> Array:
    """(at most 64 elements, sets) booleans -> (sets,) uint64. `pack`, without transposing."""
    octets = np.zeros((8, members.shape[1]), np.uint8)
    for element, row in enumerate(members.view(np.uint8)):
        octets[element // 8] += row * np.uint8(1 << element % 8)
    return np.ascontiguousarray(octets.T).view("<u8")[:, 0]


def unpack(masks: Array, elements: int) -> Array:
    """(sets, words) uint64 -> (sets, elements) booleans."""
    octets = np.ascontiguousarray(masks, "<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=elements, bitorder="little").view(bool)


def maximal_positions(masks: Array) -> Array:
    """Positions of the masks that no other contains, largest first; the first of equal ones."""
    sizes = np.bitwise_count(masks).sum(axis=1, dtype=np.int64)
    left = np.argsort(-sizes, kind="stable")
    kept = []
    while len(left):
        kept.append(left[0])
        left = left[(masks[left] & ~masks[left[0]]).any(axis=1)]
    return np.array(kept, np.int64)


def strongest(
    masks: Array, reaches: Array, maximal: Callable[[Array], Array], extras: int
) -> Array:
    """Positions: for each maximal mask its site of least reach, then up to `extras` runners-up."""
    order = np.argsort(reaches, kind="stable")
    winners = maximal(masks[order])
    # Two masks that share a code merely share their runners-up.
    factors = np.full(masks.shape[1], HASH_FACTOR).cumprod()
    codes = ((masks ^ masks >> np.uint64(32)) * factors).sum(axis=1)[order]
    is_rival = among(codes, codes[winners])
    is_rival[winners] = False
    rivals = np.flatnonzero(is_rival)
    rivals = rivals[np.argsort(codes[rivals], kind="stable")]
    places = np.arange(len(rivals)) - np.searchsorted(codes[rivals], codes[rivals])
    return order[np.concatenate([winners, rivals[np.argsort(places, kind="stable")[:extras]]])]


def strictly_inside(masks: Array, known: Array) -> Array:
    """(masks, known) booleans."""
    common = masks[:, None] & known
    return (common == masks[:, None]).all(axis=2) & (common != known).any(axis=2)


def best_screens(masks: Array, maximal: Callable[[Array], Array], count: int) -> Array:
    """At most `count` of `masks`, chosen greedily to contain as many of the others as they can."""
    candidates = masks[maximal(masks)[:256]]
    inside: Array = np.all(masks[:: 1 + len(masks) // 1024, None] & ~candidates == 0, axis=2)
    chosen: list[int] = []
    while len(chosen) < count and inside.any():
        chosen.append(int(inside.sum(axis=0).argmax()))
        inside = inside[~inside[:, chosen[-1]]]
    return candidates[chosen]


def maximal(masks: Array) -> Array:
    if masks.size <= TINY_WORDS and masks.shape[1] == 1:
        return maximal_positions(masks)
    from kcjax.data import dominance

    return dominance.maximal_positions(masks)
