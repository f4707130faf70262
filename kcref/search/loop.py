"""The one search loop. Every variant asks again and again whether some level can be met.

A *formulation* has *tasks*, which answer. The loop shares the work among them, has `levels` say
what to ask, and keeps both bounds in the ledger. The driver checks the limits between two steps.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Mapping

from kcref.driver.ledger import Ledger
from kcref.driver.protocols import Event
from kcref.model.ranks import Ranks
from kcref.rows.arrays import Array
from kcref.search.findings import Bounded, Feasible, Finding, Refuted
from kcref.search.levels import Attempt, Levels


class Search:
    def __init__(self, formulation: "Formulation", ledger: Ledger, ranks: Ranks) -> None:
        self.formulation = formulation
        self.ledger = ledger
        self._ranks = ranks
        self.snapshot, self.restore = formulation.snapshot, formulation.restore

    def events(self) -> Generator[Event, None, None]:
        formulation, ledger = self.formulation, self.ledger
        try:
            ledger.prove(ledger.goal.least)
            record(formulation.start(), ledger)
            yield "started", formulation.detail()
            tasks = formulation.tasks()
            # Rank 0 decides, so that all make the same passes whatever their rounding.
            while (turn := self._ranks.broadcast(self._least_worked(tasks))) is not None:
                yield advance(tasks[turn], ledger)
            ledger.is_final = True
            yield "done", {}
        finally:
            formulation.close()

    def _least_worked(self, tasks: list["Task"]) -> int | None:
        """By counts of work and never by the clock, so that a seed fixes the answer."""
        due = [turn for turn, task in enumerate(tasks) if task.is_due]
        return (
            None if self.formulation.is_exhausted else min(due, key=lambda turn: tasks[turn].work)
        )


def advance(task: "Task", ledger: Ledger, attempt: Attempt | None = None) -> Event:
    """One step of `task`, at the next of its levels."""
    attempt = attempt or task.levels.next(*task.interval(ledger))
    record(task.step(attempt), ledger, task.levels)
    ledger.nodes += task.has_asked
    return task.event


def record(findings: Iterable[Finding], ledger: Ledger, levels: Levels | None = None) -> None:
    for finding in findings:
        match finding:
            case Feasible(solution):
                ledger.offer(solution)
            case Refuted(level, reason, next_cost):
                ledger.refute(level, reason, next_cost)
            case Bounded(bound, reason):
                ledger.prove(bound, reason)
        if levels:
            levels.learn(finding)


class Task(ABC):
    """One line of work: a local search, a dual ascent, an exact search or a pass."""

    levels: Levels
    work: float = 0
    """So far. Of the tasks that are due, the one with the least goes next."""
    event: Event = "worked", {}
    """What the last step did, for `steps`."""
    has_asked = False
    """Whether the last step counts as a node."""

    @property
    def is_due(self) -> bool:
        return not self.levels.is_done

    def interval(self, ledger: Ledger) -> tuple[float, float]:
        """The values between which a level is worth asking about."""
        return ledger.lower, ledger.upper

    @abstractmethod
    def step(self, attempt: Attempt) -> Iterator[Finding]:
        """A slice of work. Each finding is in the ledger by the time that this goes on."""


class Formulation(ABC):
    """A variant. It may read the ledger, but only findings change that."""

    work: float = 0
    """So far, in rough nanoseconds, for a search that runs within another."""

    @property
    def is_exhausted(self) -> bool:
        """Whether floats are too coarse for any more progress."""
        return False

    @abstractmethod
    def start(self) -> Iterator[Finding]:
        """Finds at least one solution, even if time is up."""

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
