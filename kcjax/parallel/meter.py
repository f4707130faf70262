"""Counting work, in rough nanoseconds. The search never reads a clock, so a run can be repeated."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from kcref.driver.monitor import Stopped
from kcref.driver.statistics import Statistics
from kcref.rows.arrays import Array

T = TypeVar("T")


class Meter:
    """The work of one line of the search. Whatever runs under it adds to it by `spend`."""

    def __init__(self, statistics: Statistics | None = None, cancel: Array | None = None) -> None:
        """Once cancel[0] is set, `spend` raises `Stopped`. So no collective may run under it."""
        self.statistics = statistics or Statistics()
        self.work = 0
        self.cancel = cancel
        self.met: set[object] = set()
        """What has been paid for once already. A cache cannot tell: the threads share it."""

    def run(self, work: Callable[..., T], *arguments: object) -> T:
        token = _CURRENT.set(self)
        try:
            return work(*arguments)
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Meter | None] = ContextVar("meter", default=None)


def meter() -> Meter:
    return _CURRENT.get() or Meter()


def spend(work: float) -> None:
    current = meter()
    whole = int(work)
    current.work += whole
    if current.cancel is not None and current.cancel[0]:
        raise Stopped


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Adds a block, or a function's calls, to `Result.statistics`."""
    with meter().statistics.timing(name):
        yield
