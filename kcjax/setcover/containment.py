"""Which sets lie inside one of a known few. One AND tests 512 of those."""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import NO_BITS, ONE, inline, lowest_bit, native
from kcjax.native.lanes import share_a_bit
from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import Entries
from kcref.rows.arrays import Array, largest

GROUP = 512
LEADING_SETS = 32
"""A scan tries only so many, one for each bit of a mark."""


class Known(NamedTuple):
    """Bit j of holders[g, e] says that set 512 g + j has element e. The largest sets come first."""

    holders: Array

    @classmethod
    def of(cls, lists: Entries, typical: Array | None = None) -> "Known":
        """Sets that hold many of the `typical` ones, (n, elements) booleans, go before those."""
        lists = lists.select(largest(lists.sizes, lists.n_groups))
        if typical is not None and lists.n_groups > LEADING_SETS:
            lists = lists.select(_most_holding_first(lists, typical))
        holders = np.zeros((-(-lists.n_groups // GROUP), lists.n_keys, GROUP // 64), np.uint64)
        sets = np.repeat(np.arange(lists.n_groups), lists.sizes)
        bits = ONE << (sets % 64).astype(np.uint64)
        np.bitwise_or.at(holders, (sets // GROUP, lists.keys, sets % GROUP // 64), bits)
        return cls(holders)

    @classmethod
    def none(cls) -> "Known":
        return cls(np.zeros((0, 0, GROUP // 64), np.uint64))

    def outside(self, blocks: Entries) -> Array:
        """From an incidence by block: the sites whose set is inside no known one, nor empty."""
        kept = np.empty(blocks.n_groups, np.uint64)
        spend(_sift(self, blocks, np.empty(blocks.n_keys, np.uint32), kept))
        return np.flatnonzero(np.unpackbits(kept.view(np.uint8), bitorder="little"))


def _most_holding_first(lists: Entries, typical: Array) -> Array:
    """Greedy maximum coverage."""
    tried = np.arange(0, lists.n_groups, 1 + lists.n_groups // (2 * GROUP))
    few = lists.select(tried)
    lacks = np.ones((len(tried), lists.n_keys), np.float32)
    lacks[np.repeat(np.arange(len(tried)), few.sizes), few.keys] = 0
    holds = lacks @ typical.T.astype(np.float32) == 0
    ranks = np.zeros(lists.n_groups)
    for rank in range(LEADING_SETS, 0, -1):
        if holds.any():
            best = holds.sum(axis=1).argmax()
            ranks[tried[best]] = rank
            holds = holds[:, ~holds[best]]
    return largest(ranks, len(ranks))


@inline
def holding_group(known: Known, elements: Array, count: int) -> int:
    """The first group with a set that has the first `count` of `elements`; or -1."""
    for group in range(len(known.holders)):
        if share_a_bit(known.holders, 8 * group * known.holders.shape[1], elements, count):
            return group
    return -1


@native
def _sift(known: Known, blocks: Entries, members: Array, kept: Array) -> int:
    work = 0
    for block in range(len(kept)):
        first = blocks.starts[block]
        stop = blocks.starts[block + 1]
        waiting = NO_BITS
        for at in range(first, stop):
            waiting |= blocks.masks[at]
        kept[block] = NO_BITS
        while waiting:
            lowest = waiting & ~(waiting - ONE)
            count = 0
            same = waiting
            for at in range(first, stop):
                is_member = blocks.masks[at] & lowest != 0
                members[count], count = blocks.keys[at], count + is_member
                same &= blocks.masks[at] if is_member else ~blocks.masks[at]
            group = holding_group(known, members, count)
            work += 30 + 4 * (stop - first) + 8 * len(known.holders)
            if group < 0:
                kept[block] = kept[block] | same
                waiting = waiting & ~same
                continue
            # The set that holds this site's witnesses settles all other sites inside it too.
            holders = known.holders[group]
            word = -1
            bits = NO_BITS
            beyond = NO_BITS
            while not bits:
                word = word + 1
                bits = ~NO_BITS
                for member in range(count):
                    bits &= holders[members[member], word]
            for at in range(first, stop):
                is_held = holders[blocks.keys[at], word] >> np.uint64(lowest_bit(bits)) & ONE
                beyond |= NO_BITS if is_held else blocks.masks[at]
            waiting &= beyond
    return work
