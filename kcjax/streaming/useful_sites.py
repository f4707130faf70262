"""The site pass for a refutation: the sites that could undo it."""

from collections.abc import Callable

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.setcover.containment import Known
from kcjax.setcover.portfolio import Question
from kcjax.setcover.reduction import maximal_sites
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Shard, Space
from kcjax.tuning import tuning
from kcref.model.points import Points
from kcref.model.tolerance import ROUNDING
from kcref.rows.arrays import Array, largest

TYPICAL_SITES = 2048


class UsefulSites:
    """Collects the sites that do not give way to others, in the `question` about `witnesses`.

    With the sites `held`, which that is asked of, these answer it as all sites do. Past `limit`,
    the smallest sets are dropped, and the collection is no longer complete.
    """

    def __init__(
        self,
        plan: Plan,
        witnesses: Points,
        level: float,
        question: Question,
        held: Space,
        limit: int,
    ) -> None:
        self._plan = plan
        self._witnesses = witnesses
        self.level = level
        self._needs = question.cover.needs
        self._limit = limit
        # Sets taken a little inside the radius are contained in the held ones, rounding or not.
        self._radius = plan.problem.goal.question(level)[1] * (1 - ROUNDING)
        self._held = held.points
        self._sites = plan.problem.spares[:0]
        self._is_complete = True
        self._known = Known.none()
        # A known set does not say how many sites have it, nor of which group and cost.
        self._is_sifted = plan.problem.need == 1 and not plan.problem.rules.limits
        if not self._is_sifted:
            self._sites = held.at(maximal_sites(*question)[0])
            return
        typical = None
        if plan.scans_first and len(witnesses) <= tuning().tested_witnesses:
            sites = plan.problem.sites or plan.problem.sample
            few = sites[:: 1 + len(sites) // TYPICAL_SITES]
            typical = self._radius >= plan.problem.costs(witnesses, few).T
        self._known = Known.of(maximal_sites(question.incidence)[1], typical)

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
        if not self._is_sifted:
            self._sites = self._thinned(self._sites, is_final=True)[0].without(self._held)
        return self._sites, not problem.ranks.agree(int(not self._is_complete))

    def _merge(self) -> None:
        self._sites, count = self._thinned(self._sites, self._limit)
        self._is_complete &= count <= self._limit

    def _thinned(
        self, sites: Points, most: int | None = None, is_final: bool = False
    ) -> tuple[Points, int]:
        """Sites for the `most` largest maximal sets, and at least the number of all such sets.

        Runners-up stay too. They often serve the next level, which saves a proof and a pass.
        """
        problem = self._plan.problem
        spare = tuning().runners_up if self._is_sifted else 0
        if not len(sites) or (len(sites) <= min(tuning().runners_up, self._limit) and not is_final):
            return sites, len(sites)
        if not len(sites := sites.distinct().without(problem.fixed)):
            return sites, 0
        space = hold(self._plan, sites, "curve")
        cover = problem.cover(self.level, self._witnesses.ids, self._needs, space.ids)
        slots, lists = maximal_sites(space.incidence(self._witnesses, self._radius), cover)
        best = space.at(slots[largest(lists.sizes, len(slots))][:most])
        runners_up = sites[:: 1 + len(sites) // (1 + spare // 2)][:spare]
        return Points.join(best, runners_up).distinct(), len(slots)
