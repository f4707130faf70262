"""Checking a result's claims from scratch."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from kcref.check.claims import (
    check_arguments,
    check_history,
    check_objective,
    check_radii,
    check_row_numbers,
    check_summary,
    check_witnesses,
    checked_centers,
    checked_free_centers,
    require,
)
from kcref.check.costs import Instance
from kcref.check.enumeration import can_cover
from kcref.check.free_centers import check_free_proof
from kcref.check.limits import check_limit_fields
from kcref.check.lower_bound import (
    Claim,
    check_proof,
    is_fully_proved,
)
from kcref.check.row_pass import worst_costs
from kcref.check.siting import check_siting
from kcref.check.unproved import CoverSolver, generate_witnesses, search_witnesses
from kcref.distances.functions import FunctionMetric
from kcref.distances.network import Network
from kcref.distances.shortest_paths import UnlaidNetwork
from kcref.intake.arguments import ANYWHERE
from kcref.intake.underflow import refuse_underflow
from kcref.intake.validation import Variant, build_problem
from kcref.model.points import Points
from kcref.model.ranks import Ranks
from kcref.model.result import (
    Result,
    counts_cost,
    is_anywhere,
    is_siting,
    metric_of,
    rescaled,
    rows_for,
)
from kcref.model.service import Siting
from kcref.model.tolerance import PROMISE
from kcref.rows.errors import BadValue, wrong_type
from kcref.rows.names import warn
from kcref.rows.sources import as_rows


def verify(
    X: Any,
    result: Result,
    *,
    sites: Any = None,
    weights: Any = None,
    cover_solver: CoverSolver | None = None,
    metric: Any = None,
    demand: Any = None,
    capacity: Any = None,
    opening_cost: Any = None,
    budget: float | None = None,
    groups: Any = None,
    quotas: Any = None,
) -> float | None:
    """Raise CertificateError unless both bounds of `result` hold on X.

    Measures the centers on all rows, and follows the result's proof. Where that covers less than
    the lower bound, as after the paper's tree, it searches instead. For capacities, neighbors,
    coverage, budgets and quotas, it returns the bound that it proved, and warns if that is not all
    that the result claims. So it does for centers anywhere, if their proof was too long to keep.

    Args:
        X: the rows that were solved.
        result: the `Result`, which is trusted in nothing.
        sites, weights, demand, capacity: the arrays that a loaded result was solved with.
        opening_cost, budget, groups, quotas: likewise, its rules.
        metric: the function or network that a loaded result was solved with, if it was one.
        cover_solver: f(covers, k, spare), which tells whether k rows of the boolean matrix cover
            all but `spare` of its columns. If given, it is asked in place of the proof.
    """
    if not isinstance(result, Result):
        raise wrong_type("result", "a Result", type(result))
    result = rescaled(as_given := result, 1.0)
    given = {
        "sites": result.sites if sites is None else sites,
        "weights": result.weights if weights is None else weights,
        "demand": result.demand if demand is None else demand,
        "capacity": result.capacity if capacity is None else capacity,
        "opening_cost": result.opening_cost if opening_cost is None else opening_cost,
        "groups": result.groups if groups is None else groups,
        "quotas": result.quotas if quotas is None else quotas,
    }
    is_same = budget is None or min(budget, 1e300) == result.budget
    require(is_same, f"the result's budget is {result.budget!r}, not {budget!r}")
    check_limit_fields(result)
    for name in result.inputs:
        if given.get(name) is None:
            raise BadValue(name, f"this result was solved with {name}; pass them as {name}=")
    X = X if isinstance(X, Network) else as_rows(X)
    check_arguments(as_given, given, 1.0 if isinstance(X, Network) else X.scale)
    named = _measure_of(result, X, metric)
    within = None if result.upper_bound is None else result.radius
    asked = Siting(given["demand"], given["capacity"], result.neighbors, result.coverage, within)
    rules: dict[str, Any] = {name: given[name] for name in ("opening_cost", "groups", "quotas")}
    # The goal is not built, so a cost that it would count needs a budget that holds all.
    room = math.inf if result.budget is None and counts_cost(result) else result.budget
    asked = replace(asked, **rules, budget=room)
    is_free = is_anywhere(result)
    variant = Variant(
        named, ANYWHERE if is_free else given["sites"], None, given["weights"], siting=asked
    )
    problem = build_problem(X if X is named else rows_for(result, X), 1, variant, 0, Ranks())
    data = Instance.of(problem)
    service = problem.service
    check_row_numbers(data, result, not (service and service.counts_demand))
    check_summary(result)
    values = (checked_free_centers if is_free else checked_centers)(data, result)
    centers = Points.of(np.arange(len(values)), values)
    refuse_underflow(problem, centers, math.prod([result.radius] * data.power), result.outliers)
    if service:
        spare = 0 if service.counts_demand else len(result.outliers)
        proved: float | None = check_siting(
            data, result, replace(service, outliers=spare), problem.rules.limits
        )
    else:
        require(not is_siting(result), "the result has an assignment, but no capacity")
        cost, mildest_outlier = worst_costs(data, centers.values, result.outliers)
        require(cost * (1 - PROMISE) <= mildest_outlier, "the outliers are not the worst rows")
        check_objective(data, result, cost)
        proved = _check_free_bound(data, result) if is_free else None
        if not is_free:
            _check_lower_bound(data, result, cover_solver)
    check_witnesses(result)
    check_radii(data, result)
    check_history(result)
    is_length = result.radius_limit is None and result.upper_bound is None
    return None if proved is None else proved * as_given.scale**is_length


def _measure_of(result: Result, X: Any, metric: Any) -> Any:
    """What `solve` was given as its metric."""
    source = metric_of(result, metric)
    named: Any = result.metric
    if isinstance(source, FunctionMetric):
        named = source.given
    elif isinstance(source, UnlaidNetwork):
        named = X if isinstance(X, Network) else source.network
    if named is None:
        kind = "with a function" if isinstance(source, FunctionMetric) else "on a network"
        raise BadValue("metric", f"this result was solved {kind}; pass it as metric=")
    require(isinstance(named, Network) or not isinstance(X, Network), "the result is of no network")
    crs = None if isinstance(X, Network) else X.arranged(result.metric).crs
    require(None in (crs, result.crs) or crs == result.crs, "the data's CRS is not the result's")
    unit = named.unit if isinstance(named, Network) else ""
    require(result.unit == unit, f"the data's unit is not the result's, {result.unit!r}")
    return named


def _check_free_bound(data: Instance, result: Result) -> float | None:
    """The bound proved, if the last proof was too long to keep. No search stands in for it."""
    claim = Claim.of(result)
    proof = result.proof
    claimed = result.lower_bound
    if not claim.question(data, claimed):
        return None
    require(proof, "the result carries no certificate: its objective holds, but it has no proof")
    assert proof is not None
    check_free_proof(data, claim, proof)
    if is_fully_proved(result):
        return None
    warn(f"verify proved a bound of {proof.bound:.10g}, and not the {claimed:.10g} claimed")
    return proof.bound


def _check_lower_bound(data: Instance, result: Result, cover_solver: CoverSolver | None) -> None:
    claim = Claim.of(result)
    proof = result.proof
    bound = result.lower_bound
    if proof and not cover_solver:
        check_proof(data, claim, proof)
        if is_fully_proved(result):
            return
    if len(result.witnesses):
        search_witnesses(data, claim, bound, result.witnesses, cover_solver or can_cover)
    else:
        generate_witnesses(data, claim, bound, result.center_indices, cover_solver)
