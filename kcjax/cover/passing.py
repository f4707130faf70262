"""Passes: they turn what holds on the working set into bounds, and make the working set grow."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from kcjax.cover.master import RestrictedMaster
from kcjax.cover.packer import Packer
from kcjax.cover.polishing import outer_rows
from kcjax.cover.working_set import WorkingSet
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.streaming.cores import around_centroids
from kcjax.streaming.far_rows import FarRows
from kcjax.streaming.heavy_sites import HeavySites
from kcjax.streaming.passes import Passes
from kcjax.streaming.useful_sites import CentralSites, UsefulSites
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.formulations.cover.packing import Packing
from kcref.model.points import Points
from kcref.model.tolerance import TRIANGLE_MARGIN, closing_bound
from kcref.search.findings import Bounded, Feasible, Finding
from kcref.search.levels import Attempt
from kcref.search.loop import advance


class Passing:
    def __init__(
        self,
        plan: Plan,
        passes: Passes,
        held: WorkingSet,
        master: RestrictedMaster,
        packer: Packer,
        ledger: Ledger,
        gap: float,
    ) -> None:
        self._plan = plan
        self._problem = plan.problem
        self._passes = passes
        self._held = held
        self._master = master
        self._packer = packer
        self._ledger = ledger
        self._gap = gap
        self._site_limit = tuning().useful_sites
        self._measured = set[int]()
        self._has_surveyed = False
        self._completed: tuple[int, float] | None = None
        """The number of witnesses and the level for which the master has every useful site."""
        self.unconfirmed: float | None = None
        """A bound that the master must prove again, now that it has every site that matters."""

    @property
    def spacing(self) -> float:
        """The work that the search does between two passes."""
        problem = self._problem
        t = tuning()
        if self._held.is_whole:
            return math.inf
        first = 0 if self._plan.passes == "resident" else 15 * problem.n_rows // problem.ranks.size
        # The survey is cheap, and says little of the pass that is to close the gap.
        work = max(self._passes.work, 4 * first * self._has_surveyed) or first
        return max(t.least_pass_spacing, t.pass_spacing * work)

    def survey(self) -> None:
        """Before the first pass, for few centers: hold each cluster's rim and core."""
        master, held = self._master, self._held
        is_apt = self._plan.passes == "scanned" and master.goal.seeks_radius
        if not (is_apt and master.has_few_centers and tuning().centroids):
            return
        centers = self._problem.ranks.broadcast(master.best.centers)
        rim, core = around_centroids(self._plan, centers)
        if self._passes.scan([rim], [] if held.has_all_sites else [core], True):
            self._has_surveyed = True
            held.add_rows(rim.result()[1])
            held.add_sites(core.result())
            master.forget_witnesses()
            master.take_new_sites()
            master.remeasure()

    def make(self) -> Iterator[Finding]:
        """Measure the best centers on all rows, and test both lower bounds against all sites."""
        problem, ledger, held = self._problem, self._ledger, self._held
        # A stop may have caught the ranks at different centers.
        centers = problem.ranks.broadcast(self._master.best.centers)
        is_new = set(centers.ids) != self._measured
        claim = self._claim()
        far = self._far_rows(centers) if is_new and not held.has_all_rows else None
        heavy = list[HeavySites]()
        new = [centers]
        useful = None
        central = None
        if not held.has_all_sites and (ledger.incumbent or self._has_surveyed):
            is_dear = problem.outliers >= tuning().many_outliers
            packings = [] if self._master.is_closed else self._packer.to_test(ledger.lower, is_dear)
            for packing in packings:
                if not is_dear or (yield from self._survives_pretest(packing, new)):
                    heavy.append(HeavySites(self._plan, packing, tuning().priced_sites))
            useful = self._useful_sites(claim)
        # The useful sites of a closed master include every one that would better a cluster.
        is_last = useful and self._master.is_closed and self._has_surveyed
        if not held.has_all_sites and is_new and not is_last:
            central = self._central_sites(centers)
        on_sites = [collector for collector in (*heavy, useful, central) if collector]
        problem.ranks.agree(0, [type(site).__name__ for site in on_sites], claim)
        if not self._passes.scan([far] if far else [], on_sites, ledger.incumbent is not None):
            return
        self._measured = set(centers.ids)
        new.append(central.result() if central else centers)
        if far:
            yield from self._take_rows(far)
        for test in heavy:
            packing, sites = test.result()
            yield packing.refutation(problem)
            is_lost = (
                packing.refutation(problem).level < 0 <= test.packing.refutation(problem).level
            )
            if is_lost and problem.goal.seeks_radius and (lowered := test.lowered(ledger.lower)):
                yield lowered.refutation(problem)
            self._packer.tested(test.packing, packing)
            new.append(sites)
        yield from self._take_sites(Points.join(*new), useful, claim)

    def confirm(self) -> list[Finding]:
        """With a site for every maximal set, a refutation on the master's sites is one for all."""
        claim = self.unconfirmed
        master = self._master
        self.unconfirmed = None
        assert claim is not None
        advance(master, master.ledger, Attempt(master.goal.below(claim), self._effort + 1))
        return [Bounded(claim, master.refutation.reason)] if master.refutation else []

    def require_reachable(self) -> None:
        """With a radius to keep to, name the row that no site can serve within it."""
        problem, master = self._problem, self._master
        if master.goal.seeks_radius or math.isfinite(master.value) or problem.sites is None:
            return
        self._passes.scan([far := FarRows(self._plan, problem.sites)], [])
        solution, rows = far.result()
        raise problem.unreachable_within(rows.ids[problem.outliers], solution.cost)

    def _survives_pretest(
        self, packing: Packing, sites: list[Points]
    ) -> Generator[Finding, None, bool]:
        """Tests the weights with their own witnesses as the sites, before a dear pass.

        The heavy ones are added to `sites`. A center's witnesses are within twice its radius of
        any one of them, so what holds here holds for all sites at half the radius.
        """
        problem = self._problem
        if problem.sites is not None:
            return True
        test = HeavySites(self._plan, packing, tuning().priced_sites)
        test.keep(test.look(hold(self._plan, packing.witnesses)))
        shrunk, heavy = test.result()
        sites.append(heavy)
        ratio = problem.metric.greedy_ratio
        if ratio and problem.weights is None and problem.goal.seeks_radius:
            has_held = shrunk.refutation(problem).level > 0
            if held := shrunk if has_held else test.lowered(ratio * self._ledger.lower):
                yield Bounded(held.radius / ratio * (1 - TRIANGLE_MARGIN), held.proof)
        had, has = (own.centers(problem.outliers) for own in (packing, shrunk))
        if has < tuning().pretest_share * had or packing.refutation(problem).level < 0:
            self._packer.tested(packing, shrunk)
            return False
        return True

    def _claim(self) -> float | None:
        """The master's bound, if that is worth a test."""
        master, lower = self._master, self._ledger.lower
        if len(master.witnesses) > tuning().tested_witnesses and not master.is_closed:
            return None
        claim = min(master.floor, master.value)
        if master.goal.seeks_radius and math.isfinite(claim):
            claim = min(claim, closing_bound(master.value, self._gap))
        # An easy refutation will soon be bettered, so it must close much of the gap.
        is_leap = claim - lower > tuning().worthy_share * (master.value - lower)
        is_worthy = master.is_closed or (
            (master.proof_effort > 1 or is_leap) and claim > self._packer.floor
        )
        return claim if claim > lower and is_worthy else None

    def _far_rows(self, centers: Points) -> FarRows:
        cost = self._held.rows.worst(centers, self._master.best.cost)[0].cost
        t = tuning()
        share = t.far_share if self._plan.passes == "resident" else t.streamed_far_share
        return FarRows(self._plan, centers, t.far_rows, cost * share**self._problem.metric.degree)

    def _useful_sites(self, claim: float | None) -> UsefulSites | None:
        """For the claim; or before a hard question, which saves proving that a second time."""
        master = self._master
        t = tuning()
        level = master.levels.hard_level if claim is None else master.goal.below(claim)
        is_small = len(master.witnesses) <= t.tested_witnesses and master.has_few_centers
        if level is None or (claim is None and not is_small):
            return None
        if claim is None and self._completed == (len(master.witnesses), level):
            return None
        self._level = level
        radius = master.goal.question(level)[1]
        unserved, incidence = master.witnesses.incidence(master.sites, radius)
        witnesses = master.witnesses.points[unserved]
        return UsefulSites(self._plan, witnesses, radius, incidence, self._site_limit)

    def _central_sites(self, centers: Points) -> CentralSites | None:
        problem, cost = self._problem, self._master.best.cost
        # A screen has no boxes, so it would measure every witness against every site.
        is_wanted = tuning().central_sites and self._plan.space != "screened"
        if not is_wanted or not len(self._master.witnesses) or math.isinf(cost):
            return None
        centers = Points.join(centers.without(problem.fixed), problem.fixed)
        witnesses = hold(self._plan, self._master.witnesses.points)
        members, labels = outer_rows(self._plan, witnesses, centers, cost)
        if not len(members):
            return None
        radii = np.full(len(centers), cost)
        if self._plan.scans_first and problem.sites is None:
            # A scan names every shard that has a rival, so the rows held set the bar high.
            rows = self._held.rows
            slots = rows.recentered(members, labels, np.full(len(centers), -1), cost)
            radii[slots >= 0] = 0
            np.maximum.at(
                radii, labels, problem.paired_costs(members, rows.at(slots), labels).clip(0, cost)
            )
        return CentralSites(self._plan, members, labels, radii)

    def _take_rows(self, far: FarRows) -> Iterator[Finding]:
        master, ledger = self._master, self._ledger
        solution, rows = far.result()
        is_sample = not (ledger.incumbent or self._passes.lattice or self._has_surveyed)
        if is_sample and not self._held.has_all_sites:
            # The sample's witnesses lie inside the true far rows, and would only slow passes.
            master.forget_witnesses()
        if math.isfinite(master.goal.value(solution)) or master.goal.seeks_radius:
            yield Feasible(solution)
        if self._held.add_rows(rows):
            master.remeasure(*([ledger.incumbent.centers] if ledger.incumbent else []))
            self._packer.rows_changed()
        self.require_reachable()

    def _take_sites(
        self, sites: Points, useful: UsefulSites | None, claim: float | None
    ) -> Iterator[Finding]:
        master = self._master
        needed = sites[:0]
        if useful:
            needed, is_complete = useful.result()
            self._completed = (len(master.witnesses), self._level) if is_complete else None
            self._site_limit *= 2 if master.is_closed and not is_complete else 1
            if is_complete and claim is not None and not len(needed):
                yield Bounded(claim, master.ledger.reason)
            elif is_complete:
                self.unconfirmed = claim
                self._effort = master.proof_effort
        if self._ledger.gap > self._gap:
            self._held.add_sites(Points.join(sites, needed))
        is_complete = self._completed is not None and self._completed[0] == len(master.witnesses)
        if len(needed) or not is_complete:
            master.take_new_sites()
