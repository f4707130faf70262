"""The claims that every result makes, whatever proves its bound."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from kcref.check.costs import Instance
from kcref.check.replay import are_below
from kcref.check.row_pass import prefix_costs
from kcref.distances.metrics import find_metric
from kcref.model.faults import find_fault
from kcref.model.result import Result, Status, has_plan, is_anywhere
from kcref.model.tolerance import PROMISE, free_bounds_meet, most_free_radius, relative_gap
from kcref.rows.arrays import Array

BEATEN = "the bound does not hold: other centers do better, under the same rules"
NO_PLAN = "the search stopped before it had a valid plan"


class CertificateError(Exception):
    """The result's claims do not hold on this data, or they could not be proven."""


class UnprovenError(CertificateError):
    """Nothing in the result was found false, but only `bound` of its bound could be proven."""

    def __init__(self, message: str, bound: float = math.nan) -> None:
        super().__init__(message)
        self.bound = bound


def require(holds: Any, message: str) -> None:
    if not holds:
        raise CertificateError(message)


def close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=PROMISE)


def check_ids(name: str, ids: Array, count: int) -> None:
    require(are_below(ids, count), f"{name} names a row that the data lacks")
    require(len(np.unique(ids)) == len(ids), f"{name} names a row twice")


def check_arguments(result: Result, given: Mapping[str, Any], scale: float) -> None:
    """The problem that the result states is the one that `given` and the data's `scale` pose."""
    require(
        result.scale in (1, scale), f"the data's units are not the result's, {result.scale!r} a km"
    )
    require(result.scale == 1 or result.metric == "haversine", "only haversine has a scale")
    capacity: Any = given["capacity"]
    arrays = {name for name, value in given.items() if value is not None}
    arrays -= {"capacity"} if np.isscalar(capacity) else set()
    # The tie-break's demand bears on no claim.
    arrays -= set() if "demand" in result.inputs or _counts_demand(result) else {"demand"}
    require(
        sorted(arrays) == sorted(result.inputs),
        f"the result was solved with the arrays {sorted(result.inputs)}, not {sorted(arrays)}",
    )
    require(not (is_anywhere(result) and "sites" in arrays), "centers anywhere have no sites")
    require(
        "capacity" not in arrays or not np.isscalar(result.capacity),
        "the result has two capacities",
    )
    if capacity is not None and "capacity" not in arrays:
        # An infinite capacity is stored as the largest float.
        both = np.minimum(np.append(np.array(result.capacity, float), capacity), sys.float_info.max)
        require(
            both[0] == both[1], f"the result's capacity is {result.capacity!r}, not {capacity!r}"
        )


def _counts_demand(result: Result) -> bool:
    is_partial = result.coverage is not None or result.upper_bound is not None
    return is_partial or result.capacity is not None or "capacity" in result.inputs


def check_row_numbers(data: Instance, result: Result, is_plain: bool) -> None:
    for name, count in [
        ("center_indices", data.n_sites),
        ("fixed", data.n_sites),
        ("witnesses", data.n_rows),
        ("outliers", data.n_rows),
    ]:
        check_ids(name, getattr(result, name), count)
    require(len(result.centers), "the result has no centers")
    require(len(result.outliers) < data.n_rows or not is_plain, "every row is an outlier")
    are_centers = is_anywhere(result) or np.isin(result.fixed, result.center_indices).all()
    require(are_centers, "a fixed row is not a center")
    are_first = np.isin(result.order[: len(result.fixed)], result.fixed).all()
    require(are_first or is_anywhere(result), "the order does not begin with the fixed centers")


def check_witnesses(result: Result) -> None:
    if (proof := result.proof) and proof.bound >= result.lower_bound and result.upper_bound is None:
        is_listed = np.isin(proof.witnesses, result.witnesses).all()
        require(is_listed, "the witnesses do not prove the lower bound: the proof has others")


def check_radii(data: Instance, result: Result) -> None:
    """The fixed centers are opened together."""
    if len(result.radii):
        is_greedy = len(result.radii) == len(result.order) and not len(result.outliers)
        require(is_greedy, "the result has radii that are not those of a greedy order")
        radii = prefix_costs(data, data.take_sites(result.order)) ** (1 / data.power)
        radii[: len(result.fixed)] = radii[len(result.fixed) - 1]
        require(
            np.allclose(radii, result.radii, PROMISE, 0), "the radii are not those of the order"
        )


def checked_centers(data: Instance, result: Result) -> Array:
    centers = data.take_sites(result.center_indices)
    shown = centers[:, :0] if data.metric == "precomputed" else centers
    shown = data.paths.site_places[result.center_indices] if data.paths else shown
    require(
        np.array_equal(shown, result.centers),
        "the centers are not the rows that center_indices names in this data",
    )
    return centers


def checked_free_centers(data: Instance, result: Result) -> Array:
    centers = result.centers
    fixed = data.take_sites(result.fixed)
    require(centers.shape[1:] == (data.n_columns,), "the centers have other columns than the data")
    require(find_fault(centers, find_metric(data.metric)) is None, "a center is no valid point")
    require(np.array_equal(centers[: len(fixed)], fixed), "a fixed row is not a center")
    return centers


def check_objective(
    data: Instance, result: Result, cost: float, price: float | None = None
) -> None:
    """`price` is what the centers cost, if that is the objective."""
    radius = cost ** (1 / data.power)
    require(
        close(radius, result.radius),
        f"the centers have radius {radius!r} on this data, not {result.radius!r}",
    )
    is_too_far = result.radius_limit is not None and radius > result.radius_limit
    if not has_plan(result) and (math.isinf(cost) or is_too_far):
        return
    objective = cost if result.radius_limit is None else len(result.centers)
    objective = objective if price is None else price
    require(
        close(objective, result.objective),
        f"the objective is {objective!r} on this data, not {result.objective!r}",
    )
    if (limit := result.radius_limit) is not None:
        limit = most_free_radius(limit, result.metric) if is_anywhere(result) else limit
        require(radius <= limit * (1 + 2 * PROMISE), "the radius exceeds its limit")


def check_summary(result: Result) -> None:
    if result.radius_limit is not None:
        is_count = result.upper_bound is None and 0 <= result.radius_limit < math.inf
        require(is_count, "the result's radius limit does not belong to it")
    require(
        0 <= result.lower_bound <= result.objective,
        f"the lower bound {result.lower_bound!r} is not between 0 and the objective",
    )
    require(result.lower_bound < math.inf, "the lower bound is infinite, so no plan is claimed")
    most = result.objective if result.upper_bound is None else result.upper_bound
    require(most >= result.objective, "the upper bound is below the objective")
    gap = relative_gap(result.lower_bound, most)
    require(abs(gap - result.gap) <= PROMISE, f"the bounds give gap {gap!r}, not {result.gap!r}")
    is_free = is_anywhere(result) and result.radius_limit is None
    # Changing units rounds the bounds.
    lower = result.lower_bound * (1 + PROMISE)
    is_in_km = result.metric == "haversine"
    is_closed = not gap or (is_free and free_bounds_meet(lower, most, is_in_km))
    require(
        result.status != Status.OPTIMAL or is_closed, "the status is optimal, but a gap is left"
    )


def check_history(result: Result) -> None:
    """The course of a search cannot be checked, but it must not gainsay the bounds that are."""
    most = result.objective if result.upper_bound is None else result.upper_bound
    for _, earlier_lower, earlier_upper in result.history:
        is_possible = 0 <= earlier_lower <= min(most, earlier_upper) * (1 + PROMISE)
        is_possible &= result.lower_bound <= earlier_upper * (1 + PROMISE)
        require(is_possible, "the history has bounds that the result contradicts")


def check_counts(result: Result) -> None:
    counts = [result.nodes, result.seconds, *(entry.seconds for entry in result.history)]
    require(
        all(0 <= count < math.inf for count in counts), "a count of nodes or seconds is impossible"
    )
