"""Starting on kcref's search, which needs no Numba, and again from its saved state on kcjax's.

A small problem often ends before Numba would have loaded. And where nothing is compiled yet, most
end before it would be.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing

from kcref.driver.protocols import Event
from kcref.formulations.cover.set_cover import Verdict
from kcref.rows.arrays import Array
from kcref.search.loop import Search


class Restart:
    def __init__(
        self, plain: Search, fast: Callable[[], Search], work: int, waits: Callable[[], bool]
    ) -> None:
        """`plain` gets so much `work` in easy steps, and more while the other `waits`."""
        self._search = plain
        self._fast = fast
        self._work = work
        self._waits = waits

    def events(self) -> Iterator[Event]:
        is_easy = True
        with closing(self._search.events()) as events:
            for kind, detail in events:
                yield kind, detail
                is_easy &= self._search.work < self._work and kind != Verdict.UNKNOWN.value
                if not (is_easy or self._waits()):
                    break
        state = self._search.snapshot()
        self._search = self._fast()
        self._search.restore(state)
        yield from self._search.events()

    def snapshot(self) -> dict[str, Array]:
        return self._search.snapshot()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._search.restore(state)
