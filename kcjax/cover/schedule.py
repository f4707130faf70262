"""Which level to ask about next, and how hard to try.

Proofs are dear and covers are cheap. So bisection spends little effort on each level, and takes
a failure as a hint that the optimum lies above. Real effort goes to one question: can the
incumbent be beaten? Each time that stays open, a few lower levels are tried, so that the lower
bound keeps rising too.
"""

import math
from typing import NamedTuple

from kcref.cover.goal import NEAR, Goal
from kcref.model.tolerance import closing_bound

PROBES = 2
FIRST_PROBE_EFFORT = 4
WIDE_GAP = 0.2
"""Most searches end before that effort, so probes wait for it unless the gap is this wide."""
RETREAT = 0.03


class Attempt(NamedTuple):
    level: float
    effort: int


class Schedule:
    def __init__(self, goal: Goal, gap: float) -> None:
        self._goal, self._gap = goal, gap
        self._current: Attempt | None = None
        self._is_top = self._gap_is_wide = False
        self._effort = 0
        self._probes_left = 0
        self._failed_at = 0.0
        self._unproved_at = math.inf

    def next(self, floor: float, best: float) -> Attempt:
        """`floor` is proved and `best` is reached. A level stands until it is settled."""
        if self._current and floor <= self._current.level <= self._goal.below(best):
            return self._current
        if self._current and self._probes_left:
            self._probes_left -= 1
        top, self._gap_is_wide = self._top(floor, best), floor < best * (1 - WIDE_GAP)
        if best < self._failed_at:
            # That failure was the search's and not the level's, so bisect again from below it.
            self._failed_at = best * (1 - RETREAT)
        if floor >= self._unproved_at * (1 - NEAR):
            self._unproved_at = math.inf
        if self._probes_left:
            level = self._goal.between(floor, min(best, self._unproved_at))
            effort = max(0, self._effort - 3)
        else:
            level = self._goal.between(max(floor, self._failed_at), best)
            effort = max(0, self._effort - 1)
        self._is_top = level >= top
        if self._is_top:
            level, effort, self._probes_left = top, self._effort, 0
        self._current = Attempt(max(level, floor), effort)
        return self._current

    def gave_up(self) -> None:
        """The engine could not settle the current attempt."""
        assert self._current is not None
        if self._is_top:
            self._effort += 1
            is_due = self._gap_is_wide or self._effort >= FIRST_PROBE_EFFORT
            self._probes_left = PROBES if is_due else 0
        elif self._probes_left:
            self._probes_left, self._unproved_at = 0, self._current.level
        else:
            self._failed_at = self._goal.above(self._current.level, self._current.level)
        self._current = None

    def sites_changed(self, near: float) -> None:
        """Failures on the old sites say little about the new ones. Bisect from below `near`."""
        self._current, self._effort, self._probes_left = None, 0, 0
        self._failed_at = near * (1 - RETREAT)

    def _top(self, floor: float, best: float) -> float:
        """The lowest level whose refutation ends the search."""
        top = self._goal.below(best)
        if self._gap and self._goal.within is None:
            top = min(top, max(floor, closing_bound(best, self._gap)))
        return top
