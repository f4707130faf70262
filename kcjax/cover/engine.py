"""The covering model by row and column generation: a working set, and the tasks that share it.

    the exact search   covers and refutations, on the first core         searching.py
    the bound          dual weights of the LP, on the second             packer.py
    the local search   better covers, there too once the bound is done   searching.py
    the two passes     from the working set to all rows and sites        passing.py

It serves every goal, and every variant but free centers.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from kcjax.cover.coarse_search import CoarseSearch, coarse_rows
from kcjax.cover.half_radius import first_bound
from kcjax.cover.packer import Packer
from kcjax.cover.passing import Passing
from kcjax.cover.searching import ExactSearch, LocalSearch
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import phase
from kcjax.parallel.two_cores import TwoCores
from kcjax.plan import Plan
from kcjax.plan import plan as plan_for
from kcjax.streaming.passes import Passes
from kcjax.streaming.streamed import StreamedRows
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.intake.doubts import PLANAR
from kcref.model.goals import FewestCenters
from kcref.model.options import Options
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.rows.arrays import Array
from kcref.search.findings import Bounded, Feasible, Finding
from kcref.search.greedy import findings_of
from kcref.search.loop import Formulation, Task


class Covering(Formulation):
    def __init__(self, plan: Plan, options: Options, ledger: Ledger, monitor: Monitor) -> None:
        self._plan = plan
        self._problem = problem = plan.problem
        self._ledger = ledger
        self._options = options
        self._coarse: CoarseSearch | None = None
        self._is_coarse = False
        self._monitor = monitor
        limits = options.time_limit, options.node_limit
        self._is_limited = bool(problem.ranks.agree(int(limits != (None, None))))
        milliseconds = int(1000 * min(options.time_limit or math.inf, 1e9))
        self._allowance = 1e6 * problem.ranks.agree(milliseconds)
        """The time limit, as work."""
        self._cancel = cancel = np.zeros(1, np.int64)
        self._carried: list[Points] = []

        self.passes = passes = Passes(plan, self._poll)
        net = passes.lattice.shared_net() if passes.lattice else None
        self.held = held = WorkingSet(plan, net)
        if (
            plan.holds_rows
            and plan.may_sort
            and problem.ranks.size == 1
            and not plan.leaves_out_many
        ):
            passes.index = held.rows
        self._exact = exact = ExactSearch(plan, held, options.seed, cancel, options.gap)
        self._packer = Packer(plan, held, options.seed, cancel)
        self._passing = Passing(
            plan, passes, held, exact, self._packer, options.gap, self._allowance
        )

    def search(self, has_two_cores: bool) -> TwoCores:
        t = tuning()
        is_few = self._problem.goal.most_centers < t.few_centers and not (
            self._problem.service or self._plan.leaves_out_many
        )
        usual = t.few_centers_head_start if is_few else t.head_start
        head_start = min(usual, t.head_start_share * self._allowance)
        given = self._problem.ranks, self._monitor.statistics, self._poll, self._cancel
        return TwoCores(self, self._ledger, *given, head_start if has_two_cores else math.inf)

    def start(self) -> Iterator[Finding]:
        """Farthest-first gives the first witnesses, and the first solutions."""
        problem, held, ledger, exact = self._problem, self.held, self._ledger, self._exact
        starts = self._carried + ([ledger.incumbent.centers] if ledger.incumbent else [])
        if isinstance(problem.goal, FewestCenters):
            starts = starts or [problem.fixed]
        elif self._plan.leaves_out_many:
            # Farthest-first would pick the very rows that will be left out.
            rows = problem.sample[: problem.k]
            sites = (
                rows
                if problem.sites is None
                else problem.sites[problem.nearest(rows, problem.sites)[1]]
            )
            centers = problem.complete(Points.join(problem.fixed, sites).distinct()[: problem.k])
            solution, far = held.rows.worst(centers, math.inf)
            exact.add_witnesses(far, problem.spare)
            yield Feasible(solution, not held.has_all_rows)
        else:
            yield from self._traverse_all_rows()
            yield from self._traverse_held_rows()
        for centers in starts:
            yield Feasible(held.extended(centers, exact.witnesses), not held.has_all_rows)
        best = ledger.held.incumbent
        assert best is not None
        if not (
            problem.is_partial
            or held.is_whole
            or problem.goal.centers(ledger.held.upper) < tuning().few_centers
        ):
            exact.witnesses.add(held.net(), 1)
        if problem.goal.budget(0) is not None:
            # A cover must have a center, so some witness must need one.
            exact.add_witnesses(held.rows.worst(best.centers, math.inf)[1], problem.spare)
        held.add_sites(best.centers)
        exact.take_new_sites()
        self._passing.follow(ledger)
        self._passing.require_reachable()
        if ledger.incumbent is None:
            yield from self._passing.survey()
        elif not self._is_coarse:
            yield from first_bound(self._plan, held.rows.points, ledger)

    def tasks(self) -> list[Task]:
        plan, held, exact = self._plan, self.held, self._exact
        local = LocalSearch(plan, held, self._options.seed + 1, self._cancel, exact)
        coarse = self._coarse = exact.waits_for = self._coarse_search()
        # A slow first pass waits for good centers, so that it finds the right far rows.
        is_patient = not (coarse or self._is_limited or plan.passes == "resident")
        if self._ledger.incumbent or is_patient:
            self._passing.work = self._passing.spacing
        searches = [coarse, exact] if coarse else [exact]
        return [self._passing, *searches, self._packer, local]

    def detail(self) -> Mapping[str, Array]:
        return {"witnesses": self._exact.witnesses.points.ids}

    def _poll(self, pass_share: float | None = None) -> bool:
        """Pass a stop on to the native loops."""
        if stopped := self._monitor.stopped(pass_share):
            self._cancel[0] = 1
        return stopped

    def _traverse_all_rows(self) -> Iterator[Finding]:
        """Under a limit, so that the answer is no worse than `farthest_first`."""
        problem, held = self._problem, self.held
        # Each traversal maps the rows to unit vectors anew, if the metric calls for that.
        mapping = 0 if problem.metric.name in PLANAR else 200
        terms = problem.n_rows * (problem.k * problem.terms + mapping)
        is_wanted = self._is_limited and not (held.has_all_rows or self._ledger.incumbent)
        if is_wanted and terms <= tuning().full_traversal_terms:
            traversals = StreamedRows(self._plan).traversals(self._monitor.overdue)
            for greedy in islice(traversals, None if problem.k < tuning().few_centers else 1):
                yield from findings_of(greedy, problem)
                held.add_rows(greedy.visited)

    def _traverse_held_rows(self) -> Iterator[Finding]:
        problem, held = self._problem, self.held
        with phase("farthest-first"):
            is_quick = (
                len(held.rows.points) * problem.k * problem.terms <= tuning().full_traversal_terms
            )
            greedy = list(
                islice(held.rows.traversals(self._monitor.overdue), None if is_quick else 1)
            )
        self._exact.witnesses.add(max(greedy, key=lambda own: own.solution.cost).visited, 1)
        # A sample of the sites would miss the remote ones.
        picks = [
            problem.as_sites(own.visited)
            for own in greedy
            if problem.sites is None and problem.rules.limits
        ]
        held.add_sites(Points.join(*picks, *(own.solution.centers for own in greedy)))
        for traversal in greedy:
            yield Feasible(traversal.solution, not held.has_all_rows)
            yield Bounded(*traversal.bound(self._problem))

    def _coarse_search(self) -> CoarseSearch | None:
        best = self._ledger.held.incumbent
        assert best is not None
        left_out = len(best.outliers) if self.held.has_all_rows else self._plan.left_out
        if self._is_coarse or not (size := coarse_rows(self._problem, left_out)):
            return None
        first_round = min(tuning().coarse_work, tuning().coarse_share * self._allowance)
        given = self._plan, self.passes, self.held, self._packer, self._engine_for, self._poll
        return CoarseSearch(*given, size, first_round)

    def _engine_for(self, coarse: Problem) -> tuple[TwoCores, Packer]:
        options = replace(self._options, method="cover", gap=0.0)
        engine = Covering(plan_for(coarse, options), options, Ledger(coarse.goal), self._monitor)
        engine._is_coarse = True
        return engine.search(True), engine._packer

    def close(self) -> None:
        if self._coarse:
            self._coarse.rounds.close()

    def snapshot(self) -> dict[str, Array]:
        best = self._ledger.held.incumbent
        return {
            "witnesses": self._exact.witnesses.points.pack(),
            "added_rows": self.held.added_rows.pack(),
            "added_sites": self.held.added_sites.pack(),
            "centers": (best.centers if best else self._problem.fixed).pack(),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Also takes the snapshot of the plain search, or of a search for fewer centers."""
        held = self.held
        saved = {name: Points.unpack(state[name]) for name in state}
        witnesses = saved["witnesses"]
        held.add_rows(Points.join(saved.get("added_rows", witnesses), witnesses))
        self._exact.witnesses.add(witnesses, 1)
        if "centers" in saved:
            held.add_sites(saved["added_sites"])
            self._carried.append(saved["centers"])
