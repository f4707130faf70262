"""The strategies of siting: ask a `Question` at one level after another."""

import itertools
import math
import sys
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace

import numpy as np

from kcref.cover.goal import goal_of
from kcref.cover.set_cover import Verdict
from kcref.driver.ledger import Ledger
from kcref.driver.protocols import Event
from kcref.model.proof import Proof
from kcref.model.result import Result
from kcref.model.tolerance import PROMISE, cutoff
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.siting.coverage import Coverage
from kcref.siting.question import COARSE_UNITS, GROWTH, PRICE_STEPS, Plan, Question

TRIES = 3
"""At each effort, so many questions may stay open near each bound."""


class LevelSearch:
    """Bisection, for the least radius or the fewest centers."""

    def __init__(self, question: Question, ledger: Ledger) -> None:
        self._question, self._ledger, self._problem = question, ledger, question.costs.problem
        self._goal, self._open = goal_of(self._problem), dict[tuple[int, float], int]()

    def events(self) -> Iterator[Event]:
        self._start()
        yield "started", {}
        ledger, goal = self._ledger, self._goal
        for effort in itertools.count():
            if goal.within is None and (not effort or math.isinf(ledger.upper)):
                # Wide radii have many pairs in reach, so the search comes to them from below.
                level = cutoff(self._question.costs.greedy_cost(self._problem.k) * (1 + PROMISE))
                while 0 < level < min(goal.below(ledger.upper), sys.float_info.max):
                    yield from self._ask(max(level, ledger.lower), effort)
                    level *= 1.4**self._problem.metric.degree
            # An open question hints that the optimum is near: above it plans are easier to find,
            # and below it proofs.
            for is_descent in (True, False):
                share, failures = 0.5 if is_descent else 0.3, 0
                while failures < TRIES:
                    high = min(
                        ledger.upper, math.inf if goal.within is None else self._problem.n_sites + 1
                    )
                    verdict = yield from self._ask(goal.between(ledger.lower, high, share), effort)
                    if verdict is Verdict.UNKNOWN:
                        failures, share = (
                            failures + 1,
                            (2 + share) / 3 if is_descent else share / 2.5,
                        )
            while (
                math.isfinite(ledger.upper)
                and (yield from self._ask(goal.below(ledger.upper), effort)) is Verdict.COVERED
            ):
                pass

    def _start(self) -> None:
        problem, question, within = self._problem, self._question, self._goal.within
        self._ledger.prove(self._goal.least)
        k = problem.k if within is None else problem.n_sites
        question.set_radius(sys.float_info.max if within is None else within)
        question.require_possible(k)
        self._offer(question.first_plan(k))

    def _offer(self, plan: Plan) -> None:
        self._ledger.offer(plan, self._goal.value(plan))

    def _ask(self, level: float, effort: int) -> Generator[Event, None, Verdict]:
        ledger, goal, question = self._ledger, self._goal, self._question
        k, radius = goal.question(level)
        next_cost = question.costs.next_cost(radius)
        if self._open.get((k, next_cost), -1) >= effort:
            return Verdict.UNKNOWN
        assert isinstance(ledger.incumbent, Plan)
        question.set_radius(radius)
        reply, ledger.nodes = question.ask(k, effort, ledger.incumbent), ledger.nodes + 1
        if reply.plan:
            before = ledger.upper
            self._offer(reply.plan)
            if ledger.upper == before and self._problem.metric.function:
                raise self._problem.metric.function.unsteady()
        elif reply.verdict is Verdict.REFUTED:
            bound = (
                ledger.upper if level >= goal.below(ledger.upper) else goal.above(level, next_cost)
            )
            if math.isinf(bound) or (goal.within is not None and bound > self._problem.n_sites):
                cause = "the rows do not fit into the sites within their reach"
                cause = (
                    cause
                    if question.service.name == "capacity"
                    else "too few sites are within reach"
                )
                raise BadValue("k", f"no {k} centers meet {question.service.name}: {cause}")
            ledger.prove(
                min(bound, ledger.upper), None if reply.prices is None else _proof(reply.prices)
            )
        else:
            self._open[k, next_cost] = effort
        yield reply.verdict.value, {"level": level}
        return reply.verdict

    def completed(self, result: Result) -> Result:
        """With what only siting has."""
        plan, service = self._ledger.incumbent, self._question.service
        assert isinstance(plan, Plan)
        given = {"demand": service.has_demand, "capacity": isinstance(service.capacity, np.ndarray)}
        result = replace(
            result,
            assignment=np.empty(0)
            if plan.servers is None
            else result.center_indices.searchsorted(plan.servers),
            demand=service.demand if service.has_demand else None,
            capacity=service.capacity,
            neighbors=service.neighbors,
            coverage=service.coverage,
            inputs=(*result.inputs, *(name for name, is_given in given.items() if is_given)),
        )
        if not isinstance(self._question, Coverage):
            return result
        costs = self._question.costs.to(result.center_indices).min(axis=1)
        return replace(result, outliers=np.flatnonzero(costs > plan.cost))

    def snapshot(self) -> dict[str, Array]:
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Each k of a sweep starts afresh."""


class MostDemand(LevelSearch):
    """`max_coverage`. The ledger's `lower` is the demand served, and `upper` its bound."""

    def events(self) -> Iterator[Event]:
        question, ledger, k = self._question, self._ledger, self._problem.k
        assert isinstance(question, Coverage) and question.service.within is not None
        service, within = question.service, question.service.within
        radius = cutoff(math.prod([within] * self._problem.metric.power) * (1 + PROMISE))
        question.set_radius(radius)
        question.wanted = most = question.served(np.arange(self._problem.n_sites))
        plan, effort, proved = question.first_plan(k), 0, service.amounts.total
        while True:
            served = question.served(plan.centers.ids)
            ledger.incumbent = plan = replace(plan, cost=radius)
            ledger.lower = service.amounts.amount(served)
            ledger.upper = service.amounts.at_least(most) if most > served else ledger.lower
            yield "covered", {}
            question.wanted, ledger.nodes = served + 1, ledger.nodes + 1
            pricing = question.raise_prices(k, PRICE_STEPS * GROWTH ** min(effort, 3))
            bound = (
                (question.coarsened(served + 1) - pricing.margin)
                * service.amounts.total
                // COARSE_UNITS
            )
            if bound < proved:
                proved, most = bound, min(most, bound)
                ledger.proof, ledger.upper = (
                    replace(_proof(pricing.prices), bound=service.amounts.at_least(bound)),
                    service.amounts.at_least(most) if most > served else ledger.lower,
                )
                yield "priced", {}
            reply = question.search(k, effort, pricing, plan)
            plan, effort = reply.plan or plan, effort + (reply.verdict is Verdict.UNKNOWN)
            most = served if reply.verdict is Verdict.REFUTED else most

    def completed(self, result: Result) -> Result:
        served, most, within = self._ledger.lower, self._ledger.upper, self._question.service.within
        assert within is not None
        bounds = {"objective": served, "lower_bound": served, "upper_bound": most, "radius": within}
        return replace(super().completed(result), proof=self._ledger.proof, **bounds)  # type: ignore[arg-type]


def _proof(prices: Array) -> Proof:
    rows = np.flatnonzero(prices) if prices.any() else np.zeros(1, np.int64)
    return Proof.packing(rows, prices[rows])
