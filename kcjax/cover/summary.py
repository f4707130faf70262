"""Thousands of outliers, on a weighted summary (Ceccarello, Pietracaprina and Pucci, 2019).

Each *pivot* stands for the rows within some width of it, so a question's size does not grow with
the outliers. That is a `coverage` problem, and is searched as one. Passes then try what it found:
its centers on all rows, and its prices on all sites. A site that reaches a row reaches that row's
pivot within the radius plus the width, so the bound is lower by the width.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import Meter
from kcjax.plan import Plan, plan
from kcjax.siting.aggregation import restricted_to
from kcjax.siting.fast_location import FastLocation, model_for
from kcjax.spaces.holding import hold
from kcjax.spaces.indexed import net_of
from kcjax.streaming.clusters import Clusters
from kcjax.streaming.far_rows import FarRows
from kcjax.streaming.heavy_sites import HeavySites
from kcjax.streaming.passes import Passes
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Stopped
from kcref.formulations.cover.packing import Packing
from kcref.model.points import Points
from kcref.model.proof import Proof
from kcref.model.rules import CenterRules
from kcref.model.service import Service
from kcref.model.tolerance import shortened_by
from kcref.rows.arrays import Array
from kcref.search.findings import Bounded, Feasible, Finding
from kcref.search.levels import Attempt, Levels
from kcref.search.loop import Search, Task
from kcref.search.subgradient import TOTAL_WEIGHT


class WeightedSummary(Task):
    """It goes before any other task. Each round of its search is twice as long as the last."""

    work = -1

    def __init__(
        self,
        chosen: Plan,
        passes: Passes,
        held: WorkingSet,
        ledger: Ledger,
        stopped: Callable[[], bool],
        seed: int,
        meter: Meter,
    ) -> None:
        self._plan, self._problem = chosen, chosen.problem
        self._passes = passes
        self._held = held
        self._ledger = ledger
        self._stopped = stopped
        self._seed = seed
        self._meter = meter
        self._found = Ledger(ledger.goal)
        """On the summary."""
        self._steps = self._run()
        self.levels = Levels(ledger.goal)

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        findings = None
        with suppress(Stopped), self._meter.statistics.timing("summary"):
            findings = self._meter.run(next, self._steps, None)
        self.levels.is_done = findings is None
        yield from findings or ()

    def _run(self) -> Iterator[list[Finding]]:
        if not (clusters := self._clusters()):
            return
        sites, found = self._sites(clusters.pivots), self._found
        events = self._search(clusters.pivots, clusters.totals, sites).events()
        for turn in range(tuning().summary_rounds):
            tried, tested = found.incumbent, found.lower
            for _ in islice(events, tuning().summary_steps << turn):
                if self._stopped():
                    return
                if found.is_closed:
                    break
            if found.incumbent and found.incumbent is not tried:
                yield self._measured(sites[found.incumbent.centers.ids])
            if found.lower > tested:
                yield self._bound(clusters)
            if found.is_closed or found.gap <= tuning().summary_gap:
                return

    def _clusters(self) -> Clusters | None:
        """The sample's net is where the rows are, and that of the rows held has remote places."""
        problem, t = self._problem, tuning()
        count = t.summary_rows + t.summary_rows_per_center * problem.k
        sample = hold(self._plan, problem.sample[problem.sample.ids.argsort()])
        pivots = Points.join(net_of(sample, count), net_of(self._held.rows, count // 2 + 1))
        if not 0 < self._ledger.upper < np.inf:
            return None
        clusters = Clusters(self._plan, pivots.distinct(), self._ledger.upper)
        return clusters if self._passes.scan([clusters], [], True) else None

    def _sites(self, pivots: Points) -> Points:
        """The fixed ones come first."""
        problem = self._problem
        spread = net_of(self._held.sites, tuning().summary_sites_per_row * len(pivots))
        return Points.join(problem.fixed, problem.spares, spread).distinct()

    def _search(self, pivots: Points, sizes: Array, sites: Points) -> Search:
        problem = self._problem
        sites = Points.of(np.arange(len(sites)), sites.values)
        share = 1 - problem.outliers / int(sizes.sum())
        given = sizes.astype(float), True, None, 1, share, None, len(sites), False
        service = Service(("coverage",), *given)
        summary = replace(
            restricted_to(problem, pivots, service, np.random.default_rng(0)),
            sites=sites,
            spares=sites[: problem.k],
            rules=CenterRules(sites[: len(problem.fixed)]),
        )
        model = model_for(plan(summary), self._stopped, self._seed)
        return Search(FastLocation(model, self._found, None), self._found, problem.ranks)

    def _measured(self, centers: Points) -> list[Finding]:
        floor = self._held.rows.measure(centers).cost
        far = FarRows(self._plan, centers, 0, floor)
        return [Feasible(far.result()[0])] if self._passes.scan([far], [], True) else []

    def _bound(self, clusters: Clusters) -> list[Finding]:
        """A pivot's price is shared by as few of its rows as the highest price for a row allows."""
        problem, proof, radius = self._problem, self._found.proof, self._found.lower
        if not proof:
            return []
        prices = np.zeros(len(clusters.pivots))
        prices[proof.witnesses] = proof.steps[0].values
        is_unserved = problem.nearest_costs(clusters.pivots, problem.fixed) > radius
        prices *= is_unserved * clusters.sizes / clusters.totals.clip(1)
        if not (rate := (prices / clusters.sizes.clip(1)).max()):
            return []
        sizes = np.minimum(clusters.sizes, np.ceil(prices / rate)).astype(np.int64)
        weights = (prices * (TOTAL_WEIGHT / prices.sum())).astype(np.int64)
        pivots = np.flatnonzero(weights)
        if not (held := self._tested(clusters.pivots[pivots], weights[pivots], sizes[pivots])):
            return []
        weights[pivots] = held.weights // sizes[pivots]
        members = clusters.members(sizes * (weights > 0))
        reason = Proof.packing(members[0], weights[members[1]]) if members else None
        root = 1 / problem.metric.degree
        length = shortened_by(held.radius**root, clusters.width**root)
        return [Bounded(max(length, 0.0) ** problem.metric.degree, reason)]

    def _tested(self, pivots: Points, weights: Array, sizes: Array) -> Packing | None:
        """The weights against all sites, at the highest radius at which they hold."""
        problem = self._problem
        free = problem.k - len(problem.fixed)

        def to_cover(weights: Array) -> int:
            return _weight_to_cover(weights // sizes, sizes, problem.outliers)

        def holds(packing: Packing) -> bool:
            return to_cover(packing.weights) > free * packing.heaviest

        # At the summary's own radius, millions of sites would be a little overloaded.
        kept = 1 - tuning().summary_loss
        radius = problem.goal.scaled(self._found.lower, kept)
        bar = int(to_cover(weights) * kept) // max(1, free)
        test = HeavySites(self._plan, Packing(pivots, weights, radius, bar), 1)
        if not (bar and self._passes.scan([], [test], True)):
            return None
        packing = test.result()[0]
        return packing if holds(packing) else test.lowered(self._ledger.lower, holds)


def _weight_to_cover(weights: Array, sizes: Array, outliers: int) -> int:
    """Of so many rows with each weight. At best, the outliers are the heaviest."""
    order = np.argsort(-weights, kind="stable")
    kept = (sizes[order].cumsum() - outliers).clip(0, sizes[order])
    return int(kept @ weights[order])
