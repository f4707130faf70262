"""From arguments to results: wires a problem, a backend and a strategy to the driver."""

import math
import signal
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from kcref.driver.driving import Step, drive
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.outcome import impossible, result_of
from kcref.driver.protocols import Samples, Strategy
from kcref.driver.team import Team
from kcref.driver.traversal import Greedy, starting_rows
from kcref.intake.center_rules import require_possible_rules
from kcref.intake.ties import breaks_ties
from kcref.intake.underflow import refuse_underflow
from kcref.intake.validation import Variant, build_problem, with_k
from kcref.model.options import Accelerations, Options, non_negative, whole_number
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.ranks import require_same
from kcref.model.result import Bounds, Result, Status, rescaled
from kcref.model.solution import Solution
from kcref.paper.numpy_backend import NumpySamples
from kcref.paper.strategy import TreeSearch
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue, wrong_type
from kcref.rows.names import warn

if TYPE_CHECKING:
    from kcref.plans.travel import Travel
    from kcref.search.greedy import Traversable


class Store(Protocol):
    """Where a search is saved, to be resumed."""

    def open(
        self, problem: Problem, method: str, measure: Callable[[Points], Solution]
    ) -> tuple[Ledger, Mapping[str, Array]] | None: ...

    def save(self, ledger: Ledger, strategy: Strategy, seconds: float, force: bool) -> None: ...


@dataclass(frozen=True)
class Runtime:
    """Everything in which the two packages differ. These are kcref's choices.

    The extensions load when they are used, so the paper's method runs without them.
    """

    team: Team = field(default_factory=Team)
    store: Store | None = None
    signals: tuple[signal.Signals, ...] = (signal.SIGINT,)

    def warming_up(self, data: Any) -> AbstractContextManager[object]:
        """Surrounds the first pass, during which a backend may load."""
        return nullcontext()

    def prepared(self, problem: Problem) -> Problem:
        """The same problem, in which a backend may measure in a way of its own."""
        return problem

    def tree_backend(self, problem: Problem, use: Accelerations, monitor: Monitor) -> Samples:
        return NumpySamples(problem, use)

    def search(
        self, problem: Problem, options: Options, ledger: Ledger, monitor: Monitor
    ) -> Strategy:
        from kcref.formulations.plain import plain_search

        return plain_search(problem, ledger, options.seed, monitor, monitor.stopped)

    def rows(self, problem: Problem, options: Options) -> "Traversable":
        from kcref.search.separation import NumpyRows

        return NumpyRows(problem)

    def travel(self, problem: Problem, stopped: Callable[[], bool]) -> "Travel":
        from kcref.plans.travel import Travel

        return Travel(problem, stopped)


def solve(data: Any, k: Any, variant: Variant, options: Options, runtime: Runtime) -> Result:
    with _watched(options, runtime) as (options, monitor):
        with runtime.warming_up(data), monitor.statistics.timing("checking the input"):
            problem = build_problem(data, k, variant, options.seed, runtime.team, monitor.show)
        return _finish(_Run(runtime.prepared(problem), options, monitor, runtime).steps())


def min_centers(
    data: Any, radius: Any, variant: Variant, options: Options, runtime: Runtime
) -> Result:
    radius = _finite_radius(radius)
    return solve(data, None, replace(variant, radius=radius), options, runtime)


def max_coverage(
    data: Any, k: Any, radius: Any, variant: Variant, options: Options, runtime: Runtime
) -> Result:
    radius = _finite_radius(radius)
    return solve(
        data, k, replace(variant, siting=replace(variant.siting, within=radius)), options, runtime
    )


def steps(
    data: Any, k: Any, variant: Variant, options: Options, runtime: Runtime
) -> Generator[Step, None, Result]:
    options = options.validated()
    monitor = Monitor(runtime.team, options.time_limit, options.progress)
    problem = build_problem(data, k, variant, options.seed, runtime.team)
    return _Run(problem, options, monitor, runtime).steps()


def sweep(
    data: Any, ks: Any, radius: Any, variant: Variant, options: Options, runtime: Runtime
) -> list[Result]:
    if radius is not None:
        variant = replace(variant, siting=replace(variant.siting, within=_finite_radius(radius)))
    if isinstance(ks, str) or not np.iterable(ks):
        raise wrong_type("ks", "a list of whole numbers", ks)
    wanted: Sequence[int] = [whole_number(k, "each k", 1) for k in ks]
    if not wanted:
        raise BadValue("ks", "ks is empty")
    results: dict[int, Result] = {}
    with _watched(options, runtime) as (options, monitor):
        require_same(runtime.team, ks=wanted)
        problem = build_problem(
            data, max(wanted), variant, options.seed, runtime.team, monitor.show
        )
        for k in wanted:
            require_possible_rules(with_k(problem, k))
        problem, previous = runtime.prepared(problem), None
        for k in sorted(set(wanted)):
            search = _Run(with_k(problem, k), options, monitor, runtime)
            if previous is not None:
                search.strategy.restore(previous)
            if not results:
                # Reading and loading serve every k, so they do not use up the first one's time.
                monitor.started = time.monotonic()
            results[k] = _finish(search.steps())
            if runtime.team.agree(int(monitor.reason() is Status.INTERRUPTED)):
                break
            if search.method != "bb":
                # A limit may have stopped the ranks at different points.
                previous = runtime.team.broadcast(search.strategy.snapshot())
            monitor.restart()
    return [results[k] for k in wanted if k in results]


def farthest_first(
    data: Any,
    k: Any,
    radius: Any,
    variant: Variant,
    start: Any,
    starts: Any,
    options: Options,
    runtime: Runtime,
) -> Result:
    options = options.validated()
    team = runtime.team
    if (k is None) == (radius is None):
        raise BadValue("k", "give either k or a radius")
    if radius is not None and variant.siting.names:
        raise BadValue(
            "quotas", "farthest_first takes quotas with k; for a radius, call min_centers"
        )
    if radius is not None:
        variant = replace(variant, radius=_finite_radius(radius))
    if starts is not None or radius is not None or start is not None:
        starts = 1 if starts is None else whole_number(starts, "starts", 1)
    first = 0 if start is None else whole_number(start, "start", 0)
    require_same(team, start=start, starts=starts, time_limit=options.time_limit)
    monitor = Monitor(team, options.time_limit, options.progress)
    with monitor.watching(()):
        problem = build_problem(data, k, variant, options.seed, team, monitor.show, starts != 1)
        if problem.is_anywhere:
            raise BadValue("sites", "farthest_first picks rows; for centers anywhere, call solve")
        if first >= problem.n_rows:
            raise BadValue("start", f"start={first} is beyond the {problem.n_rows} rows of {{X}}")
        if start is not None and len(problem.fixed):
            raise BadValue("start", "the picks go on from the fixed centers, so leave out start")

        def is_late(cost: float = math.inf) -> bool:
            monitor.bounds = Bounds(monitor.seconds, 0.0, cost)
            monitor.show()
            return options.time_limit is not None and bool(team.agree(int(bool(monitor.reason()))))

        problem = runtime.prepared(problem)
        require_possible_rules(problem)
        rows = runtime.rows(problem, options)
        traverse = rows.traverse_with_quotas if problem.rules.limits else rows.traverse
        found = [
            traverse(problem.fixed, row, is_late)
            for row in starting_rows(problem, is_late, starts, first)
        ]
    return _greedy_result(
        problem, [greedy for greedy in found if greedy.is_whole] or found[:1], monitor
    )


def _greedy_result(problem: Problem, found: list[Greedy], monitor: Monitor) -> Result:
    from kcref.search.separation import NumpyRows

    goal = problem.goal
    ledger = Ledger(problem.goal)
    ledger.prove(goal.least)
    for greedy in found:
        ledger.offer(greedy.solution)
        ledger.prove(*greedy.bound(problem))
    best = min(found, key=lambda greedy: goal.value(greedy.solution))
    centers, cost = best.solution.centers, best.solution.cost
    if cost > goal.given_cost and math.isinf(ledger.upper) and best.is_whole:
        NumpyRows(problem).require_reachable()
    refuse_underflow(problem, centers, cost, best.solution.outliers)
    ledger.history.append(Bounds(monitor.seconds, *ledger.reported))
    status = Status.NODE_LIMIT if ledger.gap else Status.OPTIMAL
    result = result_of(problem, ledger, status if best.is_whole else Status.TIME_LIMIT, monitor)
    has_radii = not (problem.outliers or problem.rules.limits)
    costs = [*best.radii[:-1], *[cost] * len(centers)][: len(centers) * has_radii]
    radii = np.array([*map(problem.metric.radius, costs)])
    order = np.append(problem.rules.fixed_order, centers.ids[len(problem.fixed) :])
    return rescaled(replace(result, order=order, radii=radii), problem.scale)


def _finite_radius(radius: Any) -> float:
    if math.isinf(radius := non_negative(radius, "radius")):
        raise BadValue("radius", "radius must be finite, got inf")
    return radius


class _Run:
    def __init__(
        self, problem: Problem, options: Options, monitor: Monitor, runtime: Runtime
    ) -> None:
        require_possible_rules(problem)
        self._problem = problem
        self._options = options
        self._monitor = monitor
        self._store = runtime.store
        self._team = runtime.team
        self._travel = runtime.travel
        self._breaks_ties = breaks_ties(problem, options.tie_break)
        monitor.reserve(self._breaks_ties)
        needs_demand = (service := problem.service) and (
            service.counts_demand or service.capacity is not None
        )
        if problem.demand is not None and not (needs_demand or self._breaks_ties):
            warn("demand has no effect without capacity, coverage, max_coverage or a tie_break")
        wants_tree = options.method == "bb" or (options.method is None and not problem.variants)
        self.method = "bb" if wants_tree else "anywhere" if problem.is_anywhere else "cover"
        monitor.statistics.plan["method"] = self.method
        if self.method == "bb" and problem.variants:
            variants = " or ".join(problem.variants)
            template = "{bb}, the paper's algorithm, does not handle {variants}; use {cover}"
            raise BadValue("method", template, variants=variants)
        saved = self._store and self._store.open(
            problem, self.method, lambda centers: runtime.rows(problem, options).measure(centers)
        )
        self._checked: Solution | None = None
        self._ledger = saved[0] if saved else Ledger(problem.goal)
        self.strategy: Strategy
        if self.method == "bb":
            use = options.accelerations or Accelerations()
            backend = runtime.tree_backend(
                problem,
                replace(use, max_balls=min(use.max_balls, max(50, problem.n_rows))),
                monitor,
            )
            self.strategy = TreeSearch(problem, backend, options, self._ledger, monitor)
        else:
            self.strategy = runtime.search(problem, options, self._ledger, monitor)
        if saved:
            self.strategy.restore(saved[1])

    def steps(self) -> Generator[Step, None, Result]:
        problem, ledger, monitor = self._problem, self._ledger, self._monitor
        status = yield from drive(
            self.strategy,
            ledger,
            _in_units(self._options, problem),
            monitor,
            self._team,
            self._after_event,
        )
        self._save(force=True)
        if ledger.is_final and not ledger.is_closed:
            warn(
                "the radius is so small beside the coordinates that no float64 centers close the "
                "gap. Move the origin into the data"
            )
        had_gap = ledger.gap > 0
        if self._breaks_ties and status is not Status.INTERRUPTED:
            with monitor.statistics.timing("breaking ties"):
                self._break_ties()
        if problem.has_capacity:
            from kcref.plans.nearer import at_nearer_centers

            self._take(at_nearer_centers(problem, self._incumbent, lambda: bool(monitor.reason())))
        status = Status.OPTIMAL if had_gap and not ledger.gap else status
        return rescaled(result_of(problem, ledger, status, monitor), problem.scale)

    def _break_ties(self) -> None:
        from kcref.plans.tie_break import shortened

        ledger, options = self._ledger, self._options
        rules = self._problem.rules.within(ledger.goal.budget(ledger.upper))
        travel = self._travel(replace(self._problem, rules=rules), self._monitor.reserved())
        self._take(shortened(travel, self._incumbent, options.seed, options.tie_break == "auto"))

    @property
    def _incumbent(self) -> Solution:
        assert self._ledger.incumbent is not None
        return self._ledger.incumbent

    def _take(self, found: Solution) -> None:
        """A plan that is no worse than the incumbent."""
        ledger = self._ledger
        ledger.offer(found, takes_ties=True)
        if ledger.history[-1][1:] != ledger.reported:
            seconds = ledger.earlier_seconds + self._monitor.seconds
            ledger.history.append(Bounds(seconds, *ledger.reported))

    def _after_event(self) -> None:
        """Below the range of floats the bounds may never meet, so that is refused at once."""
        if (best := self._ledger.incumbent) is not self._checked and best is not None:
            refuse_underflow(self._problem, best.centers, best.cost, best.outliers)
            self._checked = best
        if self._problem.service and self._ledger.goal.is_impossible(self._ledger.lower):
            raise impossible(self._problem)
        self._save()

    def _save(self, force: bool = False) -> None:
        if self._store:
            seconds = self._ledger.earlier_seconds + self._monitor.seconds
            self._store.save(self._ledger, self.strategy, seconds, force)


@contextmanager
def _watched(options: Options, runtime: Runtime) -> Iterator[tuple[Options, Monitor]]:
    options = options.validated()
    team = runtime.team
    monitor = Monitor(team, options.time_limit, options.progress)
    with monitor.watching(runtime.signals):
        require_same(team, method=options.method, gap=options.gap, tie_break=options.tie_break)
        require_same(team, accelerations=options.accelerations)
        node_limits = [limit for limit in team.exchange(options.node_limit) if limit is not None]
        yield replace(options, node_limit=min(node_limits, default=None)), monitor


def _in_units(options: Options, problem: Problem) -> Options:
    """The callback sees the caller's units."""
    callback = options.callback
    if callback is None or problem.scale == 1 or not problem.goal.seeks_radius:
        return options
    return replace(options, callback=lambda bounds: callback(bounds.times(problem.scale)))


def _finish(search: Generator[Step, None, Result]) -> Result:
    while True:
        try:
            next(search)
        except StopIteration as end:
            return end.value
