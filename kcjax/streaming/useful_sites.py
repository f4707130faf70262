"""Site passes for the search: the sites that could undo a refutation, or better a cluster."""

from collections.abc import Callable

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.setcover.containment import Known
from kcjax.setcover.incidence import Entries
from kcjax.setcover.reduction import maximal_sites
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Shard
from kcjax.tuning import tuning
from kcref.model.points import Points
from kcref.model.tolerance import ROUNDING
from kcref.rows.arrays import Array, largest

TYPICAL_SITES = 2048


class UsefulSites:
    """Collects a site for each maximal set of `witnesses` within `radius` that is not held.

    With the sites held, whose `incidence` is given, these answer the question as all sites do.
    Past `limit`, the smallest sets are dropped, and the collection is no longer complete.
    """

    def __init__(
        self, plan: Plan, witnesses: Points, radius: float, incidence: Entries, limit: int
    ) -> None:
        self._plan = plan
        self._witnesses = witnesses
        self._limit = limit
        # Sets taken a little inside the radius are contained in the held ones, rounding or not.
        self._radius = radius * (1 - ROUNDING)
        typical = None
        if plan.scans_first and len(witnesses) <= tuning().tested_witnesses:
            sites = plan.problem.sites or plan.problem.sample
            few = sites[:: 1 + len(sites) // TYPICAL_SITES]
            typical = self._radius >= plan.problem.costs(witnesses, few).T
        self._known = Known.of(maximal_sites(incidence)[1], typical)
        self._sites = plan.problem.spares[:0]
        self._is_complete = True

    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        return net.outside(self._witnesses, widened(self._radius), self._known)

    @phase("site pass for a refutation")
    def look(self, shard: Shard) -> Points:
        found = shard.points[shard.outside(self._witnesses, self._radius, self._known)]
        return self._thinned(found)[0]

    def keep(self, found: Points) -> None:
        self._sites = Points.join(self._sites, found)
        if len(self._sites) > 2 * self._limit:
            self._merge()

    def result(self) -> tuple[Points, bool]:
        """The sites of all ranks, and whether none was dropped."""
        problem = self._plan.problem
        self._merge()
        self._sites = problem.gather(self._sites)
        self._merge()
        return self._sites, not problem.ranks.agree(int(not self._is_complete))

    def _merge(self) -> None:
        self._sites, count = self._thinned(self._sites, self._limit)
        self._is_complete &= count <= self._limit

    def _thinned(self, sites: Points, most: int | None = None) -> tuple[Points, int]:
        """Sites for the `most` largest maximal sets, and at least the number of all such sets.

        Runners-up stay too. They often serve the next level, which saves a proof and a pass.
        """
        spare = tuning().runners_up
        if len(sites) <= min(spare, self._limit):
            return sites, len(sites)
        space = hold(self._plan, sites, "curve")
        slots, lists = maximal_sites(space.incidence(self._witnesses, self._radius))
        best = space.at(slots[largest(lists.sizes, len(slots))][:most])
        runners_up = sites[:: 1 + len(sites) // (1 + spare // 2)][:spare]
        return Points.join(best, runners_up).distinct(), len(slots)


class CentralSites:
    """Collects each shard's best site for each cluster of `members`."""

    def __init__(self, plan: Plan, members: Points, labels: Array, radii: Array) -> None:
        self._plan = plan
        self._question = (members, labels, radii)
        self._sites = plan.problem.spares[:0]

    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        """Those that could better the best of the net."""
        members, labels, radii = self._question
        found = [np.empty(0, np.int64)]
        for cluster in (members[labels == label] for label in np.unique(labels)):
            ones = np.ones(len(cluster), np.int64)
            best = net.points[net.central(cluster, 0 * ones, np.array([widened(radii.max())]))]
            reach = self._plan.problem.costs(cluster, best).max(initial=0)
            found.append(
                net.heavy(cluster, ones, widened(widened(reach)), len(cluster) - 1).positions
            )
        return np.concatenate(found)

    @phase("site pass for clusters")
    def look(self, shard: Shard) -> Points:
        return shard.points[shard.central(*self._question)]

    def keep(self, found: Points) -> None:
        self._sites = Points.join(self._sites, found)
        if len(self._sites) > tuning().priced_sites:
            best = self._sites[hold(self._plan, self._sites).central(*self._question)]
            self._sites = Points.join(best, self._sites[: len(self._sites) // 4]).distinct()

    def result(self) -> Points:
        return self._plan.problem.gather(self._sites)
