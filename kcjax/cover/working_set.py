"""The rows and sites that the search holds in memory: all of them, or those that passes found."""

import numpy as np

from kcjax.cover.witnesses import Witnesses
from kcjax.parallel.meter import phase
from kcjax.plan import LATTICE_COLUMNS, Plan
from kcjax.spaces.holding import hold
from kcjax.spaces.indexed import Indexed
from kcjax.spaces.space import Space
from kcjax.tuning import tuning
from kcref.model.goals import FewestCenters
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.rows.arrays import largest

DENSITY_SITES = 1000


class WorkingSet:
    """The same on every rank. `rows` and `sites` are replaced as they grow, never changed."""

    def __init__(self, plan: Plan, net: Points | None = None) -> None:
        """`net` is rows that stand for the others, besides the random sample."""
        self._plan = plan
        problem = plan.problem
        count = tuning().sampled_sites
        self.has_all_rows, self.has_all_sites = plan.holds_rows, plan.holds_sites
        sample = problem.sample
        rows = problem.load() if plan.holds_rows else Points.join(sample, net or sample[:0])
        if plan.holds_rows and problem.ranks.size > 1:
            rows = problem.gather(rows)
        self.rows = self._hold(rows)
        self._net: tuple[Space, Points] | None = None
        sites = problem.sites or self.rows.points
        if not plan.holds_sites and problem.sites is not None:
            sites = sites[:: -(-len(sites) // count)]
        elif not plan.holds_sites and not net:
            sites = problem.sample[:count]
            # A sample alone would leave remote rows without a site.
            if isinstance(self.rows, Indexed) and problem.terms <= LATTICE_COLUMNS:
                sites = Points.join(sites, self.rows.net(tuning().net_sites))
            elif plan.holds_rows and not problem.is_partial:
                sites = Points.join(sites, self.net())
        if not plan.holds_sites and problem.service:
            sites = Points.join(sites, problem.spares)
        if not plan.holds_sites and (limits := problem.rules.limits) and limits.costs.total:
            sites = Points.join(sites, problem.fetch_sites(largest(-limits.budget_shares, count)))
        self.sites = self.rows if sites is self.rows.points else self._hold(sites)
        self.added_rows, self.added_sites = rows[:0], sites[:0]

    @property
    def is_whole(self) -> bool:
        return self.has_all_rows and self.has_all_sites

    def net(self) -> Points:
        """Some of the rows, spread evenly over space, as witnesses end up; none if slow."""
        problem, rows, t = self._plan.problem, self.rows, tuning()
        count = t.net_rows_per_center * (problem.k + self._plan.left_out)
        is_apt = problem.terms <= t.net_columns and problem.goal.seeks_radius
        if not (isinstance(rows, Indexed) and is_apt and count) or self._plan.leaves_out_many:
            return rows.points[:0]
        if not self._net or self._net[0] is not rows:
            self._net = rows, rows.net(min(count, len(rows.points)))
        return self._net[1]

    def sparsest(self, count: int, radius: float) -> Points:
        """The rows that have the fewest of some random sites within `radius`."""
        sites = self.sites.points[:: 1 + len(self.sites.points) // DENSITY_SITES]
        counts = self.rows.coverage(sites, np.ones(len(sites), np.int64), radius)
        ties = np.random.default_rng(0).random(len(counts))
        return self.rows.at(np.sort(largest(ties - counts, count)))

    def extended(self, centers: Points, witnesses: Witnesses) -> Solution:
        """`centers`, made a solution on the rows held by farthest-first traversal."""
        rows, problem = self.rows, self._plan.problem
        centers = Points.join(problem.fixed, centers).distinct()
        if len(centers) >= problem.goal.most_centers and len(witnesses):
            return rows.measure(problem.complete(centers))
        greedy = rows.traverse(centers, rows.points[:1])
        if not len(witnesses):
            witnesses.add(greedy.visited, 1)
        is_given = isinstance(problem.goal, FewestCenters)
        return rows.backed_up(greedy.solution) if is_given else greedy.solution

    def add_rows(self, rows: Points) -> bool:
        if self.has_all_rows or not len(rows := rows.distinct().without(self.rows.points)):
            return False
        self.added_rows = Points.join(self.added_rows, rows)
        self.rows = self._hold(Points.join(self.rows.points, rows))
        return True

    def add_sites(self, sites: Points) -> bool:
        if self.has_all_sites or not len(sites := sites.distinct().without(self.sites.points)):
            return False
        self.added_sites = Points.join(self.added_sites, sites)
        self.sites = self._hold(Points.join(self.sites.points, sites))
        return True

    @phase("holding points")
    def _hold(self, points: Points) -> Space:
        if not (points.ids[1:] > points.ids[:-1]).all():
            points = points[np.unique(points.ids, return_index=True)[1]]
        return hold(self._plan, points)
