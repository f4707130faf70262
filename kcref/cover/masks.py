"""Sets of witnesses as rows of 64-bit words: witness w is bit w % 64 of word w // 64."""

import numpy as np

from kcref.arrays import Array


def pack(members: Array) -> Array:
    """(sets, elements) booleans -> (sets, words) uint64."""
    packed = np.zeros((len(members), 8 * max(1, -(-members.shape[1] // 64))), np.uint8)
    packed[:, : -(-members.shape[1] // 8)] = np.packbits(members, axis=1, bitorder="little")
    return packed.view("<u8")


def unpack(masks: Array, elements: int) -> Array:
    """The inverse of `pack`."""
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
