"""Wide rows or fingerprints, asked about through a screen.

The same witnesses and centers come again and again, so their rows of the screen's table are kept.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator

import numpy as np

from kcjax.data import queries
from kcjax.data.batches import Batches, ScreenGauge
from kcjax.data.incidence import Entries
from kcjax.data.masks import unpack
from kcjax.data.screen import OUTWARD, Coded, Screen
from kcjax.data.space import Far, Space
from kcjax.native.compiling import LANES, NO_BITS, ONE, native
from kcjax.native.lanes import at_most
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Opener
from kcref.model.arrays import Array, largest
from kcref.model.metrics import weighted
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.ranks import Ranks

KEPT_VALUES = 2**28
PART_VALUES = 2**20


class Wide(Space):
    def __init__(self, problem: Problem, points: Points, screen: Screen) -> None:
        super().__init__(problem, points, np.arange(len(points)))
        self._screen, count = screen, len(points)
        step = max(1, PART_VALUES // problem.n_columns // LANES) * LANES
        self._parts = [slice(start, min(start + step, count)) for start in range(0, count, step)]
        # Narrow types are widened a part at a time.
        self._keeps_codes = points.values.itemsize > 2 or problem.metric.name == "jaccard"
        self._codes: dict[int, Coded] = {}
        self._slack = np.zeros(-(-count // LANES) * LANES, np.float32)
        self._scales = self._scales_of(points)
        capacity = max(2, min(KEPT_VALUES // len(self._slack), problem.n_rows + problem.n_sites))
        self._table = np.empty((capacity, len(self._slack)), np.float32)
        self._their_slack = np.empty(capacity, np.float32)
        self._places: OrderedDict[tuple[bool, int], int] = OrderedDict()
        self._lock = threading.Lock()

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        return self._far(centers, floor, len(self.points))

    def measure(self, centers: Points, far: Far | None = None) -> Solution:
        spare = self._problem.outliers
        if far is None or len(far.costs) <= spare:
            far = self._far(centers, -1.0, spare + 1)
        return Solution.of(centers, far.costs, self.points.ids[far.positions], spare)

    def _far(self, centers: Points, floor: float, most: int) -> Far:
        """Those above `floor`, or at least the `most` costliest of them."""
        screen, count = self._screen, len(self.points)
        least, slack = np.full(len(self._slack), np.inf, np.float32), np.float32(0)
        with self._lock:
            for _, places in self._kept(centers, are_sites=True):
                _lower_to(self._table, places, least)
                slack = max(slack, self._their_slack[places].max())
            lows = least[:count].astype(np.float64)
            highs = (lows + self._slack[:count] + slack) * (1 + OUTWARD)
            is_open = weighted(screen.distances_of(highs), self._scales) > floor
            if most < count:
                sure = weighted(screen.distances_of(np.maximum(lows, 0)), self._scales)
                bar = sure[largest(sure, most)[-1]] * (1 - OUTWARD)
                is_open &= weighted(screen.distances_of(highs), self._scales) >= bar
            positions = np.flatnonzero(is_open)
            distances, labels = np.full(len(positions), np.inf), np.zeros(len(positions), np.int64)
            for first, places in self._kept(centers, are_sites=True):
                is_near = self._table[np.ix_(places, positions)] <= highs[positions]
                to, at = np.nonzero(is_near)
                found = screen.paired(self.points.values, positions[at], centers.values, first + to)
                order = np.lexsort((found, at))
                best = order[np.flatnonzero(np.diff(at[order], prepend=-1))]
                best = best[found[best] < distances[at[best]]]
                distances[at[best]], labels[at[best]] = found[best], first + to[best]
        costs = weighted(distances, self._scales[positions])
        return Far(positions[costs > floor], costs[costs > floor], labels[costs > floor])

    def opener(self) -> Opener:
        count, parts = len(self.points), [self.points[own] for own in self._parts]
        return Batches(
            self._problem, lambda: parts, count, ScreenGauge(self._screen, count), Ranks()
        )

    def coverage(self, sites: Points, amounts: Array, radius: float) -> Array:
        reached = Entries.of_words(self._within(sites, radius, are_sites=True))
        return reached.loads(amounts)[: len(self.points)]

    def incidence(self, witnesses: Points, radius: float) -> Entries:
        return Entries.of_words(self._within(witnesses, radius, are_sites=False))

    def recentered(self, members: Points, labels: Array, chosen: Array) -> Array:
        moved, count, screen = chosen.copy(), len(self.points), self._screen
        counts = members.weights > 0
        for label in np.unique(labels[counts]):
            own = members[counts & (labels == label)]
            factors = screen.gaps_of(self._scales_of(own)) / screen.gaps_of(np.ones(1))
            factors = (factors / factors.max()).astype(np.float32)
            reaches, slack = np.zeros(len(self._slack), np.float32), np.float32(0)
            with self._lock:
                for first, places in self._kept(own, are_sites=False):
                    _raise_to(self._table, places, factors[first:], reaches)
                    slack = max(slack, self._their_slack[places].max())
            # The choice is made on exact costs: the table's last bits depend on who filled it.
            best = reaches[:count].argmin()
            ceiling = (reaches[best] + self._slack[best] + slack) * (1 + OUTWARD)
            rivals = np.append(chosen[label], np.flatnonzero(reaches[:count] <= ceiling))
            if len(rivals) == 2 and reaches[chosen[label]] > ceiling:
                moved[label] = best
            elif (rivals != chosen[label]).any():
                at, to = np.indices((len(own), len(rivals))).reshape(2, -1)
                found = screen.paired(own.values, at, self.points.values, rivals[to])
                costs = found.reshape(len(own), -1) * self._scales_of(own)[:, None]
                moved[label] = rivals[costs.max(axis=0).argmin()]
        return moved

    def packed_masks(self, witnesses: Points, radius: float) -> Array:
        count = len(self.points)
        packed = np.zeros((count, max(1, -(-len(witnesses) // 32))), np.uint64)
        within = self._within(witnesses, radius, are_sites=False)
        for row in range(len(witnesses)):
            with self._lock:
                [(_, [place])] = self._kept(witnesses[row : row + 1], are_sites=False)
                near = np.flatnonzero(unpack(within[row : row + 1], count)[0])
                gaps = np.maximum(self._table[place, near], 0).astype(np.float64)
            reaches = self._screen.distances_of(gaps) * self._scales_of(witnesses[row : row + 1])
            old = packed[near, row // 32]
            high = np.maximum(old, np.abs(reaches).view(np.uint64)) & ~queries.LOW_HALF
            packed[near, row // 32] = high | old & queries.LOW_HALF | ONE << np.uint64(row % 32)
        return packed

    def _within(self, others: Points, radius: float, are_sites: bool) -> Array:
        """(others, blocks) masks of the points held that are within `radius`."""
        screen, count, values = self._screen, len(self.points), self.points.values
        scales = self._scales if are_sites else self._scales_of(others)
        limits = np.array(screen.limits(radius, scales)).clip(max=2.0**126).astype(np.float32)
        limits[1] += np.finfo(np.float32).tiny
        words = np.empty((len(others), len(self._slack) // LANES), np.uint64)
        loose = np.full((2, len(others) if are_sites else count), np.inf, np.float32)
        theirs, ours = (loose, limits) if are_sites else (limits, loose)
        ours = np.pad(ours, [(0, 0), (0, len(self._slack) - count)], constant_values=-np.inf)
        for first in range(0, len(others), len(self._table)):
            own = slice(first, first + len(self._table))
            unsure = np.empty_like(words[own])
            with self._lock:
                [(_, places)] = self._kept(others[own], are_sites)
                slacks = self._their_slack, self._slack
                room = np.empty(LANES, np.float32)
                _compare(
                    self._table,
                    places,
                    *slacks,
                    theirs[:, own].copy(),
                    ours,
                    room,
                    words[own],
                    unsure,
                )
            rows, blocks = np.nonzero(unsure)
            entries, lanes = np.nonzero(unpack(unsure[rows, blocks][:, None], LANES))
            at, to = first + rows[entries], blocks[entries] * LANES + lanes
            found = screen.paired(others.values, at, values, to) * scales[to if are_sites else at]
            at, to = at[found <= radius], to[found <= radius]
            np.bitwise_or.at(words, (at, to // LANES), ONE << (to % LANES).astype(np.uint64))
        return words

    def _kept(self, others: Points, are_sites: bool) -> Iterator[tuple[int, Array]]:
        """The rows of the table for `others`, as many at a time as it holds. Needs the lock."""
        kind, capacity = are_sites and self._problem.sites is not None, len(self._table)
        for first in range(0, len(others), capacity):
            keys = [(kind, number) for number in others.ids[first : first + capacity].tolist()]
            for key in self._places.keys() & keys:
                self._places.move_to_end(key)
            absent = {key: first + at for at, key in enumerate(keys) if key not in self._places}
            for key in absent:
                is_full = len(self._places) == capacity
                self._places[key] = self._places.popitem(False)[1] if is_full else len(self._places)
            if absent:
                self._fill(
                    others.values[list(absent.values())], [self._places[key] for key in absent]
                )
            yield first, np.array([self._places[key] for key in keys])

    def _fill(self, values: Array, places: list[int]) -> None:
        others = self._screen.coded(values)
        self._their_slack[places], self._table[places, len(self.points) :] = others.slack, np.inf
        for part in self._parts:
            coded = self._codes.get(part.start)
            if coded is None or not self._keeps_codes:
                coded = self._screen.coded(self.points.values[part], coded)
                kept = coded.codes if self._keeps_codes else np.empty(0)
                self._codes[part.start] = coded._replace(codes=kept)
            self._slack[part], self._table[places, part] = (
                coded.slack,
                self._screen.lows(others, coded),
            )

    def _scales_of(self, rows: Points) -> Array:
        scales = self._problem.scales(rows)
        return np.ones(len(rows)) if scales is None else scales


@native
def _lower_to(table: Array, places: Array, least: Array) -> None:
    for place in places:
        lows = table[place]
        for slot in range(len(least)):
            least[slot] = lows[slot] if lows[slot] < least[slot] else least[slot]


@native
def _raise_to(table: Array, places: Array, factors: Array, reaches: Array) -> None:
    for row in range(len(places)):
        lows, factor = table[places[row]], factors[row]
        for slot in range(len(reaches)):
            reach = lows[slot] * factor
            reaches[slot] = reach if reach > reaches[slot] else reaches[slot]


@native
def _compare(
    table: Array,
    places: Array,
    their_slack: Array,
    slack: Array,
    theirs: Array,
    ours: Array,
    room: Array,
    sure: Array,
    unsure: Array,
) -> None:
    """A pair's inner and outer limits are the lesser of `theirs` and `ours`, each (2, points)."""
    for row in range(len(places)):
        lows, own_slack = table[places[row]], their_slack[places[row]]
        for block in range(sure.shape[1]):
            first = block * LANES
            own, inner, outer = lows[first:], ours[0, first:], ours[1, first:]
            maybe, certain = at_most(lows, first, theirs[1, row]), NO_BITS
            if maybe:
                for lane in range(LANES):
                    room[lane] = own[lane] - outer[lane]
                maybe &= at_most(room, 0, 0.0)
            if maybe:
                slacks = slack[first:]
                for lane in range(LANES):
                    room[lane] = own[lane] + slacks[lane] + own_slack
                certain = maybe & at_most(room, 0, theirs[0, row])
                for lane in range(LANES):
                    room[lane] -= inner[lane]
                certain &= at_most(room, 0, 0.0)
            sure[row, block], unsure[row, block] = certain, maybe & ~certain
