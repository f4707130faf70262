"""Work on other threads, which leaves the calling one free for signals, the clock and MPI.

Each task has a thread of its own. A pool would not survive a fork, and would refuse work once
the main thread has ended.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextvars import copy_context
from functools import partial
from typing import Generic, TypeVar

T = TypeVar("T")
U = TypeVar("U")

MAX_WORKERS = 16
POLL_SECONDS = 0.05


class Background(Generic[T]):
    def __init__(self, work: Callable[[], T]) -> None:
        self._done = threading.Event()
        self._error: BaseException | None = None
        # The tuning and the meter go along.
        threading.Thread(target=copy_context().run, args=(self._run, work)).start()

    def wait(self, seconds: float | None = None) -> bool:
        return self._done.wait(seconds)

    def result(self, poll: Callable[[], object] = lambda: None) -> T:
        while not self.wait(POLL_SECONDS):
            poll()
        if self._error is not None:
            raise self._error
        return self._value

    def _run(self, work: Callable[[], T]) -> None:
        try:
            self._value = work()
        except BaseException as error:
            self._error = error
        self._done.set()


def ordered_map(
    work: Callable[[T], U], items: Iterable[T], poll: Callable[[], object] = lambda: None
) -> Iterator[U]:
    """`map`, in which the calling thread reads a few items ahead while others compute."""
    workers = min(usable_cores(), MAX_WORKERS)
    pending: deque[Background[U]] = deque()
    try:
        for item in items:
            pending.append(Background(partial(work, item)))
            if len(pending) > workers:
                yield pending.popleft().result(poll)
        while pending:
            yield pending.popleft().result(poll)
    finally:
        for task in pending:
            task.wait()


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
