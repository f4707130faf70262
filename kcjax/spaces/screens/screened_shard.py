"""Wide rows that a pass sees through their screen, keeping nothing of what it asked.

The screen names the few that may matter. Where that is not enough, they are examined in a space.
"""

from collections.abc import Callable, Iterator

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.setcover.containment import Known
from kcjax.setcover.incidence import Entries, pack
from kcjax.spaces.screens.screen import Screen
from kcjax.spaces.space import Far, Heavy, Shard, Space
from kcref.distances.metrics import weighted
from kcref.model.points import Points
from kcref.rows.arrays import Array

PART_ROWS, PART_OTHERS = 8192, 128


class ScreenedShard(Shard):
    def __init__(self, screen: Screen, points: Points, hold: Callable[[Points], Space]) -> None:
        self.points = points
        self._screen = screen
        self._hold = hold
        starts = range(0, len(points), PART_ROWS)
        self._codes = [
            screen.kept(screen.coded(points.values[at : at + PART_ROWS])) for at in starts
        ]

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        screen = self._screen
        highs = np.full(len(self.points), np.inf)
        for _, ours, lows, slack in self._tables(centers):
            lows += slack[:, None]
            highs[ours] = np.minimum(highs[ours], lows.min(axis=0))
        highs = screen.highs(highs, np.concatenate([code.slack for code in self._codes]))
        near = np.flatnonzero(weighted(highs, screen.problem.scales(self.points)) > floor)
        far = Far(near, *screen.nearest(self.points[near], centers, screen.coded(centers.values)))
        return far.at(far.costs > floor)

    def heavy(self, witnesses: Points, weights: Array, radius: float, bar: int) -> Heavy:
        """A pair that may be within `radius` counts, which can only lower a bound."""
        incidence = self._maybe(witnesses, radius)
        return Heavy.of(incidence, incidence.loads(weights), bar, np.arange(len(self.points)))

    def outside(self, witnesses: Points, radius: float, known: Known) -> Array:
        if not len(left := known.outside(self._maybe(witnesses, radius).regrouped())):
            return left
        return left[self._hold(self.points[left]).outside(witnesses, radius, known)]

    def _maybe(self, witnesses: Points, radius: float) -> Entries:
        scales = witnesses.weights**self._screen.problem.metric.power
        limits = self._screen.limits(radius, scales)[1].clip(max=2.0**126).astype(np.float32)
        limits = np.nextafter(limits, np.inf)[:, None]
        words = np.zeros((len(witnesses), -(-len(self.points) // 64)), np.uint64)
        for theirs, ours, lows, _ in self._tables(witnesses):
            words[theirs, ours.start // 64 : ours.stop // 64] = pack(lows <= limits[theirs])
        return Entries.of_words(words)

    def _tables(self, others: Points) -> Iterator[tuple[slice, slice, Array, Array]]:
        screen = self._screen
        coded = self._screen.coded(others.values)
        spend((self.points.values.size * screen.pair_work + len(self.points)) * (20 + len(others)))
        for number, codes in enumerate(self._codes):
            ours = slice(number * PART_ROWS, (number + 1) * PART_ROWS)
            for first in range(0, len(others), PART_OTHERS):
                theirs = slice(first, first + PART_OTHERS)
                yield theirs, ours, screen.lows(coded.at(theirs), codes), coded.slack[theirs]
