"""The one search loop. Every variant asks again and again whether some level can be met.

A *formulation* has *tasks*, which answer. The loop shares the work among them, has `levels` say
what to ask, and keeps both bounds in the ledger. The driver checks the limits between two steps.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping

from kcref.driver.ledger import Ledger
from kcref.driver.protocols import Event
from kcref.model.ranks import Ranks
from kcref.rows.arrays import Array
from kcref.search.findings import Bounded, Feasible, Finding, Grown, Refuted
from kcref.search.levels import Attempt, Levels


class Search:
    def __init__(self, formulation: "Formulation", ledger: Ledger, ranks: Ranks) -> None:
        self.formulation = formulation
        self.ledger = ledger
        self.tasks: list[Task] = []
        self.work: float = 0
        """Of all steps so far."""
        self._ranks = ranks
        self.snapshot, self.restore = formulation.snapshot, formulation.restore

    def events(self) -> Generator[Event, None, None]:
        """The first comes once there is an incumbent."""
        formulation, ledger = self.formulation, self.ledger
        try:
            record([Bounded(ledger.goal.least)], ledger)
            self._start()
            self.tasks = formulation.tasks()
            while ledger.incumbent is None:
                self._take_turn()
            yield "started", formulation.detail()
            while event := self._take_turn():
                yield event
            ledger.is_final = True
            yield "done", {}
        finally:
            self.close()

    def close(self) -> None:
        self.formulation.close()

    def _start(self) -> None:
        record(self.formulation.start(), self.ledger)

    def _due(self) -> list["Task"]:
        for task in self.tasks:
            task.follow(self.ledger)
        return [task for task in self.tasks if task.is_due]

    def _idle(self) -> list["Task"]:
        return [task for task in self.tasks if not task.is_due]

    def _advance(self, task: "Task") -> Event:
        return advance(task, self.ledger)

    def _take_turn(self) -> Event | None:
        """By counts of work and never by the clock, so that a seed fixes the answer."""
        due = [] if self.formulation.is_exhausted else self._due()
        turn = self.tasks.index(min(due, key=lambda task: task.work)) if due else None
        # Rank 0 decides, so that all make the same passes whatever their rounding.
        if (turn := self._ranks.broadcast(turn)) is None:
            return None
        task = self.tasks[turn]
        before = task.work
        # A task saves up no turns while it has nothing to do.
        for other in self._idle():
            other.work = max(other.work, before)
        event = self._advance(task)
        self.work += task.work - before
        return event


def advance(
    task: "Task", ledger: Ledger, through: Callable[[Iterator[Finding]], Iterator[Finding]] = iter
) -> Event:
    """One step of `task`, at the next of its levels. Its findings go `through` on their way."""
    task.follow(ledger)
    record(through(task.step(task.levels.next(*task.interval(ledger)))), ledger, task.levels)
    ledger.nodes += task.has_asked
    return task.event


def record(findings: Iterable[Finding], ledger: Ledger, levels: Levels | None = None) -> None:
    for finding in findings:
        is_partial = isinstance(finding, Feasible | Refuted) and finding.on_working_set
        for book in [ledger.held] if is_partial else [ledger.held, ledger]:
            match finding:
                case Feasible(solution):
                    book.offer(solution)
                case Refuted(level, reason, next_cost):
                    book.refute(level, reason, next_cost)
                case Bounded(bound, reason):
                    book.prove(bound, reason)
        if isinstance(finding, Grown):
            ledger.outgrow(*finding)
        if levels:
            levels.learn(finding)


class Task(ABC):
    """One line of work: a local search, a dual ascent, an exact search or a pass."""

    levels: Levels
    work: float = 0
    """So far, in rough nanoseconds. Of the tasks that are due, the one with the least goes next."""
    event: Event = "worked", {}
    """What the last step did, for `steps`."""
    has_asked = False
    """Whether the last step counts as a node."""

    @property
    def is_due(self) -> bool:
        return not self.levels.is_done

    def follow(self, ledger: Ledger) -> None:  # noqa: B027
        """Shows it what is known, before it is asked whether it is due, and before a step."""

    def interval(self, ledger: Ledger) -> tuple[float, float]:
        """The values between which a level is worth asking about."""
        return ledger.lower, ledger.upper

    @abstractmethod
    def step(self, attempt: Attempt) -> Iterator[Finding]:
        """A slice of work. Each finding is in the ledger by the time that this goes on."""


class Formulation(ABC):
    """A variant. It may read the ledger, but only findings change that."""

    @property
    def is_exhausted(self) -> bool:
        """Whether floats are too coarse for any more progress."""
        return False

    @abstractmethod
    def start(self) -> Iterator[Finding]:
        """Finds a first solution, even if time is up; or leaves that to the tasks."""

    @abstractmethod
    def tasks(self) -> list[Task]:
        """Asked for once, after the start. Until the bounds meet, one must always be due."""

    def detail(self) -> Mapping[str, Array]:
        return {}

    def snapshot(self) -> dict[str, Array]:
        """What, with the ledger, lets the search start again. The same on every rank."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:  # noqa: B027
        """Before the start. The state may be that of a search for fewer centers."""

    def close(self) -> None:  # noqa: B027
        """Ends any work on other threads."""
