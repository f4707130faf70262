"""The site pass: test a packing against all sites, and keep those that it overloads."""

from collections.abc import Callable

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.spaces.space import Shard, stretch_peaks
from kcref.formulations.cover.packing import Packing
from kcref.model.points import Points
from kcref.rows.arrays import Array, largest


class HeavySites:
    """Collects up to `count` sites whose load is over the packing's `heaviest`."""

    def __init__(self, plan: Plan, packing: Packing, count: int) -> None:
        self._problem = plan.problem
        self.packing = packing
        self._count = -(-count // plan.problem.ranks.size)
        self._tops = np.zeros(len(packing.weights))
        self._sites = plan.problem.spares[:0]
        self._ranks = np.empty(0)

    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        witnesses, weights, radius, bar = self.packing
        return net.heavy(witnesses, weights, widened(radius), bar).positions

    @phase("site pass")
    def look(self, shard: Shard) -> tuple[Array, Points, Array]:
        found = shard.heavy(*self.packing)
        # Neighbours are overloaded together, so each stretch sends only its worst.
        is_favourite = np.isin(found.positions, found.favourites)
        kept = np.union1d(np.flatnonzero(is_favourite), stretch_peaks(found.loads, self._count))
        ranks = found.loads[kept] + 2.0**31 * is_favourite[kept]
        return found.tops, shard.points[found.positions[kept]], ranks

    def keep(self, found: tuple[Array, Points, Array]) -> None:
        self._tops = np.maximum(self._tops, found[0])
        ranks = np.append(self._ranks, found[2])
        worst = largest(ranks, self._count)
        self._sites = Points.join(self._sites, found[1])[worst]
        self._ranks = ranks[worst]

    def result(self) -> tuple[Packing, Points]:
        """A packing that holds for the sites of all ranks, and the heavy ones.

        Each weight shrinks by the overload of its heaviest site, which leaves none overloaded.
        """
        problem, packing = self._problem, self.packing
        tops = np.maximum(problem.ranks.maximum(self._tops).astype(np.int64), packing.heaviest)
        shrunk = packing._replace(weights=packing.weights * packing.heaviest // tops)
        return shrunk, problem.gather(self._sites)
