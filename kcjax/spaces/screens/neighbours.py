"""For other points, the points held that a screen cannot rule out. The lists are kept for reuse."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from kcjax.native.compiling import native
from kcjax.parallel.meter import meter, spend
from kcjax.parallel.threads import ordered_map
from kcjax.spaces.screens.screen import Coded, Screen
from kcjax.tuning import tuning
from kcref.model.points import Points
from kcref.rows.arrays import Array

PART_VALUES, TABLE_VALUES, JOINED_PAIRS = 2**21, 2**24, 2**21
READING = 40
"""Reading the points held costs as much as comparing them with so many others."""


class Lists(NamedTuple):
    """Point p has slots[starts[p]:starts[p + 1]], ascending, each with the low end of its gap."""

    starts: Array
    slots: Array
    lows: Array
    slack: Array


class _Kept(NamedTuple):
    limit: float
    slots: Array
    lows: Array
    slack: float


class Neighbours:
    Parts = Iterator[tuple[int, Lists]]

    def __init__(self, screen: Screen, points: Points) -> None:
        self._screen = screen
        self._values = points.values
        step = max(64, PART_VALUES // points.values.shape[1])
        self.parts = [slice(start, start + step) for start in range(0, len(points), step)]
        self._kept: OrderedDict[tuple[bool, int], _Kept] = OrderedDict()
        self._pairs = 0
        self._lock = threading.Lock()

    @cached_property
    def _codes(self) -> list[Coded]:
        return [self._screen.kept(self._screen.coded(self._values[part])) for part in self.parts]

    @cached_property
    def slack(self) -> Array:
        return np.concatenate([code.slack for code in self._codes]).astype(np.float32)

    def lists(self, others: Points, are_sites: bool, needed: Array, wanted: Array) -> Parts:
        """In parts, each after its first point's place. They reach at least the gaps `needed`."""
        keys = [(are_sites, name) for name in self._names(others)]
        self._pay_for(keys)
        step = max(16, TABLE_VALUES // len(self._values))
        first = 0
        waiting = []
        size = 0
        with self._lock:
            found: list[Any] = [self._kept.get(key) for key in keys]
            for key in filter(self._kept.__contains__, keys):
                self._kept.move_to_end(key)
        absent = [at for at, kept in enumerate(found) if not kept or kept.limit < needed[at]]
        for at in range(len(keys)):
            if absent and absent[0] == at:
                new = absent[:step]
                absent = absent[step:]
                for place, made in zip(
                    new, self._made(others.values[new], wanted[new]), strict=True
                ):
                    found[place] = self._keep(keys[place], made)
            waiting.append(found[at])
            found[at] = None
            if (size := size + len(waiting[-1].slots)) > JOINED_PAIRS or at == len(keys) - 1:
                _, slots, lows, slack = zip(*waiting, strict=True)
                starts = np.cumsum([0, *map(len, slots)])
                joined = np.concatenate(slots), np.concatenate(lows), np.array(slack, np.float32)
                yield first, Lists(starts, *joined)
                first = at + 1
                waiting = []
                size = 0

    def _names(self, others: Points) -> list[int]:
        """A row or site is known by its number. Free centers move, and keep theirs."""
        if not self._screen.problem.is_anywhere:
            return others.ids.tolist()
        values = np.ascontiguousarray(others.values, np.float64)
        return [int.from_bytes(hashlib.sha256(value).digest()) for value in values]

    def _pay_for(self, keys: list[tuple[bool, int]]) -> None:
        met = meter().met
        before = len(meter().met)
        met.update(keys)
        if new := len(met) - before:
            spend(self._values.size * (READING + new) * self._screen.pair_work)
        spend(len(keys) * (3000 + len(self._values) // 4))

    def _made(self, values: Array, limits: Array) -> list[_Kept]:
        screen = self._screen
        coded = self._screen.coded(values)
        each = map if screen.is_threaded else ordered_map
        table = np.empty((len(values), len(self._values)), np.float32)
        for part, lows in zip(
            self.parts, each(partial(screen.lows, coded), self._codes), strict=True
        ):
            table[:, part] = lows
            spend(0)  # It is paid for, but may be stopped.
        slots = np.empty(table.shape[1] + 1, np.uint32)
        lows = np.empty(table.shape[1] + 1, "f4")
        made = []
        for row, limit, slack in zip(table, limits.tolist(), coded.slack.tolist(), strict=True):
            count = _compress(row, limit, slots, lows)
            made.append(_Kept(limit, slots[:count].copy(), lows[:count].copy(), slack))
        return made

    def _keep(self, key: tuple[bool, int], new: _Kept) -> _Kept:
        with self._lock:
            if old := self._kept.pop(key, None):
                self._pairs -= len(old.slots)
            self._kept[key], self._pairs = new, self._pairs + len(new.slots)
            while self._pairs > tuning().kept_pairs:
                self._pairs -= len(self._kept.popitem(last=False)[1].slots)
        return new


@native
def _compress(row: Array, limit: float, slots: Array, lows: Array) -> int:
    count = 0
    for slot in range(len(row)):
        slots[count], lows[count] = slot, row[slot]
        count += row[slot] <= limit
    return count
