"""The covering LP and its dual, by restarted Halpern PDHG with a diagonal preconditioner.

The primal opens each site by an amount x, so that every witness has its need, but for a worth of
`spare`. It minimises the factor by which k, the budget and the groups' most would have to grow.
The dual has a weight y on each witness, and a multiplier on each of those limits. The multipliers
give every site a price, and no site may collect more weight than its price. Without limits, all
prices are 1 and the factor is sum(x) / k.

Nothing here needs to converge: the packing bound tests whatever y comes out, exactly.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import LANES, inline, inner, native_reordering
from kcjax.native.lanes import add_where, sum_where
from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import Entries
from kcref.model.cover import Cover
from kcref.rows.arrays import Array, aligned_empty

STEP_SHARE = 0.98
WORK_PER_ENTRY = 5
LIMIT_SHARE = 0.1
"""In the preconditioner, a limit's row counts for this share of a site's witnesses."""
COUNT, BUDGET, GROUPS = range(3)
"""Places among the multipliers. Each group has one for its most, and after all those its least."""


class _Limits(NamedTuple):
    """Its arrays are empty if there are none."""

    costs: Array
    groups: Array
    sides: Array
    """Each limit. The first `n_growing` grow with the factor, and the others are the least."""
    n_growing: int
    total: float
    """What the multipliers of the growing limits are worth together, at their sides."""
    state: Array
    """The multipliers, their anchors, their next values, their rates, and room."""


@dataclass
class Relaxation:
    """What one run leaves to the next, besides x and y."""

    balance: float = 1.0
    """The ratio of the dual step to the primal. It is set by how far each moves."""
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    """The budget's is for the whole of it."""

    def improve(
        self, sites: Entries, cover: Cover, x: Array, y: Array, steps: int, cancel: Array
    ) -> None:
        """Move `x` and `y` in place, given each site's witnesses."""
        # A heavy witness's weight has a long way to go, so its row is scaled up.
        worths = np.minimum(cover.worths, max(1, cover.spare)).astype(float)
        mean = worths.mean() if len(worths) else 1.0
        scales = np.sqrt(worths / mean)
        owners = np.repeat(np.arange(len(x)), sites.sizes)
        extra = (cover.needs - 1) * (cover.own_sites >= 0)
        site_sizes = np.bincount(owners, scales[sites.keys], len(x)).astype(float)
        site_sizes[cover.own_sites[extra > 0]] += (extra * scales)[extra > 0]
        witness_sizes = np.maximum(np.bincount(sites.keys, minlength=len(y)) + extra, 1) / scales
        incidence = sites.by_block().regrouped()
        limits, pull = self._limits(
            cover, x, LIMIT_SHARE * max(1, site_sizes.sum() / max(1, len(x)))
        )
        site_sizes = np.maximum(site_sizes, 1) + pull

        primal = aligned_empty((6, incidence.n_keys * LANES), np.float32)
        primal[:], primal[:4, : len(x)] = 0, [x, x, x, STEP_SHARE / self.balance / site_sizes]
        primal[5] = 1
        caps = np.where(cover.worths <= cover.spare, worths / mean / cover.needs, 1e6)
        rates = STEP_SHARE * self.balance / witness_sizes
        dual = np.array([y, y, y, rates, y, cover.needs, caps], np.float32)
        own_sites = np.array(cover.own_sites if cover.most_need > 1 else (), np.int64)
        # The weight of a witness that no site here reaches must not run away. And a site is of
        # use more than once only to a need or to a group's least.
        is_priced = cover.most_need > 1 or cover.limits is not None
        most = (4.0, 1.0) if is_priced else (1.0, np.inf)
        _iterate(
            incidence, primal, dual, own_sites, limits, cover.spare / mean, most, steps, cancel
        )

        new_x, new_y = primal[2, : len(x)], dual[2]
        moved = ((new_x - x) ** 2 * site_sizes).sum(), ((new_y - y) ** 2 * witness_sizes).sum()
        x[:], y[:] = new_x, new_y
        if cover.limits:
            self.multipliers = limits.state[2].copy()
            self.multipliers[BUDGET] *= limits.total
        each = WORK_PER_ENTRY * len(incidence.keys) + 12 * len(y) + 6 * len(limits.costs)
        spend(30 * len(sites.keys) + steps * each)
        if min(moved) >= 1e-12:
            ratio = moved[1] / moved[0]
            self.balance = float(np.clip(self.balance**0.7 * ratio**0.15, 1e-4, 1e2))

    def _limits(self, cover: Cover, x: Array, scale: float) -> tuple[_Limits, Array | float]:
        """Also what their rows add to each site's size."""
        if (limits := cover.limits) is None:
            return _Limits(
                np.zeros(0), np.zeros(0, np.int64), np.zeros(0), 0, 0.0, np.zeros((5, 0))
            ), 0.0
        count, shares = len(limits.least), limits.budget_shares
        # About how many centers there are, so that a typical price is 1.
        total = float(min(cover.k, 1 / shares.mean()) if shares.any() else cover.k)
        costs = shares * total
        sides = np.concatenate([[cover.k, total * (limits.room > 0)], limits.most, limits.least])
        members = np.bincount(limits.groups, minlength=count)
        sizes = np.concatenate([[len(x), costs.sum()], members, members]).clip(1)
        is_idle = np.concatenate(
            [[False, not shares.any()], limits.most >= cover.k, limits.least == 0]
        )
        # If the groups can take no more than k, any choice can be filled up to their least.
        is_idle[GROUPS + count :] |= not shares.any() and limits.most.sum() <= cover.k
        state = np.zeros((5, len(sides)))
        state[3] = STEP_SHARE * self.balance * scale / sizes * ~is_idle
        if len(self.multipliers):
            state[:3] = self.multipliers * ~is_idle
            state[:3, BUDGET] /= total
        else:
            state[:3, COUNT] = total / cover.k
        rows = 1 + costs + (~is_idle[GROUPS:]).reshape(2, count).sum(axis=0)[limits.groups]
        groups = np.array(limits.groups, np.int64)
        return _Limits(
            costs, groups, sides.astype(float), GROUPS + count, total, state
        ), scale * rows


@inline
def _cap(wanted: Array, rates: Array, caps: Array, spare: float, cap: float) -> float:
    """Newton's method for the cap on y at which the spare is used up."""
    for _ in range(3):
        excess, slope = np.float32(0), np.float32(0)
        for row in range(len(wanted)):
            over = wanted[row] - np.float32(cap) * caps[row]
            share = np.float32(over > 0) * caps[row] / rates[row]
            excess += over * share
            slope += caps[row] * share
        cap = max(1e-9, float(cap + (excess - spare) / slope)) if slope else cap / 2
    return cap


@inner
def _set_prices(limits: _Limits, prices: Array) -> None:
    mu, count = limits.state[0], limits.n_growing - GROUPS
    for site in range(len(limits.costs)):
        group = GROUPS + limits.groups[site]
        prices[site] = mu[COUNT] + mu[BUDGET] * limits.costs[site] + mu[group] - mu[group + count]


@inner
def _move_multipliers(limits: _Limits, amounts: Array, pull: float) -> None:
    state, sides, growing = limits.state, limits.sides, limits.n_growing
    mu, anchor, following, rates, used = state[0], state[1], state[2], state[3], state[4]
    for row in range(len(used)):
        used[row] = 0.0
    for site in range(len(limits.costs)):
        used[COUNT] += amounts[site]
        used[BUDGET] += amounts[site] * limits.costs[site]
        used[GROUPS + limits.groups[site]] += amounts[site]
    for row in range(growing, len(used)):
        lack = sides[row] - used[row - growing + GROUPS]
        following[row] = max(0.0, mu[row] + rates[row] * lack)
    # The factor is found by Michelot's method, which projects onto a simplex.
    factor = -np.inf
    for _ in range(growing + 1):
        excess, slope = -limits.total, 0.0
        for row in range(growing):
            wanted = mu[row] + rates[row] * used[row]
            if rates[row] * sides[row] > 0 and wanted > factor * rates[row] * sides[row]:
                excess += sides[row] * wanted
                slope += sides[row] * sides[row] * rates[row]
        if not slope or excess / slope <= factor:
            break
        factor = excess / slope
    for row in range(growing):
        following[row] = max(0.0, mu[row] + rates[row] * (used[row] - factor * sides[row]))
    for row in range(len(used)):
        reflected = 2 * following[row] - mu[row]
        mu[row] = reflected + pull * (anchor[row] - reflected)


@native_reordering
def _iterate(
    rows: Entries,
    primal: Array,
    dual: Array,
    own_sites: Array,
    limits: _Limits,
    spare: float,
    most: tuple[float, float],
    steps: int,
    cancel: Array,
) -> None:
    x, x_anchor, x_next, x_rates = primal[0], primal[1], primal[2], primal[3]
    loads, prices = primal[4], primal[5]
    y, y_anchor, y_next, y_rates = dual[0], dual[1], dual[2], dual[3]
    wanted, needs, caps = dual[4], dual[5], dual[6]
    zero, one = np.float32(0), np.float32(1)
    most_y, most_x = np.float32(most[0]), np.float32(most[1])
    cap = 1e-9
    for row in range(len(y)):
        cap = max(cap, y[row] / caps[row])
    for step in range(steps):
        if cancel[0]:
            return
        pull = np.float32(1 / (step + 2))
        for site in range(len(x)):
            loads[site] = zero
        for row in range(len(y)):
            for at in range(rows.starts[row], rows.starts[row + 1] if y[row] else 0):
                add_where(loads, rows.keys[at] * LANES, rows.masks[at], y[row])
        for row in range(len(own_sites)):
            if own_sites[row] >= 0:
                loads[own_sites[row]] += (needs[row] - one) * y[row]
        if limits.n_growing:
            _set_prices(limits, prices)
        for site in range(len(x)):
            x_next[site] = min(
                max(zero, x[site] + x_rates[site] * (loads[site] - prices[site])), most_x
            )
            loads[site] = reflected = x_next[site] + x_next[site] - x[site]
            x[site] = reflected + pull * (x_anchor[site] - reflected)
        if limits.n_growing:
            _move_multipliers(limits, loads, float(pull))
        for row in range(len(y)):
            cover = sum_where(loads, rows.keys, rows.masks, rows.starts[row], rows.starts[row + 1])
            wanted[row] = y[row] + y_rates[row] * (needs[row] - cover)
        for row in range(len(own_sites)):
            if own_sites[row] >= 0:
                wanted[row] -= y_rates[row] * (needs[row] - one) * loads[own_sites[row]]
        cap = _cap(wanted, y_rates, caps, spare, cap) if spare else 1.0
        for row in range(len(y)):
            top = np.float32(cap) * caps[row]
            y_next[row] = min(max(zero, wanted[row]), top if caps[row] < 1e6 else most_y)
            reflected = y_next[row] + y_next[row] - y[row]
            y[row] = reflected + pull * (y_anchor[row] - reflected)
