"""OR-Tools CP-SAT, with a budget that repeats, and a way to stop it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kcjax.parallel.threads import POLL_SECONDS, Task
from kcref.cover.set_cover import Verdict
from kcref.model.arrays import Array
from kcref.siting.question import GROWTH, Pricing

FIRST_SECONDS = 0.15
"""CP-SAT's deterministic ones, at effort 0."""
TERMS_PER_SECOND = 300_000
PATIENCE_POLLS = 6
"""Only the presolve is slower to stop than this. It is left to end by itself."""


def is_worth_trying(terms: int, effort: int) -> bool:
    """Loading OR-Tools takes a second, so the first effort does without."""
    return effort > 0 and terms <= TERMS_PER_SECOND * FIRST_SECONDS * GROWTH ** min(effort, 20)


def useful_sites(pricing: Pricing, fixed: Array) -> Array:
    """Without those so poor that taking one would leave the others short."""
    free = np.setdiff1d(pricing.chosen, fixed)
    least = pricing.values[free].min() + pricing.margin if len(free) else np.inf
    return np.union1d(np.flatnonzero(pricing.values >= least), fixed)


class Model:
    """Chooses at most k of `sites`, the `fixed` among them."""

    def __init__(self, sites: Array, fixed: Array, k: int) -> None:
        from ortools.sat.python import cp_model

        self._library, self.model, self.sum = (
            cp_model,
            cp_model.CpModel(),
            cp_model.LinearExpr.weighted_sum,
        )
        self.is_open = {site: self.model.new_bool_var("") for site in sites.tolist()}
        self.count = self.total(list(self.is_open.values()))
        self.model.add(self.count <= k)
        self.model.add_bool_and([self.is_open[site] for site in fixed.tolist()])

    def total(self, variables: Sequence[Any]) -> Any:
        return self._library.LinearExpr.sum(variables)

    def among(self, sites: Array) -> list[Any]:
        return [self.is_open[site] for site in sites.tolist() if site in self.is_open]

    def solve(self, effort: int, stopped: Callable[[], bool]) -> Verdict:
        self._solver = solver = self._library.CpSolver()
        solver.parameters.num_workers = 1
        solver.parameters.linearization_level = 2
        solver.parameters.add_lp_constraints_lazily = False
        solver.parameters.root_lp_iterations = 100_000
        solver.parameters.stop_after_first_solution = True
        solver.parameters.max_deterministic_time = FIRST_SECONDS * GROWTH ** min(effort, 20)
        solver.parameters.catch_sigint_signal = False
        task, patience = Task(lambda: solver.solve(self.model)), PATIENCE_POLLS
        while patience and not task.wait(POLL_SECONDS):
            if stopped():
                solver.stop_search()
                patience -= 1
        status = task.result() if task.wait(0) else None
        if status == self._library.MODEL_INVALID:
            raise ValueError(
                f"the demands are too finely divided for CP-SAT: {self.model.validate()[:80]}"
            )
        if status in (self._library.OPTIMAL, self._library.FEASIBLE):
            return Verdict.COVERED
        return Verdict.REFUTED if status == self._library.INFEASIBLE else Verdict.UNKNOWN

    def chosen(self, variables: dict[Any, Any]) -> Array:
        """The keys of those that are true."""
        return np.array(
            [key for key, own in variables.items() if self._solver.value(own)], np.int64
        )
