"""The one loop: incumbent, bounds, limits and events, for every method and backend.

A strategy is a generator. It does a piece of work, notes what it learned in the `Ledger`, and
yields. The driver alone decides whether it runs on.
"""

import math
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from kcref.arrays import Array
from kcref.monitor import Monitor
from kcref.options import Options
from kcref.points import Points
from kcref.result import Bounds, Status
from kcref.team import Team
from kcref.tolerance import relative_gap

Event = tuple[str, Mapping[str, Any]]


def _no_rows() -> Array:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Solution:
    centers: Points
    cost: float
    """The largest cost of a row, outliers left out."""
    outliers: Array = field(default_factory=_no_rows)


@dataclass
class Ledger:
    """What is known about the whole problem."""

    incumbent: Solution | None = None
    upper: float = math.inf
    lower: float = 0.0
    witnesses: Array = field(default_factory=_no_rows)
    nodes: int = 0
    history: list[Bounds] = field(default_factory=list)
    earlier_seconds: float = 0.0
    """Time spent before the checkpoint that this run resumed."""

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper)

    @property
    def reported_lower(self) -> float:
        return self.lower if self.gap else self.upper

    def offer(self, solution: Solution, value: float) -> None:
        """Keep `solution`, measured on all rows, if it is the best so far."""
        if self.incumbent is None or value < self.upper:
            self.incumbent, self.upper = solution, float(value)

    def prove(self, bound: float, witnesses: Array | None = None) -> None:
        if bound > self.lower:
            self.lower = float(bound)
            self.witnesses = _no_rows() if witnesses is None else witnesses


@dataclass(frozen=True)
class Step:
    """One thing that the solver did, and both bounds after it."""

    kind: str
    lower_bound: float
    objective: float
    nodes: int
    detail: Mapping[str, Any]
    """Depends on `kind`; docs/api.md lists the keys."""


class Strategy(Protocol):
    def events(self) -> Iterator[Event]:
        """Work until the bounds meet. The ledger has an incumbent by the first event."""

    def snapshot(self) -> dict[str, Array]:
        """The state that, with the ledger, lets the search go on. The same on every rank."""

    def restore(self, state: Mapping[str, Array]) -> None: ...


def drive(
    strategy: Strategy,
    ledger: Ledger,
    options: Options,
    monitor: Monitor,
    team: Team,
    save: Callable[[], None],
) -> Generator[Step, None, Status]:
    """Run `strategy` until the gap closes or a limit is met, and return which."""
    for kind, detail in strategy.events():
        _publish(ledger, options, monitor)
        save()
        yield Step(kind, ledger.reported_lower, ledger.upper, ledger.nodes, detail)
        reason = _agreed(team, _converged(ledger, options) or _limit(ledger, options, monitor))
        if reason:
            team.settle()
            return _converged(ledger, options) or reason
    raise RuntimeError("the search ended before its bounds met")


def _publish(ledger: Ledger, options: Options, monitor: Monitor) -> None:
    bounds = Bounds(ledger.earlier_seconds + monitor.seconds, ledger.reported_lower, ledger.upper)
    monitor.bounds = bounds
    monitor.show()
    if ledger.history and ledger.history[-1][1:] == bounds[1:]:
        return
    ledger.history.append(bounds)
    try:
        if options.callback is not None and options.callback(bounds):
            monitor.interrupt()
    except KeyboardInterrupt:
        monitor.interrupt()


def _converged(ledger: Ledger, options: Options) -> Status | None:
    if ledger.gap > options.gap:
        return None
    return Status.GAP_REACHED if ledger.gap else Status.OPTIMAL


def _limit(ledger: Ledger, options: Options, monitor: Monitor) -> Status | None:
    if options.node_limit is not None and ledger.nodes >= options.node_limit:
        return monitor.reason() or Status.NODE_LIMIT
    return monitor.reason()


def _agreed(team: Team, reason: Status | None) -> Status | None:
    # A limit outranks success: it may have cut short, on one rank, a proof that another finished.
    reasons = [None, *Status]
    return reasons[team.agree(reasons.index(reason))]
