"""Dominance inside the tree. Covering some elements makes many sets and elements redundant."""

import numpy as np

from kcjax.cover.prices import Pricing
from kcjax.native.compiling import NO_BITS, ONE, inner, lowest_bit
from kcref.model.arrays import Array

DROPPED = 2**31 - 1
"""The slack that marks a set as dropped."""


@inner
def index_holders(p: Pricing, count: int, size: int) -> None:
    for at in range(size):
        for word in range(count // 64 + 1):
            p.holders[p.elements[at], word] = NO_BITS
    for row in range(count):
        for half in range(len(p.columns)):
            bits = np.uint64(p.columns[half, row])
            while bits:
                p.holders[32 * half + lowest_bit(bits), row // 64] |= ONE << np.uint64(row % 64)
                bits &= bits - ONE
                p.work[0] += 2


@inner
def drop_implied_elements(
    p: Pricing, uncovered: Array, prices: Array, count: int, size: int
) -> None:
    """An element is covered for free if all the holders of another hold it. Needs `holders`."""
    for at in range(size):
        element = np.int64(p.elements[at])
        first = -1
        for word in range(count // 64 + 1):
            if p.holders[element, word]:
                first = 64 * word + lowest_bit(p.holders[element, word])
        if first < 0 or not uncovered[element // 64] >> np.uint64(element % 64) & ONE:
            continue
        for half in range(len(p.columns)):
            bits = np.uint64(p.columns[half, first])
            while bits:
                other, extra = 32 * half + lowest_bit(bits), NO_BITS
                bits &= bits - ONE
                for word in range(count // 64 + 1):
                    extra |= p.holders[element, word] & ~p.holders[other, word]
                p.work[0] += 4 + count // 128
                if not extra and other != element:
                    uncovered[other // 64] &= ~(ONE << np.uint64(other % 64))
                    prices[element] = min(1.0, prices[element] + prices[other])
                    for row in range(count):
                        p.columns[half, row] &= ~np.uint32(1 << other % 32)


@inner
def mark_contained_sets(p: Pricing, count: int) -> None:
    """Give the slack DROPPED to each set inside another that stays. Needs `holders`."""
    alive, rivals, words = p.rivals[0], p.rivals[1], count // 64 + 1
    for word in range(words):
        alive[word] = ~NO_BITS
    for row in range(count):
        own, left = ONE << np.uint64(row % 64), ONE
        alive[row // 64] &= ~own
        for word in range(words):
            rivals[word] = alive[word]
        for half in range(len(p.columns)):
            bits = np.uint64(p.columns[half, row])
            while bits and left:
                element, left = 32 * half + lowest_bit(bits), NO_BITS
                bits &= bits - ONE
                for word in range(words):
                    rivals[word] &= p.holders[element, word]
                    left |= rivals[word]
                p.work[0] += 4 + words // 2
        if left:
            p.slack[row] = DROPPED
        else:
            alive[row // 64] |= own
