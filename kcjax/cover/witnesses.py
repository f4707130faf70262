"""A growing list of witnesses, each with a number of the caller's, and their incidence."""

from typing import Any

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.setcover.incidence import Entries
from kcjax.spaces.space import Space
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.rows.arrays import Array


class Witnesses:
    def __init__(self, problem: Problem, dtype: Any) -> None:
        self._problem = problem
        self.points = problem.sample[:0]
        self.weights = np.empty(0, dtype)
        self.idle = np.empty(0, np.int64)
        """For how long each has been of no use, as the caller counts it."""
        self._fixed_costs = np.empty(0)
        self._known: tuple[Space, float, Entries] | None = None

    def __len__(self) -> int:
        return len(self.points)

    def add(self, rows: Points, weight: float) -> None:
        if len(rows := rows.distinct().without(self.points)):
            problem = self._problem
            self.points = Points.join(self.points, rows)
            self.weights = np.append(self.weights, np.full(len(rows), weight, self.weights.dtype))
            self.idle = np.append(self.idle, np.zeros(len(rows), np.int64))
            self._fixed_costs = np.append(
                self._fixed_costs, problem.nearest_costs(rows, problem.fixed)
            )

    def keep(self, positions: Array) -> None:
        """`positions` ascend."""
        self.points, self.weights = self.points[positions], self.weights[positions]
        self._fixed_costs, self.idle = self._fixed_costs[positions], self.idle[positions]
        if self._known:
            sites, radius, entries = self._known
            self._known = sites, radius, entries.select(positions[positions < entries.n_groups])

    def unserved(self, radius: float) -> Array:
        """The witnesses that no fixed center serves within `radius`."""
        return np.flatnonzero(self._fixed_costs > radius)

    @phase("incidence")
    def incidence(self, sites: Space, radius: float) -> tuple[Array, Entries]:
        """The `unserved` witnesses, and the sites in their reach."""
        parts = [self._known[2]] if self._known and self._known[:2] == (sites, radius) else []
        done = parts[0].n_groups if parts else 0
        if done < len(self) or not parts:
            self._known = None
            parts.append(sites.incidence(self.points[done:], radius))
        entries = parts[0] if len(parts) == 1 else Entries.join(*parts)
        self._known, unserved = (sites, radius, entries), self.unserved(radius)
        return unserved, entries if len(unserved) == len(self) else entries.select(unserved)
