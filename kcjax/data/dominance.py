"""Dropping the sets and the elements that cannot change the answer."""

import numpy as np

from kcjax.data.masks import strongest
from kcjax.native.compiling import NO_BITS, ONE, list_bits, native
from kcref.model.arrays import Array

RUNNERS_UP_PER_SLICE = 32
UNSLICED_PER_RUNNER_UP = 16
SMALL_TABLE_BITS = 13
LOW_HALF = np.uint64(2**32 - 1)
HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


def maximal_positions(masks: Array) -> Array:
    """Column dominance: the masks that no other contains, largest first; the first of equals."""
    distinct = _distinct(masks, ~NO_BITS)
    sizes = np.bitwise_count(masks[distinct]).sum(axis=1, dtype=np.int64)
    order = distinct[np.argsort(-sizes, kind="stable")]
    bits, kept = 64 * masks.shape[1], np.empty(len(order), np.int64)
    holders = np.zeros((len(order) // 64 + 1, bits), np.uint64)
    found = _uncontained(
        np.ascontiguousarray(masks[order]), holders, np.empty(bits, np.uint32), kept
    )
    return order[kept[:found]]


def useful_sites(halves: list[Array], runners_up: int) -> tuple[Array, Array, Array]:
    """`Held.useful_sites`, from the outputs of the kernel `reach_and_mask`."""
    packed = np.column_stack(halves).view(np.uint64)
    positions = np.arange(len(packed))
    if len(packed) > UNSLICED_PER_RUNNER_UP * runners_up:
        # Hashing thins many sites faster than sorting. Each slice offers its own best sites, and
        # so there are runners-up.
        step = -(-len(packed) // max(1, runners_up // RUNNERS_UP_PER_SLICE))
        positions = np.concatenate(
            [s + _distinct(packed[s : s + step], LOW_HALF) for s in range(0, len(packed), step)]
        )
    words = np.zeros((len(positions), len(halves) + len(halves) % 2), "<u4")
    words[:, : len(halves)] = packed[positions] & LOW_HALF
    masks = words.view("<u8")
    reaches = (packed[positions] & ~LOW_HALF).max(axis=1).view(np.float64)
    kept = strongest(masks, reaches, maximal_positions, runners_up)
    return positions[kept], masks[kept], reaches[kept]


def essential_elements(masks: Array, count: int) -> Array:
    """Row dominance: false for an element that is covered whenever some kept element is.

    Valid only when every element is in some set and must be covered.
    """
    implied = np.full((count, masks.shape[1]), ~NO_BITS)
    essential = np.ones(count, bool)
    _drop_implied(masks, implied, np.empty(64 * masks.shape[1], np.uint32), essential)
    return essential


def _distinct(rows: Array, significant: np.uint64) -> Array:
    """One row for each pattern of `significant` bits: the one whose other bits are least."""
    # JAX's outputs are read-only, and Numba would compile again for the other kind.
    rows = np.ascontiguousarray(rows).view()
    rows.flags.writeable = False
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
def _uncontained(masks: Array, holders: Array, elements: Array, kept: Array) -> int:
    """List in `kept` the masks that no earlier one contains.

    Bit j of holders[g, e] says that kept mask 64 g + j has element e: one AND tests 64 masks.
    """
    found = 0
    for row in range(len(masks)):
        size = list_bits(masks[row], elements)
        supersets = NO_BITS
        for group in range((found + 63) // 64):
            supersets = ~NO_BITS
            for at in range(size):
                supersets &= holders[group, elements[at]]
                if not supersets:
                    break
            if supersets:
                break
        if not supersets:
            for at in range(size):
                holders[found // 64, elements[at]] |= ONE << np.uint64(found % 64)
            kept[found] = row
            found += 1
    return found


@native
def _drop_implied(masks: Array, implied: Array, elements: Array, essential: Array) -> None:
    for row in range(len(masks)):
        for at in range(list_bits(masks[row], elements)):
            for word in range(masks.shape[1]):
                implied[elements[at], word] &= masks[row, word]
    for element in range(len(essential)):
        if essential[element]:
            for at in range(list_bits(implied[element], elements)):
                essential[elements[at]] = elements[at] == element
