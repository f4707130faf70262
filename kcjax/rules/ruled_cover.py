"""Covering under limits. On many rows that each need one center, it generates rows."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from kcjax.cover.witnesses import Witnesses
from kcjax.parallel.meter import Meter, phase, spend
from kcjax.rules.ruled_swaps import RuledSwaps
from kcjax.siting import cpsat
from kcjax.siting.ascent import DualAscent
from kcjax.siting.fast_covering import FastCovering
from kcjax.siting.fast_location import FastLocation
from kcjax.siting.sparse_reach import SparseReach
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Stopped
from kcref.formulations.cover.set_cover import Verdict
from kcref.formulations.siting.location import RELAXED_WORK, incumbent_of, require_feasible
from kcref.formulations.siting.model import Reply
from kcref.rows.arrays import Array
from kcref.search.findings import Feasible, Finding, Refuted, Undecided
from kcref.search.levels import Attempt, Descent
from kcref.search.loop import Task
from kcref.search.separation import new_witnesses

MOST_CELLS = 2**28
"""Witnesses times sites, as bytes."""


class RuledCovering(FastCovering):
    def local_search(
        self,
        k: int,
        starts: tuple[Array, Array],
        useful: Array,
        effort: int,
        random: np.random.Generator,
        cancel: Array,
    ) -> Reply:
        needed = self.service.neighbors
        bonus = (needed - 1) * self.service.exempts_centers
        weights = np.ones(self.reach.shape[0], np.int64) if self.caps is None else self.caps // 64
        centers = RuledSwaps(self.reach, self.rules, k, needed, bonus).run(
            starts[0],
            weights,
            lambda lack: self.served(lack) >= self.wanted,
            min(tuning().ruled_steps, 4 * len(weights)) << effort,
            random,
            cancel.any,
        )
        return (
            Reply(Verdict.UNKNOWN)
            if centers is None
            else Reply(Verdict.COVERED, self.measured(centers))
        )


class RuledLocation(FastLocation):
    def tasks(self) -> list[Task]:
        model = self.model
        if not (isinstance(model, RuledCovering) and model.is_large and model.service.is_plain):
            return super().tasks()
        ledgers = [self.ledger, *([self.relaxation.search.ledger] if self.relaxation else [])]
        tasks: list[Task] = [RuledRowGeneration(model, ledgers)]
        tasks += [self.relaxation] if self.relaxation else []
        is_priced = len(model.costs.rows) <= tuning().ruled_priced_rows or not self.relaxation
        return tasks + [DualAscent(model, self.ledger)] * is_priced


class RuledRowGeneration(Task):
    """A local search covers the witnesses. Where it fails at the last level, CP-SAT decides."""

    def __init__(self, model: RuledCovering, ledgers: list[Ledger]) -> None:
        """It starts again from each new incumbent of the other `ledgers`."""
        self._model = model
        self._costs = model.costs
        self._ledger, *self._others = ledgers
        self._witnesses = Witnesses(model.costs.problem, np.int64)
        self._trial = incumbent_of(self._ledger).centers.ids
        self._seen: object = None
        self._meter = Meter()
        self.levels = Descent(self._ledger.goal, tuning(), proves=True)
        self.has_asked = True

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        with suppress(Stopped):
            yield from self._meter.each(self._asked(attempt))
        self.work = int(math.log2(1 + self._meter.work / (tuning().ruled_share * RELAXED_WORK)))

    def _asked(self, attempt: Attempt) -> Iterator[Finding]:
        model, witnesses, ledger = self._model, self._witnesses, self._ledger
        level, effort = attempt
        k, radius = ledger.goal.question(level)
        model.aim_at(level)
        yield from self._borrowed(radius)
        if level >= ledger.upper:
            return
        if not len(witnesses):
            yield from self._try(self._trial, radius)
        unserved, incidence = witnesses.incidence(self._costs.space, radius)
        count = len(self._costs.sites)
        reach = SparseReach(incidence, self._costs.space.order[:count], count, radius)
        verdict, centers = Verdict.REFUTED, None
        if model.rules.allow(model.fixed, k):
            weights = witnesses.weights[unserved]
            centers = RuledSwaps(reach, model.rules, k, 1).run(
                self._trial,
                weights,
                lambda lack: lack.max(initial=0) <= 0,
                tuning().ruled_steps << min(effort, 20),
                model.random,
                model.stopped,
            )
            witnesses.weights[unserved] = weights
            verdict = Verdict.UNKNOWN if centers is None else Verdict.COVERED
        if verdict is Verdict.UNKNOWN and level >= ledger.goal.below(ledger.upper):
            verdict, centers = self._exactly(reach, k, effort + 1)
        self.event = verdict.value, {"level": level}
        if centers is not None:
            yield from self._try(self._recentered(centers, k, radius), radius)
        elif verdict is Verdict.REFUTED:
            yield Refuted(level, witnesses.points.ids)
            require_feasible(model, ledger, k)
        else:
            self._trial = incumbent_of(ledger).centers.ids
            yield Undecided()

    def _borrowed(self, radius: float) -> Iterator[Finding]:
        for other in self._others:
            if other.incumbent is not self._seen:
                self._seen = other.incumbent
                self._witnesses.add(self._costs.rows[other.witnesses[: tuning().ruled_steps]], 1)
                plan = self._model.measured(incumbent_of(other).centers.ids)
                if other.goal.value(plan) < self._ledger.upper:
                    self._trial = plan.centers.ids
                    yield Feasible(plan)

    def _try(self, sites: Array, radius: float) -> Iterator[Finding]:
        """The rows that these miss become witnesses."""
        problem, rows, witnesses = self._costs.problem, self._costs.row_space, self._witnesses
        self._trial = problem.rules.repaired(sites, problem.k, problem.goal.most_centers)
        solution, far = rows.worst(self._costs.sites[self._trial], radius)
        far = far.at(far.costs > radius)
        weight = witnesses.weights.mean() if len(witnesses) else 1
        known = len(witnesses)
        witnesses.add(rows.points[far.positions[new_witnesses(far.costs, far.labels, 1)]], weight)
        if len(far.costs) and len(witnesses) == known:
            problem.metric.require_steady()
        yield Feasible(solution)

    def _recentered(self, centers: Array, k: int, radius: float) -> Array:
        """Each center moves to the best site for its witnesses, if the rules let it."""
        space, model, members = self._costs.space, self._model, self._witnesses.points
        if not len(centers) or not len(members):
            return centers
        labels = self._costs.problem.nearest(members, self._costs.sites[centers])[1]
        slots = space.slots_of(self._costs.sites[centers])
        for at, site in enumerate(space.at(space.recentered(members, labels, slots, radius)).ids):
            moved = np.where(np.arange(len(centers)) == at, site, centers)
            is_free = site not in centers and centers[at] not in model.fixed
            centers = moved if is_free and model.rules.allow(moved, k) else centers
        return centers

    @phase("CP-SAT")
    def _exactly(self, reach: SparseReach, k: int, effort: int) -> tuple[Verdict, Array | None]:
        model = self._model
        is_small = math.prod(reach.shape) <= MOST_CELLS and cpsat.is_worth_trying(
            reach.n_pairs // 16, effort
        )
        if not (is_small and cpsat.is_usable()):
            return Verdict.UNKNOWN, None
        sites, sets = self._undominated(reach)
        if not cpsat.is_worth_trying(int(sets.sum()), effort):
            return Verdict.UNKNOWN, None
        built = cpsat.Model(sites, model.rules, k)
        for holders in sets.T:
            built.model.add_bool_or(built.among(sites[holders]))
        limits = model.rules.limits
        assert limits is not None
        prices = (1000 * limits.budget_shares[sites] + 1).astype(int).tolist()
        built.model.minimize(built.sum(built.among(sites), prices))
        verdict = built.solve(effort, model.stopped)
        spend(built.work)
        return verdict, built.chosen(built.is_open) if verdict is Verdict.COVERED else None

    def _undominated(self, reach: SparseReach) -> tuple[Array, Array]:
        """A site is left out if one of its group, at no more cost, reaches all its witnesses."""
        limits = self._model.rules.limits
        assert limits is not None
        sets = reach.by_site.matrix()
        sizes, masks = sets.sum(axis=1), np.packbits(sets, axis=1)
        left = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        left = left[np.argsort(limits.costs.units[left], kind="stable")]
        kept = [*limits.cheapest, *self._model.fixed]
        while len(left):
            if self._model.stopped():
                raise Stopped
            kept.append(left[0])
            spend(20_000 + 2 * len(left) * masks.shape[1])
            is_other = limits.groups[left] != limits.groups[left[0]]
            left = left[is_other | (masks[left] & ~masks[left[0]]).any(axis=1)]
        sites = np.unique(np.array(kept, np.int64))
        return sites, sets[sites]
