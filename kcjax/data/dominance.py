"""Dropping the sites whose masks lie inside others'. Passes use it, on few witnesses."""

import numpy as np

from kcjax.data.masks import strongest
from kcjax.data.queries import LOW_HALF
from kcjax.native.compiling import NO_BITS, ONE, list_bits, native, plain
from kcjax.native.lanes import share_a_bit
from kcref.model.arrays import Array

RUNNERS_UP_PER_SLICE = 32
UNSLICED_PER_RUNNER_UP = 16
SMALL_TABLE_BITS = 13
HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


def maximal_positions(masks: Array) -> Array:
    """Column dominance: the masks that no other contains, largest first; the first of equals."""
    distinct = _distinct(masks, ~NO_BITS)
    sizes = np.bitwise_count(masks[distinct]).sum(axis=1, dtype=np.int64)
    order = distinct[np.argsort(-sizes, kind="stable")]
    return order[_outside(masks[order], len(order))]


def uncontained(masks: Array, known: Array) -> Array:
    """Which of `masks` lie inside none of `known`."""
    found = _outside(np.concatenate([known, masks]), len(known)) - len(known)
    return np.bincount(found[found >= 0], minlength=len(masks)) > 0


def _outside(masks: Array, rivals: int) -> Array:
    """Positions of the masks that no earlier one among the first `rivals` contains."""
    bits, kept = 64 * masks.shape[1], np.empty(len(masks), np.int64)
    holders, elements = np.zeros((rivals // 512 + 1, bits, 8), np.uint64), np.empty(bits, np.uint32)
    return kept[: _uncontained(np.ascontiguousarray(masks), rivals, holders, elements, kept)]


def unpacked(packed: Array) -> Array:
    """The masks alone, from `Space.packed_masks`."""
    words = np.zeros((len(packed), packed.shape[1] + packed.shape[1] % 2), "<u4")
    words[:, : packed.shape[1]] = packed & LOW_HALF
    return words.view("<u8")


def useful_sites(packed: Array, known: Array, runners_up: int) -> tuple[Array, Array, Array]:
    """The site of least reach for each maximal mask not inside `known`, and some `runners_up`.

    Takes `Space.packed_masks`. Returns positions in it, masks and reaches.
    """
    positions = np.arange(len(packed))
    if len(packed) > UNSLICED_PER_RUNNER_UP * runners_up:
        # Hashing thins many sites faster than sorting. Each slice offers its own best sites, and
        # so there are runners-up.
        step = -(-len(packed) // max(1, runners_up // RUNNERS_UP_PER_SLICE))
        positions = np.concatenate(
            [s + _distinct(packed[s : s + step], LOW_HALF) for s in range(0, len(packed), step)]
        )
    positions = positions[uncontained(unpacked(packed[positions]), known)]
    masks = unpacked(packed[positions])
    reaches = (packed[positions] & ~LOW_HALF).max(axis=1).view(np.float64)
    kept = strongest(masks, reaches, maximal_positions, runners_up)
    return positions[kept], masks[kept], reaches[kept]


def _distinct(rows: Array, significant: np.uint64) -> Array:
    """One row for each pattern of `significant` bits: the one whose other bits are least."""
    rows = plain(rows, np.uint64)
    # Most rows are repeats, so a table that fits in cache is tried first.
    for bits in (SMALL_TABLE_BITS, (2 * len(rows)).bit_length()):
        chosen, ranks = np.empty(1 << bits - 1, np.int64), np.empty(1 << bits - 1, np.uint64)
        found = _hash_rows(rows, significant, np.zeros(1 << bits, np.int32), bits, chosen, ranks)
        if found >= 0:
            break
    return chosen[:found]


@native
def _hash_rows(
    rows: Array, significant: np.uint64, slots: Array, bits: int, chosen: Array, ranks: Array
) -> int:
    found = 0
    for row in range(len(rows)):
        code, rank = NO_BITS, NO_BITS
        for word in range(rows.shape[1]):
            code = (code ^ (code >> np.uint64(29)) ^ (rows[row, word] & significant)) * HASH_FACTOR
            rank = max(rank, rows[row, word] & ~significant)
        slot = np.int64(code >> np.uint64(64 - bits))
        while slots[slot]:
            known, difference = slots[slot] - 1, NO_BITS
            for word in range(rows.shape[1]):
                difference |= rows[row, word] ^ rows[chosen[known], word]
            if not difference & significant:
                if rank < ranks[known]:
                    chosen[known], ranks[known] = row, rank
                break
            slot = (slot + 1) & (len(slots) - 1)
        else:
            if found == len(chosen):
                return -1
            chosen[found], ranks[found] = row, rank
            found += 1
            slots[slot] = found
    return found


@native
def _uncontained(masks: Array, rivals: int, holders: Array, elements: Array, kept: Array) -> int:
    """List in `kept` the masks that no earlier one contains.

    Bit j of holders[g, e] says that kept mask 512 g + j has element e: one AND tests 512 masks.
    """
    found = held = 0
    for row in range(len(masks)):
        size = list_bits(masks[row], elements)
        for group in range((held + 511) // 512):
            if share_a_bit(holders, 8 * group * holders.shape[1], elements, size):
                break
        else:
            if row < rivals:
                for at in range(size):
                    holders[held // 512, elements[at], held // 64 % 8] |= ONE << np.uint64(
                        held % 64
                    )
                held += 1
            kept[found] = row
            found += 1
    return found
