"""Local search with row weighting (Gao, Yao, Weise and Li, 2015), under a budget and quotas.

Each step picks a row that lacks a center, closes what a site for it needs closed, and opens the
sites that gain most for their cost. Rows that still lack a center then weigh more.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.siting.sparse_reach import SparseReach
from kcref.model.rules import CenterRules
from kcref.rows.arrays import Array

MOST_WEIGHT = 2**29


class RuledSwaps:
    def __init__(
        self, reach: SparseReach, rules: CenterRules, k: int, needed: int, bonus: int = 0
    ) -> None:
        """A row needs so many centers. A center counts `bonus` more for its own row."""
        assert rules.limits is not None
        self._reach, self._limits, self._k = reach, rules.limits, k
        self._fixed = rules.fixed.ids
        self._needed, self._bonus = needed, bonus
        self._rows_of = cache(reach.rows_of)
        # A center uses up a share of the budget, and one of the k places.
        self._prices = rules.limits.budget_shares + 0.3 / k
        self._units, self._groups = (
            part[reach.order] for part in (rules.limits.costs.units, rules.limits.groups)
        )
        self._rates = (1 / self._prices[reach.order]).astype(np.float32)

    def run(
        self,
        start: Array,
        weights: Array,
        is_met: Callable[[Array], bool],
        steps: int,
        random: np.random.Generator,
        stopped: Callable[[], object],
    ) -> Array | None:
        """Centers whose `lack` for each row `is_met`. The whole `weights` change in place."""
        self._centers, self._lack = self._fixed[:0], np.full(self._reach.shape[0], self._needed)
        for site in np.union1d(start, self._fixed).astype(np.int64):
            self._shift(site, 1)
        growth, newest = np.maximum(1, weights * 16 // max(1, weights.max(initial=1))), self._fixed
        closed = self._make_room(self._fixed[:0], weights, newest, random)
        for _ in range(steps):
            if is_met(self._lack):
                return self._centers
            if stopped():
                return None
            row = int(random.choice(np.flatnonzero(self._lack > 0)))
            gains = self._gains(weights, row, closed)
            # Chance spreads the tries over the groups and the costs.
            near = np.flatnonzero(gains > gains.max() / 2)
            if len(near):
                slot = near[(gains[near] * self._rates[near] * random.random(len(near))).argmax()]
                closed = self._make_room(self._reach.order[[slot]], weights, newest, random)
                newest = self._fill(weights, row, closed)
            weights += growth * (self._lack > 0)
            if weights.sum() > MOST_WEIGHT:
                weights[:] = weights // 4 + 1
        return self._centers if is_met(self._lack) else None

    def _gains(self, weights: Array, row: int | None, barred: Array) -> Array:
        """By slot. The sites of `row` come before all others."""
        rows = np.flatnonzero(self._lack > 0)
        worths = weights[rows]
        worths = worths + (rows == row) * (worths.sum() + 1)
        entries = self._reach.incidence.select(rows)
        spend(100_000 + 4 * len(self._units) + 12 * len(entries.keys) + 10 * len(self._lack))
        gains = entries.loads(worths)[: len(self._units)]
        gains[self._reach.slots_of(np.append(self._centers, barred))] = 0
        return gains

    def _make_room(
        self, entering: Array, weights: Array, kept: Array, random: np.random.Generator
    ) -> Array:
        """Closes the centers that lose least for their price, until `entering` may open."""
        limits, closed = self._limits, []
        while not limits.allow(whole := np.append(self._centers, entering), self._k):
            if not len(free := self._centers[~np.isin(self._centers, self._fixed)]):
                break
            counts = limits.counts(whole)
            helps = (counts > limits.most)[limits.groups[free]]
            helps = helps if helps.any() else (counts > limits.least)[limits.groups[free]]
            free = free[helps] if helps.any() else free
            at_stake = weights * (self._lack >= 0)
            for site in entering:
                rows = self._rows_of(site)
                at_stake[rows[self._lack[rows] == 0]] = 0
            losses = np.array([at_stake[self._rows_of(site)].sum() + 1 for site in free.tolist()])
            scores = losses / self._prices[free] * random.uniform(0.8, 1, len(free))
            closed.append(free[(scores + 1e30 * np.isin(free, kept)).argmin()])
            self._shift(closed[-1], -1)
            spend(100_000 + 4000 * len(free))
        return np.array(closed, np.int64)

    def _fill(self, weights: Array, row: int | None, barred: Array) -> Array:
        opened = []
        while self._lack.max() > 0:
            ceilings = self._limits.ceilings(self._centers, self._k)
            if ceilings.max() < self._units.min():
                break
            gains = self._gains(weights, row, barred)
            gains *= self._units <= ceilings[self._groups]
            if row is not None and gains.max() > (bonus := weights[self._lack > 0].sum()):
                gains = (gains - bonus).clip(0)
            # What the last center leaves of the budget is of no use.
            is_last = len(self._centers) + 1 == self._k
            if not gains[slot := (gains if is_last else gains * self._rates).argmax()]:
                break
            opened.append(self._reach.order[slot])
            self._shift(opened[-1], 1)
            row, barred = None, barred[:0]
        return np.array(opened, np.int64)

    def _shift(self, site: int, sign: int) -> None:
        self._lack[self._rows_of(int(site))] -= sign
        if self._bonus:
            self._lack[site] -= sign * self._bonus
        centers = self._centers
        self._centers = np.append(centers, site) if sign > 0 else centers[centers != site]
