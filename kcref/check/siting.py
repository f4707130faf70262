"""Checking a siting result: its loads, its share, and as much of its bound as it has prices for."""

import math

import numpy as np

from kcref.check.claims import (
    CertificateError,
    check_ids,
    check_objective,
    checked_centers,
    close,
    require,
)
from kcref.check.costs import Instance, coordinates
from kcref.check.lower_bound import (
    packing_weights,
    question_of,
)
from kcref.model.arrays import Array
from kcref.model.names import warn
from kcref.model.result import Result
from kcref.model.service import COARSE_UNITS, Service
from kcref.model.tolerance import PROMISE

WHOLE_ROOM = 2**13
"""Up to this capacity in units, a site's value is that of its best whole rows."""


def check_siting(data: Instance, result: Result, service: Service) -> float:
    checked_centers(data, result)
    costs = _row_costs(data, result, service)
    proof, prices = result.proof, np.zeros(data.n_rows, np.int64)
    failure = "the proof's prices do not prove its bound"
    if proof:
        check_ids("the proof", proof.witnesses, data.n_rows)
        prices[proof.witnesses] = packing_weights(proof, failure)
    if service.within is None:
        cost = _cost_of(costs, service)
        # A search for the fewest centers may have stopped before it found any plan.
        if result.radius_limit is None or not math.isinf(result.objective):
            check_objective(data, result, cost)
        proved, claimed = (
            0.0 if result.radius_limit is None else max(1, len(result.fixed)),
            result.lower_bound,
        )
        if proof and (question := question_of(data, result, proof.bound)):
            require(_are_refuting(data, result, service, prices, *question), failure)
            proved = proof.bound
        proved = min(proved, claimed)
    else:
        cost, k = _within_cost(data, service.within), len(result.centers) - len(set(result.fixed))
        served = service.amount(int(service.units[costs <= cost].sum()))
        require(
            close(served, result.objective),
            f"the centers serve {served!r}, not {result.objective!r}",
        )
        proved, claimed = service.amount(service.total), result.upper_bound or 0.0
        if proof:
            proved = min(proved, _most_demand(data, result, service, prices, k, cost))
        proved = max(proved, claimed)
    is_out = np.isin(np.arange(data.n_rows), result.outliers)
    is_right = (costs[is_out] > cost * (1 - PROMISE)).all() and (
        costs[~is_out] <= cost * (1 + PROMISE)
    ).all()
    require(is_right, "the outliers are not the rows beyond the radius")
    if not close(proved, claimed):
        warn(f"verify proved a bound of {proved:.10g}, and not the {claimed:.10g} claimed")
    return float(proved)


def _row_costs(data: Instance, result: Result, service: Service) -> Array:
    """From each row's own center; or from the nearest, or the last of its neighbors."""
    centers, costs = coordinates(data.metric, data.take_sites(result.center_indices)), []
    if service.name == "capacity":
        if not len(result.assignment):
            return np.full(data.n_rows, np.inf)
        labels = result.assignment
        if len(labels) != data.n_rows or labels.min() < 0 or labels.max() >= len(centers):
            raise CertificateError("the assignment does not give each row a center")
        for label, site in enumerate(result.center_indices):
            if (load := int(service.units[labels == label].sum())) > service.rooms[site]:
                raise CertificateError(
                    f"site {site} has a load of {service.amount(load)!r}, over its capacity"
                )
    for ids, rows in data.parts(data.rows, len(centers)):
        table = data.costs(ids, rows, centers)
        if service.name == "capacity":
            costs.append(table[np.arange(len(ids)), result.assignment[ids]])
        elif service.neighbors > len(centers):
            costs.append(np.full(len(ids), np.inf))
        else:
            costs.append(np.sort(table, axis=1)[:, service.neighbors - 1])
    found = np.concatenate(costs)
    if service.name == "neighbors" and service.exempts_centers:
        found[result.center_indices] = 0
    return found


def _cost_of(costs: Array, service: Service) -> float:
    """The least cost within which the rows, or the share of them, are served."""
    if service.coverage is None:
        return float(costs.max())
    order = np.argsort(costs)
    return float(costs[order][np.argmax(service.units[order].cumsum() >= max(1, service.wanted))])


def _are_refuting(
    data: Instance, result: Result, service: Service, prices: Array, k: int, radius: float
) -> bool:
    """Whether the prices show that the fixed centers and k more cannot serve within `radius`."""
    most = _most_collected(data, result, service, prices, k, radius)
    if service.name == "coverage":
        return most + _kept(service, prices) < service.coarsened(service.wanted)
    return most < service.neighbors * int(prices.sum())


def _most_demand(
    data: Instance, result: Result, service: Service, prices: Array, k: int, radius: float
) -> float:
    """What the prices allow the fixed centers and k more to serve."""
    most = _most_collected(data, result, service, prices, k, radius) + _kept(service, prices)
    return service.amount(most * service.total // COARSE_UNITS)


def _kept(service: Service, prices: Array) -> int:
    return int(np.maximum(service.coarse - prices, 0).sum())


def _most_collected(
    data: Instance, result: Result, service: Service, prices: Array, k: int, radius: float
) -> int:
    ids = np.flatnonzero(prices)
    rows, own, values = data.take_rows(ids), prices[ids], np.zeros(data.n_sites, np.int64)
    for numbers, sites in data.parts(data.sites, len(ids)):
        within = (data.costs(ids, rows, sites) <= radius).T
        if service.name == "capacity":
            values[numbers] = [
                _knapsack(own[near], service.units[ids[near]], int(room))
                for near, room in zip(within, service.rooms[numbers], strict=True)
            ]
        else:
            values[numbers] = within @ own
    if service.name == "neighbors" and service.exempts_centers:
        values += (service.neighbors - 1) * prices
    fixed = np.unique(result.fixed)
    return sum(values[fixed].tolist() + np.sort(np.delete(values, fixed))[::-1][:k].tolist())


def _knapsack(prices: Array, units: Array, room: int) -> int:
    """At least the most that rows fitting in `room` can pay."""
    prices, units = prices[units <= room], units[units <= room]
    if units.sum() <= room:
        return int(prices.sum())
    if room <= WHOLE_ROOM:
        best = np.zeros(room + 1, np.int64)
        for price, size in zip(prices, units, strict=True):
            best[size:] = np.maximum(best[size:], best[: room + 1 - size] + price)
        return int(best[-1])
    # Any rate gives a bound: the room at that rate, and what each row pays above it.
    order = np.argsort(units / prices)
    last = order[np.argmax(units[order].cumsum() > room)]
    price, size = int(prices[last]), int(units[last])
    extras = (
        max(0, own * size - price * theirs)
        for own, theirs in zip(prices.tolist(), units.tolist(), strict=True)
    )
    return (price * room + sum(extras)) // size


def _within_cost(data: Instance, radius: float) -> float:
    """A row on the radius is inside, however its distance rounds."""
    return math.prod([radius] * data.power) * (1 + 0.8 * PROMISE)
