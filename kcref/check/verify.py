"""Checking a result's claims from scratch."""

from typing import Any

import numpy as np

from kcref.check.claims import (
    check_objective,
    check_row_numbers,
    check_summary,
    checked_centers,
    require,
)
from kcref.check.costs import Instance
from kcref.check.enumeration import can_cover
from kcref.check.lower_bound import (
    CoverSolver,
    check_proof,
    is_fully_proved,
    search_witnesses,
)
from kcref.check.siting import check_siting
from kcref.model.errors import BadValue, wrong_type
from kcref.model.functions import Function
from kcref.model.ranks import Ranks
from kcref.model.result import Result, is_siting, metric_of, rows_for
from kcref.model.rows import ArrayRows
from kcref.model.service import Service, Siting
from kcref.model.tolerance import PROMISE
from kcref.model.validation import Variant, build_problem


def verify(
    X: Any,
    result: Result,
    *,
    sites: Any = None,
    weights: Any = None,
    cover_solver: CoverSolver | None = None,
    metric: Function | None = None,
    demand: Any = None,
    capacity: Any = None,
) -> float | None:
    """Raise CertificateError unless both bounds of `result` hold on X.

    Measures the centers on all rows, and follows the result's proof. Where that covers less than
    the lower bound, or if a `cover_solver` is given, it searches the witnesses instead.
    A loaded result needs the arrays, and the `metric` function, that it was solved with.

    For capacities, neighbors and coverage, it returns the bound that it proved, and warns if that
    is not all that the result claims.
    """
    if not isinstance(result, Result):
        raise wrong_type("result", "a Result", type(result))
    given = {
        "sites": result.sites if sites is None else sites,
        "weights": result.weights if weights is None else weights,
        "demand": result.demand if demand is None else demand,
        "capacity": result.capacity if capacity is None else capacity,
    }
    for name in result.inputs:
        if given.get(name) is None:
            raise BadValue(name, f"this result was solved with {name}; pass them as {name}=")
    function = metric_of(result, metric).function
    if function and function.given is None:
        raise BadValue("metric", "this result was solved with a function; pass it as metric=")
    within = None if result.upper_bound is None else result.radius
    asked = Siting(given["demand"], given["capacity"], result.neighbors, result.coverage, within)
    named = function.given if function else result.metric
    data, service = _checked(
        rows_for(result, X), Variant(named, given["sites"], None, given["weights"], siting=asked)
    )
    check_row_numbers(data, result, service is None)
    check_summary(result)
    if service:
        return check_siting(data, result, service)
    require(not is_siting(result), "the result has an assignment, but no capacity")
    cost, mildest_outlier = data.worst_costs(checked_centers(data, result), result.outliers)
    require(cost * (1 - PROMISE) <= mildest_outlier, "the outliers are not the worst rows")
    check_objective(data, result, cost)
    if result.proof and not cover_solver:
        check_proof(data, result, result.proof)
        is_listed = np.isin(result.proof.witnesses, result.witnesses).all()
        unlisted = "the witnesses do not prove the lower bound: the proof has others"
        require(is_listed or not is_fully_proved(result), unlisted)
    if cover_solver or not is_fully_proved(result):
        search_witnesses(data, result, cover_solver or can_cover)
    return None


def _checked(X: Any, variant: Variant) -> tuple[Instance, Service | None]:
    """Bad input is refused as `solve` refuses it."""
    problem = build_problem(X, 1, variant, 0, Ranks())
    sites = problem.rows if problem.sites is None else ArrayRows(problem.sites.values)
    sizes = problem.n_rows, problem.n_sites, problem.n_columns
    return Instance(
        problem.metric.name,
        problem.rows,
        sites,
        *sizes,
        problem.weights,
        problem.metric.routes,
        problem.metric.function,
    ), problem.service
