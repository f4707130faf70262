"""Zero-half cuts: add up some rows, halve the sum, and round everything up.

If the rows need an odd total, the cut is violated by half of 1 - (the rows' slacks) - (the amounts
of the columns with an odd sum). Elimination modulo 2 clears the columns, largest amounts first.
"""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import ONE, inline, lowest_bit, native
from kcjax.setcover.node import CoverNode
from kcjax.setcover.pivoting import Program
from kcref.rows.arrays import Array

MOST_SLACK, MOST_LOSS = 0.5, 0.9
CANDIDATES = 4
"""For each cut that is wanted."""
MOST_COEFFICIENT = 12
MOST_COSINE = 0.9
WORD = 64


class Cut(NamedTuple):
    rows: Array
    coefficients: Array
    need: int


def find_cuts(node: CoverNode, count: int, random: np.random.Generator) -> tuple[list[Cut], int]:
    """At most `count`, deep and unlike each other; and the work done."""
    p = node.program
    amounts = node.amounts
    slacks = np.maximum(node.slacks, 0)
    columns = np.flatnonzero(amounts > 1e-6)
    columns = columns[np.argsort(-amounts[columns] * random.uniform(0.8, 1, len(columns)))]
    rows = np.flatnonzero((slacks < MOST_SLACK) & (node.names >= 0))
    ranks = slacks[rows] + 1e-3 * (node.is_cut[rows] + random.random(len(rows)))
    rows = rows[np.argsort(ranks)]
    # A sum is a string of bits: its odd columns, its rows, and last whether its need is odd.
    losses = np.concatenate([amounts[columns], slacks[rows], [0]])
    sums = np.zeros((len(rows), len(losses) // WORD + 1), np.uint64)
    places = np.full(len(amounts), -1)
    places[columns] = np.arange(len(columns))
    found = np.zeros((CANDIDATES * count, sums.shape[1]), np.uint64)
    scores = np.zeros(len(found))
    is_used = np.zeros(len(rows), bool)
    work = _eliminate(p, rows, columns, places, losses, sums, is_used, found, scores)

    bits = np.unpackbits(found[scores > 0].view(np.uint8), axis=1, bitorder="little")
    cuts = list[Cut]()
    shapes = np.empty((len(bits), len(amounts)), np.float32)
    for combination in bits[:, len(columns) : len(losses) - 1]:
        chosen = rows[np.flatnonzero(combination)]
        coefficients = (node.loads(chosen, np.ones(len(chosen))) + 1) // 2 * p.is_live
        if 0 < coefficients.max() <= MOST_COEFFICIENT:
            shapes[len(cuts)] = coefficients
            cuts.append(Cut(chosen, coefficients, (int(p.needs[chosen].sum()) + 1) // 2))
    shapes = shapes[: len(cuts)]
    lengths = np.sqrt(np.einsum("ij,ij->i", shapes, shapes))
    depths = (
        [cut.need for cut in cuts] - (shapes[:, columns] * amounts[columns]).sum(axis=1)
    ) / lengths
    kept: list[Cut] = []
    while len(kept) < count and depths.max(initial=0) > 1e-4:
        kept.append(cuts[best := int(depths.argmax())])
        depths[
            np.einsum("ij,j->i", shapes, shapes[best]) > MOST_COSINE * lengths * lengths[best]
        ] = 0
    return kept, 200_000 + work + len(bits) * (30_000 + (10 + len(kept) // 2) * len(amounts))


@inline
def _flip(bits: Array, bit: int) -> None:
    bits[bit // WORD] ^= ONE << np.uint64(bit % WORD)


@inline
def _has(bits: Array, bit: int) -> bool:
    return bits[bit // WORD] >> np.uint64(bit % WORD) & ONE != 0


@inline
def _offer(bits: Array, losses: Array, found: Array, scores: Array) -> None:
    """Keep the sums that are violated most for the number of their rows."""
    loss, size = 0.0, 1
    for word in range(len(bits)):
        left = bits[word]
        while left:
            loss += losses[WORD * word + lowest_bit(left)]
            if loss > MOST_LOSS:
                return
            left &= left - ONE
            size += 1
    score = (1 - loss) / np.sqrt(size)
    worst = 0
    for at in range(len(scores)):
        if scores[at] == score and found[at, len(bits) - 2] == bits[len(bits) - 2]:
            return
        if scores[at] < scores[worst]:
            worst = at
    if score > scores[worst]:
        scores[worst] = score
        for word in range(len(bits)):
            found[worst, word] = bits[word]


@native
def _eliminate(
    p: Program,
    rows: Array,
    columns: Array,
    places: Array,
    losses: Array,
    sums: Array,
    is_used: Array,
    found: Array,
    scores: Array,
) -> int:
    first_extra = len(p.holders.starts) - 1
    odd = len(losses) - 1
    work = 0
    for position in range(len(rows)):
        row, bits = rows[position], sums[position]
        _flip(bits, len(columns) + position)
        if p.needs[row] % 2:
            _flip(bits, odd)
        if row < first_extra:
            for at in range(p.holders.starts[row], p.holders.starts[row + 1]):
                if places[p.holders.keys[at]] >= 0:
                    _flip(bits, places[p.holders.keys[at]])
        for place in range(len(columns) if row >= first_extra else 0):
            if p.extra[row - first_extra, columns[place]] % 2:
                _flip(bits, place)
    for column in range(len(columns)):
        pivot = 0
        while pivot < len(rows) and (is_used[pivot] or not _has(sums[pivot], column)):
            pivot += 1
        if pivot == len(rows):
            continue
        is_used[pivot], source = True, sums[pivot]
        for position in range(len(rows)):
            bits = sums[position]
            if position != pivot and _has(bits, column):
                for word in range(len(bits)):
                    bits[word] ^= source[word]
                if _has(bits, odd):
                    _offer(bits, losses, found, scores)
                work += 80
        work += 3 * len(rows)
    return work
