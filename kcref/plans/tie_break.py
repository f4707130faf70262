"""`tie_break="mean"`: keep the radius and every constraint, and shorten the mean distance."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kcref.cover.goal import goal_of
from kcref.driver.ledger import Solution
from kcref.model.metrics import weighted
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.tolerance import ROUNDING
from kcref.plans.least_travel import Choices
from kcref.plans.near_pairs import nearest_distances
from kcref.plans.swaps import Swaps
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.table import ArrayRows
from kcref.siting.question import Plan

Assigner = Callable[[Choices, Array, Callable[[], bool]], Array]

AUTO_PAIRS, AUTO_VALUES, MOST_VALUES = 2**25, 2**24, 2**28
"""For "auto", the most rows times centers, and values to load. For "mean", the most to load."""
ROW_PAIRS = 64
"""However few the centers, a row costs as much as so many pairs."""


def is_wanted(problem: Problem, tie_break: str) -> bool:
    values = 0 if isinstance(problem.rows, ArrayRows) else problem.n_rows * problem.n_columns
    if tie_break == "mean" and (problem.ranks.size > 1 or values > MOST_VALUES):
        raise BadValue("tie_break", 'tie_break="mean" needs all rows in the memory of one rank')
    if tie_break == "mean" and problem.is_anywhere:
        raise BadValue("tie_break", 'tie_break="mean" cannot be combined with centers anywhere')
    if tie_break != "auto" or problem.is_anywhere:
        return tie_break == "mean"
    is_travel = problem.has_given_sites or problem.demand is not None
    is_travel |= problem.metric.name in ("precomputed", "haversine")
    return (
        is_travel
        and problem.ranks.size == 1
        and values <= AUTO_VALUES
        and _pairs(problem, problem.k) <= AUTO_PAIRS
    )


def _pairs(problem: Problem, k: int) -> int:
    return max(problem.n_rows, 8 * k) * max(k, ROW_PAIRS) * max(1, problem.terms // 4)


def shortened(
    problem: Problem,
    best: Solution,
    seed: int,
    stopped: Callable[[], bool],
    assign: Assigner,
    is_auto: bool,
) -> Solution:
    """`best`, or a solution that serves the same rows within its cost, by shorter trips."""
    if (
        math.isinf(best.cost)
        or stopped()
        or (is_auto and _pairs(problem, len(best.centers)) > AUTO_PAIRS)
    ):
        return best
    rows, servers = problem.load(), best.servers if isinstance(best, Plan) else None
    demand = np.ones(len(rows)) if problem.demand is None else problem.demand
    costs, lengths = _measured(problem, rows, best.centers, servers, stopped)
    if stopped():
        return best
    # Another kernel may have measured the cost.
    is_served = costs <= best.cost * (1 + ROUNDING)
    cost = max(
        best.cost, float(costs.max(where=is_served, initial=0)), goal_of(problem).within or 0
    )
    is_counted = is_served & np.isfinite(lengths)
    if not (shares := demand * is_counted).any():
        return best
    if servers is None:
        ids = Swaps(problem, rows[is_served], shares[is_served], best.centers.ids, cost, seed).best(
            stopped
        )
    else:
        servers = np.where(is_served, servers, -1)
        ids, servers[is_served] = _reassigned(
            problem,
            rows[is_served],
            shares[is_served],
            best.centers.ids,
            servers[is_served],
            cost,
            stopped,
            assign,
        )
    centers = problem.fetch_sites(ids)
    new_costs, new_lengths = _measured(problem, rows, centers, servers)
    is_shorter = (
        shares[is_counted] @ new_lengths[is_counted] < shares[is_counted] @ lengths[is_counted]
    )
    if not is_shorter or (new_costs[is_served] > cost).any():
        return best
    found: Solution = (
        Plan(centers, problem.service.cost_of(new_costs), servers=servers)
        if problem.service
        else Solution.of(centers, new_costs, rows.ids, problem.outliers)
    )
    return (
        replace(found, cost=best.cost)
        if math.isclose(found.cost, best.cost, rel_tol=ROUNDING)
        else found
    )


def _measured(
    problem: Problem,
    rows: Points,
    centers: Points,
    servers: Array | None,
    stopped: Callable[[], bool] = bool,
) -> tuple[Array, Array]:
    """Each row's cost, and its true distance from its center. Empty once `stopped`."""
    service, order, parts = problem.service, np.argsort(centers.ids), []
    place, points = service.neighbors if service else 1, problem.embed(centers[order])
    for part in rows.slices(len(centers)):
        count, scales = place if servers is None else len(centers), problem.scales(part)
        table = nearest_distances(problem.metric, problem.embed(part), points, count)
        if servers is not None:
            own = table[np.arange(len(part)), centers.ids[order].searchsorted(servers[part.ids])]
            table = np.where(servers[part.ids] < 0, np.inf, own)[:, None]
        costs = table.min(axis=1) if place == 1 else np.sort(table)[:, min(place, len(centers)) - 1]
        is_unserved = place > len(centers) if servers is None else servers[part.ids] < 0
        parts.append([np.where(is_unserved, np.inf, weighted(costs, scales)), table.min(axis=1)])
        if stopped():
            return np.empty(0), np.empty(0)
    costs, distances = np.hstack(parts)
    if service and service.exempts_centers:
        costs[centers.ids] = 0
    return costs, distances ** (1 / problem.metric.power)


def _reassigned(
    problem: Problem,
    rows: Points,
    shares: Array,
    sites: Array,
    servers: Array,
    cost: float,
    stopped: Callable[[], bool],
    assign: Assigner,
) -> tuple[Array, Array]:
    """In turn, the rows find their best centers, and the centers the best sites for their rows."""
    assert problem.service is not None
    units, rooms, sites = (
        problem.service.amounts.units[rows.ids],
        problem.service.rooms,
        np.sort(sites),
    )
    labels = sites.searchsorted(servers)
    for turns_left in (2, 1, 0):
        found = [
            (part.ids, *_travel(problem, part, sites, cost)) for part in rows.slices(len(sites))
        ]
        places = np.concatenate([rows.ids.searchsorted(ids[at]) for ids, at, _, _ in found])
        seats, lengths = (np.concatenate([own[n] for own in found]) for n in (2, 3))
        choices = Choices(places, seats, lengths * shares[places], units, rooms[sites])
        labels, before = assign(choices, labels, stopped), sites.copy()
        for seat in np.flatnonzero(~np.isin(sites, problem.fixed.ids)) if turns_left else ():
            if stopped() or not (is_member := labels == seat).any():
                continue
            near = np.arange(problem.n_sites)
            if len(near) * is_member.sum() > 2**15:
                middle = (
                    Points.of(sites[[seat]], problem.fetch_sites(sites[[seat]]).values)
                    if problem.metric.formula
                    else rows[is_member][:1]
                )
                near = np.argsort(problem.costs(middle, problem.sites or problem.load())[0])[:32]
            near = np.append(
                sites[seat], np.setdiff1d(near[rooms[near] >= units[is_member].sum()], sites)
            )
            at, which, lengths = _travel(problem, rows[is_member], near, cost)
            totals = np.bincount(which, lengths * shares[is_member][at], len(near))
            sites[seat] = near[
                np.where(
                    np.bincount(which, minlength=len(near)) == is_member.sum(), totals, np.inf
                ).argmin()
            ]
        if np.array_equal(before, sites):
            break
    return sites, sites[labels]


def _travel(
    problem: Problem, rows: Points, sites: Array, cost: float
) -> tuple[Array, Array, Array]:
    """The pairs within `cost`, as positions in `rows` and in `sites`, and their true distances."""
    table = problem.metric.distances(problem.embed(rows), problem.embed(problem.fetch_sites(sites)))
    scales = problem.scales(rows)
    at, which = np.nonzero(weighted(table, None if scales is None else scales[:, None]) <= cost)
    return at, which, np.nan_to_num(table[at, which], posinf=0) ** (1 / problem.metric.power)
