"""The claims that every result makes, whatever proves its bound."""

import math
from typing import Any

import numpy as np

from kcref.check.costs import Instance
from kcref.check.replay import are_below
from kcref.model.faults import find_fault
from kcref.model.metrics import find_metric
from kcref.model.result import Result, Status, is_anywhere
from kcref.model.tolerance import PROMISE, free_bounds_meet, most_free_radius, relative_gap
from kcref.rows.arrays import Array


class CertificateError(Exception):
    """The result's claims do not hold on this data, or it carries no proof of them."""


def require(holds: Any, message: str) -> None:
    if not holds:
        raise CertificateError(message)


def close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=PROMISE)


def check_ids(name: str, ids: Array, count: int) -> None:
    require(are_below(ids, count), f"{name} names a row that the data lacks")
    require(len(np.unique(ids)) == len(ids), f"{name} names a row twice")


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


def checked_centers(data: Instance, result: Result) -> Array:
    centers = data.take_sites(result.center_indices)
    require(
        np.array_equal(centers[:, :0] if data.metric == "precomputed" else centers, result.centers),
        "the centers are not the rows that center_indices names in this data",
    )
    return centers


def checked_free_centers(data: Instance, result: Result) -> Array:
    centers, fixed = result.centers, data.take_sites(result.fixed)
    require(centers.shape[1:] == (data.n_columns,), "the centers have other columns than the data")
    require(find_fault(centers, find_metric(data.metric)) is None, "a center is no valid point")
    require(np.array_equal(centers[: len(fixed)], fixed), "a fixed row is not a center")
    return centers


def check_objective(data: Instance, result: Result, cost: float) -> None:
    radius = cost ** (1 / data.power)
    require(
        close(radius, result.radius),
        f"the centers have radius {radius!r} on this data, not {result.radius!r}",
    )
    objective = cost if result.radius_limit is None else len(result.centers)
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
    most = result.objective if result.upper_bound is None else result.upper_bound
    require(most >= result.objective, "the upper bound is below the objective")
    gap = relative_gap(result.lower_bound, most)
    require(abs(gap - result.gap) <= PROMISE, f"the bounds give gap {gap!r}, not {result.gap!r}")
    is_free = is_anywhere(result) and result.radius_limit is None
    # Changing units rounds the bounds.
    lower, is_in_km = result.lower_bound * (1 + PROMISE), result.metric == "haversine"
    is_closed = not gap or (is_free and free_bounds_meet(lower, most, is_in_km))
    require(
        result.status != Status.OPTIMAL or is_closed, "the status is optimal, but a gap is left"
    )
