"""Which level to ask about next, and how hard to try.

Proofs are dear and covers are cheap. So bisection spends little effort on each level, and takes
a failure as a hint that the optimum lies above. Real effort goes to one question: can the
incumbent be beaten? While that looks out of reach, most of it goes to a ladder of lower levels
instead, so that the lower bound keeps rising too.
"""

import math
from typing import NamedTuple

from kcjax.tuning import tuning
from kcref.cover.goal import NEAR, Goal
from kcref.model.tolerance import closing_bound


def has_few_centers(goal: Goal, best: float) -> bool:
    return goal.centers(best) < tuning().few_centers


class Attempt(NamedTuple):
    level: float
    effort: int


class Schedule:
    def __init__(self, goal: Goal, gap: float) -> None:
        self._goal, self._gap = goal, gap
        self._current: Attempt | None = None
        self._is_top = self._is_on_ladder = False
        self._effort, self._failed_at, self._aims_at_gap = 0, 0.0, True
        self._best = self._restarted_at = math.inf
        self._rung: Attempt | None = None
        self._rung_share, self._rung_effort = 0.0, 1
        self.hard_level: float | None = None
        """The level that has just stayed open, if it will be asked about again."""

    def next(self, floor: float, best: float) -> Attempt:
        """`floor` is proved and `best` is reached. A level stands until it is settled."""
        self.hard_level, self._best, enough = None, best, self._enough(floor, best)
        # A wide gap may close sooner by better centers than by a hard proof.
        top = enough if self._gap <= NEAR else self._goal.below(best)
        if self._current and floor <= self._current.level <= self._goal.below(best):
            return self._current
        if best < self._failed_at:
            # That failure was the search's and not the level's, so bisect again from below it.
            self._failed_at, self._effort = best * (1 - tuning().retreat), max(0, self._effort - 1)
            self._is_on_ladder = False
        if self._is_on_ladder:
            self._current = rung = self._next_rung(floor, best)
            # With few centers the ladder gets more effort than the last question; else less.
            lead = 1 if self._goal.centers(best) < tuning().many_centers else -1
            self._is_on_ladder = rung.level < top and rung.effort < self._effort + lead + 1
        if not self._is_on_ladder:
            level = self._goal.between(max(floor, self._failed_at), best)
            level = min(level, enough) if self._aims_at_gap else level
            self._is_top = level >= top
            effort = self._effort if self._is_top else max(0, self._effort - 1)
            self._current = Attempt(max(min(level, top), floor), effort)
        assert self._current is not None
        return self._current

    def gave_up(self, is_promising: bool) -> None:
        """The engine could not settle the current attempt."""
        assert self._current is not None
        (level, effort), self._aims_at_gap = self._current, False
        if self._is_on_ladder:
            self._rung = Attempt(level, effort + 1)
            self.hard_level = level if effort >= tuning().ladder_effort - 2 else None
        elif self._is_top:
            self._effort, self.hard_level = self._effort + 1, level
            self._is_on_ladder = self._effort >= tuning().ladder_effort and not is_promising
        else:
            self._failed_at = self._goal.above(level, level)
        self._current = None

    def sites_changed(self, near: float, was_hard: bool) -> None:
        """Failures on the old sites say little about the new ones. Bisect from below `near`."""
        # Every pass may bring sites, and the effort would then never reach that of a proof.
        if has_few_centers(self._goal, self._best) and self._best > self._restarted_at * (1 - NEAR):
            return
        self._restarted_at = self._best
        self._current, self._effort, self._is_on_ladder = None, 0, False
        self._failed_at = near * (1 - (NEAR / 2 if was_hard else tuning().retreat))

    def _next_rung(self, floor: float, best: float) -> Attempt:
        if self._rung and floor <= self._rung.level <= self._goal.below(best):
            return self._rung
        t = tuning()
        if self._rung:
            growth = self._rung.effort - self._rung_effort
            pace = 1.4 if growth < 1 else 1 / growth**0.5
            self._rung_share = min(t.first_rung, self._rung_share * pace)
            self._rung_effort = self._rung.effort
        else:
            self._rung_share = t.first_rung if has_few_centers(self._goal, best) else t.cuts_rung
        level = min(self._goal.between(floor, best, self._rung_share), self._enough(floor, best))
        self._rung = Attempt(max(level, floor), min(self._rung_effort, 2))
        return self._rung

    def _enough(self, floor: float, best: float) -> float:
        """The lowest level whose refutation ends the search."""
        top = self._goal.below(best)
        if self._gap and self._goal.within is None:
            top = min(top, max(floor, closing_bound(best, self._gap)))
        return top


class Descent:
    """For a loop that proves nothing: steps down from the best, shorter after each failure."""

    hard_level = None

    @property
    def is_spent(self) -> bool:
        """Whether even the shortest step has failed at the least effort."""
        return self._effort > 0

    def __init__(self, goal: Goal) -> None:
        self._goal, self._step, self._effort = goal, tuning().descent_step, 0
        self._current: Attempt | None = None

    def next(self, floor: float, best: float) -> Attempt:
        if self._current and floor <= self._current.level <= self._goal.below(best):
            return self._current
        if self._current:
            self._step = min(tuning().descent_step, self._step * 1.3)
        level = self._goal.between(max(floor, best * (1 - self._step)), best)
        self._current = Attempt(level, self._effort)
        return self._current

    def gave_up(self, is_promising: bool) -> None:
        self._step, self._current = self._step / 2, None
        if self._step < NEAR:
            self._step, self._effort = 4 * NEAR, min(self._effort + 1, tuning().descent_effort)

    def sites_changed(self, near: float, was_hard: bool) -> None:
        self._current = None
