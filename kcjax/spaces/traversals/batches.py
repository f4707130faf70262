"""Farthest-first in batches: many picks for each pass over the rows, and the plain picks.

A pass gathers the farthest rows into a *pool*. Picks come from the pool alone, for as long as its
best row beats the best that was left outside. Rows keep a ceiling on their cost between passes,
and one that is too low for the pool is not even compared with the new centers.
"""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from kcjax.parallel.threads import ordered_map
from kcjax.spaces.screens.screen import Coded, Screen
from kcjax.tuning import tuning
from kcref.model.points import Block, Points
from kcref.model.problem import Problem
from kcref.model.ranks import Ranks
from kcref.rows.arrays import Array, among, largest
from kcref.search.greedy import Opener

PASS_COST = 32
"""Reading a row costs about as much as comparing it with so many centers."""


class Gauge(Protocol):
    """How rows are compared with centers."""

    pool_size: int
    is_threaded: bool
    """Whether it uses all cores by itself."""

    def prepared(self, centers: Points) -> Any: ...

    def ceilings(self, rows: Block | Points, prepared: Any, first: int) -> Array:
        """At least each row's cost under the centers from `first` on."""

    def costs(self, rows: Points, centers: Points, prepared: Any) -> Array: ...

    def opener(self, pool: Points, costs: Array, centers: Points, floor: float) -> Opener:
        """A traversal of `pool`, whose costs need be exact only from `floor` up."""


class ScreenGauge:
    def __init__(self, screen: Screen, count: int) -> None:
        self._screen = screen
        self.is_threaded = screen.is_threaded
        self.pool_size = min(tuning().screened_pool, 512 + screen.problem.k, max(64, count // 32))

    def ceilings(self, rows: Block | Points, prepared: Coded, first: int) -> Array:
        return self._screen.ceilings(rows, prepared.at(slice(first, None)))

    def prepared(self, centers: Points) -> Coded:
        return self._screen.coded(centers.values)

    def costs(self, rows: Points, centers: Points, prepared: Coded) -> Array:
        return self._screen.nearest(rows, centers, prepared)[0]

    def opener(self, pool: Points, costs: Array, centers: Points, floor: float) -> Opener:
        return self._screen.opener(pool, costs, floor)


class Batches:
    """An `Opener`. `parts` gives this rank's `count` rows, ascending, the same way every time."""

    def __init__(
        self,
        problem: Problem,
        parts: Callable[[], Iterable[Block | Points]],
        count: int,
        gauge: Gauge,
        ranks: Ranks,
    ) -> None:
        self._parts = parts
        self._count = count
        self._gauge = gauge
        self._ranks = ranks
        self._none = problem.sample[:0]
        self._size = max(1, gauge.pool_size // ranks.size)
        self._opened = list[Points]()
        self._served = list[int]()
        self._centers, self._any_row = problem.spares[:0], problem.sample[:1]
        self._memory: dict[int, tuple[Array, Array]] | None = (
            {} if count <= tuning().remembered_rows else None
        )
        """For each part: its rows' ceilings, and how many centers each has been compared with."""
        self._pool: Opener | None = None
        self._outside = (np.inf, 0)
        """No row outside the pool ranks above this: its cost, and minus its number."""

    def __call__(self, centers: Points, served: int) -> tuple[float, Points]:
        self._opened.append(centers)
        self._served.append(served)
        if self._pool is not None:
            cost, row = self._pool(centers, served)
            if (cost, -row.ids[0]) >= self._outside:
                return cost, row
        return self._refill()

    def _refill(self) -> tuple[float, Points]:
        gauge, ranks = self._gauge, self._ranks
        self._centers = Points.join(self._centers, *self._opened)
        self._opened = []
        self._all = gauge.prepared(self._centers)
        self._aside = np.array(self._served)
        rows, costs, bar = self._farthest()
        self._outside = max(ranks.exchange(bar))
        if ranks.size > 1:
            rows = Points.unpack(ranks.concatenate(rows.pack()))
            costs = ranks.concatenate(costs[:, None])[:, 0]
        if not len(rows):
            return -1.0, self._any_row
        first = int(costs.argmax())
        found = float(costs[first]), rows[first : first + 1]
        self._pool = gauge.opener(rows, costs, self._centers, self._outside[0])
        return found

    def _farthest(self, guesses: bool = True) -> tuple[Points, Array, tuple[float, int]]:
        """This rank's farthest rows in ascending order, their costs, and what bounds the rest."""
        self._bar = guess = -1.0
        rows = list[Points]()
        ceilings = np.empty(0)
        is_exact = np.empty(0, bool)
        each = map if self._gauge.is_threaded else ordered_map
        for found, highs in each(self._look, enumerate(self._parts())):
            share = 1 + self._size * len(highs) // max(1, self._count)
            if guesses and not rows and len(highs) > 2 * share > 8:
                # If the first part is typical, a pool's worth of all rows will pass this bar.
                self._bar = guess = float(highs[largest(highs, share + 1)[-1]])
            rows.append(found[highs > self._bar])
            ceilings = np.append(ceilings, highs[highs > self._bar])
            is_exact = np.append(is_exact, np.zeros(len(rows[-1]), bool))
            if len(ceilings) > 2 * self._size:
                rows, ceilings, is_exact = self._trimmed(Points.join(*rows), ceilings, is_exact)
        [pool], costs, _ = self._trimmed(Points.join(*rows or [self._none]), ceilings, is_exact)
        if costs.max(initial=0) <= guess:
            return self._farthest(guesses=False)
        outside = (guess, 1 if guess >= 0 else -(2**62))
        if len(pool) == self._size:
            last = largest(costs, len(costs))[-1]
            outside = max(outside, (float(costs[last]), -int(pool.ids[last])))
        return pool, costs, outside

    def _trimmed(
        self, rows: Points, ceilings: Array, is_exact: Array
    ) -> tuple[list[Points], Array, Array]:
        """Measure the highest ceilings until the pool is known, and raise the bar to its last."""
        count = self._size
        while not is_exact[top := largest(ceilings, self._size)].all():
            new = largest(ceilings, count)
            new = new[~is_exact[new]]
            ceilings[new] = self._gauge.costs(rows[new], self._centers, self._all)
            is_exact[new], count = True, count + max(8, count - self._size)
        if len(top) == self._size:
            self._bar = max(self._bar, float(ceilings[top[-1]]))
        top.sort()
        return [rows[top]], ceilings[top], is_exact[top]

    def _look(self, numbered: tuple[int, Block | Points]) -> tuple[Points, Array]:
        """The rows that may pass the bar. Those that only tie with it come too late."""
        (number, part) = numbered
        bar = self._bar
        ids = numbered[1].points().ids
        if self._memory is None:
            ceilings = self._gauge.ceilings(part, self._all, 0)
        else:
            if number not in self._memory:
                self._memory[number] = np.full(len(part), np.inf), np.zeros(len(part), np.int32)
            ceilings, seen = self._memory[number]
            is_due = (ceilings > bar) & (seen < len(self._centers))
            for first in np.unique(seen[is_due]).tolist():
                if not len(due := np.flatnonzero(is_due & (seen == first))):
                    continue
                # For a few centers, picking rows out costs more than comparing them all.
                new = len(self._centers) - first
                if len(due) * (2 * PASS_COST + new) > len(part) * (PASS_COST + new):
                    due = np.flatnonzero(seen >= first)
                    found = self._gauge.ceilings(part, self._all, first)[due]
                else:
                    found = self._gauge.ceilings(part[due], self._all, first)
                ceilings[due], seen[due] = np.minimum(ceilings[due], found), len(self._centers)
        far = np.flatnonzero(ceilings > bar)
        far = far[~among(ids[far], self._aside)]
        return part[far], ceilings[far]
