"""The rows or the columns of a precomputed matrix."""

import numpy as np

from kcjax.data import queries
from kcjax.data.incidence import Entries
from kcjax.data.masks import pack
from kcjax.data.space import Far, Space
from kcref.driver.protocols import Opener
from kcref.model.arrays import Array
from kcref.model.points import Points
from kcref.model.problem import Problem


class Tabled(Space):
    def __init__(self, problem: Problem, points: Points) -> None:
        super().__init__(problem, points, np.arange(len(points)))

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        tables = (self._problem.costs(part, centers) for part in self.points.slices(len(centers)))
        parts = [(table.min(axis=1), table.argmin(axis=1)) for table in tables]
        costs, labels = map(np.concatenate, zip(*parts, strict=True))
        kept = np.flatnonzero(costs > floor)
        return Far(kept, costs[kept], labels[kept])

    def opener(self) -> Opener:
        costs = np.full(len(self.points), np.inf)

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            np.minimum(costs, self._problem.nearest_costs(self.points, centers), out=costs)
            costs[self.points.ids == served] = -1.0
            return float(costs.max()), self.points[[int(costs.argmax())]]

        return open_centers

    def coverage(self, sites: Points, amounts: Array, radius: float) -> Array:
        parts = self.points.slices(len(sites))
        return np.concatenate([(self._problem.costs(p, sites) <= radius) @ amounts for p in parts])

    def incidence(self, witnesses: Points, radius: float) -> Entries:
        parts = list(witnesses.slices(len(self.points))) or [witnesses]
        return Entries.join(*(Entries.of_matrix(self._table(part) <= radius) for part in parts))

    def next_cost(self, witnesses: Points, radius: float) -> float:
        tables = map(self._table, witnesses.slices(len(self.points)))
        least = min((own.min(where=own > radius, initial=np.inf) for own in tables), default=np.inf)
        fixed = self._problem.nearest_costs(witnesses, self._problem.fixed)
        return float(fixed.min(where=fixed > radius, initial=least))

    def recentered(self, members: Points, labels: Array, chosen: Array) -> Array:
        order, reaches = (
            np.argsort(labels, kind="stable"),
            np.zeros((len(chosen), len(self.points))),
        )
        for part in np.array_split(order, 1 + len(order) * len(self.points) // 2**22):
            clusters, starts = np.unique(labels[part], return_index=True)
            found = np.maximum.reduceat(self._table(members[part]), starts)
            reaches[clusters] = np.maximum(reaches[clusters], found)
        return self._best(reaches, chosen)

    @staticmethod
    def _best(reaches: Array, chosen: Array) -> Array:
        is_better = reaches.min(axis=1) < reaches[np.arange(len(chosen)), chosen]
        return np.where(is_better, reaches.argmin(axis=1), chosen)

    def packed_masks(self, witnesses: Points, radius: float) -> Array:
        packed = np.zeros((len(self.points), max(1, -(-len(witnesses) // 32))), np.uint64)
        for group, start in enumerate(range(0, len(witnesses), 32)):
            costs = self._table(witnesses[start : start + 32]).T
            reaches = np.abs(costs).max(axis=1, where=costs <= radius, initial=0).view(np.uint64)
            packed[:, group] = reaches & ~queries.LOW_HALF | pack(costs <= radius)[:, 0]
        return packed

    def _table(self, rows: Points) -> Array:
        return self._problem.costs(rows, self.points)
