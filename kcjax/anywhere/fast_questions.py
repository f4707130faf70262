"""Questions about rim sites go to the set-cover portfolio, and the others to the native tree."""

from collections.abc import Callable

import numpy as np

from kcjax.anywhere.fast_grouping import FastGrouping
from kcjax.parallel.meter import Meter, phase, spend
from kcjax.parallel.threads import Background
from kcjax.plan import Plan
from kcjax.setcover.incidence import Entries
from kcjax.setcover.portfolio import Portfolio, Question
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Space
from kcjax.tuning import tuning
from kcref.formulations.anywhere.grouping import Grouping
from kcref.formulations.anywhere.questions import BallCover, Questions
from kcref.formulations.anywhere.rims import rim_sites
from kcref.formulations.anywhere.shapes import Shapes
from kcref.formulations.cover.set_cover import Verdict
from kcref.model.cover import Cover
from kcref.model.points import Points


class FastQuestions(Questions):
    def __init__(self, plan: Plan, seed: int, stopped: Callable[[], bool], meter: Meter) -> None:
        super().__init__(Shapes(plan.problem), stopped)
        self._plan = plan
        self._meter = meter
        self._cancel = np.zeros(1, np.int64)
        self.portfolio = Portfolio(seed, self._cancel)
        self._weights = dict[int, int]()
        self._table: tuple[tuple[int, float], Space, Entries] | None = None
        self.trial = plan.problem.fixed
        """Where the swap search starts."""

    def _new_tree(self, k: int, cost: float) -> Grouping:
        return (Grouping if self._shapes.is_box else FastGrouping)(self._shapes, k, cost)

    def _by_cover(self, witnesses: Points, k: int, cost: float, effort: int) -> BallCover:
        before = self._meter.work
        reply = Background(lambda: self._meter.run(self._solve, witnesses, k, cost, effort)).result(
            self._poll
        )
        self.work += self._meter.work - before
        return reply

    def _poll(self) -> None:
        self._cancel[0] |= self._stopped()

    def _solve(self, witnesses: Points, k: int, cost: float, effort: int) -> BallCover:
        if not self._table or self._table[0] != (len(witnesses), cost):
            self._table = self._tabulated(witnesses, cost, effort)
        if not self._table:
            return BallCover(Verdict.UNKNOWN)
        (_, sites, incidence) = self._table
        ids = witnesses.ids.tolist()
        usual = sum(self._weights.values()) // len(self._weights) if self._weights else 1
        weights = np.array([self._weights.get(row, usual) for row in ids], np.int64)
        start = np.empty(0, np.int64)
        if len(free := self.trial.without(self._problem.fixed)):
            start = np.unique(
                sites.find(sites.points.ids[self._problem.nearest(free, sites.points)[1]])
            )
        question = Question(incidence, Cover.plain(len(ids), k, self._problem.outliers))
        answer = self.portfolio.solve(question, start, weights, effort)
        self._weights |= zip(ids, weights.tolist(), strict=True)
        spend(tuning().round_work)
        centers = sites.at(np.array(answer.sets, np.int64))
        if answer.verdict is Verdict.COVERED:
            self.trial = centers
        return BallCover(
            answer.verdict, centers, answer.proof and answer.proof.about(witnesses.ids)
        )

    @phase("rim sites")
    def _tabulated(
        self, witnesses: Points, cost: float, effort: int
    ) -> tuple[tuple[int, float], Space, Entries] | None:
        """None if there are too many sites for this effort."""
        parts = []
        most = tuning().rim_pairs * (1 + min(effort, 7))
        for part in rim_sites(self._shapes, witnesses, cost):
            parts.append(part.values)
            spend(2000 * len(part))
            if self._cancel[0] or sum(map(len, parts)) * len(witnesses) > most:
                return None
        sites = hold(self._plan, Points.of(np.arange(sum(map(len, parts))), np.concatenate(parts)))
        incidence = sites.incidence(witnesses, self._shapes.widened(cost, 3))
        return (len(witnesses), cost), sites, incidence
