"""`max_coverage`: ask again and again for more demand than the best plan serves."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from kcref.cover.goal import cost_within
from kcref.cover.set_cover import Verdict
from kcref.driver.monitor import Stopped
from kcref.driver.protocols import Event
from kcref.model.proof import Proof
from kcref.model.result import Result
from kcref.siting.levels import LevelSearch, proof_of
from kcref.siting.question import COARSE_UNITS, Plan, Pricing


class MostDemand(LevelSearch):
    """The ledger's `lower` is the demand served, and `upper` its bound."""

    _served = -1

    def events(self) -> Iterator[Event]:
        question, ledger, k = self._question, self._ledger, self._problem.k
        amounts, effort = question.amounts, 0
        self._proved = amounts.total
        ledger.upper = min(ledger.upper, amounts.at_least(amounts.total))
        for plan in [*self._carried, question.measured(question.costs.farthest_first()[0])]:
            self.offer(plan)
        yield "started", {}
        with suppress(Stopped):
            question.set_radius(self._radius)
            self.offer(question.greedy(k))
        while True:
            yield "covered", {}
            if successor := question.successor():
                self._question, question, effort = successor, successor, 0
            question.wanted, ledger.nodes = self._served + 1, ledger.nodes + 1
            with suppress(Stopped):
                question.set_radius(self._radius, effort, self._best)
                for pricing in question.pricings(k, effort // (1 + question.is_large)):
                    self._bound_by(pricing)
                    yield "priced", {}
                reply = question.search(k, effort, pricing, self._best)
                self.offer(reply.plan or self._best)
                effort += reply.verdict is Verdict.UNKNOWN or self._is_marginal(question.wanted)
                if reply.verdict is Verdict.REFUTED:
                    self._limit(self._served, ledger.proof)

    def _bound_by(self, pricing: Pricing) -> None:
        question, amounts = self._question, self._question.amounts
        margin = pricing.margin // question.service.neighbors
        bound = (question.coarsened(question.wanted) - margin) * amounts.total // COARSE_UNITS
        if bound < self._proved:
            self._proved = bound
            self._limit(bound, replace(proof_of(pricing.prices), bound=amounts.at_least(bound)))

    def _is_marginal(self, wanted: int) -> bool:
        """Small gains could go on for long, while the bound waits for more effort."""
        return self._question.is_large and self._served < wanted * 1.002

    @cached_property
    def _radius(self) -> float:
        return cost_within(self._problem, self._question.service.within or 0.0)

    def offer(self, plan: Plan, takes_ties: bool = False) -> None:
        question, ledger = self._question, self._ledger
        served = question.served_by(plan, self._radius)
        if served + takes_ties > self._served:
            self._served, ledger.incumbent = served, replace(plan, cost=self._radius)
            ledger.lower = question.amounts.amount(served)
            if served >= self._proved or ledger.lower > ledger.upper:
                ledger.upper = ledger.lower

    def _limit(self, most: int, proof: Proof | None) -> None:
        ledger = self._ledger
        bound = self._question.amounts.at_least(most) if most > self._served else ledger.lower
        if bound <= ledger.upper:
            ledger.upper, ledger.proof = bound, proof

    def completed(self, result: Result) -> Result:
        served, most, within = self._ledger.lower, self._ledger.upper, self._question.service.within
        assert within is not None
        bounds = {"objective": served, "lower_bound": served, "upper_bound": most, "radius": within}
        return replace(super().completed(result), proof=self._ledger.proof, **bounds)  # type: ignore[arg-type]
