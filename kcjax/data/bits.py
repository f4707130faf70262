"""The screen for the Jaccard distance: rows packed into words, and counts of their bits."""

import numpy as np

from kcjax.data.masks import pack
from kcjax.data.screen import Coded, Screen
from kcjax.native.compiling import count_bits, native
from kcref.model.arrays import Array

STRETCH = 256
"""So many rows stay in cache while all the others go by."""
SLACK = 2.0**-22
"""The counts are exact, so only their ratio is rounded."""


class Bits(Screen):
    def coded(self, values: Array, earlier: Coded | None = None) -> Coded:
        words = pack(values if values.dtype.kind in "biu" else values != 0)
        sizes = np.bitwise_count(words).sum(axis=1, dtype=np.int64)
        return Coded(words, sizes, np.full(len(words), SLACK, np.float32))

    def lows(self, first: Coded, second: Coded) -> Array:
        table = np.empty((len(first.codes), len(second.codes)), np.float32)
        _fill_lows(first.codes, first.sizes, second.codes, second.sizes, table)
        return table

    def paired(self, first: Array, at: Array, second: Array, to: Array) -> Array:
        (rows, at), (sites, to) = (np.unique(own, return_inverse=True) for own in (at, to))
        a, b = self.coded(first[rows]).codes[at], self.coded(second[sites]).codes[to]
        either = np.bitwise_count(a | b).sum(axis=1)
        return np.bitwise_count(a ^ b).sum(axis=1) / np.maximum(either, 1)

    def gaps_of(self, distances: Array) -> Array:
        return distances

    def distances_of(self, gaps: Array) -> Array:
        # Sparse rows often share no bit, and a ceiling above 1 would hide that they tie.
        return np.minimum(gaps, 1.0)


@native
def _fill_lows(first: Array, sizes: Array, second: Array, their_sizes: Array, table: Array) -> None:
    for start in range(0, len(second), STRETCH):
        for row in range(len(first)):
            own = first[row]
            for other in range(start, min(start + STRETCH, len(second))):
                theirs, both = second[other], 0
                for word in range(len(own)):
                    both += count_bits(own[word] & theirs[word])
                either = sizes[row] + their_sizes[other] - both
                table[row, other] = (either - both) / max(either, 1) - SLACK
