"""The site pass: test a packing against all sites, and keep those that it overloads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Heavy, Shard, Space, stretch_peaks
from kcjax.streaming.packing import MOST_LOAD, Packing, over_prices
from kcjax.tuning import tuning
from kcref.model.points import Points
from kcref.rows.arrays import Array, largest

LOWER_RADII = 1 - np.geomspace(0.005, 0.3, 15)
"""As shares of the radius."""


class HeavySites:
    """Collects up to `count` sites whose load, over their price, is above `heaviest`."""

    def __init__(self, plan: Plan, packing: Packing, count: int) -> None:
        self._plan = plan
        self._problem = plan.problem
        self.packing = packing
        self._count = -(-count // plan.problem.ranks.size)
        self._tops = np.zeros(len(packing.weights))
        self._sites = plan.problem.spares[:0]
        self._ranks = np.empty(0)
        self._room = tuning().retested_values // plan.problem.n_columns
        self._overloaded: list[tuple[Points, Array]] = []
        self._unlisted = 0
        """No site outside those has a larger load."""
        if plan.problem.exempts_centers and len(packing.weights):
            # A witness counts for more at its own site than a pass would see.
            sites = plan.problem.as_sites(packing.witnesses)
            own = hold(plan, sites[sites.ids.argsort()])
            self.keep(self._noted(own, self._heavy(own, packing.radius, packing.heaviest)))

    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        witnesses, weights, radius = self.packing[:3]
        return net.heavy(witnesses, weights, widened(radius), self._least_load).positions

    @property
    def _least_load(self) -> int:
        """No site that collects this or less is overloaded."""
        bar, prices = self.packing.heaviest, self.packing.prices
        return bar if prices is None else max(0, int(bar * prices.least(self._problem)) - 2)

    @phase("site pass")
    def look(self, shard: Shard) -> tuple[Any, ...] | None:
        witnesses, weights, radius, bar, _, prices = self.packing
        found = shard.heavy(witnesses, weights, radius, self._least_load)
        if prices is None:
            return self._noted(shard, found)
        ids = shard.points.ids_at(found.positions)
        over = found.positions[over_prices(found.loads, prices.of(self._problem, ids)) > bar]
        if not len(over):
            return None
        few = hold(self._plan, shard.points[over[shard.points.ids_at(over).argsort()]])
        return self._noted(few, self._heavy(few, radius, bar))

    def _heavy(self, sites: Space, radius: float, bar: int) -> Heavy:
        """The sites whose load, over their price, is above `bar`."""
        problem, (witnesses, weights, _, _, needs, prices) = self._problem, self.packing
        if prices is None:
            return sites.heavy(witnesses, weights, radius, bar)
        incidence = sites.incidence(witnesses, radius)
        loads, count = incidence.loads(weights), len(sites.points)
        if problem.exempts_centers:
            slots = sites.find(witnesses.ids)
            loads[slots[slots >= 0]] += (weights * (needs - 1))[slots >= 0]
        loads[:count] = over_prices(loads[:count], prices.of(problem, sites.ids))
        return Heavy.of(incidence, loads, bar, sites.order)

    def _noted(self, shard: Shard, found: Heavy) -> tuple[Any, ...]:
        # Neighbours are overloaded together, so each stretch sends only its worst.
        is_favourite = np.isin(found.positions, found.favourites)
        kept = np.union1d(np.flatnonzero(is_favourite), stretch_peaks(found.loads, self._count))
        ranks = found.loads[kept] + 2.0**31 * is_favourite[kept]
        worst = largest(found.loads, self._room + 1)
        overloaded = shard.points[found.positions[worst]], found.loads[worst]
        return found.tops, shard.points[found.positions[kept]], ranks, overloaded

    def test(self, sites: Shard) -> None:
        if found := self.look(sites):
            self.keep(found)

    def keep(self, found: tuple[Any, ...]) -> None:
        self._tops = np.maximum(self._tops, found[0])
        ranks = np.append(self._ranks, found[2])
        worst = largest(ranks, self._count)
        self._sites = Points.join(self._sites, found[1])[worst]
        self._ranks = ranks[worst]
        self._overloaded.append(found[3])
        if sum(len(loads) for _, loads in self._overloaded) > self._room:
            sites, parts = zip(*self._overloaded, strict=True)
            worst = largest(loads := np.concatenate(parts), self._room + 1)
            self._unlisted = max(self._unlisted, int(loads[worst[-1]]))
            self._overloaded = [(Points.join(*sites)[worst[:-1]], loads[worst[:-1]])]

    def result(self) -> tuple[Packing, Points]:
        """A packing that holds for the sites of all ranks, and the heavy ones."""
        return self._shrunk(self._tops, self.packing.radius), self._problem.gather(self._sites)

    @phase("site pass, at lower radii")
    def lowered(self, floor: float) -> Packing | None:
        """The weights at the highest radius above `floor` at which they still give a bound.

        Loads only fall with the radius, so only the overloaded sites need another look.
        """
        problem, (_, _, highest, bar, _, _) = self._problem, self.packing
        # The needs that fixed centers leave would change with the radius.
        if not problem.goal.seeks_radius or (problem.need > 1 and len(problem.fixed)):
            return None
        sites = Points.join(problem.spares[:0], *(sites for sites, _ in self._overloaded))
        sites = sites[np.unique(sites.ids, return_index=True)[1]]
        space = hold(self._plan, sites) if len(sites) else None
        radii = [problem.goal.scaled(highest, share) for share in LOWER_RADII]
        radii, best = [radius for radius in radii if radius > floor], None
        while radii:
            radius = radii[middle := (len(radii) - 1) // 2]
            tops = np.minimum(self._tops, self._unlisted)
            if found := space and self._heavy(space, radius, max(bar, self._unlisted)):
                tops = np.minimum(found.tops, self._tops)
            packing = self._shrunk(tops, radius)
            if packing.refutation(problem).level > 0:
                radii, best = radii[:middle], packing
            else:
                radii = radii[middle + 1 :]
        return best

    def _shrunk(self, tops: Array, radius: float) -> Packing:
        """Each weight shrinks by the overload of its heaviest site. That leaves none overloaded."""
        weights, bar = self.packing.weights, self.packing.heaviest
        tops = np.maximum(self._problem.ranks.maximum(tops).astype(np.int64), bar)
        weights = np.where(tops < MOST_LOAD, weights * bar // tops, 0)
        return self.packing._replace(weights=weights, radius=radius)
