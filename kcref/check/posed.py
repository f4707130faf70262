"""The problem that a result states, posed again on the caller's data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from kcref.check.claims import check_arguments, require
from kcref.check.costs import Instance
from kcref.check.limits import check_limit_fields
from kcref.distances.functions import FunctionMetric
from kcref.distances.network import Network
from kcref.distances.shortest_paths import UnlaidNetwork
from kcref.intake.arguments import ANYWHERE
from kcref.intake.validation import Variant, build_problem
from kcref.model.problem import Problem
from kcref.model.ranks import Ranks
from kcref.model.result import (
    INPUTS,
    Result,
    counts_cost,
    is_anywhere,
    metric_of,
    rescaled,
    rows_for,
)
from kcref.model.service import Service, Siting
from kcref.rows.errors import BadValue
from kcref.rows.sources import as_rows


@dataclass(frozen=True)
class Posed:
    rows: Any
    variant: Variant
    """With `rows` and a k, what a solver needs to solve the problem again."""
    problem: Problem
    """For its data and its limits. It has no fixed centers, no outliers and a k of 1."""
    data: Instance
    service: Service | None


def pose(X: Any, as_given: Result, arguments: Mapping[str, Any]) -> Posed:
    """`arguments` are the caller's, and stand in for those that the result still holds."""
    result = rescaled(as_given, 1.0)
    given = {
        name: getattr(result, name) if arguments.get(name) is None else arguments[name]
        for name in INPUTS
    }
    budget = arguments.get("budget")
    is_same = budget is None or min(budget, 1e300) == result.budget
    require(is_same, f"the result's budget is {result.budget!r}, not {budget!r}")
    check_limit_fields(result)
    for name in result.inputs:
        if given.get(name) is None:
            raise BadValue(name, f"this result was solved with {name}; pass them as {name}=")
    X = X if isinstance(X, Network) else as_rows(X)
    check_arguments(as_given, given, 1.0 if isinstance(X, Network) else X.scale)
    named = _measure_of(result, X, arguments.get("metric"))
    siting = Siting(
        neighbors=result.neighbors,
        coverage=result.coverage,
        within=None if result.upper_bound is None else result.radius,
        # The goal is not built, so a cost that it would count needs a budget that holds all.
        budget=math.inf if result.budget is None and counts_cost(result) else result.budget,
        **{name: given[name] for name in INPUTS if name not in ("sites", "weights")},
    )
    sites = ANYWHERE if is_anywhere(result) else given["sites"]
    variant = Variant(named, sites, None, given["weights"], siting=siting)
    rows = X if X is named else rows_for(result, X)
    problem = build_problem(rows, 1, variant, 0, Ranks())
    service = problem.service
    counts_demand = service is not None and service.counts_demand
    outliers = 0 if counts_demand else len(result.outliers)
    if not counts_demand and siting.capacity is None:
        siting = replace(siting, demand=None)
    variant = replace(
        variant, fixed=result.fixed, outliers=outliers, radius=result.radius_limit, siting=siting
    )
    service = service and replace(service, outliers=outliers)
    return Posed(rows, variant, problem, Instance.of(problem), service)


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
