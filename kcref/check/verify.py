"""Checking a result's claims from scratch. They are proven, false, or not proven."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kcref.check import claims, siting
from kcref.check.claims import BEATEN, CertificateError, UnprovenError, require
from kcref.check.enumeration import can_cover
from kcref.check.free_centers import check_free_proof
from kcref.check.lower_bound import Claim, check_proof
from kcref.check.posed import Posed, pose
from kcref.check.row_pass import worst_costs
from kcref.check.unproved import CoverSolver, search_witnesses
from kcref.intake.underflow import refuse_underflow
from kcref.intake.validation import Variant
from kcref.model.options import Options, non_negative
from kcref.model.points import Points
from kcref.model.result import Bounds, Result, Status, is_anywhere, is_siting, k_of, rescaled
from kcref.model.tolerance import PROMISE
from kcref.rows.errors import BadValue, wrong_type

SEARCH_SECONDS = 20.0
"""By default, a search for a missing proof gets this, and twice the result's own time."""


@dataclass(frozen=True)
class Searches:
    """What may be done about a bound that has no proof."""

    solve: Callable[[Any, int, Variant, Options], Result]
    """Solves the problem again. Only the proof that it leaves is used, and that is checked."""
    can_cover: Callable[..., bool | None] = can_cover
    """Settles a set cover on the witnesses, unless `stopped`."""
    cover_solver: CoverSolver | None = None
    """The caller's own, which is asked in place of the proof."""


def verify(
    X: Any,
    result: Result,
    arguments: Mapping[str, Any],
    searches: Searches,
    is_partial: bool,
    time_limit: float | None,
) -> float | None:
    """As `kcref.verify` describes."""
    if not isinstance(result, Result):
        raise wrong_type("result", "a Result", type(result))
    posed = pose(X, result, arguments)
    result = rescaled(as_given := result, 1.0)
    _check_plan(posed, result)
    if time_limit is None:
        time_limit = SEARCH_SECONDS + 2 * result.seconds
    bound = _proven_bound(posed, result, searches, non_negative(time_limit, "time_limit"))
    claims.check_witnesses(result)
    claims.check_history(result)
    claimed = claimed_bound(as_given)
    if _reaches(result, bound):
        return claimed if is_partial or posed.service else None
    if result.radius_limit is None and result.upper_bound is None:
        bound *= as_given.scale
    if is_partial:
        return bound
    raise UnprovenError(
        f"a bound of {bound:.10g} is proven, but the search for a proof of the {claimed:.10g} "
        "claimed gave up. Give it a larger time_limit, or accept this bound with partial=True",
        bound,
    )


def claimed_bound(result: Result) -> float:
    return result.lower_bound if result.upper_bound is None else result.upper_bound


def _check_plan(posed: Posed, result: Result) -> None:
    """Everything but the bound."""
    data, service = posed.data, posed.service
    claims.check_row_numbers(data, result, not (service and service.counts_demand))
    claims.check_summary(result)
    checked = claims.checked_free_centers if is_anywhere(result) else claims.checked_centers
    values = checked(data, result)
    centers = Points.of(np.arange(len(values)), values)
    cost = math.prod([result.radius] * data.power)
    refuse_underflow(posed.problem, centers, cost, result.outliers)
    if service:
        siting.check_plan(data, result, service, posed.problem.rules.limits)
    else:
        require(not is_siting(result), "the result has an assignment, but no capacity")
        cost, mildest_outlier = worst_costs(data, centers.values, result.outliers)
        require(cost * (1 - PROMISE) <= mildest_outlier, "the outliers are not the worst rows")
        claims.check_objective(data, result, cost)
    claims.check_radii(data, result)
    claims.check_counts(result)


def _proven_bound(posed: Posed, result: Result, searches: Searches, seconds: float) -> float:
    """From the result's proof; then from a new one; and last from an exhaustive search."""
    is_plain = not (posed.service or is_anywhere(result))
    is_asked = is_plain and searches.cover_solver is not None
    bound = _follow(posed, replace(result, proof=None) if is_asked else result)
    if _reaches(result, bound):
        return bound
    end = time.monotonic() + seconds

    def stopped() -> bool:
        return time.monotonic() >= end

    witnesses = result.witnesses
    if seconds and not (is_plain and len(witnesses)):
        found = _solved_again(posed, result, searches, seconds / 2 if posed.service else seconds)
        if found and not is_asked:
            best = max if result.upper_bound is None else min
            bound = best(bound, _follow_new(posed, result, found))
        if found and found.lower_bound >= result.lower_bound * (1 - PROMISE / 2):
            witnesses = found.witnesses
    if _reaches(result, bound):
        return bound
    holds = False
    if posed.service:
        limits = posed.problem.rules.limits
        holds = siting.survives_search(posed.data, result, posed.service, limits, stopped)
    elif is_plain and len(witnesses):
        solver = searches.cover_solver or partial(searches.can_cover, stopped=stopped)
        claim = Claim.of(result)
        holds = search_witnesses(posed.data, claim, result.lower_bound, witnesses, solver)
    return claimed_bound(result) if holds else bound


def _follow(posed: Posed, result: Result) -> float:
    """The bound that the result's proof shows. A proof that fails is an error."""
    if posed.service:
        return siting.proved_bound(posed.data, result, posed.service, posed.problem.rules.limits)
    least = 0.0 if result.radius_limit is None else max(1.0, len(result.fixed))
    if not result.proof:
        return least
    check = check_free_proof if is_anywhere(result) else check_proof
    check(posed.data, Claim.of(result), result.proof)
    return max(least, result.proof.bound)


def _follow_new(posed: Posed, result: Result, found: Result) -> float:
    """Two searches round one bound differently, so the new proof may hold for the old bound."""
    proof = found.proof
    if proof and result.lower_bound * (1 - 1e-6) < proof.bound < result.lower_bound:
        with suppress(CertificateError):
            return _follow(posed, replace(result, proof=replace(proof, bound=result.lower_bound)))
    return _follow(posed, replace(result, proof=proof))


def _solved_again(
    posed: Posed, result: Result, searches: Searches, seconds: float
) -> Result | None:
    """Runs until it reaches the bound claimed. Centers that beat that bound are an error."""

    def beats(bounds: Bounds) -> bool:
        if result.upper_bound is None:
            return bounds.objective < result.lower_bound * (1 - PROMISE)
        return bounds.lower_bound > result.upper_bound * (1 + PROMISE)

    def is_settled(bounds: Bounds) -> bool:
        bound = bounds.lower_bound if result.upper_bound is None else bounds.objective
        return beats(bounds) or _reaches(result, bound)

    options = Options("cover", time_limit=seconds, callback=is_settled, tie_break="none")
    try:
        found = searches.solve(posed.rows, k_of(result), posed.variant, options)
    except BadValue:
        # The problem has no plan at all, which the solver leaves no proof of.
        return None
    require(not any(map(beats, found.history)), BEATEN)
    if found.status is Status.INTERRUPTED and not any(map(is_settled, found.history)):
        raise KeyboardInterrupt
    return found


def _reaches(result: Result, bound: float) -> bool:
    if result.upper_bound is None:
        return bound >= result.lower_bound
    return bound <= result.upper_bound * (1 + PROMISE)
