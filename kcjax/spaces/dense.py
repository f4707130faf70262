"""Every question by a table of all costs: for a precomputed matrix, or a function.

This is the plain twin of the other spaces.
"""

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import Entries
from kcjax.spaces.space import Far, Space
from kcref.model.points import Points
from kcref.rows.arrays import Array
from kcref.search.greedy import Opener


class Dense(Space):
    def far(self, centers: Points, floor: float = -1.0) -> Far:
        self._pay_for(self.points, centers)
        costs, labels = self._problem.nearest(self.points, centers)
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
        return np.concatenate([(self._costs(p, sites) <= radius) @ amounts for p in parts])

    def incidence(self, witnesses: Points, radius: float) -> Entries:
        parts = list(witnesses.slices(len(self.points))) or [witnesses]
        return Entries.join(*(Entries.of_matrix(self._table(part) <= radius) for part in parts))

    def next_cost(self, witnesses: Points, radius: float) -> float:
        tables = map(self._table, witnesses.slices(len(self.points)))
        above = (table.min(where=table > radius, initial=np.inf) for table in tables)
        return float(min(above, default=np.inf))

    def _table(self, rows: Points) -> Array:
        return self._costs(rows, self.points)

    def _costs(self, rows: Points, sites: Points) -> Array:
        self._pay_for(rows, sites)
        return self._problem.costs(rows, sites)

    def _pay_for(self, rows: Points, sites: Points) -> None:
        spend(20_000 + len(rows) * len(sites) * (3 + 2 * self._problem.terms))
