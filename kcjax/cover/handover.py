"""Starting on kcref's plain loop, which needs no Numba, and handing over to the tuned search.

A tiny problem often ends before Numba would have loaded. And just after an install, a time limit
could end before Numba has compiled.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

from kcjax.tuning import tuning
from kcref.cover.set_cover import Verdict
from kcref.cover.witness_loop import WitnessLoop
from kcref.driver.protocols import Event, Strategy
from kcref.model.problem import Problem
from kcref.rows.arrays import Array
from kcref.siting.levels import EVENT_WORK


def must_not_wait(problem: Problem, time_limit: float | None) -> bool:
    """Whether the plain loop should run while another process compiles."""
    work = max(problem.pass_terms, problem.n_sites * problem.terms) * problem.k
    if time_limit is None or problem.ranks.size > 1 or work > tuning().plain_start_terms:
        return False
    from kcjax.cover.precompile import is_compiled

    return bool(sys.executable) and not getattr(sys, "frozen", False) and not is_compiled()


class PlainFirst:
    def __init__(
        self,
        plain: WitnessLoop,
        tuned: Callable[[], Strategy],
        rounds: int,
        waits: Callable[[], bool],
    ) -> None:
        """The plain loop gets `rounds` easy rounds, and then more while the tuned one `waits`."""
        self._current: Strategy = plain
        self._tuned, self._rounds, self._waits = tuned, rounds, waits
        self._steps = 0

    @property
    def work(self) -> int:
        return getattr(self._current, "work", self._steps * EVENT_WORK)

    def events(self) -> Iterator[Event]:
        plain = self._current.events()
        for number, event in enumerate(plain):
            yield event
            if number >= self._rounds or event[0] == Verdict.UNKNOWN.value:
                break
        if self._waits():
            with ExitStack() as stack:
                compiler = stack.enter_context(_start_compiler())
                stack.callback(compiler.kill)
                while compiler.poll() is None:
                    self._steps += 1
                    yield next(plain)
        state, self._current = self._current.snapshot(), self._tuned()
        self._current.restore(state)
        yield from self._current.events()

    def snapshot(self) -> dict[str, Array]:
        return self._current.snapshot()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._current.restore(state)


def _start_compiler() -> subprocess.Popen[bytes]:
    """What it finishes stays in the cache, even if the search ends first."""
    paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
    return subprocess.Popen(
        [sys.executable, "-P", "-c", "from kcjax.cover.precompile import compile_here as c; c()"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
