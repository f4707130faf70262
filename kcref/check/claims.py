"""The claims that every result makes, whatever proves its bound."""

import math
from typing import Any

import numpy as np

from kcref.check.costs import Instance
from kcref.check.replay import are_below
from kcref.model.result import Result, Status
from kcref.model.tolerance import PROMISE, relative_gap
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
    require(len(result.center_indices), "the result has no centers")
    require(len(result.outliers) < data.n_rows or not is_plain, "every row is an outlier")
    require(np.isin(result.fixed, result.center_indices).all(), "a fixed row is not a center")


def checked_centers(data: Instance, result: Result) -> Array:
    centers = data.take_sites(result.center_indices)
    require(
        np.array_equal(centers[:, :0] if data.metric == "precomputed" else centers, result.centers),
        "the centers are not the rows that center_indices names in this data",
    )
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
    if result.radius_limit is not None:
        require(radius <= result.radius_limit * (1 + 2 * PROMISE), "the radius exceeds its limit")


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
    require(result.status != Status.OPTIMAL or gap == 0, "the status is optimal, but a gap is left")
