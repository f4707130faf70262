"""`tie_break="mean"`: keep the radius and every constraint, and shorten the mean distance."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kcref.cover.goal import goal_of
from kcref.distances.metrics import weighted
from kcref.distances.nearest import nearest_sites
from kcref.driver.ledger import Solution
from kcref.driver.monitor import Stopped
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.tolerance import ROUNDING
from kcref.plans.reassigning import reassigned
from kcref.plans.swaps import Swaps
from kcref.plans.travel import Travel
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.table import ArrayRows
from kcref.siting.question import Plan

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
    is_small = values <= AUTO_VALUES and _pairs(problem, problem.k) <= AUTO_PAIRS
    return is_travel and is_small and problem.ranks.size == 1


def _pairs(problem: Problem, k: int) -> int:
    # In a sparse matrix, one site's distances take a pass over all routes.
    routes = problem.metric.routes
    rows = max(problem.n_rows, 8 * k, 0 if routes is None else len(routes.sites) // 8)
    return rows * max(k, ROW_PAIRS) * max(1, problem.terms // 4)


def shortened(travel: Travel, best: Solution, seed: int, is_auto: bool) -> Solution:
    """`best`, or a solution that serves the same rows within its cost, by shorter trips."""
    problem, stopped = travel.problem, travel.stopped
    is_large = is_auto and _pairs(problem, len(best.centers)) > AUTO_PAIRS
    if is_large or math.isinf(best.cost) or stopped():
        return best
    rows, servers = problem.load(), best.servers if isinstance(best, Plan) else None
    demand = np.ones(len(rows)) if problem.demand is None else problem.demand
    costs, lengths = _measured(travel, rows, best.centers, servers, stopped)
    if stopped():
        return best
    # Another kernel may have measured the cost.
    is_served = costs <= best.cost * (1 + ROUNDING)
    cost = float(costs.max(where=is_served, initial=max(best.cost, goal_of(problem).within or 0)))
    is_counted = is_served & np.isfinite(lengths)
    if not (shares := demand * is_counted).any():
        return best
    given = travel, rows[is_served], shares[is_served], best.centers.ids, cost
    if servers is None:
        try:
            ids = Swaps(*given, seed).best(stopped)
        except Stopped:
            return best
    else:
        servers = np.where(is_served, servers, -1)
        ids, servers[is_served] = reassigned(*given, servers[is_served])
    centers, shares = problem.fetch_sites(ids), shares[is_counted]
    new_costs, new_lengths = _measured(travel, rows, centers, servers)
    is_shorter = shares @ new_lengths[is_counted] < shares @ lengths[is_counted]
    if not is_shorter or (new_costs[is_served] > cost).any():
        return best
    if problem.service:
        found: Solution = Plan(centers, problem.service.cost_of(new_costs), servers=servers)
    else:
        found = Solution.of(centers, new_costs, rows.ids, problem.outliers)
    is_same = math.isclose(found.cost, best.cost, rel_tol=ROUNDING)
    return replace(found, cost=best.cost) if is_same else found


def _measured(
    travel: Travel,
    rows: Points,
    centers: Points,
    servers: Array | None,
    stopped: Callable[[], bool] = bool,
) -> tuple[Array, Array]:
    """Each row's cost, and its true distance from its center. Empty once `stopped`."""
    problem, centers, parts = travel.problem, centers[np.argsort(centers.ids)], []
    place = problem.service.neighbors if problem.service else 1
    for part in rows.slices(min(len(centers), 256)):
        points, sites = problem.embed(part), problem.embed(centers)
        if servers is None:
            table = nearest_sites(problem.metric, points, sites, min(place, len(centers)))[0]
            first, last, is_unserved = table[:, 0], table[:, -1], np.array(place > len(centers))
        else:
            labels, is_unserved = centers.ids.searchsorted(servers[part.ids]), servers[part.ids] < 0
            last = problem.metric.paired(points, np.arange(len(part)), sites, labels)
            first = np.where(is_unserved, np.inf, last)
        parts.append([np.where(is_unserved, np.inf, weighted(last, problem.scales(part))), first])
        if stopped():
            return np.empty(0), np.empty(0)
    costs, distances = np.hstack(parts)
    if problem.service and problem.service.exempts_centers:
        costs[centers.ids] = 0
    return costs, distances ** (1 / problem.metric.power)
