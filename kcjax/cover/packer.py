"""Raising the packing bound: weights from the dual of the covering LP, at ever higher levels.

The LP holds a few of the rows and sites. Each step adds the sites that the weights overload and
the rows that the fractional cover misses, tests the weights exactly, and iterates.
"""

import math

import numpy as np

from kcjax.cover.witnesses import Witnesses
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import phase, spend
from kcjax.plan import Plan
from kcjax.setcover import relaxation
from kcjax.setcover.incidence import Entries, site_masks
from kcjax.spaces.space import stretch_peaks
from kcjax.tuning import tuning
from kcref.cover.goal import goal_of
from kcref.cover.packing import Packing
from kcref.model.points import Points
from kcref.rows.arrays import Array, largest

UNIT = 2**20
"""The whole-number weight that stands for 1."""
IDLE_SITE = 0.97
"""An unused site below this load is idle."""


class Packer:
    """`found` proves `floor` for the sites that were held at the time."""

    def __init__(self, plan: Plan, held: WorkingSet, seed: int, cancel: Array) -> None:
        self._problem, self._held, self._cancel = (problem := plan.problem), held, cancel
        self._goal, self._random = goal_of(problem), np.random.default_rng(seed)
        self._pool, self._is_screened = Witnesses(problem, np.float64), plan.space == "screened"
        self._sites, self._slots, self._amounts = held.sites, np.empty(0, np.int64), np.empty(0)
        self._idle, self._balance = np.empty(0), 1.0
        self._radius = self._goal.within
        self._is_dear = problem.outliers > 10 * problem.k + tuning().dear_outliers
        self._retreat, self.floor, self._values = 0.5, 0.0, list[float]()
        self._loss = 0.0 if held.has_all_sites else tuning().most_loss / 2
        """The share of the weights that a pass is expected to take."""
        self.found: Packing | None = None
        self._latest: Packing | None = None
        self.rows_changed()

    def to_test(self, lower: float) -> list[Packing]:
        """For a pass: the latest weights, to find sites; and the best, if they beat `lower`."""
        best = [self.found] if self.found and self.floor > lower else []
        return best + ([self._latest] if self._latest and self._latest is not self.found else [])

    def tested(self, before: Packing, after: Packing) -> None:
        """If `found` has lost its bound, the weights stay as a warm start."""
        if before is self._latest:
            had, has = (own.centers(self._problem.outliers) for own in (before, after))
            self._loss, self._latest = min(1 - has / max(had, 1e-9), tuning().most_loss), None
        if before is self.found and after.bound(self._problem) < self.floor:
            self.floor, self.found = 0.0, None
        self.rows_changed()

    def rows_changed(self) -> None:
        is_fixed = self._goal.within is None and self._problem.k == len(self._problem.fixed)
        self._ceiling, self.is_done = math.inf, is_fixed or not tuning().packing

    @phase("packing")
    def step(self, floor: float, best: float, centers: Points) -> None:
        """`floor` is proved by any means, and `centers` reach `best`."""
        if self._sites is not self._held.sites:
            slots = self._held.sites.slots_of(self._sites.at(self._slots))
            order, self._sites = np.argsort(slots), self._held.sites
            self._slots, self._amounts = slots[order], self._amounts[order]
            self._idle = self._idle[order]
        t, floor, degree = tuning(), max(floor, self.floor), self._problem.metric.degree
        if self._goal.within is None and not (self._radius and floor <= self._radius < best):
            share = t.first_level_with_outliers if self._is_dear else t.first_level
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
        with phase("packing: the LP"):
            given = self._problem.outliers, self._balance, t.lp_iterations, self._cancel
            self._balance = relaxation.improve(lists, self._amounts, y, *given)
        pool.weights[:] = 0
        pool.weights[unserved] = y
        spend(40 * len(incidence.keys) + 2 * t.round_work)
        proved = self._test(pool.points[unserved], incidence, y, radius)
        if t.lower_tests and self._goal.within is None and self.floor < radius:
            self._test_lower(pool.points[pool.weights > 0], pool.weights[pool.weights > 0], floor)
        self._steer(proved, float(self._amounts.sum()), missed, floor, best)

    @phase("packing: new rows")
    def _exchange_rows(self, radius: float) -> float:
        """Returns the most by which a row outside the LP lacked cover."""
        problem, rows, pool = self._problem, self._held.rows, self._pool
        used = self._amounts > 1e-4
        sites = Points.join(self._sites.at(self._slots[used]), problem.fixed)
        amounts = np.append(self._amounts[used], np.full(len(problem.fixed), 2.0))
        unit = _unit(amounts)
        cover = rows.coverage(sites, (amounts * unit).astype(np.int64), radius) / unit
        spend(10 * len(rows.points) + 2000 * len(sites))
        slots = rows.slots_of(pool.points)
        if len(slots) == len(pool):
            light = tuning().idle_weight * pool.weights.sum() / max(1, used.sum())
            is_busy = (pool.weights > light) | (cover[slots] < tuning().idle_cover)
            pool.idle = np.where(is_busy, 0, pool.idle + 1)
            pool.keep(np.flatnonzero(pool.idle < tuning().idle_steps))
        cover[slots] = 1.0
        short = np.flatnonzero(cover < 0.995)
        # Near rows lack cover together, so each stretch of the index sends only its worst.
        room = tuning().screened_lp_rows if self._is_screened else tuning().lp_rows
        grown = min(len(pool) // 6, int(tuning().lp_rows_per_site * used.sum()))
        room += max(2 * problem.k, grown, problem.outliers)
        lack = (1 - cover[short]) * self._random.uniform(0.98, 1, len(short))
        peaks = stretch_peaks(lack, 2 * room)
        short, lack = short[peaks], lack[peaks]
        pool.add(rows.at(short[largest(lack, room)]), 0.0)
        return float(lack.max(initial=0))

    def _exchange_sites(self, incidence: Entries, y: Array) -> Entries:
        """Keep the sites in use, and add each witness's heaviest. Returns their witnesses."""
        unit = _unit(y)
        loads = incidence.loads(y * unit)
        heaviest = incidence.heaviest_sites(loads)
        is_used = (self._amounts > 0) | (loads[self._slots] > IDLE_SITE * unit)
        self._idle = np.where(is_used, 0, self._idle + 1)
        stay = self._idle < tuning().idle_steps
        new, votes = np.unique(heaviest[heaviest >= 0], return_counts=True)
        if self._is_dear:
            new = new[largest(votes, tuning().lp_sites_with_outliers * self._problem.k)]
        if self._is_screened and tuning().lp_hub_sites:
            # In many dimensions a few hubs are the heaviest sites of all witnesses.
            loads[self._slots] = 0
            worst = largest(loads, tuning().lp_hub_sites)
            new = np.append(new, worst[loads[worst] > unit])
        slots = np.union1d(self._slots[stay], new)
        amounts, idle = np.zeros((2, len(slots)))
        places = np.searchsorted(slots, self._slots[stay])
        amounts[places], idle[places] = self._amounts[stay], self._idle[stay]
        self._slots, self._amounts, self._idle = slots, amounts, idle
        return incidence.regrouped().site_lists(site_masks(slots, incidence.n_keys))[1]

    def _test(self, rows: Points, incidence: Entries, y: Array, radius: float) -> float:
        """Returns the centers that `y` calls for, on the sites held."""
        packing = self._rounded(rows, incidence, y, radius)
        self._latest = packing if radius == self._radius and len(packing.weights) else self._latest
        centers, bound = packing.centers(self._problem.outliers), packing.bound(self._problem)
        if bound > self.floor and (self._goal.within is not None or centers > self._needed):
            self.floor, self.found = bound, packing
        return centers

    @property
    def _needed(self) -> float:
        """The centers that weights must call for, if they are to outlast a pass."""
        return (self._problem.k - len(self._problem.fixed)) / (1 - self._loss)

    def _rounded(self, rows: Points, incidence: Entries, y: Array, radius: float) -> Packing:
        """Scale each weight by its heaviest site, so that none is overloaded and few have room."""
        weights = np.where(y > 1e-3 * y.max(initial=0), y * _unit(y), 0).astype(np.int64)
        least = _unit(y) if self._problem.outliers else 1
        for _ in range(3):
            loads = incidence.loads(weights)
            shares = np.minimum(
                weights / np.maximum(loads[incidence.heaviest_sites(loads)], least), 1
            )
            weights = (shares * _unit(shares)).astype(np.int64)
        heaviest = int(incidence.loads(weights).max(initial=1))
        spend(60 * len(incidence.keys))
        return Packing(rows[weights > 0], weights[weights > 0], radius, heaviest)

    def _test_lower(self, rows: Points, y: Array, floor: float) -> None:
        """The LP may be slow to settle, but its weights hold a little lower down."""
        if len(self._values) % 3 == 2 and self._radius:
            radius, before = floor + self._retreat * (self._radius - floor), self.floor
            incidence = self._sites.incidence(rows, radius)
            self._test(rows, incidence, y, radius)
            self._retreat = 0.5 if self.floor > before else self._retreat / 2

    def _steer(self, proved: float, value: float, missed: float, floor: float, best: float) -> None:
        """The LP's `value` is about the most centers that any weights call for at this level."""
        problem, t, values = self._problem, tuning(), self._values
        is_fewest, value = self._goal.within is not None, max(value, proved)
        free = max(floor, self.floor) - len(problem.fixed) if is_fewest else self._needed
        values.append(value)
        gives_up = len(values) >= t.level_steps
        if len(values) > t.level_patience:
            # At its recent pace, the LP would not get there in as many steps again, and a few.
            pace = (max(values[-2:]) - values[-1 - t.level_patience]) / t.level_patience
            hope = value * (1 + t.hopeless_share * missed) + max(pace, 0) * (5 + len(values))
            gives_up |= hope < free * 1.0005
        if is_fewest:
            self._values, self.is_done = values if self.floor <= floor else [], gives_up
            return
        assert self._radius is not None
        degree = problem.metric.degree
        if proved > free:
            # In the plane the LP falls with the square of the radius; elsewhere, faster.
            rise = max((proved / free) ** 0.5, (value / free) ** 0.3, 1 + 2 * t.level_precision)
            floor, ceiling = self._radius, min(self._ceiling, best)
            self._radius = min(self._radius * rise**degree, (floor + ceiling) / 2)
        elif gives_up:
            self._ceiling = ceiling = self._radius
            self._radius = max(
                (floor + ceiling) / 2, ceiling * (min(value / free, 0.995) ** 0.7) ** degree
            )
        else:
            return
        self._values = []
        self.is_done = floor >= ceiling * (1 - t.level_precision) ** degree


def _unit(shares: Array) -> float:
    """Loads are summed in 32 bits."""
    return min(UNIT, (2**31 - 1) / max(1.0, float(shares.sum())))
