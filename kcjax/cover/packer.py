"""Raising the packing bound: weights from the dual of the covering LP, at ever higher levels.

The LP holds a few of the rows and sites. Each step adds the sites that the weights overload and
the rows that the fractional cover misses, tests the weights exactly, and iterates.
"""

import math

import numpy as np

from kcjax.cover import relaxation
from kcjax.cover.polishing import ROUND_WORK
from kcjax.cover.witnesses import Witnesses
from kcjax.cover.working_set import WorkingSet
from kcjax.data.holding import is_screened, product_work, work_terms
from kcjax.data.incidence import Entries, site_masks
from kcref.cover.goal import goal_of
from kcref.cover.packing import Packing
from kcref.model.arrays import Array, largest
from kcref.model.points import Points
from kcref.model.problem import Problem

UNIT = 2**20
"""The whole-number weight that stands for 1."""
ITERATIONS = 150
FIRST_SHARE, FIRST_SHARE_WITH_OUTLIERS = 0.6, 0.85
"""The first level, as a share of the best radius. Many outliers make each level dear."""
NEW_SITES_WITH_OUTLIERS = 5
"""For each center, in one step."""
SCREENED_ROWS, SCREENED_SITES = 64, 256
"""A product with a hundred rows costs little more than a product with one."""
PRECISION = 3e-4
"""The search for the highest level ends within this share of the radius."""
PATIENCE, MOST_STEPS_AT_A_LEVEL = 3, 40
STEPS_BETWEEN_RETREATS = 3
IDLE_SITE, IDLE_ROW, IDLE_STEPS = 0.97, 1.03, 12
"""An unused site below this load, or an unweighted row covered more, soon leaves the LP."""


class Packer:
    """`found` proves `floor` for the sites that were held at the time."""

    def __init__(self, problem: Problem, held: WorkingSet, seed: int, cancel: Array) -> None:
        self._problem, self._held, self._cancel = problem, held, cancel
        self._goal, self._random = goal_of(problem), np.random.default_rng(seed)
        self._pool = Witnesses(problem, np.float64)
        self._sites, self._slots, self._amounts = held.sites, np.empty(0, np.int64), np.empty(0)
        self._idle = np.empty(0)
        self._balance, self._work, self._value = 1.0, 0, 0.0
        self._radius, self._is_dear = self._goal.within, problem.outliers > 10 * problem.k + 500
        self._ceiling, self._steps, self._failures = math.inf, 0, 0
        self.floor, self._retreat = 0.0, 0.5
        self.found: Packing | None = None
        self.is_done = self._goal.within is None and problem.k == len(problem.fixed)

    @property
    def work(self) -> int:
        return self._work + self._pool.work

    def forget(self) -> None:
        """After a pass has tested the weights. They stay, as a warm start."""
        self.floor, self.found = 0.0, None
        self.rows_changed()

    def rows_changed(self) -> None:
        self._ceiling, self._steps = math.inf, 0
        self.is_done = self._goal.within is None and self._problem.k == len(self._problem.fixed)

    def step(self, floor: float, best: float, centers: Points) -> None:
        """`floor` is proved by any means, and `centers` reach `best`."""
        if self._sites is not self._held.sites:
            slots = self._held.sites.slots_of(self._sites.at(self._slots))
            order, self._sites = np.argsort(slots), self._held.sites
            self._slots, self._amounts, self._idle = (
                slots[order],
                self._amounts[order],
                self._idle[order],
            )
        floor, degree = max(floor, self.floor), self._problem.metric.degree
        if self._goal.within is None and not (self._radius and floor <= self._radius < best):
            share = FIRST_SHARE_WITH_OUTLIERS if self._is_dear else FIRST_SHARE
            self._radius = max(share**degree * best, floor + (best - floor) / 8)
        if self._is_dear and not len(self._slots):
            self._slots = np.sort(self._sites.slots_of(centers))
            self._amounts, self._idle = np.ones(len(self._slots)), np.zeros(len(self._slots))
        assert self._radius is not None
        radius, pool = self._radius, self._pool
        missed = self._exchange_rows(radius)
        unserved, incidence = pool.incidence(self._sites, radius)
        y = pool.weights[unserved]
        lists = self._exchange_sites(incidence, y)
        self._balance, work = relaxation.improve(
            lists, self._amounts, y, self._problem.outliers, self._balance, ITERATIONS, self._cancel
        )
        pool.weights[:] = 0
        pool.weights[unserved] = y
        self._work += work + 25 * len(lists.keys) + 200 * len(incidence.keys) + 2 * ROUND_WORK
        proved = self._test(pool.points[unserved], incidence, y, radius)
        if is_screened(self._problem) and self._goal.within is None and self.floor < radius:
            self._test_lower(pool.points[pool.weights > 0], pool.weights[pool.weights > 0], floor)
        self._steer(proved, float(self._amounts.sum()), missed, floor, best)

    def _exchange_rows(self, radius: float) -> float:
        """Returns the most by which a row outside the LP lacked cover."""
        problem, rows, pool = self._problem, self._held.rows, self._pool
        used = self._amounts > 1e-4
        sites = Points.join(self._sites.at(self._slots[used]), problem.fixed)
        amounts = np.append(self._amounts[used], np.full(len(problem.fixed), 2.0))
        unit = _unit(amounts)
        cover = rows.coverage(sites, (amounts * unit).astype(np.int64), radius) / unit
        self._work += len(rows.points) * (60 + work_terms(problem) * len(sites) // (2 * problem.k))
        self._work += 5000 * len(sites) + product_work(problem, rows.points, len(sites) // 4)
        slots = rows.slots_of(pool.points)
        if len(slots) == len(pool):
            pool.idle = np.where((pool.weights > 0) | (cover[slots] < IDLE_ROW), 0, pool.idle + 1)
            pool.keep(np.flatnonzero(pool.idle < IDLE_STEPS))
        cover[slots] = 1.0
        short = np.flatnonzero(cover < 0.995)
        # Near rows lack cover together, so each stretch of the index sends only its worst.
        room = (32 + SCREENED_ROWS * is_screened(problem)) + max(
            2 * problem.k, len(pool) // 6, problem.outliers
        )
        lack = (1 - cover[short]) * self._random.uniform(0.98, 1, len(short))
        if len(short) > 2 * room:
            edges = np.arange(2 * room) * len(short) // (2 * room)
            peaks = np.repeat(np.maximum.reduceat(lack, edges), np.diff(edges, append=len(short)))
            short, lack = short[lack == peaks], lack[lack == peaks]
        pool.add(rows.at(short[largest(lack, room)]), 0.0)
        return float(lack.max(initial=0))

    def _exchange_sites(self, incidence: Entries, y: Array) -> Entries:
        """Keep the sites in use, and add each witness's heaviest. Returns their witnesses."""
        unit = _unit(y)
        loads = incidence.loads(y * unit)
        heaviest = incidence.heaviest_sites(loads)
        is_used = (self._amounts > 0) | (loads[self._slots] > IDLE_SITE * unit)
        self._idle = np.where(is_used, 0, self._idle + 1)
        stay = self._idle < IDLE_STEPS
        new, votes = np.unique(heaviest[heaviest >= 0], return_counts=True)
        if self._is_dear:
            new = new[largest(votes, NEW_SITES_WITH_OUTLIERS * self._problem.k)]
        if is_screened(self._problem):
            # In many dimensions a few hubs are the heaviest sites of all witnesses.
            loads[self._slots] = 0
            worst = largest(loads, SCREENED_SITES)
            new = np.append(new, worst[loads[worst] > unit])
        slots = np.union1d(self._slots[stay], new)
        amounts, idle = np.zeros((2, len(slots)))
        places = np.searchsorted(slots, self._slots[stay])
        amounts[places], idle[places] = self._amounts[stay], self._idle[stay]
        self._slots, self._amounts, self._idle = slots, amounts, idle
        return incidence.regrouped().site_lists(site_masks(slots, incidence.n_keys))[1]

    def _test(self, rows: Points, incidence: Entries, y: Array, radius: float) -> float:
        """Round `y`, and test it against every site held. Returns the centers that it calls for."""
        spare = self._problem.outliers
        weights = np.where(y > 1e-3 * y.max(initial=0), y * _unit(y), 0).astype(np.int64)
        # Scale each weight by its heaviest site, so that none is overloaded and few have room.
        for _ in range(3):
            loads = incidence.loads(weights)
            heaviest = np.maximum(loads[incidence.heaviest_sites(loads)], _unit(y) if spare else 1)
            shares = np.minimum(weights / heaviest, 1)
            weights = (shares * _unit(shares)).astype(np.int64)
        most = int(incidence.loads(weights).max(initial=0))
        packing = Packing(rows[weights > 0], weights[weights > 0], radius)
        if (bound := packing.bound(self._problem, most)) > self.floor:
            self.floor, self.found = bound, packing
        return packing.total(spare) / max(1, most)

    def _test_lower(self, rows: Points, y: Array, floor: float) -> None:
        """In many dimensions the LP is slow to settle, but its weights hold a little lower down."""
        if self._steps % STEPS_BETWEEN_RETREATS == STEPS_BETWEEN_RETREATS - 1 and self._radius:
            radius, before = floor + self._retreat * (self._radius - floor), self.floor
            incidence = self._sites.incidence(rows, radius)
            self._test(rows, incidence, y, radius)
            self._retreat = 0.5 if self.floor > before else self._retreat / 2
            self._work += 300 * len(incidence.keys)

    def _steer(self, proved: float, value: float, missed: float, floor: float, best: float) -> None:
        """The LP's `value` is about the most centers that any weights call for at this level."""
        problem, self._steps = self._problem, self._steps + 1
        is_fewest = self._goal.within is not None
        free = (max(floor, self.floor) if is_fewest else problem.k) - len(problem.fixed)
        is_hopeless = value * (1 + missed / 4) < free or (missed < 0.02 and value < free * 1.0005)
        is_growing, self._value = value > 1.005 * self._value, value
        self._failures = self._failures + 1 if is_hopeless and not is_growing else 0
        gives_up = self._failures >= PATIENCE or self._steps >= MOST_STEPS_AT_A_LEVEL
        if is_fewest:
            self._steps *= self.floor <= floor
            self.is_done = gives_up
            return
        assert self._radius is not None
        degree = problem.metric.degree
        if proved > free:
            # In the plane the LP falls with the square of the radius; elsewhere, faster.
            rise = max((proved / free) ** 0.5, (value / free) ** 0.3, 1 + 2 * PRECISION)
            floor, ceiling = self._radius, min(self._ceiling, best)
            self._radius = min(self._radius * rise**degree, (floor + ceiling) / 2)
        elif gives_up:
            self._ceiling = ceiling = self._radius
            self._radius = max(
                (floor + ceiling) / 2, ceiling * (min(value / free, 0.995) ** 0.7) ** degree
            )
        else:
            return
        self._steps = self._failures = 0
        self.is_done = floor >= ceiling * (1 - PRECISION) ** degree


def _unit(shares: Array) -> float:
    """Loads are summed in 32 bits."""
    return min(UNIT, (2**31 - 1) / max(1.0, float(shares.sum())))
