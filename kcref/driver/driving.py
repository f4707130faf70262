"""Limits, callbacks and checkpoints, for the paper's tree and for the search loop alike.

A strategy is a generator. It does a piece of work, notes what it learned in the `Ledger`, and
yields. The driver alone decides whether it runs on.
"""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Any

from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Strategy
from kcref.driver.team import Team
from kcref.model.options import Options
from kcref.model.result import Bounds, Status


@dataclass(frozen=True)
class Step:
    """One thing that the solver did, and both bounds after it."""

    kind: str
    lower_bound: float
    objective: float
    nodes: int
    detail: Mapping[str, Any]
    """Depends on `kind`; docs/api.md lists the keys."""


def drive(
    strategy: Strategy,
    ledger: Ledger,
    options: Options,
    monitor: Monitor,
    team: Team,
    after_event: Callable[[], None],
) -> Generator[Step, None, Status]:
    """Run `strategy` until the gap closes or a limit is met, and return which."""
    began = monitor.seconds
    for kind, detail in strategy.events():
        monitor.statistics.add(f"step: {kind}", monitor.seconds - began)
        _publish(ledger, options, monitor)
        after_event()
        yield Step(kind, *ledger.reported, ledger.nodes, detail)
        reason = _agreed(team, _converged(ledger, options) or _limit(ledger, options, monitor))
        if reason:
            team.settle()
            return _converged(ledger, options) or reason
        began = monitor.seconds
    raise RuntimeError("the search ended before its bounds met")


def _publish(ledger: Ledger, options: Options, monitor: Monitor) -> None:
    bounds = Bounds(ledger.earlier_seconds + monitor.seconds, *ledger.reported)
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
    if ledger.is_closed:
        return Status.OPTIMAL
    return Status.GAP_REACHED if ledger.gap <= options.gap or ledger.is_final else None


def _limit(ledger: Ledger, options: Options, monitor: Monitor) -> Status | None:
    if options.node_limit is not None and ledger.nodes >= options.node_limit:
        return monitor.reason() or Status.NODE_LIMIT
    return monitor.reason()


def _agreed(team: Team, reason: Status | None) -> Status | None:
    # A limit outranks success: it may have cut short, on one rank, a proof that another finished.
    reasons = [None, *Status]
    return reasons[team.agree(reasons.index(reason))]
