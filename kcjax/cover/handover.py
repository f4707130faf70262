"""A tiny problem starts on kcref's plain loop, which often ends before Numba would have loaded."""

from collections.abc import Callable, Iterator, Mapping

from kcref.cover.set_cover import Verdict
from kcref.cover.witness_loop import WitnessLoop
from kcref.driver.protocols import Event, Strategy
from kcref.model.arrays import Array
from kcref.model.problem import Problem

TINY_TERMS, TINY_K = 4096, 5
PLAIN_ROUNDS = 40


def is_tiny(problem: Problem) -> bool:
    size = max(problem.n_rows, problem.n_sites) * problem.terms
    return size <= TINY_TERMS and problem.k <= TINY_K and problem.ranks.size == 1


class PlainFirst:
    def __init__(self, plain: WitnessLoop, tuned: Callable[[], Strategy]) -> None:
        self._current: Strategy = plain
        self._tuned = tuned

    def events(self) -> Iterator[Event]:
        for number, event in enumerate(self._current.events()):
            yield event
            if number == PLAIN_ROUNDS or event[0] == Verdict.UNKNOWN.value:
                break
        state, self._current = self._current.snapshot(), self._tuned()
        self._current.restore(state)
        yield from self._current.events()

    def snapshot(self) -> dict[str, Array]:
        return self._current.snapshot()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._current.restore(state)
