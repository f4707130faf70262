"""Checking a result's claims from scratch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kcref.check import siting
from kcref.check.costs import Instance, coordinates
from kcref.check.enumeration import can_cover, largest_sets
from kcref.check.replay import Unproved, replay
from kcref.check.site_pass import heaviest_load, stray_site
from kcref.model.arrays import Array
from kcref.model.errors import BadValue, wrong_type
from kcref.model.functions import Function
from kcref.model.names import warn
from kcref.model.proof import Proof, Rule
from kcref.model.ranks import Ranks
from kcref.model.result import Result, Status, is_siting, metric_of, rows_for
from kcref.model.rows import ArrayRows
from kcref.model.service import Service, Siting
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
    _check_row_numbers(data, result, service is None)
    _check_summary(result)
    if service:
        return _check_siting(data, result, service)
    _require(not is_siting(result), "the result has an assignment, but no capacity")
    cost, mildest_outlier = data.worst_costs(_centers(data, result), result.outliers)
    _require(cost * (1 - PROMISE) <= mildest_outlier, "the outliers are not the worst rows")
    _check_objective(data, result, cost)
    if result.proof and not cover_solver:
        _check_proof(data, result, result.proof)
    if cover_solver or not is_fully_proved(result):
        _search_witnesses(data, result, cover_solver or can_cover)
    return None


def is_fully_proved(result: Result) -> bool:
    return result.proof is not None and result.proof.bound >= result.lower_bound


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


def _require(holds: Any, message: str) -> None:
    if not holds:
        raise CertificateError(message)


def _close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=PROMISE)


def _check_ids(name: str, ids: Array, count: int) -> None:
    _require(((ids >= 0) & (ids < count)).all(), f"{name} names a row that the data lacks")
    _require(len(np.unique(ids)) == len(ids), f"{name} names a row twice")


def _check_row_numbers(data: Instance, result: Result, is_plain: bool) -> None:
    for name, count in [
        ("center_indices", data.n_sites),
        ("witnesses", data.n_rows),
        ("outliers", data.n_rows),
    ]:
        _check_ids(name, getattr(result, name), count)
    _require(len(result.center_indices), "the result has no centers")
    _require(len(result.outliers) < data.n_rows or not is_plain, "every row is an outlier")
    _require(np.isin(result.fixed, result.center_indices).all(), "a fixed row is not a center")


def _centers(data: Instance, result: Result) -> Array:
    centers = data.take_sites(result.center_indices)
    _require(
        np.array_equal(centers[:, :0] if data.metric == "precomputed" else centers, result.centers),
        "the centers are not the rows that center_indices names in this data",
    )
    return centers


def _check_objective(data: Instance, result: Result, cost: float) -> None:
    if math.isinf(result.objective) and result.radius_limit is not None:
        return  # Stopped before any plan was found.
    radius = cost ** (1 / data.power)
    _require(
        _close(radius, result.radius),
        f"the centers have radius {radius!r} on this data, not {result.radius!r}",
    )
    objective = cost if result.radius_limit is None else len(result.centers)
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
    most = result.objective if result.upper_bound is None else result.upper_bound
    _require(most >= result.objective, "the upper bound is below the objective")
    gap = relative_gap(result.lower_bound, most)
    _require(abs(gap - result.gap) <= PROMISE, f"the bounds give gap {gap!r}, not {result.gap!r}")
    _require(
        result.status != Status.OPTIMAL or gap == 0, "the status is optimal, but a gap is left"
    )


def _question(data: Instance, result: Result, bound: float) -> tuple[int, float] | None:
    """The free centers and the cost with which a solution would beat `bound`, if any could."""
    if result.radius_limit is None:
        k, radius = len(result.center_indices), bound * (1 - PROMISE)
    else:
        k = math.ceil(min(bound, data.n_sites + 1)) - 1
        radius = math.prod([result.radius_limit] * data.power)
    n_fixed = len(np.unique(result.fixed))
    return None if bound == 0 or k < max(1, n_fixed) else (k - n_fixed, radius)


def _are_unserved(data: Instance, result: Result, ids: Array, rows: Array, radius: float) -> Array:
    fixed = coordinates(data.metric, data.take_sites(np.unique(result.fixed)))
    return data.costs(ids, rows, fixed).min(axis=1, initial=np.inf) > radius


def _check_proof(data: Instance, result: Result, proof: Proof) -> None:
    """No solution beats the bound if none serves even the witnesses better."""
    if not (question := _question(data, result, proof.bound)):
        return
    (k, radius), ids, spare = question, proof.witnesses, len(result.outliers)
    failure = f"the proof's steps do not prove the lower bound {proof.bound!r}"
    _check_ids("the proof", ids, data.n_rows)
    _require(len(ids), f"{failure}: it has no witnesses")
    rows = data.take_rows(ids)
    needs = _are_unserved(data, result, ids, rows, radius)
    if proof.sets is None:
        weights = _packing_weights(proof, failure) * needs
        total = int(np.sort(weights)[::-1][spare:].sum())
        heaviest = heaviest_load(data, ids, rows, weights, radius)
        sums = f"its packing weights sum to {total}, and each of {k} centers can reach {heaviest}"
        _require(total > k * heaviest, f"{failure}: {sums}")
        return
    _require(proof.sets.shape[1:] == ids.shape, f"{failure}: its sets are over other witnesses")
    try:
        replay(proof.sets, needs, k, spare, proof.steps)
    except Unproved as error:
        raise CertificateError(f"{failure}: {error}") from None
    site = stray_site(data, ids, rows, radius, proof.sets)
    _require(site is None, f"{failure}: site {site} serves more witnesses than any of its sets")


def _packing_weights(proof: Proof, failure: str) -> Array:
    _require([own.rule for own in proof.steps] == [Rule.WEIGH], f"{failure}: it lists no sets")
    [(_, items, values, _)], count = proof.steps, len(proof.witnesses)
    is_sound = (
        np.array_equal(items, np.arange(count)) and len(values) == count and (values >= 0).all()
    )
    _require(is_sound, f"{failure}: a packing needs a weight from 0 up for each witness")
    return values.astype(np.int64)


def _check_siting(data: Instance, result: Result, service: Service) -> float:
    _centers(data, result)
    try:
        costs = siting.row_costs(data, result, service)
    except Unproved as error:
        raise CertificateError(str(error)) from None
    proof, prices = result.proof, np.zeros(data.n_rows, np.int64)
    failure = "the proof's prices do not prove its bound"
    if proof:
        _check_ids("the proof", proof.witnesses, data.n_rows)
        prices[proof.witnesses] = _packing_weights(proof, failure)
    if service.within is None:
        cost = siting.cost_of(costs, service)
        _check_objective(data, result, cost)
        proved, claimed = (
            0.0 if result.radius_limit is None else max(1, len(result.fixed)),
            result.lower_bound,
        )
        if proof and (question := _question(data, result, proof.bound)):
            _require(siting.are_refuting(data, result, service, prices, *question), failure)
            proved = proof.bound
        proved = min(proved, claimed)
    else:
        cost, k = siting.within_cost(data, service.within), len(result.centers) - len(result.fixed)
        served = service.amount(int(service.units[costs <= cost].sum()))
        _require(
            _close(served, result.objective),
            f"the centers serve {served!r}, not {result.objective!r}",
        )
        proved, claimed = service.amount(service.total), result.upper_bound or 0.0
        if proof:
            proved = min(proved, siting.most_demand(data, result, service, prices, k, cost))
        proved = max(proved, claimed)
    is_out = np.isin(np.arange(data.n_rows), result.outliers)
    is_right = (costs[is_out] > cost * (1 - PROMISE)).all() and (
        costs[~is_out] <= cost * (1 + PROMISE)
    ).all()
    _require(is_right, "the outliers are not the rows beyond the radius")
    if not _close(proved, claimed):
        warn(f"verify proved a bound of {proved:.10g}, and not the {claimed:.10g} claimed")
    return float(proved)


def _search_witnesses(data: Instance, result: Result, cover_solver: CoverSolver) -> None:
    """For a lower bound that has witnesses but no proof."""
    if not (question := _question(data, result, result.lower_bound)):
        return
    covers = f" Its proof covers only {result.proof.bound!r}." if result.proof else ""
    _require(
        len(result.witnesses),
        "the result carries no certificate: its objective holds, but it has no witnesses for its "
        f'lower bound.{covers} The tree of method="bb" leaves none; solve with method="cover"',
    )
    (k, radius), spare = question, len(result.outliers)
    ids, rows = result.witnesses, data.take_rows(result.witnesses)
    is_unserved = _are_unserved(data, result, ids, rows, radius)
    ids, rows = ids[is_unserved], rows[is_unserved]
    covered: bool | None = len(ids) <= spare
    if not covered and k:
        sets = np.empty((0, len(ids)), bool)
        for _, sites in data.parts(data.sites, len(ids) // 16):
            sets = largest_sets(np.vstack([sets, (data.costs(ids, rows, sites) <= radius).T]))
        covered = cover_solver(sets, k, spare)
    _require(covered is not None, "the set-cover solver gave up, so the lower bound is unproved")
    _require(
        not covered,
        f"the witnesses do not prove the lower bound {result.lower_bound!r}: "
        f"{k + len(result.fixed)} centers can serve them better",
    )
