"""Weighted coarsening: a few rows stand for the others, and their worths add.

Each shard is taken in an order that keeps neighbours together, and cut into *runs*: long ones where
the rows lie close, and short ones where they are sparse or worth much. The row in the middle of a
run, its *pivot*, stands for it. In many dimensions that is systematic sampling, and on a map it is
nearly a net.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Shard, Space
from kcref.model.goals import MostDemand
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.ranks import Ranks
from kcref.model.rules import CenterRules
from kcref.model.service import Service
from kcref.rows.arrays import Array, among, largest
from kcref.rows.table import ArrayRows

RUN_WORTH = 4096
"""The whole demand of a usual run, in the coarse problem."""


class _Cut(NamedTuple):
    """A shard's slots, in runs."""

    space: Space
    worths: Array
    pivots: Array
    labels: Array


class Runs:
    """A pass that collects about `count` pivots, each with the worth of its run."""

    def __init__(self, plan: Plan, count: int) -> None:
        self._plan = plan
        self._problem = plan.problem
        self._size = plan.problem.total_worth / count
        self._parts = [(plan.problem.sample[:0], np.empty(0))]

    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        return np.arange(len(net.points))

    def look(self, shard: Shard) -> tuple[Points, Array]:
        space, worths, pivots, labels = self._cut(shard)
        return space.at(pivots), np.bincount(labels, worths)

    def keep(self, found: tuple[Points, Array]) -> None:
        self._parts.append(found)

    def result(self) -> tuple[Points, Array]:
        """The rows of all ranks, ascending, and their numbers."""
        parts, numbers = zip(*self._parts, strict=True)
        rows = self._problem.gather(Points.join(*parts))
        order = rows.ids.argsort()
        joined = self._problem.ranks.concatenate(np.concatenate(numbers)[:, None])
        return rows[order], joined[order, 0]

    def _cut(self, shard: Shard) -> _Cut:
        is_sorted = isinstance(shard, Space)
        space = shard if is_sorted else hold(self._plan, shard.points.points(), "curve")
        assert isinstance(space, Space)
        worths = self._problem.worths(space.ids).astype(float) / self._size
        count = max(1, round(worths.sum()))
        ends = (np.sqrt(worths * space.spacings())).cumsum()
        pivots = np.unique(ends.searchsorted((np.arange(count) + 0.5) * (ends[-1] / count)))
        borders = np.concatenate([[0], (pivots[:-1] + pivots[1:] + 1) // 2, [len(ends)]])
        spend(40 * len(ends))
        return _Cut(space, worths, pivots, np.repeat(np.arange(len(pivots)), np.diff(borders)))


class Members(Runs):
    """A pass that spreads the dual weights of some pivots over the rows of their runs.

    No row gets more weight for its worth than the heaviest pivot has, or it would be the first to
    be left out. Within that, the weight goes to the rows that are nearest to the pivot.
    """

    def __init__(self, plan: Plan, count: int, pivots: Array, weights: Array, rate: float) -> None:
        """The `pivots` ascend. `rate` is that most weight, for the worth of a usual run."""
        super().__init__(plan, count)
        self._pivots, self._weights, self._rate = pivots, weights, rate

    def look(self, shard: Shard) -> tuple[Points, Array]:
        space, worths, pivots, labels = self._cut(shard)
        is_weighted = among(ids := space.ids[pivots], self._pivots)
        weights = np.zeros(len(pivots))
        weights[is_weighted] = self._weights[self._pivots.searchsorted(ids[is_weighted])]
        slots = np.flatnonzero(is_weighted[labels] & (worths > 0))
        rows, worths, labels = space.at(slots), worths[slots], labels[slots]
        order = np.lexsort((self._problem.paired_costs(rows, space.at(pivots), labels), labels))
        before = worths[order].cumsum() - worths[order]
        taken = order[(before - before[labels.searchsorted(labels)]) * self._rate < weights[labels]]
        worths, labels = worths[taken], labels[taken]
        spend(400 * len(slots))
        return rows[taken], worths * weights[labels] / np.bincount(labels, worths)[labels]


def coarse_problem(problem: Problem, pivots: Points, worths: Array) -> tuple[Problem, Points]:
    """The problem on the `pivots`, which is one of coverage; and the rows that it has in all."""
    rules, spares, rows = problem.rules, problem.spares, pivots
    if problem.sites is None:
        rows = Points.join(pivots, problem.fetch(np.append(problem.fixed.ids, spares.ids)))
        rows = rows[np.unique(rows.ids, return_index=True)[1]]
        fixed, spares = (
            Points.of(rows.ids.searchsorted(own.ids), own.values) for own in (rules.fixed, spares)
        )
        rules = CenterRules(fixed, (), rules.limits and rules.limits.among(rows.ids))
    demand = np.zeros(len(rows))
    demand[rows.ids.searchsorted(pivots.ids)] = np.ceil(worths * RUN_WORTH)
    goal, n_sites = problem.goal, len(problem.sites or rows)
    within = goal.radius if isinstance(goal, MostDemand) else None
    share = 1 - problem.spare / problem.total_worth if within is None else None
    service = Service(
        ("coverage",), demand, True, None, problem.need, share, within, n_sites, False
    )
    numbered = Points.of(np.arange(len(rows)), rows.values, rows.weights)
    draws = demand / np.random.default_rng(0).exponential(size=len(rows))
    coarse = replace(
        problem,
        goal=replace(goal, amounts=service.amounts) if isinstance(goal, MostDemand) else goal,
        rows=ArrayRows(rows.values),
        first_row=0,
        n_local=len(rows),
        n_rows=len(rows),
        signatures=None,
        weights=None if problem.weights is None else rows.weights,
        outliers=0,
        rules=rules,
        sample=numbered[largest(draws, len(problem.sample))],
        spares=spares,
        ranks=Ranks(),
        service=service,
    )
    return coarse, rows
