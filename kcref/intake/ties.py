"""Whether a solve ends with a tie-break."""

from kcref.model.problem import Problem
from kcref.rows.errors import BadValue
from kcref.rows.table import ArrayRows

AUTO_PAIRS, AUTO_VALUES, MOST_VALUES = 2**25, 2**24, 2**28
"""For "auto", the most rows times centers, and values to load. For "mean", the most to load."""
ROW_PAIRS = 64
"""However few the centers, a row costs as much as so many pairs."""


def breaks_ties(problem: Problem, tie_break: str) -> bool:
    values = 0 if isinstance(problem.rows, ArrayRows) else problem.n_rows * problem.n_columns
    if tie_break == "mean" and (problem.ranks.size > 1 or values > MOST_VALUES):
        raise BadValue("tie_break", 'tie_break="mean" needs all rows in the memory of one rank')
    if tie_break == "mean" and problem.is_anywhere:
        raise BadValue("tie_break", 'tie_break="mean" cannot be combined with centers anywhere')
    if tie_break != "auto" or problem.is_anywhere:
        return tie_break == "mean"
    is_travel = problem.has_given_sites or problem.demand is not None
    is_travel |= problem.metric.name in ("precomputed", "haversine", "network")
    is_small = values <= AUTO_VALUES and is_quick(problem, problem.k)
    return is_travel and is_small and problem.ranks.size == 1


def is_quick(problem: Problem, k: int) -> bool:
    # In a sparse matrix, one site's distances take a pass over all routes.
    rows = max(problem.n_rows, 8 * k, problem.metric.n_entries // 8)
    return rows * max(k, ROW_PAIRS) * max(1, problem.terms // 4) <= AUTO_PAIRS
