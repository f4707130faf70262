"""The Lagrangian relaxation of capacities, in which each row has a price.

A solution collects the prices of all the rows that it serves, and each site at most the value of
its knapsack. If the sites that may be chosen together fall short of that, there is no solution.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from kcref.model.cover import most_left_out
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.model.rules import Relaxed
from kcref.rows.arrays import Array
from kcref.search.findings import Refuted
from kcref.search.subgradient import raise_weights

PRICE_STEPS = 60
"""At effort 0."""


class Collecting(Protocol):
    """All sites, with the rows that they reach at some radius."""

    def values(self, prices: Array) -> Array:
        """At least what each can collect."""

    def taken(self, prices: Array, openness: Array) -> Array:
        """How often each row is then taken, if each site is open to some degree."""


class Pricing(NamedTuple):
    """Whole prices on some rows, and what those give some sites."""

    problem: Problem
    prices: Array
    worths: Array
    sites: Array
    """They include the fixed ones, and those that the quotas may call for."""
    values: Array

    def needed(self, level: float) -> int:
        spare = self.problem.goal.spare(level, self.problem.spare)
        return int(self.prices.sum()) - most_left_out(self.prices, self.worths, spare)

    def best(self, level: float) -> Relaxed:
        """As positions in `sites`."""
        problem, fixed = self.problem, np.flatnonzero(np.isin(self.sites, self.problem.fixed.ids))
        k = problem.goal.question(level)[0]
        if limits := problem.rules.within(problem.goal.budget(level)).limits:
            return limits.among(self.sites).relaxed(self.values, fixed, k)
        ranks = self.values.copy()
        ranks[fixed] = 2**62
        chosen = np.argpartition(-ranks, min(k, len(ranks)) - 1)[:k]
        return Relaxed(chosen, np.ones(len(chosen)), int(self.values[chosen].sum()), 0.0)

    def margin(self, level: float) -> int:
        """Above 0, `level` is refuted."""
        return self.needed(level) - self.best(level).bound

    def typical(self, best: Relaxed) -> float:
        """The median value of the chosen sites: a lone row's price can grow without end."""
        return float(np.median(self.values[best.sites])) if len(best.sites) else 0.0

    def lead(self, level: float) -> float:
        """The margin, as a share of what so many typical sites collect."""
        best = self.best(level)
        return (self.needed(level) - best.bound) / max(1, self.typical(best) * len(best.sites))

    def refutation(self, level: float) -> Refuted | None:
        """Where all rows have a price, and all sites a value. Under a given radius, it is of the
        highest level that they refute."""
        goal = self.problem.goal
        if not goal.seeks_radius:
            level = goal.highest(lambda own: self.margin(own) > 0)
        if level < goal.least or self.margin(level) <= 0:
            return None
        rows = np.flatnonzero(self.prices)
        return Refuted(level, Proof.packing(rows, self.prices[rows]))


def raised(
    problem: Problem,
    sites: Array,
    knapsacks: Collecting,
    attempt: tuple[float, int],
    start: Array,
    rule: Callable[[Array], Array] = np.asarray,
) -> Pricing:
    """Prices on all rows for a level and an effort. `rule` may zero the values of some `sites`."""
    (level, effort), worths = attempt, problem.worths(np.arange(len(start)))
    spare = problem.goal.spare(level, problem.spare)

    def priced(prices: Array) -> Pricing:
        return Pricing(problem, prices, worths, sites, rule(knapsacks.values(prices)))

    def relaxation(prices: Array) -> tuple[int, Array]:
        best = (pricing := priced(prices)).best(level)
        way = 1 - knapsacks.taken(prices, np.bincount(best.sites, best.shares, len(sites)))
        if spare:
            # The rows that pay most for their worth are left out.
            sizes = np.maximum(worths.astype(float), 1e-9)
            order = np.argsort(sizes / np.maximum(prices, 1e-9))
            way[order] -= ((spare - sizes[order].cumsum()) / sizes[order] + 1).clip(0, 1)
        return pricing.needed(level) - best.bound, way

    steps = PRICE_STEPS * 3 ** min(effort, 3)
    return priced(raise_weights(relaxation, start, None, steps, bool).astype(np.int64))
