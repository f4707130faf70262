"""The strategy of siting: ask a `Question` at one level after another."""

import itertools
import math
import sys
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from kcref.cover.goal import goal_of
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Stopped
from kcref.driver.protocols import Event, Strategy
from kcref.model.proof import Proof
from kcref.model.result import Result
from kcref.model.tolerance import PROMISE
from kcref.rows.arrays import Array, largest
from kcref.rows.errors import BadValue
from kcref.siting.question import Plan, Question, Reply

TRIES = 3
"""At each effort, so many questions may stay open near each bound."""
EARLY_ROUNDS = 20
"""Of the first search for plans. The plain bound does not wait for the others."""
PLAIN_WORK = 1_500_000_000
"""What the plain problem gets at effort 0."""
OVERTAKEN = 0.97
"""It ends once its bound is below this share of that from the prices."""


class LevelSearch:
    """Bisection, for the least radius or the fewest centers."""

    def __init__(
        self, question: Question, ledger: Ledger, plain: Callable[[Ledger], Strategy]
    ) -> None:
        """`plain` searches the problem without its service, whose bounds hold here too."""
        self._question, self._ledger, self._problem = question, ledger, question.costs.problem
        self._goal, self._open = goal_of(self._problem), dict[tuple[int, float], int]()
        self._plain, self._carried = plain, list[Plan]()
        self._relaxed = Ledger()

    def events(self) -> Iterator[Event]:
        ledger, goal, guess = self._ledger, self._goal, self._start()
        with closing(self._plain_bounds()) as plain:
            # The plain problem's first step gives a bound at once.
            next(plain, None)
            yield "started", {}
            yield from self._greedy()
            for effort in self._efforts():
                first_plans = self._improve(-1) if not effort else iter(())
                yield from itertools.islice(first_plans, EARLY_ROUNDS)
                # Wide radii have many pairs in reach, so the search comes to them from below.
                level = guess * (1 + PROMISE) if not effort or math.isinf(ledger.upper) else 0.0
                yield from iter(lambda: next(plain, None), None)
                yield from first_plans
                while 0 < level < min(goal.below(ledger.upper), guess * 1e3):
                    yield from self._ask(max(level, ledger.lower), effort)
                    level *= 1.4**self._problem.metric.degree
                yield from self._ascend(effort)
                yield from self._improve(effort)
                yield from self._bisect(effort)

    def _efforts(self) -> Iterator[int]:
        """They start again if a faster backend takes over."""
        effort = 0
        while True:
            if successor := self._question.successor():
                self._question, self._open, effort = successor, {}, 0
            yield effort
            effort += 1

    def _bisect(self, effort: int) -> Iterator[Event]:
        """An open question hints that the optimum is near: above it plans are easier to find, and
        below it proofs."""
        ledger, goal, is_large = self._ledger, self._goal, self._question.is_large
        most = math.inf if goal.within is None else self._problem.n_sites + 1
        for is_descent in (True,) if is_large else (True, False):
            share, failures = 0.5 if is_descent else 0.3, 0
            while failures < TRIES:
                level = goal.between(ledger.lower, min(ledger.upper, most), share)
                if (yield from self._ask(level, effort)) is Verdict.UNKNOWN:
                    failures, share = failures + 1, (2 + share) / 3 if is_descent else share / 2.5
        # On many rows such small steps could go on for long.
        for _ in range(2 * 4**effort) if is_large else itertools.count():
            level = goal.below(ledger.upper)
            if math.isinf(ledger.upper):
                break
            if (yield from self._ask(level, effort)) is not Verdict.COVERED:
                break

    def _start(self) -> float:
        """Offers a first plan, and returns a guess at the least cost."""
        problem, question, within = self._problem, self._question, self._goal.within
        self._ledger.prove(self._goal.least)
        k = problem.k if within is None else problem.n_sites
        question.require_possible(k, sys.float_info.max if within is None else within)
        for plan in self._carried:
            self.offer(plan)
        if within is not None:
            self.offer(question.quick_plan(within))
            return 0.0
        sites, guess = question.costs.farthest_first()
        self.offer(question.measured(sites))
        # Leaving rows out shortens the radius.
        share = 0.6**problem.metric.degree if question.service.is_partial else 1.0
        return min(guess, self._ledger.upper) * share

    def _greedy(self) -> Iterator[Event]:
        problem, question, within = self._problem, self._question, self._goal.within
        if within is not None or math.isinf(self._ledger.upper):
            with suppress(Stopped):
                question.set_radius(sys.float_info.max if within is None else within)
                self.offer(question.greedy(problem.k if within is None else problem.n_sites))
            yield "improving", {}

    def _improve(self, effort: int) -> Iterator[Event]:
        known = [self._best, self._relaxed.incumbent]
        starts = [own.centers.ids for own in known if own and self._goal.within is None]
        with suppress(Stopped):
            for plan in self._question.improvements(self._problem.k, effort, starts):
                self.offer(plan or self._best)
                yield "improving", {}

    def _ascend(self, effort: int) -> Iterator[Event]:
        question, goal = self._question, self._goal
        with suppress(Stopped):
            for level, prices in (
                question.ascent(goal, self._ledger, effort) if question.is_large else ()
            ):
                if prices is not None:
                    self._refuted(level, proof_of(prices))
                yield "priced", {"level": level}

    def _plain_bounds(self) -> Generator[Event | None, None, None]:
        """Steps on the plain problem while that may raise the bound. None ends a turn."""
        if self._question.service.counts_demand:
            return
        own, ledger, budget = self._relaxed, self._ledger, PLAIN_WORK
        search = self._plain(own)
        for _ in search.events():
            if math.isinf(own.lower):
                return
            has_proof = own.proof is not None and own.proof.bound == own.lower
            ledger.prove(min(own.lower, ledger.upper), own.proof if has_proof else own.witnesses)
            yield "relaxed", {}
            if search.work > budget:  # type: ignore[attr-defined]
                yield None
                budget *= 2
                if own.lower < ledger.lower * OVERTAKEN:
                    return
            if not own.gap or own.upper <= ledger.lower:
                return

    @property
    def _best(self) -> Plan:
        assert isinstance(self._ledger.incumbent, Plan)
        return self._ledger.incumbent

    def offer(self, plan: Plan) -> None:
        self._ledger.offer(plan, self._goal.value(plan))

    def _ask(self, level: float, effort: int) -> Generator[Event, None, Verdict]:
        ledger, question, (k, radius) = self._ledger, self._question, self._goal.question(level)
        next_cost, before = question.costs.next_cost(radius), ledger.upper
        if self._open.get((k, next_cost), -1) >= effort:
            return Verdict.UNKNOWN
        reply, ledger.nodes = Reply(Verdict.UNKNOWN), ledger.nodes + 1
        with suppress(Stopped):
            question.set_radius(radius, effort, self._best)
            reply = question.ask(k, effort, self._best)
        self.offer(reply.plan or self._best)
        if reply.verdict is Verdict.REFUTED:
            self._refuted(level, None if reply.prices is None else proof_of(reply.prices))
        elif reply.verdict is Verdict.UNKNOWN:
            self._open[k, next_cost] = effort
        elif ledger.upper == before and self._problem.metric.function:
            raise self._problem.metric.function.unsteady()
        yield reply.verdict.value, {"level": level}
        return reply.verdict

    def _refuted(self, level: float, proof: Proof | None) -> None:
        goal, service, upper = self._goal, self._question.service, self._ledger.upper
        k, radius = goal.question(level)
        level = level if goal.within is None else k
        next_cost = self._question.costs.next_cost(radius)
        bound = upper if level >= goal.below(upper) else goal.above(level, next_cost)
        if math.isinf(bound) or (self._goal.within is not None and bound > self._problem.n_sites):
            cause = "the rows do not fit into the sites within their reach"
            cause = "too few sites are within reach" if service.capacity is None else cause
            raise BadValue("k", f"no {k} centers meet {' and '.join(service.names)}: {cause}")
        self._ledger.prove(min(bound, self._ledger.upper), proof)

    def completed(self, result: Result) -> Result:
        """With what only siting has."""
        plan, service, left_out = self._best, self._question.service, np.empty(0, np.int64)
        if service.is_partial:
            costs = self._question.row_costs(plan)
            worst = np.sort(largest(costs, service.outliers + 1)[:-1])
            # The plan's cost may have come from another kernel, or from before the tie-break.
            is_given = service.within is not None
            cost = plan.cost if is_given else max(plan.cost, service.cost_of(costs))
            left_out = np.flatnonzero(costs > cost) if service.counts_demand else worst
        labels = np.empty(0)
        if plan.servers is not None:
            labels = np.where(
                plan.servers < 0, -1, result.center_indices.searchsorted(plan.servers)
            )
            labels[left_out] = -1
        given = {"demand": service.has_demand, "capacity": isinstance(service.capacity, np.ndarray)}
        return replace(
            result,
            assignment=labels,
            outliers=left_out,
            demand=service.demand if service.has_demand else None,
            capacity=service.capacity,
            neighbors=service.neighbors,
            coverage=service.coverage,
            inputs=(*result.inputs, *(name for name, is_given in given.items() if is_given)),
        )

    def snapshot(self) -> dict[str, Array]:
        servers = np.empty(0, np.int64) if self._best.servers is None else self._best.servers
        return {"sites": self._best.centers.ids, "servers": servers}

    def restore(self, state: Mapping[str, Array]) -> None:
        """The plan is measured again. It may be one for fewer centers."""
        servers = state["servers"] if len(state["servers"]) else None
        self._carried.append(self._question.measured(state["sites"], servers))


def proof_of(prices: Array) -> Proof:
    rows = np.flatnonzero(prices) if prices.any() else np.zeros(1, np.int64)
    return Proof.packing(rows, prices[rows])
