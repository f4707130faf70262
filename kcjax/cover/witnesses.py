"""A growing list of witnesses, each with a number of the caller's, and the question about them."""

from dataclasses import replace
from typing import Any

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.setcover.incidence import Entries
from kcjax.setcover.portfolio import Question
from kcjax.spaces.space import Space
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.rules import Limits
from kcref.rows.arrays import Array


class Witnesses:
    def __init__(self, problem: Problem, dtype: Any) -> None:
        self._problem = problem
        self.points = problem.sample[:0]
        self.weights = np.empty(0, dtype)
        self.idle = np.empty(0, np.int64)
        """For how long each has been of no use, as the caller counts it."""
        self._fixed_costs = np.empty((0, problem.need))
        self.ignores_limits = False
        """Whether the questions are those of the plain problem."""
        self._known: tuple[Space, float, Entries] | None = None
        self._limits: tuple[Space, int, Limits] | None = None

    def __len__(self) -> int:
        return len(self.points)

    def add(self, rows: Points, weight: float) -> None:
        if len(rows := rows.distinct().without(self.points)):
            self.points = Points.join(self.points, rows)
            self.weights = np.append(self.weights, np.full(len(rows), weight, self.weights.dtype))
            self.idle = np.append(self.idle, np.zeros(len(rows), np.int64))
            self._fixed_costs = np.vstack([self._fixed_costs, self._problem.fixed_costs(rows)])

    def keep(self, positions: Array) -> None:
        """`positions` ascend."""
        self.points, self.weights = self.points[positions], self.weights[positions]
        self._fixed_costs, self.idle = self._fixed_costs[positions], self.idle[positions]
        if self._known:
            sites, radius, entries = self._known
            self._known = sites, radius, entries.select(positions[positions < entries.n_groups])

    def next_fixed_cost(self, radius: float) -> float:
        """Below this, the fixed centers serve what they do at `radius`."""
        return float(self._fixed_costs.min(where=self._fixed_costs > radius, initial=np.inf))

    def question(self, sites: Space, level: float) -> tuple[Array, Question]:
        """The witnesses that need a free center at `level`, and whether the `sites` serve them."""
        problem = self._problem
        radius = problem.goal.question(level)[1]
        needs = (self._fixed_costs > radius).sum(axis=1)
        unserved = np.flatnonzero(needs)
        incidence, witnesses = self._incidence(sites, radius), self.points.ids[unserved]
        if len(unserved) < len(self):
            incidence = incidence.select(unserved)
        cover = problem.cover(level, witnesses, needs[unserved], witnesses[:0])
        if problem.exempts_centers:
            cover = replace(cover, own_sites=np.where(cover.needs > 1, sites.find(witnesses), -1))
        if self.ignores_limits:
            cover = replace(cover, limits=None, is_plain=True)
        elif cover.limits:
            if not self._limits or self._limits[:2] != (sites, cover.limits.room):
                limits = problem.cover(level, witnesses[:0], needs[:0], sites.ids).limits
                assert limits is not None
                self._limits = sites, limits.room, limits
            cover = replace(cover, limits=self._limits[2])
        return unserved, Question(incidence, cover)

    @phase("incidence")
    def _incidence(self, sites: Space, radius: float) -> Entries:
        parts = [self._known[2]] if self._known and self._known[:2] == (sites, radius) else []
        done = parts[0].n_groups if parts else 0
        if done < len(self) or not parts:
            self._known = None
            new = sites.incidence(self.points[done:], radius)
            if self._problem.need > 1 and len(fixed := sites.slots_of(self._problem.fixed)):
                new = new.without(fixed)
            parts.append(new)
        self._known = sites, radius, parts[0] if len(parts) == 1 else Entries.join(*parts)
        return self._known[2]
