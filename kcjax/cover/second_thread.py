"""The second core's work: the packing bound, and after that a second search for centers.

The threads meet at counts of work and never on the clock, so a seed fixes the answer.
"""

import math
from collections.abc import Callable
from functools import partial

from kcjax.cover.packer import Packer
from kcjax.cover.portfolio import TREE_SETS
from kcjax.cover.rounds import Rounds
from kcjax.parallel.threads import Task
from kcref.cover.packing import Packing
from kcref.model.arrays import Array
from kcref.model.problem import Problem

HEAD_START = 300_000_000
"""Most solves end within this much work, and need no second thread."""
FEW_CENTERS_WAIT = 6
MOST_SHARED_WITNESSES = 2000
SOON = 15_000_000_000
LEAST_STRETCH, MOST_STRETCH, STRETCH_SHARE = 100_000_000, 1_500_000_000, 0.15


class SecondThread:
    """Between `start` and `join`, the working set must not change."""

    def __init__(self, problem: Problem, loop: Rounds, seed: int, cancel: Array) -> None:
        self._loop, self._cancel = loop, cancel
        self.packer = Packer(problem, loop.held, seed, cancel)
        self._search = Rounds(problem, loop.held, 0.0, seed + 1, cancel, proves=False)
        self._task: Task[None] | None = None
        self._rows, self._has_few_centers = loop.held.rows, problem.k < TREE_SETS
        self._has_shared = False
        self._meeting = self._last_start = self._longest_round = self._allowed = 0
        self.packing: tuple[float, Packing] | None = None
        """The best bound for the sites held, as of the last `join`, and its proof."""

    @property
    def is_due(self) -> bool:
        return self._loop.work >= self._meeting

    def start(self, lower: float) -> None:
        """Called before each of the first thread's rounds."""
        loop, search = self._loop, self._search
        self._longest_round = max(self._longest_round, loop.work - self._last_start)
        self._last_start = loop.work
        head_start = HEAD_START * (FEW_CENTERS_WAIT if self._has_few_centers else 1)
        if self._task or loop.work < head_start or math.isinf(loop.value) or loop.rehearsal:
            return
        if self._rows is not loop.held.rows:
            self._rows, search.best = loop.held.rows, loop.best
        search.offer(loop.best)
        search.floor = max(lower, self.packer.floor)
        if not len(search.witnesses):
            search.witnesses.add(loop.witnesses.points, 1)
        stretch = min(max(LEAST_STRETCH, int(STRETCH_SHARE * loop.work)), MOST_STRETCH)
        # Few centers are soon proved, and then waiting for this thread would only delay that.
        is_short = self._has_few_centers and loop.work < SOON
        stretch = LEAST_STRETCH if is_short else max(stretch, self._longest_round)
        self._longest_round = 0
        self._meeting = loop.work + stretch
        self._task = Task(partial(self._work, stretch, lower))

    def join(self, poll: Callable[[], object]) -> None:
        if self._task:
            self._task.result(poll)
            self._task = None
            self._loop.offer(self._search.best)
            if self.packer.is_done and self.packer.found and not self._has_shared:
                # Cuts start from the LP, so the tree needs the witnesses that make that strong.
                self._has_shared, rows = True, self.packer.found.witnesses
                if len(rows) <= MOST_SHARED_WITNESSES and not self._has_few_centers:
                    self._loop.witnesses.add(rows, 1)
            self.packing = (self.packer.floor, self.packer.found) if self.packer.found else None

    def wait(self) -> None:
        if self._task:
            self._task.wait()

    def _work(self, stretch: int, lower: float) -> None:
        packer, search = self.packer, self._search
        # A step that outlasts its stretch is paid for from the next ones.
        self._allowed = min(self._allowed, packer.work + search.work) + stretch
        while (
            packer.work + search.work < self._allowed
            and not self._cancel[0]
            and not search.is_closed
        ):
            if packer.is_done:
                search.round()
            else:
                packer.step(lower, search.value, search.best.centers)
                search.floor = max(search.floor, packer.floor)
