"""OR-Tools CP-SAT, kept to where it is sound, with a budget that repeats and a way to stop it.

Its presolve has called feasible models infeasible, with sums above 2**31 and on small models too
(google/or-tools 5293 and 5274). So that and its symmetry detection are off, no sum that it sees
reaches MOST_SUM, and callers measure every plan again.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.parallel.threads import POLL_SECONDS, Background
from kcref.formulations.cover.set_cover import Verdict
from kcref.model.rules import CenterRules
from kcref.rows.arrays import Array
from kcref.rows.names import warn

FIRST_SECONDS = 0.15
"""CP-SAT's deterministic ones, at effort 0."""
WORK_PER_SECOND = 4e8
TERMS_PER_SECOND = 300_000
PATIENCE_POLLS = 6
"""Only loading a model is slower to stop than this. It is left to end by itself."""
MOST_SUM = 2**30


def is_worth_trying(terms: int, effort: int) -> bool:
    """Loading OR-Tools takes a second, so the first effort does without."""
    return effort > 0 and terms <= TERMS_PER_SECOND * FIRST_SECONDS * 3 ** min(effort, 20)


def is_usable() -> bool:
    """OR-Tools and highspy each bring a HiGHS, and the second to load crashes (or-tools 5246)."""
    if is_barred := "highspy" in sys.modules and "ortools.sat.python.cp_model" not in sys.modules:
        warn("highspy is loaded, which OR-Tools cannot be beside, so a slower exact search runs")
    return not is_barred


class Model:
    """Chooses at most k of `sites`, under the `rules`."""

    def __init__(self, sites: Array, rules: CenterRules, k: int) -> None:
        from ortools.sat.python import cp_model

        self._library = cp_model
        self.model = cp_model.CpModel()
        self.sum = cp_model.LinearExpr.weighted_sum
        self.is_open = {site: self.model.new_bool_var("") for site in sites.tolist()}
        self.count = self.total(list(self.is_open.values()))
        self.model.add(self.count <= k)
        for rule in rules.linear():
            is_held = np.isin(rule.sites, sites)
            flags = self.among(rule.sites[is_held])
            factors = rule.factors[is_held].tolist()
            self.limit(flags, factors, rule.most)
            self.limit([~flag for flag in flags], factors, sum(factors) - rule.least)

    def total(self, variables: Sequence[Any]) -> Any:
        return self._library.LinearExpr.sum(variables)

    def limit(self, flags: Sequence[Any], sizes: Sequence[int], room: int, switch: Any = 1) -> Any:
        """The `sizes` of the true `flags` fit in `room`; in none, unless `switch` is true.

        Large numbers are added digit by digit, so this is exact. Returns the sum's leading part.
        """
        bits = (MOST_SUM // (4 * len(flags) + 4)).bit_length() - 1
        shift = max(0, (sum(sizes) + room).bit_length() - MOST_SUM.bit_length() + 2)
        carry: Any = 0
        for low in range(0, shift, bits):
            base = 1 << min(bits, shift - low)
            before = carry
            carry = self.model.new_int_var(0, len(flags), "")
            digits = self.sum(flags, [(size >> low) % base for size in sizes])
            self.model.add(digits + before <= (room >> low) % base + base * carry)
        leading = self.sum(flags, [size >> shift for size in sizes])
        self.model.add(leading + carry <= (room >> shift) * switch)
        return leading

    def among(self, sites: Array) -> list[Any]:
        return [self.is_open[site] for site in sites.tolist() if site in self.is_open]

    def solve(self, effort: int, stopped: Callable[[], bool]) -> Verdict:
        self._solver = solver = self._library.CpSolver()
        solver.parameters.num_workers = 1
        solver.parameters.cp_model_presolve = False
        solver.parameters.symmetry_level = 0
        solver.parameters.linearization_level = 2
        solver.parameters.add_lp_constraints_lazily = False
        solver.parameters.root_lp_iterations = 100_000
        solver.parameters.stop_after_first_solution = True
        solver.parameters.max_deterministic_time = FIRST_SECONDS * 3 ** min(effort, 20)
        solver.parameters.catch_sigint_signal = False
        # Paid in advance, so that the other core goes on meanwhile.
        spend(WORK_PER_SECOND * solver.parameters.max_deterministic_time)
        task = Background(lambda: solver.solve(self.model))
        patience = PATIENCE_POLLS
        while patience and not task.wait(POLL_SECONDS):
            if stopped():
                solver.stop_search()
                patience -= 1
        status = task.result() if task.wait(0) else None
        if status == self._library.MODEL_INVALID:
            raise RuntimeError(f"CP-SAT refused a model: {self.model.validate()[:80]}")
        if status in (self._library.OPTIMAL, self._library.FEASIBLE):
            return Verdict.COVERED
        return Verdict.REFUTED if status == self._library.INFEASIBLE else Verdict.UNKNOWN

    def chosen(self, variables: dict[Any, Any]) -> Array:
        """The keys of those that are true."""
        return np.array(
            [key for key, variable in variables.items() if self._solver.value(variable)], np.int64
        )
