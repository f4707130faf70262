"""Dual weights on witnesses, with what the sites can collect of them: a lower bound in the making.

A site's *load* is the weight in its reach. If no load is above the site's price, no allowed choice
of sites collects more than the prices allow in all. The witnesses that must be served have to be
collected, so if they weigh more than that, no choice serves them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from kcref.model.cover import MARGIN, most_left_out
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.rows.arrays import Array, among
from kcref.search.findings import Refuted

MOST_LOAD = 2**31 - 1
"""A load this high, over its price, stands for any higher."""


class Prices(NamedTuple):
    """Lagrange multipliers, from which each site has a price. A typical one is 1."""

    center: float
    """Of being one of the k."""
    budget: float
    """Of using up the whole budget."""
    groups: Array
    """Of being in each group. Below 0, it is a reward for filling the group up to its least."""
    full_sites: Array
    surcharges: Array
    """Those ascending sites cost so much more, since none can be chosen twice."""

    def of(self, problem: Problem, ids: Array) -> Array:
        """A site that cannot be a free center may collect any weight."""
        prices, is_barred = np.full(len(ids), self.center), among(ids, problem.fixed.ids)
        if limits := problem.rules.limits:
            groups = limits.groups[ids]
            prices += self.budget * limits.budget_shares[ids] + self.groups[groups]
            is_barred |= (limits.most == limits.counts(problem.fixed.ids))[groups]
        is_full = among(ids, self.full_sites)
        prices[is_full] += self.surcharges[self.full_sites.searchsorted(ids[is_full])]
        return np.where(is_barred, np.inf, prices)

    def least(self, problem: Problem) -> float:
        if not (limits := problem.rules.limits):
            return self.center
        return max(0.0, self.center + self.budget * limits.least_share + self.groups.min())

    def total(self, problem: Problem, level: float) -> float:
        """At least the sum of the prices of any sites that are allowed together at `level`."""
        fixed = problem.fixed.ids
        terms = [self.center * (problem.goal.question(level)[0] - len(fixed)), *self.surcharges]
        if limits := problem.rules.limits:
            left = problem.rules.within(problem.goal.budget(level)).limits.beside(fixed, fixed[:0])  # type: ignore[union-attr]
            terms.append(self.budget * (left.room / max(1, limits.room)))
            terms += [*self.groups * np.where(self.groups > 0, left.most[:-1], left.least[:-1])]
        return sum(terms) + MARGIN * sum(map(abs, terms))


def over_prices(loads: Array, prices: Array) -> Array:
    """Each whole load over its price, rounded up."""
    shares = loads / np.maximum(prices - MARGIN, 1e-30)
    return np.minimum(np.ceil(shares), MOST_LOAD).astype(np.int32)


class Packing(NamedTuple):
    witnesses: Points
    weights: Array
    radius: float
    heaviest: int
    """No site's load is above this times its price. It is above 0."""
    needs: Array
    """What the fixed centers leave of each witness's, at `radius`."""
    prices: Prices | None = None
    """None if all are 1, and every need too."""

    @property
    def proof(self) -> Proof:
        return Proof.packing(self.witnesses.ids[self.weights > 0], self.weights[self.weights > 0])

    def strength(self, problem: Problem, level: float) -> float:
        """What must be collected at `level`, over what can be. Above 1, that is refuted."""
        needed, possible = self._sums(problem, level)
        return needed / max(possible, 1e-9)

    def refutation(self, problem: Problem) -> Refuted:
        """Of the highest level that it can; below 0, if the weights prove nothing."""
        goal = problem.goal
        if goal.seeks_radius:
            return Refuted(self.radius if self._refutes(problem, self.radius) else -1.0, self.proof)
        low = goal.highest(partial(self._refutes, problem))
        return Refuted(low if low >= goal.least else -1.0, self.proof)

    def _refutes(self, problem: Problem, level: float) -> bool:
        needed, possible = self._sums(problem, level)
        return needed > max(0, possible)

    def _sums(self, problem: Problem, level: float) -> tuple[int, float]:
        loads, spare = self.weights * self.needs, problem.goal.spare(level, problem.spare)
        needed = int(loads.sum()) - most_left_out(loads, problem.worths(self.witnesses.ids), spare)
        if self.prices is None:
            return needed, self.heaviest * (problem.goal.question(level)[0] - len(problem.fixed))
        return needed, self.heaviest * self.prices.total(problem, level)
