"""The screen for the Jaccard distance: rows packed into words, and counts of their bits."""

import numpy as np

from kcjax.native.compiling import LANES, ONE, count_bits, lowest_bit, native
from kcjax.native.lanes import add_where
from kcjax.setcover.incidence import pack
from kcjax.spaces.screens.screen import TABLE_VALUES, Coded, Screen
from kcref.distances.metrics import weighted
from kcref.model.points import Block, Points
from kcref.rows.arrays import Array
from kcref.search.greedy import Opener

STRETCH = 256
"""So many rows stay in cache while all the others go by."""
SPARSE_BITS = 12
"""With fewer in a word, it is quicker to go by a row's bits, for 64 others at once."""
SLACK = 2.0**-22
"""The counts are exact, so only their ratio is rounded."""


class Bits(Screen):
    pair_work = 1 / 100

    def coded(self, values: Array) -> Coded:
        words = pack(values if values.dtype.kind in "biu" else values != 0)
        sizes = np.bitwise_count(words).sum(axis=1, dtype=np.int64)
        return Coded(words, sizes, np.full(len(words), SLACK, np.float32))

    def lows(self, first: Coded, second: Coded) -> Array:
        return (_distances(first, second) - SLACK).astype(np.float32, order="C")

    def ceilings(self, rows: Block | Points, centers: Coded) -> Array:
        """Exact, like the two below: ties abound, and a margin would have each measured again."""
        step = max(16, TABLE_VALUES // len(centers.codes))
        parts = (self.coded(rows.values[at : at + step]) for at in range(0, len(rows), step))
        least = np.concatenate([[], *(_distances(centers, part).min(axis=0) for part in parts)])
        return weighted(least, self.problem.scales(rows))

    def nearest(
        self, rows: Points, centers: Points, coded: Coded, place: int = 1
    ) -> tuple[Array, Array]:
        parts = [(np.empty(0), np.empty(0, int))]
        for part in rows.slices(len(centers)):
            table = _distances(coded, self.coded(part.values))
            for _ in range(place - 1):
                table[table.argmin(0), np.arange(len(part))] = np.inf
            parts.append((table.min(0), table.argmin(0)))
        least, labels = map(np.concatenate, zip(*parts, strict=True))
        return weighted(least, self.problem.scales(rows)), labels

    def opener(self, rows: Points, costs: Array, floor: float) -> Opener:
        coded = self.coded(rows.values)
        scales = self.problem.scales(rows)

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            least = _distances(self.coded(centers.values), coded).min(axis=0, initial=np.inf)
            np.minimum(costs, weighted(least, scales), out=costs)
            costs[rows.ids == served] = -1.0
            return float(costs.max()), rows[[int(costs.argmax())]]

        return open_centers

    def paired(self, first: Array, at: Array, second: Array, to: Array) -> Array:
        (rows, at), (sites, to) = (
            np.unique(positions, return_inverse=True) for positions in (at, to)
        )
        a, b = self.coded(first[rows]).codes[at], self.coded(second[sites]).codes[to]
        either = np.bitwise_count(a | b).sum(axis=1)
        return np.bitwise_count(a ^ b).sum(axis=1) / np.maximum(either, 1)

    def gaps_of(self, distances: Array) -> Array:
        return distances

    def distances_of(self, gaps: Array) -> Array:
        # Sparse rows often share no bit, and a ceiling above 1 would hide that they tie.
        return np.minimum(gaps, 1.0)


def _distances(first: Coded, second: Coded) -> Array:
    are_many = min(len(first.codes), len(second.codes)) >= LANES // 4
    if are_many and second.sizes.mean() < SPARSE_BITS * second.codes.shape[1]:
        planes = np.zeros((LANES * first.codes.shape[1], -(-len(first.codes) // LANES)), np.uint64)
        _transpose(first.codes, planes)
        turned = np.empty((len(second.codes), len(first.codes)))
        counts = np.empty(LANES * planes.shape[1], np.int32)
        _fill_sparse(planes, first.sizes, second.codes, second.sizes, counts, turned)
        return turned.T
    table = np.empty((len(first.codes), len(second.codes)))
    _fill(first.codes, first.sizes, second.codes, second.sizes, table)
    return table


@native
def _fill(first: Array, sizes: Array, second: Array, their_sizes: Array, table: Array) -> None:
    for start in range(0, len(second), STRETCH):
        for row in range(len(first)):
            words = first[row]
            for other in range(start, min(start + STRETCH, len(second))):
                theirs = second[other]
                both = 0
                for word in range(len(words)):
                    both += count_bits(words[word] & theirs[word])
                either = sizes[row] + their_sizes[other] - both
                table[row, other] = (either - both) / max(either, 1)


@native
def _transpose(words: Array, planes: Array) -> None:
    for row in range(len(words)):
        for word in range(words.shape[1]):
            bits = words[row, word]
            while bits:
                planes[LANES * word + lowest_bit(bits), row // LANES] |= ONE << np.uint64(
                    row % LANES
                )
                bits &= bits - ONE


@native
def _fill_sparse(
    planes: Array, sizes: Array, second: Array, their_sizes: Array, counts: Array, table: Array
) -> None:
    """planes[bit] has a mask of the first rows that have that bit."""
    for other in range(len(second)):
        for row in range(len(counts)):
            counts[row] = 0
        for word in range(second.shape[1]):
            bits = second[other, word]
            while bits:
                masks = planes[LANES * word + lowest_bit(bits)]
                for group in range(len(masks)):
                    add_where(counts, LANES * group, masks[group], 1)
                bits &= bits - ONE
        distances, size = table[other], their_sizes[other]
        for row in range(len(distances)):
            either = sizes[row] + size - counts[row]
            distances[row] = (either - counts[row]) / max(either, 1)
