"""A local search by location and allocation (Cooper, 1964): far witnesses pull their center.

A witness that stays too far pulls ever harder. Once that stops helping, the center that is needed
least is thrown at a far witness.
"""

import math
from collections.abc import Callable

import numpy as np

from kcref.formulations.anywhere.balls import recentered
from kcref.formulations.anywhere.pool import Pool
from kcref.formulations.anywhere.shapes import Shapes
from kcref.model.points import Points
from kcref.rows.arrays import Array, largest

SWEEPS, PULLS, MOMENTUM = 4, 15, 0.9
LONGEST_STEP, SHORTEST_STEP = 0.04, 0.0005
OUTER = 0.8
"""A witness nearer than this share of the aim sits out a sweep."""


class Relocation:
    """One descent after another. `best` is the present one's, measured on the pool."""

    def __init__(self, shapes: Shapes, pool: Pool, seed: int, stopped: Callable[[], bool]) -> None:
        self._shapes = shapes
        self._problem = shapes.problem
        self._pool = pool
        self._random = np.random.default_rng(seed)
        self._stopped = stopped
        self.witnesses = self._problem.sample[:0]
        self._step = 0.0
        self.work = 0

    @property
    def is_spent(self) -> bool:
        return self._step < SHORTEST_STEP

    def start(self, centers: Points, removed: int = 0, thrown: int = 0) -> None:
        """From `centers`, the fixed ones first, less the `removed` that are needed least."""
        self._trial, self._step = centers, LONGEST_STEP
        self._measure(0.0)
        if removed or thrown:
            self._trial = self._shaken(centers, removed, thrown)
            self._measure(0.0)
        self.best = self._latest

    def step(self, enough: float) -> None:
        """Aim a step below `best`, but not far below a cost that is `enough`."""
        shapes, power = self._shapes, self._problem.metric.power
        # The pool may have grown.
        if len(self._pool.rows) != self._pool_size:
            self._trial = self.best.centers
            self._measure(0.0)
            self.best = self._latest
        aim = max(self.best.cost * (1 - self._step) ** power, enough * 0.995**power)
        points, centers = shapes.embed(self.witnesses), shapes.embed(self._trial)
        centers, reached = self._pulled(points, centers, shapes.gap(aim))
        self._trial = shapes.with_fixed(shapes.located(centers[len(self._problem.fixed) :]))
        is_short = reached > (shapes.gap(aim) + shapes.gap(self.best.cost)) / 2
        self._step *= 0.6 if is_short or not 0 < aim < math.inf else 1.0
        if self.is_spent and not self._stopped():
            self._trial = recentered(shapes, self.witnesses, self.best.centers)
            self.work += 400_000 * len(centers)
        self._measure(aim)
        if self._latest.cost < self.best.cost:
            self.best = self._latest
        elif len(self.witnesses) == len(points):
            self._step *= 1.0 if is_short else 0.6

    def _measure(self, floor: float) -> None:
        self._latest, new = self._pool.look(self._trial, floor, self.witnesses)
        self.witnesses = Points.join(self.witnesses, new)
        self._pool_size = len(self._pool.rows)

    def _pulled(self, points: Array, centers: Array, aim: float) -> tuple[Array, float]:
        """The best centers on the way, and the gap that they reach."""
        spare = self._problem.outliers
        fixed = len(self._problem.fixed)
        strengths = np.ones(len(points))
        speeds = np.zeros(centers.shape)
        best, reached = centers, math.inf
        for _ in range(SWEEPS):
            outer = np.flatnonzero(self._nearest(points, centers)[1] > OUTER * aim)
            for _ in range(PULLS):
                if len(outer) <= spare or self._stopped():
                    return centers, aim
                labels, gaps = self._nearest(points[outer], centers)
                gaps[largest(gaps, spare) if spare else []] = 0
                if gaps.max() < reached:
                    best = centers
                    reached = gaps.max()
                if reached <= aim * (1 + self._step / 8):
                    return best, reached
                is_far = (gaps > aim) & (labels >= fixed)
                far = outer[is_far]
                labels = labels[is_far]
                gaps = gaps[is_far, None]
                ways = points[far] - centers[labels]
                ways -= ways.clip(-aim, aim) if self._shapes.is_box else ways * (aim / gaps)
                pulls = np.zeros(centers.shape)
                totals = np.zeros(len(centers))
                np.add.at(pulls, labels, strengths[far, None] * ways)
                np.add.at(totals, labels, strengths[far])
                strengths[far] += 1
                speeds = MOMENTUM * speeds + pulls / np.maximum(totals, 1)[:, None]
                centers = centers + speeds
                if self._shapes.is_sphere:
                    centers /= np.maximum(np.linalg.norm(centers, axis=1, keepdims=True), 1e-9)
        return best, reached

    def _nearest(self, points: Array, centers: Array) -> tuple[Array, Array]:
        """Labels and gaps. Products are quicker than differences, and here need not be exact."""
        shifted = centers - centers[0]
        step = max(1, 2**18 // len(centers))
        halves = np.square(shifted).sum(axis=1) / 2
        labels = np.zeros(len(points), np.int64)
        for first in range(0, len(points), step):
            part = points[first : first + step] - centers[0]
            table = self._shapes.gaps(part, shifted) if self._shapes.is_box else part @ -shifted.T
            table += 0.0 if self._shapes.is_box else halves
            labels[first : first + step] = table.argmin(axis=1)
            if first and self._stopped():
                break
        each = points.shape[1] * (2 if self._shapes.is_box else 0.05) + 1
        self.work += 100_000 + int(len(points) * len(centers) * each) + 10 * points.size
        order = np.inf if self._shapes.is_box else 2
        return labels, np.linalg.norm(points - centers[labels], order, axis=1)

    def _shaken(self, centers: Points, removed: int, thrown: int) -> Points:
        """A center is needed as much as its witnesses lie beyond the radius without it."""
        problem = self._problem
        fixed = len(self._problem.fixed)
        needs = np.zeros(len(centers))
        for part in self.witnesses.slices(len(centers)) if len(centers) > 1 else ():
            table = problem.costs(part, centers)
            seconds = np.partition(table, 1, axis=1)[:, 1]
            np.maximum.at(needs, table.argmin(axis=1), seconds)
            if self._stopped():
                break
        self.work += 10 * self.witnesses.values.size * len(centers)
        needs = needs[fixed:] * self._random.uniform(0.6, 1, len(centers) - fixed)
        stay = centers[fixed:][np.argsort(needs, kind="stable")[removed + thrown :]]
        gaps = self._nearest(*map(self._shapes.embed, (self.witnesses, centers)))[1]
        gaps[largest(gaps, problem.outliers) if problem.outliers else []] = 0
        far = self.witnesses[largest(gaps * self._random.uniform(0.99, 1, len(gaps)), thrown)]
        return self._shapes.with_fixed(Points.join(stay, far))
