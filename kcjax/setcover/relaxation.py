"""The covering LP and its dual, by restarted Halpern PDHG with a diagonal preconditioner.

    minimise sum(x)  so that every witness has x(its sites) >= 1, but for a total of `spare`
    maximise sum(y) - spare * max(y)  so that every site has y(its witnesses) <= 1

Nothing here needs to converge: the packing bound tests whatever y comes out, exactly.
"""

import numpy as np

from kcjax.native.compiling import LANES, inline, native_reordering
from kcjax.native.lanes import add_where, sum_where
from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import Entries
from kcref.rows.arrays import Array, aligned_empty

STEP_SHARE = 0.98
WORK_PER_ENTRY = 6


def improve(
    sites: Entries, x: Array, y: Array, spare: int, balance: float, steps: int, cancel: Array
) -> float:
    """Move `x` and `y` in place, given each site's witnesses. Returns the next balance.

    The balance is the ratio of the dual step to the primal. It is set by how far each moves.
    """
    site_sizes = np.maximum(sites.sizes, 1)
    witness_sizes = np.maximum(np.bincount(sites.keys, minlength=len(y)), 1)
    incidence = sites.by_block().regrouped()
    primal = aligned_empty((5, incidence.n_keys * LANES), np.float32)
    primal[:], primal[:4, : len(x)] = 0, [x, x, x, STEP_SHARE / balance / site_sizes]
    dual = np.array([y, y, y, STEP_SHARE * balance / witness_sizes, y], np.float32)
    _iterate(incidence, primal, dual, spare, steps, cancel)
    new_x = primal[2, : len(x)]
    new_y = dual[2]
    moved = ((new_x - x) ** 2 * site_sizes).sum(), ((new_y - y) ** 2 * witness_sizes).sum()
    x[:], y[:] = new_x, new_y
    spend(25 * len(sites.keys) + steps * (WORK_PER_ENTRY * len(incidence.keys) + 12 * len(y)))
    if min(moved) < 1e-12:
        return balance
    return float(np.clip(balance**0.7 * (moved[1] / moved[0]) ** 0.15, 1e-4, 1e2))


@inline
def _cap(wanted: Array, rates: Array, spare: int, cap: float) -> float:
    """Newton's method for the cap on y at which the outliers' share is used up."""
    for _ in range(3):
        excess, slope = np.float32(0), np.float32(0)
        for row in range(len(wanted)):
            inverse = np.float32(wanted[row] > cap) / rates[row]
            excess += (wanted[row] - np.float32(cap)) * inverse
            slope += inverse
        cap = max(0.0, float(cap + (excess - spare) / slope)) if slope else cap / 2
    return cap


@native_reordering
def _iterate(
    rows: Entries, primal: Array, dual: Array, spare: int, steps: int, cancel: Array
) -> None:
    x, x_anchor, x_next, x_rates, loads = primal[0], primal[1], primal[2], primal[3], primal[4]
    y, y_anchor, y_next, y_rates, wanted = dual[0], dual[1], dual[2], dual[3], dual[4]
    zero = np.float32(0)
    one = np.float32(1)
    cap = 0.0
    for row in range(len(y)):
        cap = max(cap, y[row])
    for step in range(steps):
        if cancel[0]:
            return
        pull = np.float32(1 / (step + 2))
        for site in range(len(x)):
            loads[site] = zero
        for row in range(len(y)):
            for at in range(rows.starts[row], rows.starts[row + 1] if y[row] else 0):
                add_where(loads, rows.keys[at] * LANES, rows.masks[at], y[row])
        for site in range(len(x)):
            x_next[site] = max(zero, x[site] + x_rates[site] * (loads[site] - one))
            loads[site] = reflected = x_next[site] + x_next[site] - x[site]
            x[site] = reflected + pull * (x_anchor[site] - reflected)
        for row in range(len(y)):
            cover = sum_where(loads, rows.keys, rows.masks, rows.starts[row], rows.starts[row + 1])
            wanted[row] = y[row] + y_rates[row] * (one - cover)
        cap = _cap(wanted, y_rates, spare, cap) if spare else 1.0
        for row in range(len(y)):
            y_next[row] = min(max(zero, wanted[row]), np.float32(cap))
            reflected = y_next[row] + y_next[row] - y[row]
            y[row] = reflected + pull * (y_anchor[row] - reflected)
