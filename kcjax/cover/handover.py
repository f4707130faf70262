"""Starting on kcref's plain loop, which needs no Numba, and handing over to the tuned search.

A small problem often ends before Numba would have loaded. And just after an install, a time limit
could end before Numba has compiled.
"""

from collections.abc import Callable, Iterator, Mapping

from kcref.cover.set_cover import Verdict
from kcref.driver.protocols import Event, Strategy
from kcref.rows.arrays import Array


class PlainFirst:
    def __init__(
        self, plain: Strategy, tuned: Callable[[], Strategy], work: int, waits: Callable[[], bool]
    ) -> None:
        """The plain loop gets so much `work` in easy rounds, and more while the tuned `waits`."""
        self._current: Strategy = plain
        self._tuned, self._work, self._waits = tuned, work, waits

    @property
    def work(self) -> int:
        return self._current.work  # type: ignore[attr-defined]

    def events(self) -> Iterator[Event]:
        plain = self._current.events()
        for event in plain if self._work else ():
            yield event
            if self.work >= self._work or event[0] == Verdict.UNKNOWN.value:
                break
        while self._waits():
            yield next(plain)
        state, self._current = self._current.snapshot(), self._tuned()
        self._current.restore(state)
        yield from self._current.events()

    def snapshot(self) -> dict[str, Array]:
        return self._current.snapshot()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._current.restore(state)
