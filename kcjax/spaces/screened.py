"""Wide rows or fingerprints, asked about through a screen.

The same witnesses and centers come again and again, so each keeps a list of the points near it.
"""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import LANES, ONE, int64, native
from kcjax.parallel.meter import spend
from kcjax.plan import Plan
from kcjax.setcover.incidence import Entries
from kcjax.spaces.screens.neighbours import Lists, Neighbours
from kcjax.spaces.screens.screen import Screen
from kcjax.spaces.space import Far, Space
from kcjax.spaces.traversals.batches import Batches, ScreenGauge
from kcref.distances.metrics import weighted
from kcref.model.points import Points
from kcref.model.ranks import Ranks
from kcref.rows.arrays import Array
from kcref.search.greedy import Opener


class _Unsure(NamedTuple):
    """Pairs that only an exact measurement settles: their places in the lists and the entries."""

    pairs: Array
    entries: Array


class Screened(Space):
    # Wide rows' costs lie close together, so those well below a radius are too many.
    floor_shares = 1.0, 0.99, 0.96

    def __init__(self, plan: Plan, points: Points, screen: Screen) -> None:
        super().__init__(plan, points)
        self._screen, self._scales = screen, self._scales_of(points)
        self._near = Neighbours(screen, points)
        self._expected = 0.0

    def expect(self, cost: float) -> None:
        self._expected = cost

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        if floor < 0:
            return self._measured(np.arange(len(self.points)), centers)
        highs = np.full(len(self.points), np.inf, np.float32)
        for _, lists in self._lists(centers, floor, are_sites=True):
            _lower_to(lists, highs)
        is_open = weighted(self._screen.highs(highs, self._near.slack), self._scales) > floor
        spend(30 * len(self.points))
        far = self._measured(np.flatnonzero(is_open), centers)
        return far.at(far.costs > floor)

    def _costliest(self, centers: Points) -> Far:
        problem, screen = self._problem, self._screen
        if problem.need > 1:
            return self.short(centers)
        ceilings = screen.ceilings(self.points, screen.coded(centers.values))
        spend(self.points.values.size * len(centers) * screen.pair_work)
        least = self._measured(
            problem.costliest(ceilings, self.points.ids, problem.spare), centers
        ).costs.min()
        return self._measured(np.flatnonzero(ceilings >= least), centers)

    def _nth_nearest(self, rows: Points, centers: Points, place: int) -> tuple[Array, Array]:
        screen = self._screen
        spend(len(rows) * self._problem.n_columns * (8 + len(centers) * screen.pair_work))
        return screen.nearest(rows, centers, screen.coded(centers.values), place)

    def opener(self) -> Opener:
        parts = [self.points[part] for part in self._near.parts]
        count = len(self.points)
        gauge = ScreenGauge(self._screen, count)
        return Batches(self._problem, lambda: parts, count, gauge, Ranks())

    def coverage(self, sites: Points, amounts: Array, radius: float) -> Array:
        return self._within(sites, radius, are_sites=True).loads(amounts)[: len(self.points)]

    def incidence(self, witnesses: Points, radius: float) -> Entries:
        return self._within(witnesses, radius, are_sites=False)

    def _measured(self, positions: Array, centers: Points) -> Far:
        return Far(positions, *self._nth_nearest(self.points[positions], centers, 1))

    def _lists(self, others: Points, radius: float, are_sites: bool) -> Neighbours.Parts:
        scales = np.full(len(others), self._scales.min()) if are_sites else self._scales_of(others)
        needed, wanted = (self._screen.limits(cost, scales)[1] for cost in (radius, self._expected))
        is_site = are_sites and self._problem.sites is not None
        return self._near.lists(others, is_site, needed, np.maximum(needed, wanted))

    def _within(self, others: Points, radius: float, are_sites: bool) -> Entries:
        """The points held that are within `radius` of each of `others`."""
        screen = self._screen
        n_blocks = -(-len(self.points) // LANES)
        scales = self._scales if are_sites else self._scales_of(others)
        limits = np.column_stack(screen.limits(radius, scales))
        parts = [Entries.of_matrix(np.empty((0, len(self.points)), bool))]
        for first, lists in self._lists(others, radius, are_sites):
            room = min(len(lists.slots), len(lists.slack) * n_blocks) + 1
            starts = np.zeros(len(lists.starts), np.int64)
            found = Entries(starts, np.empty(room, np.uint32), np.empty(room, np.uint64), n_blocks)
            unsure = _Unsure(*np.empty((2, len(lists.slots) + 1), np.int64))
            part_limits = limits if are_sites else limits[first:]
            count = _compare(lists, self._near.slack, part_limits, are_sites, found, unsure)
            pairs, entries = unsure.pairs[:count], unsure.entries[:count]
            at = np.searchsorted(lists.starts, pairs, "right") - 1
            to = lists.slots[pairs]
            bracket = lists.lows[pairs], lists.slack[at] + self._near.slack[to]
            costs = screen.settled(*bracket, others.values, first + at, self.points.values, to)
            is_out = costs * scales[to if are_sites else first + at] > radius
            bits = ONE << (to[is_out] % LANES).astype(np.uint64)
            np.bitwise_xor.at(found.masks, entries[is_out], bits)
            kept = np.flatnonzero(found.masks[: starts[-1]])
            parts.append(
                Entries(kept.searchsorted(starts), found.keys[kept], found.masks[kept], n_blocks)
            )
            spend(100_000 + 80 * len(kept))
        return Entries.join(*parts)


@native
def _lower_to(lists: Lists, highs: Array) -> None:
    for row in range(len(lists.slack)):
        for at in range(lists.starts[row], lists.starts[row + 1]):
            slot = lists.slots[at]
            highs[slot] = min(highs[slot], lists.lows[at] + lists.slack[row])


@native
def _compare(
    lists: Lists, slack: Array, limits: Array, are_ours: bool, found: Entries, unsure: _Unsure
) -> int:
    """Lists the pairs that may be within their outer limit. Returns how many are unsure."""
    entry = -1
    count = 0
    for row in range(len(lists.slack)):
        block = -1
        for at in range(lists.starts[row], lists.starts[row + 1]):
            slot = int64(lists.slots[at])
            low = np.float64(lists.lows[at])
            limited = slot if are_ours else row
            if low > limits[limited, 1]:
                continue
            if slot // LANES != block:
                block = slot // LANES
                entry = entry + 1
                found.keys[entry] = block
                found.masks[entry] = 0
            found.masks[entry] |= ONE << np.uint64(slot % LANES)
            unsure.pairs[count], unsure.entries[count] = at, entry
            count += not low + slack[slot] + lists.slack[row] <= limits[limited, 0]
        found.starts[row + 1] = entry + 1
    return count
