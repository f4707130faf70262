"""With outliers by the thousand, good centers are first sought on a sample of the rows.

Every outlier must be a witness, so the sample's share of them makes far smaller questions.
"""

import copy
from dataclasses import replace

from kcjax.cover.working_set import WorkingSet
from kcjax.data.holding import hold
from kcref.model.problem import Problem

SAMPLED_OUTLIERS = 400


def sampled(problem: Problem, held: WorkingSet) -> tuple[Problem, WorkingSet] | None:
    """The problem on a sample, with the same share of outliers; None if that saves little."""
    if problem.outliers < 2 * SAMPLED_OUTLIERS or problem.radius_limit is not None:
        return None
    rows = problem.sample[: SAMPLED_OUTLIERS * problem.n_rows // problem.outliers]
    small = replace(problem, outliers=problem.outliers * len(rows) // problem.n_rows)
    thinned = copy.copy(held)
    thinned.rows, thinned.has_all_rows = hold(small, rows[rows.ids.argsort()]), False
    return small, thinned
