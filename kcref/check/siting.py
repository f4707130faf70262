"""Checking a siting result: its loads, its share, and as much of its bound as it has a proof of."""

import math
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction

import numpy as np

from kcref.check.claims import BEATEN, CertificateError, check_objective, close, require
from kcref.check.costs import Instance
from kcref.check.limits import Choice, cheaper_than, check_centers
from kcref.check.lower_bound import Claim, check_proof
from kcref.check.prices import most_served
from kcref.check.row_pass import assigned_costs, nth_costs
from kcref.check.ruled_tree import check_ruled_tree
from kcref.check.siting_search import GaveUp, can_serve
from kcref.model.proof import Proof
from kcref.model.result import Result, counts_cost, k_of
from kcref.model.rules import Limits
from kcref.model.service import Service
from kcref.model.tolerance import PROMISE
from kcref.rows.arrays import Array

_BAD_PRICES = "the proof's prices do not prove its bound"


def check_plan(data: Instance, result: Result, service: Service, limits: Limits | None) -> None:
    """The centers keep every rule, and reach the objective."""
    costs = _row_costs(data, result, service)
    price = check_centers(limits, result.center_indices) if limits else None
    if service.within is None:
        cost = _cost_of(costs, service)
        check_objective(data, result, cost, price if counts_cost(result) else None)
    else:
        cost = _cost_within(data, result)
        served = service.amounts.amount(int(service.worth[costs <= cost].sum()))
        require(
            close(served, result.objective) and close(served, result.lower_bound),
            f"the centers serve {served!r}, not {result.objective!r}",
        )
    is_out = np.isin(np.arange(data.n_rows), result.outliers)
    are_inside = (costs[~is_out] <= cost * (1 + PROMISE)).all()
    are_beyond = (costs[is_out] >= cost * (1 - PROMISE)).all()
    require(are_inside and are_beyond, "the outliers are not the rows beyond the radius")
    wanted = service.wanted if service.within is None else int(service.worth[costs <= cost].sum())
    require(service.worth[~is_out].sum() >= wanted, "the outliers leave too little served")
    is_unassigned = not len(result.assignment) or (result.assignment[is_out] < 0).all()
    require(is_unassigned, "an outlier is assigned to a center")


def proved_bound(data: Instance, result: Result, service: Service, limits: Limits | None) -> float:
    """What the result's proof shows. Without one, the bound that needs none."""
    claim, proof = Claim.of(result), result.proof
    if service.within is not None:
        if not proof:
            return service.amounts.at_least(service.total)
        question = claim.k - len(claim.fixed), _cost_within(data, result), limits
        spare = service.total - _more_than(service, proof.bound)
        if proof.sites is not None:
            check_ruled_tree(data, claim, service, proof, spare, *question)
            return proof.bound
        most = most_served(data, claim, service, proof, spare, *question)
        bound = proof.bound if most < service.total - spare else service.amounts.at_least(most)
        require(bound <= proof.bound * (1 + 1e-9), _BAD_PRICES)
        return bound
    is_count = result.radius_limit is not None and not counts_cost(result)
    least = max(1.0, len(result.fixed)) if is_count else 0.0
    if not proof:
        return least
    _check_proof(data, result, service, limits, proof)
    return max(least, proof.bound)


def survives_search(
    data: Instance,
    result: Result,
    service: Service,
    limits: Limits | None,
    stopped: Callable[[], bool],
) -> bool:
    """Whether the checker's own search shows the bound. If it refutes it, that is an error."""
    total = service.total
    if result.upper_bound is None:
        question, wanted = _question(data, result, limits, result.lower_bound), service.wanted
    else:
        question = k_of(result) - len(result.fixed), _cost_within(data, result), limits
        wanted = _more_than(service, result.upper_bound)
    if not question or wanted > total:
        return True
    free, radius, allowed = question
    choice = Choice.of(allowed, data.n_sites, result.fixed, free)
    try:
        is_beaten = can_serve(data, service, result.fixed, choice, radius, total - wanted, stopped)
    except GaveUp:
        return False
    require(not is_beaten, BEATEN)
    return True


def _check_proof(
    data: Instance, result: Result, service: Service, limits: Limits | None, proof: Proof
) -> None:
    """As a proof for the plain problem, which asks less of a solution; or as one for this."""
    claim = Claim.of(result)
    if proof.sites is None and not (service.counts_demand or counts_cost(result)):
        if proof.sets is not None:
            return check_proof(data, claim, proof)
        if service.capacity is not None:
            with suppress(CertificateError):
                return check_proof(data, claim, proof)
    if not (question := _question(data, result, limits, proof.bound)):
        return
    spare = service.total - service.wanted
    if proof.sites is not None:
        return check_ruled_tree(data, claim, service, proof, spare, *question)
    require(
        most_served(data, claim, service, proof, spare, *question) < service.wanted, _BAD_PRICES
    )


def _more_than(service: Service, demand: float) -> int:
    """The fewest units that beat an upper bound on the `demand` served."""
    return int(Fraction(min(demand, 1e300)) * (1 + Fraction(PROMISE)) / service.amounts.unit) + 1


def _cost_within(data: Instance, result: Result) -> float:
    """For `max_coverage`. A row on the radius is inside, however its distance rounds."""
    return math.prod([result.radius] * data.power) * (1 + 0.8 * PROMISE)


def _question(
    data: Instance, result: Result, limits: Limits | None, bound: float
) -> tuple[int, float, Limits | None] | None:
    """The free centers, the cost and the limits of a solution that beats `bound`, if any could."""
    claim = Claim.of(result)
    if limits and counts_cost(result):
        limits, bound = cheaper_than(limits, bound), data.n_sites + 1
    question = claim.question(data, bound)
    if question and not Choice.of(limits, data.n_sites, claim.fixed, question[0]).is_possible:
        return None
    return question and (*question, limits)


def _row_costs(data: Instance, result: Result, service: Service) -> Array:
    """From each row's own center; or from the nearest, or the last of its neighbors."""
    centers = data.take_sites(result.center_indices)
    found = np.full(data.n_rows, np.inf)
    if service.capacity is not None:
        _check_loads(data, result, service)
        return assigned_costs(data, centers, result.assignment)
    require(not len(result.assignment), "the result has an assignment, but no capacity")
    if service.neighbors <= len(centers):
        for ids, costs in nth_costs(data, centers, service.neighbors):
            found[ids] = costs
    if service.exempts_centers:
        found[result.center_indices] = 0
    return found


def _check_loads(data: Instance, result: Result, service: Service) -> None:
    labels, sites, units = result.assignment, result.center_indices, service.amounts.units
    is_whole = labels.shape == (data.n_rows,) and labels.min() >= -1 and labels.max() < len(sites)
    require(is_whole, "the assignment does not give each row a center")
    loads = np.zeros(len(sites) + 1, units.dtype)
    np.add.at(loads, labels, units)
    for site, load in zip(sites, loads, strict=False):
        amount = service.amounts.amount(int(load))
        require(
            load <= service.rooms[site], f"site {site} has a load of {amount!r}, over its capacity"
        )


def _cost_of(costs: Array, service: Service) -> float:
    """The least cost within which the rows that are wanted are served."""
    order = np.argsort(costs)
    return float(costs[order][np.argmax(service.worth[order].cumsum() >= service.wanted)])
