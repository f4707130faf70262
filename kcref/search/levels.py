"""Which level to ask about next, and how hard to try. Every variant's levels are chosen here.

An exact search bisects, a local search descends from the incumbent, and dual weights ascend from
the bound. `floor` is always a value that is proved, and `best` one that is reached.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from kcref.model.goals import NEAR, Goal
from kcref.search.findings import DualProgress, Finding, Undecided

ANY = 2**62


def knob(default: Any, least: Any, most: Any, why: str) -> Any:
    return field(default=default, metadata={"range": (least, most), "why": why})


@dataclass(frozen=True)
class LevelTuning:
    """The start of kcjax's tuning table."""

    few_centers: int = knob(16, 0, ANY, "for fewer, a plain tree usually settles a question")
    many_centers: int = knob(25, 0, ANY, "for more, a proof is seldom in reach")
    probing_effort: int = knob(4, 1, ANY, "from this effort on, lower levels are probed too")
    first_probe: float = knob(0.5, 0.01, 0.9, "the first of those, as a share of the gap")
    cuts_probe: float = knob(0.18, 0.01, 0.9, "or about as far past the LP as cuts reach")
    retreat: float = knob(0.03, 0.0, 0.5, "how far below a false failure bisection goes on")
    descent_step: float = knob(0.08, 0.01, 0.5, "the longest step of a local search")
    descent_effort: int = knob(4, 1, 24, "its greatest effort, where it proves nothing")
    level_precision: float = knob(3e-4, 1e-5, 0.1, "an ascent finds its top to this share")


class Attempt(NamedTuple):
    level: float
    effort: int = 0


class Levels:
    """Always asks for anything better than the incumbent."""

    is_done = False
    hard_level: float | None = None
    """The level that has just stayed open, if it will be asked about again."""

    def __init__(self, goal: Goal, effort: int = 0) -> None:
        self.goal = goal
        self.effort = effort

    def next(self, floor: float, best: float) -> Attempt:
        return Attempt(self.goal.below(best), self.effort)

    def learn(self, finding: Finding) -> None:
        pass


class Bisection(Levels):
    """Proofs cost far more than covers. So each level gets little effort, and a failure is taken
    as a hint that the optimum lies above. Real effort goes to one question: can the incumbent be
    beaten? While that looks out of reach, most of it goes to probes at lower levels instead, so
    that the lower bound keeps rising too."""

    longest_step = 0.5
    """Below the incumbent, as a share of its value."""

    def __init__(self, goal: Goal, gap: float, tuning: LevelTuning) -> None:
        super().__init__(goal)
        self._gap = gap
        self._tuning = tuning
        self._current: Attempt | None = None
        self._is_top = self._is_probing = False
        self._aims_at_gap = True
        self._failed_at = 0.0
        self._best = self._restarted_at = math.inf
        self._probe: Attempt | None = None
        self._probe_share = 0.0
        self._probe_effort = 1
        self._insisted: Attempt | None = None

    def next(self, floor: float, best: float) -> Attempt:
        """A level stands until it is settled."""
        goal = self.goal
        enough = self.goal.closing(floor, best, self._gap)
        self.hard_level = None
        self._best = best
        insisted, self._insisted = self._insisted, None
        if insisted and insisted.level <= goal.below(best):
            self._current, self._is_top, self._is_probing = insisted, False, False
            return insisted
        # A wide gap may close sooner by better centers than by a hard proof.
        top = enough if self._gap <= NEAR else goal.below(best)
        if self._current and floor <= self._current.level <= goal.below(best):
            return self._current
        if best < self._failed_at:
            # That failure was the search's and not the level's, so bisect again from below it.
            self._failed_at = best * (1 - self._tuning.retreat)
            self.effort = max(0, self.effort - 1)
            self._is_probing = False
        if self._is_probing:
            self._current = probe = self._next_probe(floor, best, enough)
            # With few centers the probes get more effort than the last question; else less.
            lead = 1 if goal.centers(best) < self._tuning.many_centers else -1
            self._is_probing = probe.level < top and probe.effort <= self.effort + lead
        if not self._is_probing:
            near = best * (1 - 2 * self.longest_step) if best < math.inf else 0.0
            level = goal.between(max(floor, self._failed_at, near), best)
            level = min(level, enough) if self._aims_at_gap else level
            self._is_top = level >= top
            effort = self.effort if self._is_top else max(0, self.effort - 1)
            self._current = Attempt(max(min(level, top), floor), effort)
        assert self._current is not None
        return self._current

    def learn(self, finding: Finding) -> None:
        if not isinstance(finding, Undecided) or self._current is None:
            return
        level, effort = self._current
        if self._is_probing:
            self._probe = Attempt(level, effort + 1)
            self.hard_level = level if effort >= self._tuning.probing_effort - 2 else None
        elif self._is_top:
            self.effort += 1
            self.hard_level = level
            self._is_probing = (
                self.effort >= self._tuning.probing_effort and not finding.is_promising
            )
        else:
            self._failed_at = self.goal.bound(level, level, math.inf)
        self._aims_at_gap = False
        self._current = None

    def insist(self, attempt: Attempt) -> None:
        """Ask this next, whatever has changed meanwhile."""
        self._insisted = attempt

    def sites_changed(self, near: float, was_hard: bool) -> None:
        """There are new candidate sites, so failures on the old ones say little."""
        # Every pass may bring sites, and the effort would then never reach that of a proof.
        if self._has_few_centers and self._best > self._restarted_at * (1 - NEAR):
            return
        self._restarted_at = self._best
        self._current = None
        self._is_probing = False
        self.effort = 0
        self._failed_at = near * (1 - (NEAR / 2 if was_hard else self._tuning.retreat))

    @property
    def _has_few_centers(self) -> bool:
        return self.goal.centers(self._best) < self._tuning.few_centers

    def _next_probe(self, floor: float, best: float, enough: float) -> Attempt:
        tuning = self._tuning
        if self._probe and floor <= self._probe.level <= self.goal.below(best):
            return self._probe
        if self._probe:
            growth = self._probe.effort - self._probe_effort
            pace = 1.4 if growth < 1 else 1 / growth**0.5
            self._probe_share = min(tuning.first_probe, self._probe_share * pace)
            self._probe_effort = self._probe.effort
        else:
            self._probe_share = tuning.first_probe if self._has_few_centers else tuning.cuts_probe
        level = min(self.goal.between(floor, best, self._probe_share), enough)
        self._probe = Attempt(max(level, floor), min(self._probe_effort, 2))
        return self._probe


class Alternation(Bisection):
    """For a search with no dual ascent beside it. Levels near either bound are the easy ones, so
    each failure of the bisection is followed by probes near the lower bound, until one fails."""

    def __init__(self, goal: Goal, tuning: LevelTuning) -> None:
        super().__init__(goal, 0.0, replace(tuning, probing_effort=ANY))
        self._low_share = tuning.first_probe / 2
        self._is_low = False

    def next(self, floor: float, best: float) -> Attempt:
        # With no solution yet, a tight level may be the easier one to find it at.
        high = self.goal.scaled(floor, 4) if floor and math.isinf(best) else best
        level = max(floor, self.goal.between(floor, high, self._low_share))
        self._is_low &= level < self.goal.below(best)
        return Attempt(level, self.effort) if self._is_low else super().next(floor, best)

    def learn(self, finding: Finding) -> None:
        if isinstance(finding, Undecided):
            if self._is_low:
                self._low_share = max(self._low_share / 2.5, 0.01)
            else:
                super().learn(finding)
                self._low_share = self._tuning.first_probe / 2 if self._is_top else self._low_share
            self._is_low = not self._is_low


class Descent(Levels):
    """Steps down from the incumbent, shorter after each failure. After the shortest, the effort
    rises. If the search `proves`, that last step asks for anything better."""

    def __init__(
        self, goal: Goal, tuning: LevelTuning, proves: bool = False, first_step: float = 0.0
    ) -> None:
        super().__init__(goal)
        self._tuning = tuning
        self._proves = proves
        self._step = first_step or tuning.descent_step
        self._current: Attempt | None = None

    def next(self, floor: float, best: float) -> Attempt:
        if self._current and floor <= self._current.level <= self.goal.below(best):
            return self._current
        if self._current:
            self._step = min(max(self._tuning.descent_step, self._step), self._step * 1.3)
        level = self.goal.between(max(floor, best * (1 - self._step)), best)
        self._current = Attempt(self.goal.below(best) if self._step < NEAR else level, self.effort)
        return self._current

    def learn(self, finding: Finding) -> None:
        if not isinstance(finding, Undecided):
            return
        self._step /= 2
        self._current = None
        if self._step < NEAR / (1 + self._proves):
            self._step = self._tuning.descent_step / 2 if self._proves else 4 * NEAR
            self.effort += self._proves or self.effort < self._tuning.descent_effort


class Ascent(Levels):
    """The level follows the dual weights: up while they refute it, and down when they stall.

    It starts at balls `first_share` as wide as the incumbent's.
    """

    def __init__(self, goal: Goal, first_share: float, precision: float) -> None:
        super().__init__(goal)
        self._first_share = first_share
        self._precision = precision
        self._level = self._floor = self._best = math.nan
        self._ceiling = math.inf
        self._dimension, self._last = 2.0, (0.0, 0.0)

    def next(self, floor: float, best: float) -> Attempt:
        if not floor <= self._level < best:
            self._level = max(self.goal.scaled(best, self._first_share), floor + (best - floor) / 8)
        self._floor, self._best = floor, best
        return Attempt(self._level)

    def learn(self, finding: Finding) -> None:
        if not isinstance(finding, DualProgress):
            return
        goal, level, floor = self.goal, self._level, self._floor
        self._measure_dimension(level, finding.proved * finding.estimate)
        root = 2 / self._dimension
        if finding.proved > 1:
            rise = max(finding.proved**0.5, finding.estimate**0.3) ** root
            rise = min(max(rise, 1 + 2 * self._precision), 1.2)
            floor = level
            ceiling = min(self._ceiling, self._best)
            self._level = min(goal.scaled(level, rise), (floor + ceiling) / 2)
        elif finding.is_stalled:
            self._ceiling = ceiling = level
            self._dimension = max(2.0, self._dimension / 2)
            lower = goal.scaled(level, min(finding.estimate, 0.995) ** (0.7 * root))
            self._level = max((floor + ceiling) / 2, lower)
        else:
            return
        is_near = floor >= goal.scaled(ceiling, 1 - self._precision)
        self.is_done = is_near or goal.question(floor) == goal.question(ceiling)

    def _measure_dimension(self, level: float, square: float) -> None:
        """The relaxation falls with this power of the radius: 2 in the plane, and more elsewhere.

        `square` is that of its value. On a step down, the weights' own progress would count too.
        """
        (earlier, before), self._last = self._last, (level, square)
        if min(earlier, before, level, square) > 0 and self.goal.seeks_radius:
            step = math.log(level / earlier) / math.log(self.goal.scaled(1.0, math.e))
            if (change := math.log(before / square) / 2) > 0.3 and step > 0.005:
                self._dimension = min(max(2.0, change / step), 100.0)

    def begin_at(self, level: float) -> None:
        self._level = level
        self.reopen()

    def reopen(self) -> None:
        """New rows may raise the top."""
        self._ceiling = math.inf
        self._last = 0.0, 0.0
        self.is_done = False


class Climb(Ascent):
    """Where the radius is given. Weights from near the incumbent refute all the levels they can."""

    def next(self, floor: float, best: float) -> Attempt:
        return Attempt(self.goal.between(floor, best))

    def learn(self, finding: Finding) -> None:
        if isinstance(finding, DualProgress):
            self.is_done = finding.is_stalled and finding.proved <= 1
