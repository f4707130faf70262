"""The bound under capacities, as a task: dual ascent on lumps, tested on all rows and sites."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from kcjax.cover.capacities.demand import Demand, Lumps
from kcjax.cover.capacities.site_pass import shrunk, site_values
from kcjax.cover.capacities.smoothing import SmoothedPrices
from kcjax.parallel.meter import meter, phase
from kcjax.parallel.two_cores import Core, CoreTask
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.model.goals import NEAR, Goal
from kcref.model.points import Points
from kcref.rows.arrays import Array
from kcref.search.findings import DualProgress, Finding
from kcref.search.levels import Attempt, Levels
from kcref.search.prices import Pricing

STAGE = 10
"""The fewest steps at one level."""
FAR_SHORT = -0.04
"""Prices with such a lead are at too high a level."""

Steps = Generator[Finding | None, None, None]
"""None marks the end of a step."""


class Tracking(Levels):
    """Comes from below to the highest level that prices refute, since above it they decay."""

    def __init__(self, goal: Goal) -> None:
        super().__init__(goal)
        self._level = self._ceiling = math.inf
        self.is_cold = goal.seeks_radius
        """Whether it is still going down, to a level at which fresh prices nearly hold."""

    def next(self, floor: float, best: float) -> Attempt:
        goal = self.goal
        if not goal.seeks_radius:
            return Attempt(goal.below(best))
        self.is_cold &= self._level > floor
        level = min(self._level, goal.scaled(best, 0.9 if self.is_cold else 1))
        self._level = min(max(level, goal.scaled(floor, 1.001)), goal.below(best))
        return Attempt(self._level)

    def learn(self, finding: Finding) -> None:
        if not isinstance(finding, DualProgress):
            return
        lead = float(np.clip(finding.proved - 1, -0.2, 0.1))
        self.is_cold &= lead < FAR_SHORT
        if lead < FAR_SHORT and not self.is_cold:
            self._ceiling = self._level
        self._ceiling = self.goal.scaled(self._ceiling, 1.003 + max(lead, 0))
        rise = 1.002 + (2 * lead if lead > 0 or self.is_cold else lead)
        self._level = min(self.goal.scaled(self._level, rise), (self._level + self._ceiling) / 2)


class DualAscent(CoreTask):
    """Each run of the ascent is twice as long as the last, and on twice as many lumps."""

    core = Core.SECOND
    event = "priced", {}
    levels: Tracking
    has_ended = False
    """As of the last meeting of the cores."""

    def __init__(self, demand: Demand) -> None:
        self._demand = demand
        self._problem = demand.problem
        self._found = self._problem.fixed
        """Sites that were open, or that a pass found."""
        self._owners: Array | None = None
        """Each row's lump, unless it is its own."""
        self._steps = self._runs()
        self.levels = Tracking(self._problem.goal)

    @property
    def is_due(self) -> bool:
        return self._ledger.gap > 0 and self._ledger.upper < math.inf and not self.levels.is_done

    def prepare(self) -> None:
        self.has_ended = self.levels.is_done

    def follow(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        self._level = attempt.level
        with phase("dual ascent"):
            for finding in self._steps:
                if finding is None:
                    return
                yield finding
        self.levels.is_done = True

    def _runs(self) -> Steps:
        demand, prices = self._demand, None
        for run in range(tuning().ascent_runs):
            best = self._ledger.incumbent
            assert best is not None
            self._found = Points.join(best.centers, self._found).distinct()
            lumps, self._owners = demand.quanta(len(best.centers), run), None
            if lumps.quantum:
                lumps, self._owners = demand.cells(lumps.rows)
                prices = None if prices is None else np.bincount(self._owners, prices)
            else:
                lumps = lumps._replace(sizes=demand.rounded_down[0])
            optimiser = SmoothedPrices(demand, lumps, prices)
            steps = np.linspace(0.3 * (run > 0), 1, tuning().ascent_steps << run)
            before = self._ledger.lower
            yield from self._run(optimiser, lumps, steps)
            if run and not lumps.quantum and self._ledger.lower <= before * (1 + NEAR / 4):
                return
            prices = None if optimiser.prices is None else self._spread(optimiser.prices)

    def _run(self, optimiser: SmoothedPrices, lumps: Lumps, steps: Array) -> Steps:
        """In stages, each at one level and with a site pass. It keeps the best for all rows."""
        goal, pass_work, kept = self._problem.goal, 0, []
        while len(steps):
            level, is_cold, before = self._level, self.levels.is_cold, meter().work
            sites = self._demand.candidates(lumps.rows, self._found)
            incidence = sites.incidence(lumps.rows, goal.question(level)[1])
            count = (meter().work - before + pass_work) // optimiser.step_work // 4
            count = 3 if is_cold else min(max(count, STAGE), 4 * STAGE)
            optimiser.prices = None if is_cold else optimiser.prices
            pricing, opened = optimiser.climb(sites.ids, incidence, level, steps[:count])
            if not (is_cold and pricing.lead(level) < FAR_SHORT):
                steps, before = steps[count:], meter().work
                pricing = yield from self._passed(lumps, pricing, level, opened)
                pass_work = meter().work - before
                lead = pricing.lead(level)
                kept.append(
                    (goal.scaled(level, max(0, 1 + 20 * min(0, lead))), lead, level, pricing)
                )
                kept = [max(kept, key=lambda own: own[:2])]
                is_leap = lead > 0.002 and level > goal.scaled(self._ledger.lower, 1.25)
                if not lumps.quantum:
                    yield from filter(None, [pricing.refutation(level)])
                elif is_leap or not len(steps):
                    yield from self._lifted(lumps, *kept[0][2:])
            yield DualProgress(1 + pricing.lead(level), 1.0, False)
            yield None

    def _passed(
        self, lumps: Lumps, pricing: Pricing, level: float, opened: Array
    ) -> Generator[None, None, Pricing]:
        """The prices, tested at all sites. Each row's heaviest becomes a candidate."""
        demand, problem, (usual, bars) = self._demand, self._problem, self._bars(pricing, level)
        radius, low = problem.goal.question(level)[1], int(bars.min())
        if lumps.quantum:
            prices = np.add(*self._parted(lumps, pricing.prices, usual)).astype(np.int64)
            pricing = pricing._replace(prices=prices)
        if len(pricing.sites) == problem.n_sites:
            values = pricing.values[pricing.sites.argsort()]
        else:
            values = yield from site_values(
                demand, lumps.rows, lumps.sizes, pricing.prices, radius, low
            )
        pricing = pricing._replace(sites=np.arange(problem.n_sites), values=values)
        even, heavy = yield from shrunk(demand, lumps.rows, pricing, radius, bars)
        new = demand.sites.points[np.append(opened, heavy)]
        self._found = Points.join(new, self._found).distinct()[: len(lumps.rows)]
        return max(pricing, even, key=lambda own: own.margin(level))

    def _lifted(self, lumps: Lumps, level: float, coarse: Pricing) -> Steps:
        """The prices are spread over all rows, and tested at lower and lower radii."""
        problem, demand, goal = self._problem, self._demand, self._problem.goal
        rows, sites = demand.rows.points, np.arange(problem.n_sites)
        lead, (usual, bars) = coarse.lead(level), self._bars(coarse, level)
        for _ in range(1 + goal.seeks_radius):
            if goal.seeks_radius:
                level = goal.scaled(
                    level, max(0.7, min(1, 0.992 + (3 * lead if lead < 0 else lead / 2)))
                )
                if level <= self._ledger.lower:
                    return
                # A full center collects as much at a lower radius, so its rows must pay less.
                factor = max(0.7, 1 + 2 * min(0, lead))
                usual, bars = usual * factor, (bars * factor).astype(np.int64)
            shared, excess = self._parted(lumps, coarse.prices, usual)
            prices = self._spread(shared) + np.bincount(lumps.rows.ids, excess, len(rows))
            prices, radius = prices.astype(np.int64), goal.question(level)[1]
            sizes, low = demand.rounded_down[0], int(bars.min())
            values = yield from site_values(demand, rows, sizes, prices, radius, low)
            pricing = Pricing(problem, prices, problem.worths(rows.ids), sites, values)
            if pricing.margin(level) <= 0:
                pricing, _ = yield from shrunk(demand, rows, pricing, radius, bars)
            if refuted := pricing.refutation(level):
                yield refuted
                return
            lead = pricing.lead(level)

    def _bars(self, pricing: Pricing, level: float) -> tuple[float, Array]:
        """What a typical center collects, and what each site may. Those may use up some of the
        lead, which lets a pass leave more of them early."""
        best, problem = pricing.best(level), self._problem
        usual = pricing.typical(best)
        # Under limits, the sites of one group may be worth more than those of another.
        top = pricing.values[best.sites].max(initial=0) if problem.rules.limits else usual
        slack = max(0.001, 0.7 * min(pricing.lead(level), 1)) * (self._owners is not None)
        bars = np.full(problem.n_sites, int(top * (1 + slack)) + 3)
        bars[problem.fixed.ids] = 2**32
        return usual, bars

    def _parted(self, lumps: Lumps, prices: Array, usual: float) -> tuple[Array, Array]:
        """Each price up to what fills a knapsack to the `usual` value, which its rows can share;
        and the excess, where it is much, which stays with the lump's own row."""
        caps = lumps.sizes * (0.999 * usual / max(1, self._demand.rooms.max()))
        return np.minimum(prices, caps), np.where(prices > 1.1 * caps, prices - caps, 0)

    def _spread(self, prices: Array) -> Array:
        """To all rows. Those of a lump share its price, mostly by their demand."""
        if (owners := self._owners) is None:
            return prices
        parts = self._demand.sizes + 1e-6 * (self._demand.sizes.mean() or 1)
        return (prices / np.bincount(owners, parts))[owners] * parts
