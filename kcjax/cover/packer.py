"""The packing bound: dual weights of the covering LP, by row and column generation.

The LP holds a few of the rows and sites. Each step adds the sites that the weights overload and
the rows that the fractional cover misses, iterates, and tests the weights exactly.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from kcjax.cover.witnesses import Witnesses
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import phase, spend
from kcjax.parallel.two_cores import Core, CoreTask
from kcjax.plan import Plan
from kcjax.setcover.incidence import Entries, site_masks
from kcjax.setcover.portfolio import Question
from kcjax.setcover.relaxation import BUDGET, COUNT, GROUPS, Relaxation
from kcjax.spaces.space import stretch_peaks
from kcjax.streaming.packing import MOST_LOAD, Packing, Prices, over_prices
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.model.cover import Cover
from kcref.model.points import Points
from kcref.rows.arrays import Array, largest
from kcref.search.findings import DualProgress, Finding, Refuted
from kcref.search.levels import Ascent, Attempt, Climb

UNIT = 2**20
"""The whole-number weight that stands for 1."""
IDLE_SITE = 0.97
"""An unused site below this share of its price is idle."""
FULL_SITE = 0.99
"""A site that is used this much may collect more than its price."""


class Packer(CoreTask):
    """`found` proves `floor` for the sites that were held at the time."""

    core = Core.SECOND
    event = "packing", {}
    levels: Ascent

    def __init__(self, plan: Plan, held: WorkingSet, seed: int, cancel: Array) -> None:
        self._plan = plan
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
        self._relaxation = Relaxation()
        t = tuning()
        kind = Ascent if self._goal.seeks_radius else Climb
        self.levels = kind(self._goal, t.first_level, t.level_precision)
        self._known = Ledger(self._goal)
        self._values: list[float] = []
        """Of the LP, at this level."""
        self._loss = 0.0 if held.has_all_sites else t.most_loss / 2
        """The share of the weights that a pass is expected to take."""
        self.found: Packing | None = None
        self._last: Packing | None = None
        self.floor = 0.0
        self._latest: Packing | None = None
        self.rows_changed()

    @property
    def is_due(self) -> bool:
        return not self.levels.is_done and self._known.upper < math.inf and self._known.gap > 0

    def follow(self, ledger: Ledger) -> None:
        self._known = ledger.held

    def interval(self, ledger: Ledger) -> tuple[float, float]:
        return self._known.lower, self._known.upper

    def level_of(self, packing: Packing) -> float:
        """The one that it is to refute."""
        return packing.radius if self._goal.seeks_radius else self._known.lower

    def to_test(self, lower: float) -> list[Packing]:
        """For a pass: the best weights, if they beat `lower`; and the latest, to find sites."""
        best = [self.found] if self.found and self.floor > lower else []
        latest = self._latest
        if not latest or latest is self.found or (best and self._plan.leaves_out_many):
            return best
        is_strong = latest.strength(self._problem, self.level_of(latest)) >= tuning().tested_share
        return [*best, latest] if is_strong else best

    def tested(self, before: Packing, after: Packing) -> None:
        """A pass has cut the weights `before` down to those `after`."""
        if before is self._latest:
            level = self.level_of(before)
            had, has = (packing.strength(self._problem, level) for packing in (before, after))
            self._loss = min(1 - has / max(had, 1e-9), tuning().most_loss)
            self._latest = None
        if before is self.found:
            self.found, self.floor = None, 0.0
        self.rows_changed()

    def rows_changed(self) -> None:
        self.levels.reopen()
        has_no_choice = self._goal.most_centers == len(self._problem.fixed)
        self.levels.is_done = has_no_choice or not tuning().packing

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        with phase("packing"):
            packing, missed, factor = self._improve(attempt.level)
        problem, goal = self._problem, self._goal
        if len(packing.weights):
            self._latest = self._last = packing
        # The weights must keep something in reserve, if they are to outlast a pass.
        kept = 1 - self._loss if goal.seeks_radius else 1
        proved = kept * packing.strength(problem, self.level_of(packing))
        if not goal.seeks_radius:
            factor *= proved / max(1e-9, packing.strength(problem, attempt.level))
        if proved > 1 and (refuted := packing.refutation(problem)).level >= 0:
            yield from self._claim(packing, refuted)
        yield self._progress(proved, max(proved, kept * factor), missed)

    def adopt(
        self, lifted: Packing, used: Points, amounts: Array, stopped: Callable[[], bool]
    ) -> Iterator[Finding]:
        """The solution of a coarse LP replaces this one's. Its weights are tested as they are,
        at lower and lower radii."""
        problem, pool, goal = self._problem, self._pool, self._goal
        pool.keep(np.empty(0, np.int64))
        pool.add(lifted.witnesses, 0.0)
        pool.weights[:] = lifted.weights
        self._sites = self._held.sites
        order = np.argsort(slots := self._sites.slots_of(used))
        self._slots, self._amounts, self._idle = slots[order], amounts[order], np.zeros(len(slots))
        self.levels.begin_at(radius := lifted.radius)
        for _ in range(4 if goal.seeks_radius else 1):
            if stopped():
                return
            level = radius if goal.seeks_radius else self._known.lower
            unserved, question = pool.question(self._sites, level)
            # Doubled, each weight is scaled back until its heaviest site is just full.
            y = 2 * pool.weights[unserved]
            packing = self._rounded(pool.points[unserved], question, y, radius, lifted.prices)
            if (strength := packing.strength(problem, level)) > 1 + self._loss / 2:
                yield from self._claim(packing, packing.refutation(problem))
                return
            radius = goal.scaled(radius, max(0.8, 0.98 * strength**0.5))
            if radius <= self._known.lower:
                return

    def solution(self) -> tuple[Packing | None, Points, Array]:
        """The LP's last weights, whether or not they prove anything, and its sites and amounts."""
        used = self._amounts > 0
        return self._last, self._sites.at(self._slots[used]), self._amounts[used]

    def _claim(self, packing: Packing, refuted: Refuted) -> Iterator[Finding]:
        yield refuted._replace(on_working_set=not self._held.has_all_sites)
        self.found = packing
        self.floor = self._known.lower

    def _improve(self, level: float) -> tuple[Packing, float, float]:
        """New weights; the most by which a row outside the LP lacked cover; and the LP's value."""
        t, pool, radius = tuning(), self._pool, self._goal.question(level)[1]
        self._follow_sites()
        if not len(pool):
            pool.add(self._held.net(), 0.0)
        if not len(pool) and self._plan.leaves_out_many:
            count = t.net_rows_per_outlier * (self._plan.left_out + self._problem.k)
            pool.add(self._held.sparsest(count, radius), 0.0)
        missed = self._exchange_rows(radius)
        unserved, question = pool.question(self._sites, level)
        y = pool.weights[unserved]
        lists = self._exchange_sites(question, y)
        cover = question.cover.of_sites(self._slots)
        with phase("packing: the LP"):
            self._relaxation.improve(lists, cover, self._amounts, y, t.lp_iterations, self._cancel)
        pool.weights[:] = 0
        pool.weights[unserved] = y
        spend(40 * len(question.incidence.keys) + 2 * t.round_work)
        unit = _unit(y * question.cover.needs)
        prices = self._prices(question, (y * unit).astype(np.int64), unit)
        packing = self._rounded(pool.points[unserved], question, y, radius, prices)
        return packing, missed, self._factor(cover)

    def _follow_sites(self) -> None:
        if self._sites is not self._held.sites:
            slots = self._held.sites.slots_of(self._sites.at(self._slots))
            order = np.argsort(slots)
            self._sites, self._slots = self._held.sites, slots[order]
            self._amounts, self._idle = self._amounts[order], self._idle[order]
        best = self._known.incumbent
        if self._plan.leaves_out_many and best and not len(self._slots):
            self._slots = np.sort(self._sites.slots_of(best.centers.without(self._problem.fixed)))
            self._amounts, self._idle = np.ones(len(self._slots)), np.zeros(len(self._slots))

    @property
    def _centers(self) -> int:
        """About how many a solution has."""
        best = self._known.incumbent
        return len(best.centers) if best else self._problem.k

    @phase("packing: new rows")
    def _exchange_rows(self, radius: float) -> float:
        """Returns the most by which a row outside the LP lacked cover."""
        problem, rows, pool, t = self._problem, self._held.rows, self._pool, tuning()
        used = self._amounts > 1e-4
        sites = Points.join(self._sites.at(self._slots[used]), problem.fixed)
        amounts = np.append(self._amounts[used], np.ones(len(problem.fixed)))
        unit = _unit(amounts)
        cover = rows.coverage(sites, (amounts * unit).astype(np.int64), radius) / unit
        if problem.exempts_centers:
            own = rows.find(sites.ids)
            cover[own[own >= 0]] += (problem.need - 1) * amounts[own >= 0]
        cover /= problem.need
        if problem.counts_demand:
            cover[problem.worths(rows.ids) == 0] = 1.0
        spend(10 * len(rows.points) + 2000 * len(sites))

        slots = rows.slots_of(pool.points)
        if len(slots) == len(pool):
            light = t.idle_weight * pool.weights.sum() / max(1, used.sum())
            if self._plan.leaves_out_many:
                light = 0.0
            is_busy = (pool.weights > light) | (cover[slots] < t.idle_cover)
            pool.idle = np.where(is_busy, 0, pool.idle + 1)
            pool.keep(np.flatnonzero(pool.idle < t.idle_steps))
        cover[slots] = 1.0
        short = np.flatnonzero(cover < t.idle_cover)
        # Near rows lack cover together, so each stretch of the index sends only its worst.
        room = t.screened_lp_rows if self._is_screened else t.lp_rows
        best = self._known.incumbent
        room += max(
            2 * problem.k, min(len(pool) // 6, used.sum()), len(best.outliers) if best else 0
        )
        lack = (1 - cover[short]) * self._random.uniform(0.98, 1, len(short))
        peaks = stretch_peaks(lack, 2 * room)
        short, lack = short[peaks], lack[peaks]
        pool.add(rows.at(short[largest(lack, room)]), 0.0)
        return float(lack.max(initial=0))

    def _exchange_sites(self, question: Question, y: Array) -> Entries:
        """Keep the sites in use, and add each witness's heaviest. Returns their witnesses."""
        t, incidence, unit = tuning(), question.incidence, _unit(y * question.cover.needs)
        weights = (y * unit).astype(np.int64)
        prices = self._prices(question, weights, unit)
        loads = self._loads(question, weights, self._by_slot(prices))
        heaviest = incidence.heaviest_sites(loads)
        if self._problem.is_partial:
            # Overloads make the amounts shoot up, and with large sets they sink very slowly.
            y /= np.maximum(loads[heaviest] / (t.most_overload * unit), 1)
            most = t.most_overload * self._centers
            self._amounts *= most / max(most, self._amounts.sum())
        is_used = (self._amounts > 0) | (loads[self._slots] > IDLE_SITE * unit)
        self._idle = np.where(is_used, 0, self._idle + 1)
        stay = self._idle < t.idle_steps
        new, votes = np.unique(heaviest[heaviest >= 0], return_counts=True)
        if self._plan.leaves_out_many:
            scores = votes if self._goal.seeks_radius else loads[new]
            new = new[largest(scores, t.lp_sites_with_outliers * self._centers)]
        # Neighbours are overloaded together, so each stretch of the index sends only its worst.
        loads[self._slots] = 0
        over = np.flatnonzero(loads > unit)
        room = t.lp_hub_sites if self._is_screened else t.lp_sites
        new = np.append(new, over[stretch_peaks(loads[over], room)])
        slots = np.union1d(self._slots[stay], np.append(new, question.cover.protected))
        amounts, idle = np.zeros((2, len(slots)))
        places = np.searchsorted(slots, self._slots[stay])
        amounts[places], idle[places] = self._amounts[stay], self._idle[stay]
        self._slots, self._amounts, self._idle = slots, amounts, idle
        return incidence.regrouped().site_lists(site_masks(slots, incidence.n_keys))[1]

    def _prices(self, question: Question, weights: Array, unit: float) -> Prices | None:
        """From the LP's multipliers."""
        problem, limits, multipliers = (
            self._problem,
            self._problem.rules.limits,
            self._relaxation.multipliers,
        )
        if problem.need == 1 and not limits:
            return None
        none = np.empty(0, np.int64)
        prices = Prices(1.0, 0.0, np.zeros(len(limits.least) if limits else 0), none, none)
        if limits and question.cover.limits and len(multipliers):
            center = multipliers[COUNT]
            budget = multipliers[BUDGET] * (limits.room / max(1, question.cover.limits.room))
            most, least = multipliers[GROUPS:].reshape(2, -1)[:, :-1]
            # No price may fall below 0.
            groups = np.maximum(most - least, -center - budget * limits.least_share)
            prices = Prices(center, budget, groups, none, none)
        if not len(full := self._slots[self._amounts > FULL_SITE]):
            return prices
        full = full[self._sites.ids[full].argsort()]
        ids = self._sites.ids[full]
        excess = self._loads(question, weights, None)[full] / unit - prices.of(problem, ids)
        return prices._replace(full_sites=ids, surcharges=np.maximum(excess, 0))

    def _by_slot(self, prices: Prices | None) -> Array | None:
        spend(0 if prices is None else 40 * len(self._sites.points))
        return None if prices is None else prices.of(self._problem, self._sites.ids)

    def _loads(self, question: Question, weights: Array, prices: Array | None) -> Array:
        """Of the sites held, each over its price."""
        incidence, cover = question
        loads = incidence.loads(weights)
        owners = np.flatnonzero(cover.own_sites >= 0)
        loads[cover.own_sites[owners]] += weights[owners] * (cover.needs[owners] - 1)
        if prices is not None:
            loads[: len(prices)] = over_prices(loads[: len(prices)], prices)
        return loads

    def _rounded(
        self, rows: Points, question: Question, y: Array, radius: float, prices: Prices | None
    ) -> Packing:
        """Scale each weight by its heaviest site, so that none is overloaded and few have room."""
        incidence, needs = question.incidence, question.cover.needs
        unit = _unit(y * needs)
        weights = np.where(
            y > 1e-3 * y.max(initial=0) * (not self._problem.is_partial), y * unit, 0
        ).astype(np.int64)
        by_slot, most = self._by_slot(prices), 1 if prices is None else 8
        for _ in range(3):
            loads = self._loads(question, weights, by_slot)
            # A weight that rose above the others would be the first to be left out.
            least = unit if self._problem.is_partial else 1
            shares = np.minimum(
                weights / np.maximum(loads[incidence.heaviest_sites(loads)], least), most
            )
            weights = (shares * (unit := _unit(shares * needs))).astype(np.int64)
        heaviest = int(self._loads(question, weights, by_slot).max(initial=1))
        spend(60 * len(incidence.keys))
        kept = (weights > 0) & (heaviest < MOST_LOAD)
        return Packing(rows[kept], weights[kept], radius, heaviest, needs[kept], prices)

    def _factor(self, cover: Cover) -> float:
        """By which the LP's amounts pass k or the limits."""
        amounts, factors = self._amounts, [self._amounts.sum() / max(cover.k, 1e-9)]
        if limits := cover.limits:
            counts = np.bincount(limits.groups, amounts, len(limits.most))
            factors += [
                amounts @ limits.budget_shares,
                *counts[limits.most > 0] / limits.most[limits.most > 0],
            ]
        return float(max(factors))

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
