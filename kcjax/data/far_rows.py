"""What a pass keeps of the rows that go by: the far ones, and sometimes the near ones."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from kcjax.data.holding import hold
from kcjax.data.indexed import Indexed
from kcjax.data.lattice import Lattice
from kcref.driver.ledger import Solution
from kcref.model.arrays import Array, largest
from kcref.model.points import Block, Points
from kcref.model.problem import Problem
from kcref.model.tolerance import ROUNDING

if TYPE_CHECKING:
    from kcjax.data.held import JaxHeld

NEAR_ROWS, NEAR_VALUES, NEAR_SHARE = 2**18, 2**21, 1 / 32
"""The most that `FarAndNearRows` expects to keep of the near ones, over all ranks."""


def costs_of(
    problem: Problem, rows: Block | Points, held: "JaxHeld | None", centers: Points
) -> Array:
    if held is not None:
        return held.nearest(problem.embed(centers))
    return hold(problem, rows.points(), sort=False).costs(centers)


class FarRows:
    """Collects the `count` rows that cost most under `centers`, of those above `threshold`."""

    def __init__(
        self, problem: Problem, centers: Points, count: int = 0, threshold: float = -1.0
    ) -> None:
        self._problem, self._centers, self._threshold = problem, centers, threshold
        self._count = max(count, problem.outliers + 1)
        self._parts = [Points.none(problem.n_columns)]
        self._costs = np.empty(0)

    def wanted(self, lattice: Lattice, net: Indexed) -> Array:
        far = net.far(self._centers, lattice.widened(self._threshold, -1))
        return np.bincount(far.positions, minlength=len(net.points)) > 0

    def look(self, rows: Block | Points, held: "JaxHeld | None") -> Any:
        if held is not None:
            return self._far(rows, costs_of(self._problem, rows, held, self._centers))
        far = hold(self._problem, rows.points(), sort=False).far(self._centers, self._threshold)
        return self._chosen(rows[far.positions], far.costs)

    def keep(self, found: Any) -> None:
        if len(found[0]):
            self._parts.append(found[0])
            self._costs = np.append(self._costs, found[1])
        if len(self._costs) >= 2 * self._count:
            self._trim()

    def result(self) -> tuple[Solution, Points]:
        """The solution measured on all ranks' rows, and its far rows, farthest first."""
        self._trim()
        rows = self._problem.gather(self._parts[0])
        costs = self._problem.ranks.concatenate(self._costs[:, None])[:, 0]
        solution = Solution.of(self._centers, costs, rows.ids, self._problem.outliers)
        return solution, rows[largest(costs, len(costs))]

    def _far(self, rows: Block | Points, costs: Array) -> tuple[Points, Array]:
        far = np.flatnonzero(costs > self._threshold)
        return self._chosen(rows[far], costs[far])

    def _chosen(self, rows: Points, costs: Array) -> tuple[Points, Array]:
        worst = largest(costs, self._count)
        return rows[worst], costs[worst]

    def _trim(self) -> None:
        rows, self._costs = self._chosen(Points.join(*self._parts), self._costs)
        self._parts = [rows]
        if len(self._costs) == self._count:
            self._threshold = max(self._threshold, self._costs[-1])


class FarAndNearRows(FarRows):
    """Also keeps `room` rows that cost at most `near`: better centers tend to be among them."""

    def __init__(
        self, problem: Problem, centers: Points, threshold: float, near: float, room: int
    ) -> None:
        count = len(problem.sample) // problem.ranks.size + problem.outliers + 1
        super().__init__(problem, centers, count, threshold)
        self._near_cost, self._room = near, math.ceil(room / problem.ranks.size)
        self._near = [Points.none(problem.n_columns)] if room else []

    @classmethod
    def by_sample(cls, problem: Problem, centers: Points, keeps_near: bool) -> "FarAndNearRows":
        """The sample tells in advance what is far and what is near, so few others are touched."""
        sample = problem.sample
        costs, sampled = (
            np.sort(costs_of(problem, sample, None, centers)),
            len(sample) / problem.n_rows,
        )
        # More sampled rows than the outliers pass this threshold, so the objective's row does.
        place = max(0, len(costs) - 1 - problem.outliers - math.ceil(len(sample) * sampled))
        threshold = just_below(costs[place]) if place else -1.0
        wanted = min(NEAR_ROWS, NEAR_VALUES / problem.n_columns, NEAR_SHARE * problem.n_rows)
        near = costs[min(len(centers) + int(wanted * sampled), len(costs) - 1)]
        return cls(problem, centers, threshold, near, math.ceil(2 * wanted) * keeps_near)

    def look(self, rows: Block | Points, held: "JaxHeld | None") -> Any:
        costs = costs_of(self._problem, rows, held, self._centers)
        near = np.flatnonzero(costs <= self._near_cost if self._room else ())
        return self._far(rows, costs), rows[near]

    def keep(self, found: Any) -> None:
        far, near = found
        super().keep(far)
        if len(near := near[: self._room]):
            self._near.append(near)
            self._room -= len(near)

    def near_rows(self) -> Points | None:
        return Points.join(*self._near) if self._near else None


class RowsByCell(FarAndNearRows):
    """Takes the far rows from each cell in turn. On dense data the farthest are all at one spot."""

    def __init__(
        self, problem: Problem, lattice: Lattice, centers: Points, threshold: float
    ) -> None:
        room = len(problem.sample) // 2 * (problem.sites is None)
        super().__init__(problem, centers, threshold, lattice.widened(0.0), room)
        self._lattice = lattice

    def wanted(self, lattice: Lattice, net: Indexed) -> Array:
        is_near = net.costs(self._centers) <= lattice.widened(self._near_cost)
        return super().wanted(lattice, net) | is_near

    def _chosen(self, rows: Points, costs: Array) -> tuple[Points, Array]:
        order = largest(costs, len(costs))
        if len(order) > self._count:
            cells = self._lattice.cells_of(rows)[order]
            by_cell, turns = np.argsort(cells, kind="stable"), np.empty(len(order), np.int64)
            turns[by_cell] = np.arange(len(order)) - np.searchsorted(cells[by_cell], cells[by_cell])
            turns[: self._problem.outliers + 1] = -1
            order = order[np.sort(largest(-turns, self._count))]
        return rows[order], costs[order]


def just_below(cost: float) -> float:
    """A threshold that a row of this cost passes, whichever kernel measures it."""
    return math.nextafter(cost * (1 - ROUNDING), -1) if cost else -1.0
