"""Checking a result's claims from scratch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kcref.check.costs import Instance, coordinates
from kcref.check.enumeration import can_cover, largest_sets
from kcref.check.weights import heaviest_load
from kcref.model.arrays import Array
from kcref.model.errors import BadValue, wrong_type
from kcref.model.functions import Function
from kcref.model.ranks import Ranks
from kcref.model.result import Result, Status, metric_of, rows_for
from kcref.model.rows import ArrayRows
from kcref.model.tolerance import PROMISE, relative_gap
from kcref.model.validation import Variant, build_problem

CoverSolver = Callable[[Array, int, int], bool | None]
"""(covers, k, spare): can k rows of the boolean matrix cover all but `spare` of its columns?
None means that the solver gave up."""


class CertificateError(Exception):
    """The result's claims do not hold on this data, or it carries no proof of them."""


def verify(
    X: Any,
    result: Result,
    *,
    sites: Any = None,
    weights: Any = None,
    cover_solver: CoverSolver | None = None,
    metric: Function | None = None,
) -> None:
    """Raise CertificateError unless both bounds of `result` hold on X.

    Measures the centers on all rows, and proves the lower bound again from the witnesses.
    A loaded result needs the `sites`, `weights` and `metric` function that it was solved with.
    Hard certificates
    need a stronger `cover_solver` than the plain one; `kcjax.verify` brings its own.
    """
    if not isinstance(result, Result):
        raise wrong_type("result", "a Result", type(result))
    given = {
        "sites": result.sites if sites is None else sites,
        "weights": result.weights if weights is None else weights,
    }
    for name in result.inputs:
        if given.get(name) is None:
            raise BadValue(name, f"this result was solved with {name}; pass them as {name}=")
    function = metric_of(result, metric).function
    if function and function.given is None:
        raise BadValue("metric", "this result was solved with a function; pass it as metric=")
    data = _checked(
        rows_for(result, X),
        Variant(
            function.given if function else result.metric, given["sites"], None, given["weights"]
        ),
    )
    _check_row_numbers(data, result)
    _check_upper_bound(data, result)
    _check_summary(result)
    _check_lower_bound(data, result, cover_solver or can_cover)


def _checked(X: Any, variant: Variant) -> Instance:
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
    )


def _require(holds: Any, message: str) -> None:
    if not holds:
        raise CertificateError(message)


def _close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=PROMISE)


def _check_row_numbers(data: Instance, result: Result) -> None:
    for name, count in [
        ("center_indices", data.n_sites),
        ("witnesses", data.n_rows),
        ("outliers", data.n_rows),
    ]:
        ids = getattr(result, name)
        _require(((ids >= 0) & (ids < count)).all(), f"{name} names a row that the data lacks")
        _require(len(np.unique(ids)) == len(ids), f"{name} names a row twice")
    _require(len(result.center_indices), "the result has no centers")
    _require(len(result.outliers) < data.n_rows, "every row is an outlier")
    _require(np.isin(result.fixed, result.center_indices).all(), "a fixed row is not a center")


def _check_upper_bound(data: Instance, result: Result) -> None:
    centers = data.take_sites(result.center_indices)
    _require(
        np.array_equal(centers[:, :0] if data.metric == "precomputed" else centers, result.centers),
        "the centers are not the rows that center_indices names in this data",
    )
    cost, mildest_outlier = data.worst_costs(centers, result.outliers)
    _require(cost * (1 - PROMISE) <= mildest_outlier, "the outliers are not the worst rows")
    radius = cost ** (1 / data.power)
    _require(
        _close(radius, result.radius),
        f"the centers have radius {radius!r} on this data, not {result.radius!r}",
    )
    objective = cost if result.radius_limit is None else len(centers)
    _require(
        _close(objective, result.objective),
        f"the objective is {objective!r} on this data, not {result.objective!r}",
    )
    if result.radius_limit is not None:
        _require(radius <= result.radius_limit * (1 + 2 * PROMISE), "the radius exceeds its limit")


def _check_summary(result: Result) -> None:
    _require(
        0 <= result.lower_bound <= result.objective,
        f"the lower bound {result.lower_bound!r} is not between 0 and the objective",
    )
    gap = relative_gap(result.lower_bound, result.objective)
    _require(abs(gap - result.gap) <= PROMISE, f"the bounds give gap {gap!r}, not {result.gap!r}")
    _require(
        result.status != Status.OPTIMAL or gap == 0, "the status is optimal, but a gap is left"
    )


def _check_lower_bound(data: Instance, result: Result, cover_solver: CoverSolver) -> None:
    """No solution beats the bound if none serves even the witnesses better."""
    if result.radius_limit is None:
        k, radius = len(result.center_indices), result.lower_bound * (1 - PROMISE)
    else:
        k = math.ceil(result.lower_bound) - 1
        radius = math.prod([result.radius_limit] * data.power)
    fixed, spare = np.unique(result.fixed), len(result.outliers)
    if result.lower_bound == 0 or k < max(1, len(fixed)):
        return
    _require(
        len(result.witnesses),
        "the result carries no certificate: its objective holds, but it has no witnesses for its "
        'lower bound. The tree of method="bb" leaves none; solve with method="cover"',
    )
    ids, rows = result.witnesses, data.take_rows(result.witnesses)
    fixed_costs = data.costs(ids, rows, coordinates(data.metric, data.take_sites(fixed)))
    is_unserved = fixed_costs.min(axis=1, initial=np.inf) > radius
    ids, rows = ids[is_unserved], rows[is_unserved]
    if len(result.packing):
        _check_packing(data, result, is_unserved, k - len(fixed), radius)
        return
    covered: bool | None = len(ids) <= spare
    if not covered and k > len(fixed):
        covers = np.empty((0, len(ids)), bool)
        for _, sites in data.parts(data.sites, len(ids) // 16):
            covers = largest_sets(np.vstack([covers, (data.costs(ids, rows, sites) <= radius).T]))
        covered = cover_solver(covers, k - len(fixed), spare)
    _require(covered is not None, "the set-cover solver gave up, so the lower bound is unproved")
    _require(
        not covered,
        f"the witnesses do not prove the lower bound {result.lower_bound!r}: "
        f"{k} centers can serve them better",
    )


def _check_packing(data: Instance, result: Result, counts: Array, k: int, radius: float) -> None:
    """k sites cannot cover more weight than k times the most that one reaches."""
    _require(len(result.packing) == len(counts), "the packing needs a weight for each witness")
    in_range = (result.packing >= 0) & (result.packing < 2**62 // len(counts))
    _require(in_range.all(), "a packing weight is negative or too large")
    ids, weights = result.witnesses[counts], result.packing[counts]
    total = int(np.sort(weights)[::-1][len(result.outliers) :].sum())
    heaviest = heaviest_load(data, ids, data.take_rows(ids), weights, radius)
    _require(
        total > k * heaviest,
        f"the packing weights do not prove the lower bound {result.lower_bound!r}: they sum to "
        f"{total}, and one of {k} centers can reach {heaviest}",
    )
