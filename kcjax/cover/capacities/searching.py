"""The search for plans under capacities, as a task: swaps on lumps, and then on to all rows."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from kcjax.cover.capacities import swaps
from kcjax.cover.capacities.allocation import allocated, measured
from kcjax.cover.capacities.demand import Demand, Lumps
from kcjax.cover.capacities.flow import WORK, Flow
from kcjax.native.compiling import LANES
from kcjax.parallel.meter import meter, phase, spend
from kcjax.parallel.two_cores import Core, CoreTask
from kcjax.setcover.incidence import Entries, site_masks
from kcjax.spaces.space import Space
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.model.amounts import coarsened
from kcref.model.goals import NEAR, MostDemand
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, aligned_empty
from kcref.search.findings import Feasible, Finding, Undecided
from kcref.search.levels import Attempt, Descent
from kcref.search.separation import new_witnesses

GROWTH = 0.005
"""What a row gains in a step while no center reaches it, if a full center's rows weigh 1."""
NODE_WORK = 10**8
"""So much counts as a node."""


class FlowSearch(CoreTask):
    """Steps down from the best level that the lumps have met. They get finer with the effort."""

    event = "improving", {}
    _lumps: Lumps
    _servers: Array
    """Each lump's site, or -1."""

    def __init__(self, demand: Demand, seed: int, cancel: Array, core: Core = Core.FIRST) -> None:
        self.core = core
        self.is_relieved: Callable[[], bool] = bool
        self._demand = demand
        self._problem = demand.problem
        self._cancel = cancel
        self._random = np.array([seed % 2**31], np.int64)
        self.levels = Descent(self._problem.goal, tuning(), True, first_step=0.8)
        self._is_maximal = isinstance(self._problem.goal, MostDemand)
        """Whether it is to serve all that it can, rather than to meet a level."""
        self._is_shaken = True
        self._effort = -1
        self._nodes = 0
        self._reached = math.inf
        self._followed: Solution | None = None
        self._known: tuple[Space, float, Entries] | None = None
        self._allocated_at = self._allocation_work = 0.0

    @property
    def is_due(self) -> bool:
        return self._ledger.gap > 0 and not self.is_relieved()

    def follow(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def interval(self, ledger: Ledger) -> tuple[float, float]:
        reached = self._reached if self._reached > ledger.lower else math.inf
        return ledger.lower, min(reached, ledger.upper)

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        (level, effort), best, before = attempt, self._ledger.incumbent, self._ledger.upper
        assert best is not None
        is_stale = best is not self._followed or self._effort != effort
        if best is not self._followed:
            self._followed, self._centers = best, best.centers
        if self._effort // 2 != effort // 2:
            self._refine(effort // 2)
        if self._effort != effort:
            self._effort, self._reached = effort, math.inf
        if is_stale:
            self._sites = self._demand.candidates(self._lumps.rows, self._centers)
        work = tuning().flow_work * len(self._lumps.rows)
        work = min(work << min(effort, 30), max(16 * work, 3 * NODE_WORK))
        with phase("swaps on a flow"):
            is_met = self._search(level, work)
        self.has_asked = self.core is Core.FIRST and meter().work >= NODE_WORK * self._nodes
        self._nodes += self.has_asked
        if is_met or self._is_maximal:
            if self._lumps.quantum:
                yield from self._try(level, is_met)
            else:
                yield from self._offered(measured(self._demand, self._centers.ids, self._servers))
        if self._ledger.upper == before and not (is_met and self._lumps.quantum):
            yield Undecided()

    def _offered(self, solution: Solution | None) -> Iterator[Finding]:
        if solution:
            yield Feasible(solution)
            self._followed = self._ledger.incumbent

    def _refine(self, fineness: int) -> None:
        self._lumps = self._demand.quanta(len(self._centers), fineness)
        self._weights = np.empty(0)
        self._servers = np.empty(0, np.int64)
        self._known = None

    def _incidence(self, radius: float) -> Entries:
        rows, sites = self._lumps.rows, self._sites
        parts = [self._known[2]] if self._known and self._known[:2] == (sites, radius) else []
        if (done := parts[0].n_groups if parts else 0) < len(rows):
            parts.append(sites.incidence(rows[done:], radius))
        self._known = sites, radius, Entries.join(*parts) if parts[1:] else parts[0]
        return self._known[2]

    def _search(self, level: float, work: int) -> bool:
        """Moves the centers, and notes each lump's site. Returns whether that meets `level`."""
        problem, lumps, sites = self._problem, self._lumps, self._sites
        incidence = self._incidence(problem.goal.question(level)[1])
        slots = incidence.n_keys * LANES
        rooms = self._demand.rooms[sites.ids]
        if lumps.quantum:
            rooms = (rooms / lumps.quantum + 1e-6).astype(np.int64)
        growth, base, ceilings = self._weighing(lumps, rooms)
        kept = self._weights[:0] if self._is_maximal else self._weights
        self._weights = np.append(kept, base[len(kept) :])
        flow = Flow.empty(incidence, lumps.sizes, self._weights, rooms)
        choice = self._choice(level, slots)
        chosen = choice.centers[: choice.numbers[swaps.COUNT]]
        flow.open[:] = site_masks(chosen, incidence.n_keys)
        state = swaps.Swaps(
            by_block=incidence.regrouped(),
            worths=lumps.worths,
            spare=0.5 if self._is_maximal else float(problem.spare),
            growth=growth,
            ceilings=ceilings,
            losses=np.zeros(slots),
            sums=aligned_empty((5 * slots,), np.float32),
            target=np.zeros(incidence.n_keys, np.uint64),
            random=self._random,
            uncovered_growth=GROWTH,
        )
        is_met = swaps.search(flow, choice, state, work, self._cancel)
        spend(flow.state[WORK] + 10 * len(incidence.keys) + tuning().round_work // 4)
        self._centers = sites.at(choice.centers[: choice.numbers[swaps.COUNT]])
        self._servers = np.append(sites.ids, np.full(slots + 1 - len(rooms), -1))[flow.labels]
        return bool(is_met) and not self._is_maximal

    def _weighing(self, lumps: Lumps, rooms: Array) -> tuple[Array, Array, Array]:
        """Of each lump's weight: what it gains in a step without room, its start, and its most."""
        if not self._problem.is_partial:
            shares = lumps.sizes / max(1, min(rooms.max(), lumps.sizes.sum()))
            base = shares + min(0.01, len(self._centers) / len(shares) / 4)
            return GROWTH * (shares + 0.3), base, np.full(len(shares), np.inf)
        base = lumps.worths * (len(self._centers) / lumps.worths.sum())
        if self._is_maximal:
            # Every other search has true weights, and the rest shake it out of a local optimum.
            self._is_shaken = not self._is_shaken
            return GROWTH * base, base, base * (1.5 if self._is_shaken else 1)
        return GROWTH * base, base, base * (2 if self._demand.plan.leaves_out_many else 1e6)

    def _choice(self, level: float, slots: int) -> swaps.Choice:
        """The last centers, less those that carry least, as far as `level` calls for that."""
        problem, sites, centers = self._problem, self._sites, self._centers
        k, rules = problem.goal.question(level)[0], problem.rules.within(problem.goal.budget(level))
        served = self._servers >= 0
        weights = self._weights[: len(served)][served]
        loads = np.bincount(self._servers[served], weights, problem.n_sites)[centers.ids]
        ids = centers.ids[np.argsort(-loads, kind="stable")]
        if rules.limits:
            ids = rules.repaired(ids, problem.spares.ids, 1, k)
        ids = np.append(problem.fixed.ids, ids[~np.isin(ids, problem.fixed.ids)])[:k]
        costs, groups = np.zeros((2, slots), np.int64)
        room, least, most = 0, np.zeros(1, np.int64), np.array([k])
        if limits := rules.limits:
            total = limits.costs.total
            costs[: len(sites.ids)] = coarsened(limits.costs.units[sites.ids], total, 2**60, True)
            groups[: len(sites.ids)] = limits.groups[sites.ids]
            room = int(coarsened(np.array([min(limits.room, total)]), total, 2**60)[0])
            least, most = np.array([limits.least, limits.most], np.int64)
        chosen = sites.find(ids)
        return swaps.Choice(
            centers=np.append(chosen, np.zeros(slots, np.int64)),
            n_fixed=len(problem.fixed),
            numbers=np.array([len(chosen), k, costs[chosen].sum(), room], np.int64),
            costs=costs,
            groups=groups,
            counts=np.bincount(groups[chosen], minlength=len(least)),
            least=least,
            most=most,
        )

    def _try(self, level: float, is_met: bool) -> Iterator[Finding]:
        """Row generation. Rows that no center reaches become witnesses. Now and then all rows are
        allocated, and where they find no room, the lumps get more."""
        problem, demand, known = self._problem, self._demand, self._lumps
        goal, centers = problem.goal, problem.complete(self._centers)
        radius = goal.question(level)[1]
        if not (demand.plan.leaves_out_many or self._is_maximal):
            far = demand.rows.far(centers, radius)
            if problem.worths(far.positions).sum() > problem.spare:
                far = far.at(~np.isin(far.positions, known.rows.ids[known.sizes == 0]))
                new = far.positions[new_witnesses(far.costs, far.labels, 2 * problem.outliers)]
                self._lumps = known.joined(demand.rows.points[new], 0, problem.worths(new))
        is_covered = len(self._lumps.rows) == len(known.rows)
        wait = self._allocation_work * (0.5 if is_covered else 1.5)
        if meter().work >= self._allocated_at + wait:
            before, upper = meter().work, self._ledger.upper if goal.seeks_radius else math.inf
            plan, crowded = allocated(demand, centers, radius, upper, lambda: bool(self._cancel[0]))
            self._allocation_work, self._allocated_at = meter().work - before, meter().work
            yield from self._offered(plan)
            if crowded and is_met:
                shares = np.minimum(demand.sizes[crowded.rows] / known.quantum, 1)
                drawn = crowded.rows[np.diff(np.floor(shares.cumsum()), prepend=0) > 0]
                new = np.append(crowded.firsts, drawn)
                worths = np.full(len(new), known.worths.max() / 2)
                self._lumps = self._lumps.joined(demand.rows.points[new], 1, worths)
                self._reached = math.inf if len(new) else self._reached
        if is_met and len(self._lumps.rows) == len(known.rows):
            self._reached = goal.scaled(level, 1 - NEAR / 2) if goal.seeks_radius else level
