"""The clock and the interrupts. Long operations poll it; they never decide for themselves."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

from kcref.driver.progress import HINT_SECONDS, IF_LONG, ProgressBar
from kcref.driver.statistics import Statistics
from kcref.driver.team import Team
from kcref.model.result import Bounds, Status

GRACE_SECONDS = 1.0
"""How long after a stop the first answer may still be worked on."""
RESERVED_SHARE, RESERVED_SECONDS = 0.2, 1.0


class Stopped(Exception):
    """A limit has cut a piece of work short."""


class Monitor:
    def __init__(self, team: Team, time_limit: float | None, progress: object) -> None:
        self._team = team
        self._reserve = 0.0
        self._time_limit = math.inf if time_limit is None else time_limit
        quiet = HINT_SECONDS if progress is IF_LONG else 0.0
        shows = progress and team.rank == 0
        self._bar = ProgressBar(time_limit is not None, quiet) if shows else None
        self._interrupted_at = math.inf
        self.bounds: Bounds | None = None
        self.started = time.monotonic()
        self.statistics = Statistics()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def restart(self) -> None:
        self.started = time.monotonic()
        self.bounds = None
        self.statistics = Statistics()

    def reserve(self, is_needed: bool) -> None:
        """Keep the end of a time limit for breaking ties."""
        self._reserve = min(RESERVED_SHARE * self._time_limit, RESERVED_SECONDS) * is_needed

    def reserved(self) -> Callable[[], bool]:
        """Says when the time for that, which starts now, is up."""
        end = min(
            self._time_limit + self._reserve / 2, self.seconds + RESERVED_SHARE * self._time_limit
        )
        return lambda: self.seconds >= end or self._interrupted_at < math.inf

    def interrupt(self) -> None:
        self._interrupted_at = min(self._interrupted_at, self.seconds)

    def reason(self) -> Status | None:
        """Why this rank must stop, if it must."""
        if self._interrupted_at < math.inf:
            return Status.INTERRUPTED
        return Status.TIME_LIMIT if self.seconds >= self._time_limit - self._reserve else None

    def stopped(self, pass_share: float | None = None) -> bool:
        """Whether work in hand should be dropped, on this rank's word or another's."""
        self.show(pass_share)
        if self.reason() is None:
            return self._team.alerted()
        self._team.alert()
        return True

    def overdue(self) -> bool:
        """Whether the grace after a stop has run out on any rank. All ranks call this together."""
        self.show()
        late = self.seconds >= min(self._time_limit, self._interrupted_at) + GRACE_SECONDS
        return bool(self._team.agree(int(late)))

    def show(self, pass_share: float | None = None) -> None:
        if self._bar:
            self._bar.draw(self.seconds, self.bounds, pass_share)

    @contextmanager
    def watching(self, signals: Sequence[signal.Signals]) -> Iterator[None]:
        """Turn `signals` into a request to stop. A second Ctrl-C raises KeyboardInterrupt.

        Afterwards each signal that came is passed on to its earlier handler, except that Python's
        own for Ctrl-C would only throw the answer away. Ignored signals stay ignored.
        """
        received: set[int] = set()

        def handle(number: int, frame: FrameType | None) -> None:
            # Launchers deliver one Ctrl-C twice in quick succession.
            if number == signal.SIGINT and self.seconds > self._interrupted_at + GRACE_SECONDS:
                raise KeyboardInterrupt
            received.add(number)
            self.interrupt()

        in_main_thread = threading.current_thread() is threading.main_thread()
        previous = {
            number: signal.signal(number, handle)
            for number in signals
            # A handler of None was set outside Python, and could not be put back.
            if in_main_thread and signal.getsignal(number) not in (signal.SIG_IGN, None)
        }
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
            if self._bar:
                self._bar.close()
            for number, handler in previous.items():
                if number in received and handler is not signal.default_int_handler:
                    signal.raise_signal(number)
