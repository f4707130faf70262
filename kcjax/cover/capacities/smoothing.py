"""Raising the prices of `kcref.search.prices`, on a table of some rows by some sites.

With hundreds of sites nearly tied, the k best say little about where the prices should go. So the
relaxation is smoothed: each site is open to a degree that grows with its value, and the prices'
logarithms follow Adam (Kingma and Ba, 2015).
"""

import math

import numpy as np

from kcjax.cover.capacities.demand import Demand, Lumps
from kcjax.cover.capacities.knapsacks import Knapsacks
from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import Entries
from kcref.model.rules import Relaxed
from kcref.rows.arrays import Array
from kcref.search.prices import Pricing
from kcref.search.subgradient import allowed

PACES, TEMPERATURES = (0.09, 0.018), (0.02, 0.003)
"""At the start and the end of a run: a step's length, and the share of a value that is a tie."""
FULL, AMPLE = 2, 8
"""Sites with so many times their room in reach."""
MOST_OPEN = 2
"""A site may be open more than once. Otherwise a lone row's price could grow without end."""


class SmoothedPrices:
    def __init__(self, demand: Demand, lumps: Lumps, prices: Array | None) -> None:
        self._demand = demand
        self._lumps = lumps
        self._room = max(1, int(demand.rooms.max()))
        self._shares = (lumps.sizes + 1e-3 * (lumps.sizes.mean() or 1)) / self._room
        self._moments = np.outer([0.0, 1.0], np.ones(len(lumps.rows)))
        self.prices = prices
        """None to start afresh."""
        self.step_work = 300_000 + 240 * len(lumps.rows)

    def climb(
        self, sites: Array, incidence: Entries, level: float, steps: Array
    ) -> tuple[Pricing, Array]:
        """Each of the `steps` says how far the run has come, from 0 to 1.

        Returns the best prices on the way, and the sites that were open at the end.
        """
        problem, lumps, shares = self._demand.problem, self._lumps, self._shares
        rooms = self._demand.rounded_down[1][sites]
        sacks = Knapsacks(incidence, lumps.sizes, rooms, not lumps.quantum)
        loads, fullest = _fullest(incidence, shares)
        is_ample = loads[: len(rooms)] > AMPLE
        # Each row pays for its size, and those of a site with room share what is left of it.
        fair = shares + (1 - fullest).clip(0) / _fullest(incidence, (fullest < 1) + 1e-3)[1]
        prices = fair if self.prices is None else self.prices
        prices = np.maximum(prices, fair * (0.04 * (1 - steps[0]) * prices.sum() / fair.sum()))
        worths = lumps.worths if lumps.quantum else problem.worths(lumps.rows.ids)
        spare = problem.goal.spare(level, problem.spare)
        (mean, square), best, most = self._moments, None, -math.inf
        for progress in steps:
            pace, heat = (start * (end / start) ** progress for start, end in (PACES, TEMPERATURES))
            whole = (prices := allowed(prices, None)).astype(np.int64)
            pricing = Pricing(problem, whole, worths, sites, sacks.values(whole))
            chosen = pricing.best(level)
            if (margin := pricing.needed(level) - chosen.bound) > most:
                best, most = pricing, margin
            openness = _openness(pricing, chosen, heat)
            way = 1 - sacks.taken(whole, openness * ~is_ample)
            # Ample sites would all take the same few rows. Instead they take a part of each.
            rest, room = way.clip(0) * (fullest > AMPLE), (openness * rooms)[is_ample].sum()
            way -= rest * (room / self._room / max(rest @ shares, 1e-9))
            if spare:
                rates = prices / np.maximum(lumps.worths, 1e-9)
                way -= _soft_top(np.log(rates + 1e-300), lumps.worths, spare, 2 * heat)
            way -= (way * prices).sum() / prices.sum()
            mean += (way - mean) * 0.2
            square += (way * way - square) * 0.05
            prices *= np.exp(pace * mean / (np.sqrt(square) + 0.05))
            # Rows near a full site would overload it if they paid more than for their size.
            np.minimum(prices, pricing.typical(chosen) * shares, out=prices, where=fullest > FULL)
            self.prices = prices = np.maximum(prices, prices.max() * 1e-7)
            spend(self.step_work)
        assert best is not None
        return best, sites[openness > 0]


def _fullest(incidence: Entries, sizes: Array) -> tuple[Array, Array]:
    """The sum of `sizes` in reach of each site; and for each row, the largest in its reach."""
    unit = 2**30 / sizes.sum()
    loads = incidence.loads(np.ceil(sizes * unit))
    return loads / unit, np.maximum(loads[incidence.heaviest_sites(loads)] / unit, sizes)


def _openness(pricing: Pricing, best: Relaxed, heat: float) -> Array:
    """From 0 to 1 for each site. Each group has as much in all as it has among the `best`."""
    problem, limits = pricing.problem, pricing.problem.rules.limits
    is_free = ~np.isin(pricing.sites, problem.fixed.ids)
    scores, groups = pricing.values.astype(float), np.zeros(len(is_free), np.int64)
    if limits:
        scores -= best.multiplier * limits.budget_shares[pricing.sites]
        groups = limits.groups[pricing.sites]
    counts = np.bincount(groups[best.sites], best.shares * is_free[best.sites])
    openness, width = (~is_free).astype(float), heat * pricing.typical(best) + 1
    for group in np.flatnonzero(counts > 1e-6):
        at = np.flatnonzero(is_free & (groups == group))
        most = MOST_OPEN if len(at) > MOST_OPEN * counts[group] else 1
        openness[at] = most * _soft_top(scores[at], np.ones(len(at)), counts[group] / most, width)
    return openness


def _soft_top(scores: Array, sizes: Array, total: float, width: float) -> Array:
    """Shares that grow with the `scores`, as a sigmoid of this `width`, and fill `total`."""
    order = np.argsort(-scores)
    last = order[min(len(order) - 1, int(sizes[order].cumsum().searchsorted(total)))]
    odds = np.exp(((scores[last] - scores) / width).clip(-60, 60))
    low, high = -20.0, 20.0
    for _ in range(12):
        shares = 1 / (1 + odds * np.exp(middle := (low + high) / 2))
        low, high = (middle, high) if (shares * sizes).sum() > total else (low, middle)
    shares[shares < min(0.003, shares.max() / 100)] = 0
    return shares * (total / max((shares * sizes).sum(), 1e-300))
