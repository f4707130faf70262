"""The packing bound: dual weights of the covering LP, by row and column generation.

The LP holds a few of the rows and sites. Each step adds the sites that the weights overload and
the rows that the fractional cover misses, iterates, and tests the weights exactly.
"""

from collections.abc import Iterator

import numpy as np

from kcjax.cover.witnesses import Witnesses
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import phase, spend
from kcjax.plan import Plan
from kcjax.setcover import relaxation
from kcjax.setcover.incidence import Entries, site_masks
from kcjax.spaces.space import stretch_peaks
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.formulations.cover.packing import Packing
from kcref.model.points import Points
from kcref.rows.arrays import Array, largest
from kcref.search.findings import DualProgress, Finding
from kcref.search.levels import Ascent, Attempt, Climb
from kcref.search.loop import Task, advance

UNIT = 2**20
"""The whole-number weight that stands for 1."""
IDLE_SITE = 0.97
"""An unused site below this load is idle."""


class Packer(Task):
    """`found` proves `floor` for the sites that were held at the time."""

    levels: Ascent

    def __init__(self, plan: Plan, held: WorkingSet, seed: int, cancel: Array) -> None:
        self._problem = problem = plan.problem
        self._goal = problem.goal
        self._held = held
        self._cancel = cancel
        self._random = np.random.default_rng(seed)
        self._pool = Witnesses(problem, np.float64)
        self._is_screened = plan.space == "screened"
        self._sites = held.sites
        self._slots = np.empty(0, np.int64)
        self._amounts, self._idle = np.empty(0), np.empty(0)
        self._balance = 1.0
        self._has_many_outliers = problem.outliers > 10 * problem.k + tuning().many_outliers
        is_slow = (
            problem.outliers >= tuning().annealed_outliers and problem.terms > tuning().net_columns
        )
        share = tuning().first_level_with_outliers if is_slow else tuning().first_level
        kind = Ascent if self._goal.seeks_radius else Climb
        self.levels = kind(self._goal, share, tuning().level_precision, tuning().level_give)
        self._ledger = Ledger(self._goal)
        self._values: list[float] = []
        """Of the LP, at this level."""
        self._loss = 0.0 if held.has_all_sites else tuning().most_loss / 2
        """The share of the weights that a pass is expected to take."""
        self.found: Packing | None = None
        self._latest: Packing | None = None
        self.rows_changed()

    @property
    def floor(self) -> float:
        return self._ledger.lower

    @property
    def is_done(self) -> bool:
        return self.levels.is_done

    def to_test(self, lower: float, is_dear: bool = False) -> list[Packing]:
        """For a pass: the best weights, if they beat `lower`; and the latest, to find sites."""
        best = [self.found] if self.found and self.floor > lower else []
        latest = self._latest
        if not latest or latest is self.found or (best and is_dear):
            return best
        wanted = tuning().tested_share * self._goal.centers(self._known[1])
        return best + [latest] * (latest.centers(self._problem.outliers) >= wanted)

    def tested(self, before: Packing, after: Packing) -> None:
        """If `found` has lost its bound, the weights stay as a warm start."""
        if before is self._latest:
            had, has = (packing.centers(self._problem.outliers) for packing in (before, after))
            self._loss = min(1 - has / max(had, 1e-9), tuning().most_loss)
            self._latest = None
        if (
            before is self.found
            and after.refutation(self._problem).level < before.refutation(self._problem).level
        ):
            self._ledger.lower = 0.0
            self.found = None
        self.rows_changed()

    def rows_changed(self) -> None:
        self.levels.reopen()
        self.levels.is_done = (
            self._goal.most_centers == len(self._problem.fixed) or not tuning().packing
        )

    @phase("packing")
    def round(self, floor: float, best: float, centers: Points) -> None:
        """`floor` is proved by any means, and `centers` reach `best`."""
        self._known = floor, best
        self._centers = centers
        advance(self, self._ledger)

    def interval(self, ledger: Ledger) -> tuple[float, float]:
        return max(self._known[0], ledger.lower), self._known[1]

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        if self._sites is not self._held.sites:
            slots = self._held.sites.slots_of(self._sites.at(self._slots))
            order = np.argsort(slots)
            self._sites = self._held.sites
            self._slots = slots[order]
            self._amounts = self._amounts[order]
            self._idle = self._idle[order]
        if self._has_many_outliers and not len(self._slots):
            self._slots = np.sort(self._sites.slots_of(self._centers))
            self._amounts = np.ones(len(self._slots))
            self._idle = np.zeros(len(self._slots))
        t = tuning()
        pool = self._pool
        (k, radius) = self._goal.question(attempt.level)
        # What weights must call for, if they are to outlast a pass.
        needed = max(k - len(self._problem.fixed), 1e-9) / (
            1 - self._loss * self._goal.seeks_radius
        )
        if not len(pool):
            pool.add(self._held.net(), 0.0)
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
        packing = self._rounded(pool.points[unserved], incidence, y, radius)
        self._latest = packing if len(packing.weights) else self._latest
        yield from self._refutations(packing, needed)
        is_short = self._goal.seeks_radius and self.floor < radius
        if t.lower_tests and is_short and len(self._values) % 3 == 2:
            rows = pool.points[pool.weights > 0]
            before = self.floor
            lower = self.levels.fallback()
            incidence = self._sites.incidence(rows, lower)
            yield from self._refutations(self._rounded(rows, incidence, y[y > 0], lower), needed)
            self.levels.fell_back(self.floor > before)
        proved = packing.centers(self._problem.outliers) / needed
        yield self._progress(proved, max(proved, float(self._amounts.sum()) / needed), missed)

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
        if self._problem.outliers:
            # Overloads make the amounts shoot up, and with large sets they sink very slowly.
            overload = tuning().most_overload
            y /= np.maximum(loads[heaviest] / (overload * unit), 1)
            most = overload * self._problem.k
            self._amounts *= most / max(most, self._amounts.sum()) if self._goal.seeks_radius else 1
        is_used = (self._amounts > 0) | (loads[self._slots] > IDLE_SITE * unit)
        self._idle = np.where(is_used, 0, self._idle + 1)
        stay = self._idle < tuning().idle_steps
        new, votes = np.unique(heaviest[heaviest >= 0], return_counts=True)
        if self._has_many_outliers:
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
        self._slots = slots
        self._amounts = amounts
        self._idle = idle
        return incidence.regrouped().site_lists(site_masks(slots, incidence.n_keys))[1]

    def _refutations(self, packing: Packing, needed: float) -> Iterator[Finding]:
        """On the sites held. A count of centers is a bound even if it falls short of the level."""
        if not self._goal.seeks_radius or packing.centers(self._problem.outliers) > needed:
            before = self.floor
            yield packing.refutation(self._problem)
            self.found = packing if self.floor > before else self.found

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

    def _progress(self, proved: float, estimate: float, missed: float) -> DualProgress:
        t = tuning()
        values = self._values
        values.append(estimate)
        is_stalled = len(values) >= t.level_steps
        if len(values) > t.level_patience:
            # At its recent pace, the LP would not get there in as many steps again, and a few.
            pace = (max(values[-2:]) - values[-1 - t.level_patience]) / t.level_patience
            hope = estimate * (1 + t.hopeless_share * missed) + max(pace, 0) * (5 + len(values))
            is_stalled |= hope < 1.0005
        self._values = [] if proved > 1 or is_stalled else values
        return DualProgress(proved, estimate, is_stalled)


def _unit(shares: Array) -> float:
    """Loads are summed in 32 bits."""
    return min(UNIT, (2**31 - 1) / max(1.0, float(shares.sum())))
