"""The last resort: set cover by OR-Tools CP-SAT."""

from collections.abc import Callable

import numpy as np
from ortools.sat.python import cp_model

from kcjax.parallel.threads import POLL_SECONDS, Task
from kcref.cover.set_cover import Answer, Verdict
from kcref.model.arrays import Array

PATIENCE_POLLS = 6
"""Only the presolve is slower to stop than this. It is left to end by itself."""


def solve(covers: Array, k: int, spare: int, work: float, stopped: Callable[[], bool]) -> Answer:
    """`work` is in CP-SAT's deterministic seconds, so that a run can be repeated."""
    model = cp_model.CpModel()
    used = [model.new_bool_var("") for _ in covers]
    skipped = [model.new_bool_var("") for _ in range(covers.shape[1] if spare else 0)]
    for element, holders in enumerate(covers.T):
        if stopped():
            return Answer(Verdict.UNKNOWN)
        options = [used[row] for row in np.flatnonzero(holders).tolist()]
        model.add_bool_or(options + skipped[element : element + 1])
    model.add(cp_model.LinearExpr.sum(skipped) <= spare)
    model.add(cp_model.LinearExpr.sum(used) <= k)
    # Only feasibility matters, but an objective gives the linear relaxation its direction.
    model.minimize(cp_model.LinearExpr.sum(used))

    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.linearization_level = 2
    solver.parameters.add_lp_constraints_lazily = False
    solver.parameters.root_lp_iterations = 100_000
    solver.parameters.stop_after_first_solution = True
    solver.parameters.max_deterministic_time = work
    solver.parameters.catch_sigint_signal = False
    task, patience = Task(lambda: solver.solve(model)), PATIENCE_POLLS
    while patience and not task.wait(POLL_SECONDS):
        if stopped():
            solver.stop_search()
            patience -= 1
    status = task.result() if task.wait(0) else None
    if status == cp_model.INFEASIBLE:
        return Answer(Verdict.REFUTED)
    if status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Answer(Verdict.COVERED, tuple(j for j, x in enumerate(used) if solver.value(x)))
    return Answer(Verdict.UNKNOWN)
