"""The search loop on two cores.

The first core takes turns as kcref's loop does. The second works through a stretch of steps on a
copy of the ledger, and its findings are recorded when the two meet. They meet at counts of work
and never on the clock, so a seed fixes the answer.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, auto
from functools import cached_property, partial

from kcjax.parallel.meter import Meter
from kcjax.parallel.threads import Background
from kcjax.tuning import tuning
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Stopped
from kcref.driver.protocols import Event
from kcref.driver.statistics import Statistics
from kcref.model.ranks import Ranks
from kcref.rows.arrays import Array
from kcref.search.findings import Finding
from kcref.search.loop import Formulation, Search, Task, advance, record


class Core(Enum):
    FIRST = auto()
    SECOND = auto()
    BOTH = auto()
    """It runs alone, and may change what the other tasks read."""


class CoreTask(Task):
    """Its work is what it `spend`s."""

    core = Core.FIRST

    def prepare(self) -> None:
        """Before a stretch on the second core, while nothing else runs."""


class TwoCores(Search):
    tasks: list[CoreTask]  # type: ignore[assignment]

    def __init__(
        self,
        formulation: Formulation,
        ledger: Ledger,
        ranks: Ranks,
        statistics: Statistics,
        poll: Callable[[], bool],
        cancel: Array,
        head_start: float,
    ) -> None:
        """`poll` sets `cancel` once the search is to stop. The second core waits for the first's
        `head_start` in work, since most searches end sooner than it would be of help."""
        super().__init__(formulation, ledger, ranks)
        self._statistics = statistics
        self._poll = poll
        self._cancel = cancel
        self._head_start = head_start
        self._second: Background[None] | None = None
        self._found: list[Finding] = []
        self._had_both = False
        self._stretch = 0.0
        self._starts: dict[Core, int] = {}
        self._ends: dict[Core, int] = {}
        """The work at which each core set out, and at which it came to the end of the stretch."""

    @cached_property
    def _meters(self) -> dict[CoreTask, Meter]:
        return {
            task: Meter(self._statistics, None if task.core is Core.BOTH else self._cancel)
            for task in self.tasks
        }

    def close(self) -> None:
        self._cancel[0] = 1
        if self._second:
            self._second.wait()
        super().close()

    def _start(self) -> None:
        Meter(self._statistics).run(super()._start)

    def _due(self) -> list[Task]:
        """A task for both cores waits for their next meeting, unless there is nothing else."""
        tasks = [task for task in self.tasks if task.core is not Core.SECOND]
        for task in tasks:
            task.follow(self.ledger)
        due = [task for task in tasks if task.is_due]
        first = [task for task in due if task.core is Core.FIRST]
        if self._cancel[0] and self.ledger.incumbent is None:
            # There is no answer without a pass.
            return [task for task in due if task not in first]
        return [*first] if first and (self._second or self._had_both) else [*due]

    def _idle(self) -> list[Task]:
        return [task for task in self.tasks if task.core is not Core.SECOND and not task.is_due]

    def _advance(self, task: Task) -> Event:
        assert isinstance(task, CoreTask)
        event: Event = "stopped", {}
        self._had_both = task.core is Core.BOTH
        if self._had_both:
            self.meet()
            if self._ranks.agree(int(self._poll())) and self.ledger.incumbent:
                return event
            return self._step(task, self.ledger)
        self._part()
        with suppress(Stopped):
            # The calling thread stays free for signals, the clock and MPI.
            event = Background(partial(self._step, task, self.ledger)).result(self._poll)
        is_open = self._second and self.ledger.gap
        if is_open and not self._goes_on(Core.FIRST, Core.SECOND, self._poll):
            self.meet()
        return event

    def _step(self, task: CoreTask, ledger: Ledger) -> Event:
        meter = self._meters[task]
        before = meter.work
        try:
            return meter.run(advance, task, ledger, iter if ledger is self.ledger else self._noted)
        finally:
            task.work += meter.work - before

    def _part(self) -> None:
        """Starts the second core's next stretch, unless it is in one."""
        if self._second or self.work < self._head_start:
            return
        tasks = [task for task in self.tasks if task.core is Core.SECOND]
        for task in tasks:
            task.prepare()
        # A task for both cores should not wait much longer than its turn.
        t, soonest = tuning(), min(task.work for task in self._due())
        waits = [own.work - soonest for own in self.tasks if own.core is Core.BOTH and own.is_due]
        self._stretch = max(
            min(t.stretch_share * self.work, t.most_stretch, *waits), t.least_stretch
        )
        self._starts, self._ends = {core: self._work_of(core) for core in Core}, {}
        self._second = Background(partial(self._work_aside, tasks, self.ledger.copy()))

    def _work_aside(self, tasks: list[CoreTask], ledger: Ledger) -> None:
        try:
            while self._goes_on(Core.SECOND, Core.FIRST, bool):
                for task in tasks:
                    task.follow(ledger)
                if not (due := [task for task in tasks if task.is_due]):
                    return
                self._step(due[0], ledger)
        finally:
            self._ends.setdefault(Core.SECOND, 0)

    def _goes_on(self, core: Core, other: Core, poll: Callable[[], object]) -> bool:
        """Past the end of the stretch, a core goes on while a long step keeps the other busy."""
        done = self._done(core)
        if done >= self._stretch:
            self._ends.setdefault(core, done)
            with self._statistics.timing("waiting for the other core"):
                while not (other in self._ends or self._done(other) > done or self._cancel[0]):
                    time.sleep(0.001)
                    poll()
        return not self._cancel[0] and done < max(self._stretch, self._ends.get(other, math.inf))

    def _done(self, core: Core) -> int:
        """In this stretch."""
        return self._work_of(core) - self._starts[core]

    def _work_of(self, core: Core) -> int:
        return sum(meter.work for task, meter in self._meters.items() if task.core is core)

    def _noted(self, findings: Iterator[Finding]) -> Iterator[Finding]:
        for finding in findings:
            self._found.append(finding)
            yield finding

    def meet(self) -> None:
        """Waits for the second core, and records what it found."""
        if self._second:
            self._ends.setdefault(Core.FIRST, 0)
            with self._statistics.timing("waiting for the other core"), suppress(Stopped):
                self._second.result(self._poll)
            record(self._found, self.ledger)
            self._second, self._found = None, []
