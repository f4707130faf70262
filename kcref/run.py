"""From arguments to results: wires a problem, a backend and a strategy to the driver."""

import math
import signal
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from kcref.arrays import Array
from kcref.backend import Backend
from kcref.cover.search import CoverSearch
from kcref.cover.working_set import fits_in_memory
from kcref.driver import Ledger, Step, Strategy, drive
from kcref.monitor import Monitor
from kcref.numpy_backend import NumpyBackend
from kcref.options import Options, non_negative, whole_number
from kcref.paper.farthest_first import Traversable, record, traversals
from kcref.paper.search import BranchAndBound
from kcref.passes import StreamedRows
from kcref.problem import Problem
from kcref.resident import ResidentRows
from kcref.result import Bounds, Result, Status
from kcref.team import Team
from kcref.validation import Variant, build_problem, refuse_underflow, require_same, with_k


class Store(Protocol):
    """Where a search is saved, to be resumed."""

    def open(self, problem: Problem, method: str) -> tuple[Ledger, Mapping[str, Array]] | None: ...

    def save(self, ledger: Ledger, strategy: Strategy, seconds: float, force: bool) -> None: ...


@dataclass(frozen=True)
class Runtime:
    """Everything in which the two packages differ."""

    choose_backend: Callable[[Problem, Options], Backend] = lambda problem, options: NumpyBackend()
    team: Team = field(default_factory=Team)
    store: Store | None = None
    signals: tuple[signal.Signals, ...] = (signal.SIGINT,)


def solve(data: Any, k: Any, variant: Variant, options: Options, runtime: Runtime) -> Result:
    with _watched(options, runtime) as (options, monitor):
        problem = build_problem(data, k, variant, options.seed, runtime.team, monitor.show)
        return _finish(_Search(problem, options, monitor, runtime).steps())


def min_centers(
    data: Any, radius: Any, variant: Variant, options: Options, runtime: Runtime
) -> Result:
    if math.isinf(radius := non_negative(radius, "radius")):
        raise ValueError("radius must be finite, got inf")
    return solve(data, 1, replace(variant, radius=radius), options, runtime)


def steps(data: Any, k: Any, variant: Variant, options: Options) -> Generator[Step, None, Result]:
    options.validate()
    runtime = Runtime()
    monitor = Monitor(runtime.team, options.time_limit, options.progress)
    problem = build_problem(data, k, variant, options.seed, runtime.team)
    return _Search(problem, options, monitor, runtime).steps()


def sweep(data: Any, ks: Any, variant: Variant, options: Options, runtime: Runtime) -> list[Result]:
    if isinstance(ks, str) or not np.iterable(ks):
        raise TypeError(f"ks must be a list of whole numbers, got {ks!r}")
    wanted: Sequence[int] = [whole_number(k, "each k", 1) for k in ks]
    if not wanted:
        raise ValueError("ks is empty")
    results: dict[int, Result] = {}
    with _watched(options, runtime) as (options, monitor):
        require_same(runtime.team, ks=wanted)
        problem = build_problem(
            data, max(wanted), variant, options.seed, runtime.team, monitor.show
        )
        previous = None
        for k in sorted(set(wanted)):
            search = _Search(with_k(problem, k), options, monitor, runtime)
            if previous is not None:
                search.strategy.restore(previous)
            results[k] = _finish(search.steps())
            if runtime.team.agree(int(monitor.reason() is Status.INTERRUPTED)):
                break
            if search.method == "cover":
                # A limit may have stopped the ranks at different points.
                previous = runtime.team.broadcast(search.strategy.snapshot())
            monitor.restart()
    return [results[k] for k in wanted if k in results]


def farthest_first(
    data: Any, k: Any, variant: Variant, starts: Any, seed: Any, runtime: Runtime
) -> Result:
    options = Options(seed=seed)
    options.validate()
    starts = None if starts is None else whole_number(starts, "starts", 1)
    monitor, ledger = Monitor(runtime.team, None, False), Ledger()
    problem = build_problem(data, k, variant, seed, runtime.team)
    backend = runtime.choose_backend(problem, options)
    rows: Traversable = StreamedRows(problem, backend)
    if fits_in_memory(problem):
        rows = ResidentRows(problem, backend, problem.load(), problem.team)
    for greedy in traversals(problem, rows, lambda: False, starts):
        record(problem, ledger, greedy)
    ledger.history.append(Bounds(monitor.seconds, ledger.reported_lower, ledger.upper))
    return _result(problem, ledger, Status.NODE_LIMIT if ledger.gap else Status.OPTIMAL, monitor)


class _Search:
    def __init__(
        self, problem: Problem, options: Options, monitor: Monitor, runtime: Runtime
    ) -> None:
        self._problem, self._options, self._monitor = problem, options, monitor
        self._store = runtime.store
        wants_tree = options.method == "bb" or (options.method is None and not problem.variants)
        self.method = "bb" if wants_tree else "cover"
        if self.method == "bb" and problem.variants:
            raise ValueError(
                f'method="bb", the paper\'s algorithm, does not handle '
                f'{" or ".join(problem.variants)}; use method="cover"'
            )
        saved = self._store.open(problem, self.method) if self._store else None
        self._ledger = saved[0] if saved else Ledger()
        build = BranchAndBound if self.method == "bb" else CoverSearch
        backend = runtime.choose_backend(problem, options)
        self.strategy: Strategy = build(problem, backend, options, self._ledger, monitor)
        if saved:
            self.strategy.restore(saved[1])

    def steps(self) -> Generator[Step, None, Result]:
        problem, ledger, monitor = self._problem, self._ledger, self._monitor
        status = yield from drive(
            self.strategy, ledger, self._options, monitor, problem.team, self._save
        )
        self._save(force=True)
        return _result(problem, ledger, status, monitor)

    def _save(self, force: bool = False) -> None:
        if self._store:
            seconds = self._ledger.earlier_seconds + self._monitor.seconds
            self._store.save(self._ledger, self.strategy, seconds, force)


@contextmanager
def _watched(options: Options, runtime: Runtime) -> Iterator[tuple[Options, Monitor]]:
    options.validate()
    team = runtime.team
    monitor = Monitor(team, options.time_limit, options.progress)
    with monitor.watching(runtime.signals):
        require_same(team, method=options.method, gap=options.gap)
        require_same(team, accelerations=options.accelerations)
        node_limits = [limit for limit in team.exchange(options.node_limit) if limit is not None]
        yield replace(options, node_limit=min(node_limits, default=None)), monitor


def _finish(search: Generator[Step, None, Result]) -> Result:
    while True:
        try:
            next(search)
        except StopIteration as end:
            return end.value


def _result(problem: Problem, ledger: Ledger, status: Status, monitor: Monitor) -> Result:
    # A stop can catch the ranks at different points of one step, so the furthest speaks for all.
    speaker = int(np.argmin(problem.team.exchange(ledger.gap)))
    seconds = ledger.earlier_seconds + monitor.seconds
    ledger, status, seconds = problem.team.broadcast((ledger, status, seconds), speaker)
    assert ledger.incumbent is not None
    if math.isinf(ledger.lower):
        raise ValueError(_describe_unreachable(problem, ledger))
    solution, has_coordinates = ledger.incumbent, problem.metric.formula is not None
    centers = solution.centers[np.argsort(solution.centers.ids)]
    radius = problem.metric.radius(solution.cost)
    refuse_underflow(problem, radius)
    sites = problem.sites.values if problem.sites and has_coordinates else None
    given = {"sites": sites, "weights": problem.weights}
    return Result(
        center_indices=centers.ids,
        centers=centers.values if has_coordinates else centers.values[:, :0],
        objective=ledger.upper,
        lower_bound=ledger.reported_lower,
        gap=ledger.gap,
        radius=radius,
        status=status,
        witnesses=np.unique(ledger.witnesses),
        nodes=ledger.nodes,
        seconds=seconds,
        history=tuple(ledger.history),
        metric=problem.metric.name,
        fixed=problem.fixed.ids,
        outliers=solution.outliers,
        radius_limit=problem.radius_limit,
        inputs=tuple(name for name, value in given.items() if value is not None),
        sites=sites,
        weights=problem.weights if problem.team.size == 1 else None,
    )


def _describe_unreachable(problem: Problem, ledger: Ledger) -> str:
    assert problem.sites is not None
    witnesses = problem.fetch(np.sort(ledger.witnesses))
    cut_off = witnesses.ids[np.isinf(problem.costs(witnesses, problem.sites)).all(axis=1)]
    if len(cut_off) > problem.outliers:
        return f"row {cut_off[0]} of X is unreachable: its distance to every site is inf"
    return (
        f"no k={problem.k} sites reach every row of X: some row is always at distance inf, "
        "so unreachable. Raise k, or allow outliers"
    )
