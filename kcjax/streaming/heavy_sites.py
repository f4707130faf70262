"""The site pass: test a packing against all sites, and keep those that it overloads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Shard, stretch_peaks
from kcjax.tuning import tuning
from kcref.formulations.cover.packing import Packing
from kcref.model.points import Points
from kcref.rows.arrays import Array, largest

LOWER_RADII = 1 - np.geomspace(0.005, 0.3, 15)
"""As shares of the radius."""


class HeavySites:
    """Collects up to `count` sites whose load is over the packing's `heaviest`."""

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

    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        witnesses, weights, radius, bar = self.packing
        return net.heavy(witnesses, weights, widened(radius), bar).positions

    @phase("site pass")
    def look(self, shard: Shard) -> tuple[Any, ...]:
        found = shard.heavy(*self.packing)
        # Neighbours are overloaded together, so each stretch sends only its worst.
        is_favourite = np.isin(found.positions, found.favourites)
        kept = np.union1d(np.flatnonzero(is_favourite), stretch_peaks(found.loads, self._count))
        ranks = found.loads[kept] + 2.0**31 * is_favourite[kept]
        worst = largest(found.loads, self._room + 1)
        overloaded = shard.points[found.positions[worst]], found.loads[worst]
        return found.tops, shard.points[found.positions[kept]], ranks, overloaded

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
    def lowered(
        self, floor: float, holds: Callable[[Packing], bool] | None = None
    ) -> Packing | None:
        """The weights at the highest radius above `floor` at which they still give a bound.

        Loads only fall with the radius, so only the overloaded sites need another look.
        """
        problem, (witnesses, weights, highest, bar) = self._problem, self.packing
        sites = Points.join(problem.spares[:0], *(sites for sites, _ in self._overloaded))
        space = hold(self._plan, sites) if len(sites) else None
        radii = [problem.goal.scaled(highest, share) for share in LOWER_RADII]
        radii, best = [radius for radius in radii if radius > floor], None
        while radii:
            radius = radii[middle := (len(radii) - 1) // 2]
            tops = np.minimum(self._tops, self._unlisted)
            if found := space and space.heavy(witnesses, weights, radius, max(bar, self._unlisted)):
                tops = np.minimum(found.tops, self._tops)
            packing = self._shrunk(tops, radius)
            if holds(packing) if holds else packing.refutation(problem).level > 0:
                radii, best = radii[:middle], packing
            else:
                radii = radii[middle + 1 :]
        return best

    def _shrunk(self, tops: Array, radius: float) -> Packing:
        """Each weight shrinks by the overload of its heaviest site. That leaves none overloaded."""
        witnesses, weights, _, bar = self.packing
        tops = np.maximum(self._problem.ranks.maximum(tops).astype(np.int64), bar)
        return Packing(witnesses, weights * bar // tops, radius, bar)
