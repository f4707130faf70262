"""Sets of witnesses as rows of 64-bit words: witness w is bit w % 64 of word w // 64."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kcref.model.arrays import Array, among

HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
SCREENS = 16


class Screens(NamedTuple):
    """Up to SCREENS sites already held, by which to tell that others are of no use."""

    masks: Array
    reaches: Array


def pack(members: Array) -> Array:
    """(sets, elements) booleans -> (sets, words) uint64."""
    packed = np.zeros((len(members), 8 * max(1, -(-members.shape[1] // 64))), np.uint8)
    packed[:, : -(-members.shape[1] // 8)] = np.packbits(members, axis=1, bitorder="little")
    return packed.view("<u8")


def unpack(masks: Array, elements: int) -> Array:
    """(sets, words) uint64 -> (sets, elements) booleans."""
    octets = np.ascontiguousarray(masks, "<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=elements, bitorder="little").view(bool)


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


def best_screens(masks: Array, candidates: Array, count: int) -> Array:
    """Positions of at most `count` candidates, chosen greedily to contain most of `masks`."""
    inside: Array = np.all(masks[:, None] & ~candidates == 0, axis=2)
    chosen: list[int] = []
    while len(chosen) < count and inside.any():
        chosen.append(int(inside.sum(axis=0).argmax()))
        inside = inside[~inside[:, chosen[-1]]]
    return np.array(chosen, np.int64)
