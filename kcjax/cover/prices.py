"""The Lagrangian bound of set cover.

Give each element a price u >= 0. Any cover that leaves out at most `spare` elements needs at least

    L(u) = sum(u) - (the `spare` largest prices) + sum over sets of min(0, 1 - u(set))

sets, and at least L(u) + max(0, 1 - u(set)) if it uses that set. This holds for every u, so
however poorly the prices converge, no cover is lost. The bound is summed in whole multiples of
1 / unit, so it has no rounding error.
"""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import ONE, inner, lowest_bit
from kcref.model.arrays import Array

AVERAGING = 0.06
FIRST_PACE, SLOW_DOWN, SPEED_UP = 0.4, 10.0, 12.0
"""The pace changes by these shares over a run of steps, so that a longer run settles later."""
OVERSHOOT = 0.07
"""Steps aim this far past k. All five were tuned for the least work on hard questions."""


class Pricing(NamedTuple):
    """One node's sets and elements, and room to price them."""

    columns: Array
    """(half words, sets) uint32 masks, so that one element's bit is read for many sets at once."""
    elements: Array
    slack: Array
    """unit * (1 - u(set)), at the best prices."""
    usage: Array
    """How often each set was worth its price: an estimate of the fractional cover."""
    trial_slack: Array
    trial: Array
    gradient: Array
    direction: Array
    unit: int
    work: Array
    holders: Array
    """(elements, words) masks over the sets: `columns`, transposed."""
    rivals: Array


def make_pricing(covers: Array, words: int) -> Pricing:
    # No set's price may overflow 32 bits.
    unit = 2**30 // max(64, int(covers.sum(axis=1).max(initial=0)))
    return Pricing(
        np.zeros((2 * words, len(covers)), np.uint32),
        np.zeros(64 * words, np.uint32),
        np.zeros(len(covers), np.int32),
        np.zeros(len(covers), np.float32),
        np.zeros(len(covers), np.int32),
        np.zeros(64 * words),
        np.zeros(64 * words),
        np.zeros(64 * words),
        unit,
        np.zeros(1, np.int64),
        np.zeros((64 * words, len(covers) // 64 + 1), np.uint64),
        np.zeros((2, len(covers) // 64 + 1), np.uint64),
    )


@inner
def _evaluate(p: Pricing, n_sets: int, size: int, spare: int, step: int) -> int:
    """unit * L(trial). Leaves the subgradient in `gradient`."""
    bound, slack, priced = 0, p.trial_slack, 0
    for row in range(n_sets):
        slack[row] = p.unit
    for at in range(size):
        element = p.elements[at]
        price = np.int32(p.trial[element] * p.unit)
        p.gradient[element] = 1.0
        if price:
            bound += int(price)
            priced += 1
            column, bit = p.columns[element // 32], np.uint32(1 << element % 32)
            for row in range(n_sets):
                slack[row] -= price if column[row] & bit else np.int32(0)
    for _ in range(spare):
        dearest = -1
        for at in range(size):
            element = p.elements[at]
            if p.gradient[element] and (dearest < 0 or p.trial[element] > p.trial[dearest]):
                dearest = element
        bound -= int(p.trial[dearest] * p.unit)
        p.gradient[dearest] = 0.0
    for row in range(n_sets):
        if slack[row] < 0:
            bound += slack[row]
            p.usage[row] += step
            p.work[0] += 20 + 4 * len(p.columns)
            for half in range(len(p.columns)):
                word = np.uint64(p.columns[half, row])
                while word:
                    p.gradient[32 * half + lowest_bit(word)] -= 1.0
                    word &= word - ONE
    p.work[0] += n_sets * (8 + priced) // 12 + (8 + spare) * size
    return bound


@inner
def raise_bound(
    p: Pricing, prices: Array, n_sets: int, size: int, k: int, spare: int, steps: int
) -> int:
    """Improve `prices` by the volume algorithm, until the bound passes k. Returns unit * L."""
    for at in range(size):
        p.trial[p.elements[at]] = prices[p.elements[at]]
    for row in range(n_sets):
        p.usage[row] = 0
    best, pace = -(2**62), FIRST_PACE
    for step in range(steps):
        bound = _evaluate(p, n_sets, size, spare, step)
        if bound > k * p.unit:
            return bound
        improved = bound > best
        if improved:
            best = bound
            for row in range(n_sets):
                p.slack[row] = p.trial_slack[row]
        # Step from the best prices, along a running average of the subgradients.
        agreement, length = 0.0, 1e-9
        for at in range(size):
            e = p.elements[at]
            if improved:
                prices[e] = p.trial[e]
            agreement += p.gradient[e] * p.direction[e]
            p.direction[e] += (p.gradient[e] - p.direction[e]) * (AVERAGING if step else 1.0)
            if prices[e] > 0 or p.direction[e] > 0:
                length += p.direction[e] * p.direction[e]
        if not improved:
            pace *= 1 - SLOW_DOWN / steps
        elif agreement >= 0 and pace < 2:
            pace *= 1 + SPEED_UP / steps
        stride = pace * (k + OVERSHOOT - best / p.unit) / length
        for at in range(size):
            e = p.elements[at]
            p.trial[e] = min(1.0, max(0.0, prices[e] + stride * p.direction[e]))
    return best
