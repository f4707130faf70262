"""`tie_break="mean"`: keep the radius and every constraint, and shorten the mean distance."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kcref.distances.metrics import weighted
from kcref.driver.monitor import Stopped
from kcref.intake.ties import is_quick
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.model.tolerance import ROUNDING
from kcref.plans.reassigning import reassigned
from kcref.plans.swaps import Swaps
from kcref.plans.travel import Travel
from kcref.rows.arrays import Array


def shortened(travel: Travel, best: Solution, seed: int, is_auto: bool) -> Solution:
    """`best`, or a solution that serves the same rows within its cost, by shorter trips."""
    problem, stopped = travel.problem, travel.stopped
    is_large = is_auto and not is_quick(problem, len(best.centers))
    if is_large or math.isinf(best.cost) or stopped():
        return best
    rows = problem.load()
    servers = best.servers
    demand = np.ones(len(rows)) if problem.demand is None else problem.demand
    costs, lengths = _measured(travel, rows, best.centers, servers, stopped)
    if stopped():
        return best
    # Another kernel may have measured the cost.
    is_served = costs <= best.cost * (1 + ROUNDING)
    cost = float(costs.max(where=is_served, initial=max(best.cost, problem.goal.enough_cost)))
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
    centers = problem.fetch_sites(ids)
    shares = shares[is_counted]
    new_costs, new_lengths = _measured(travel, rows, centers, servers)
    is_shorter = shares @ new_lengths[is_counted] < shares @ lengths[is_counted]
    if not is_shorter or (new_costs[is_served] > cost).any():
        return best
    found = problem.solution(centers, new_costs, np.arange(len(new_costs)), servers)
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
    problem = travel.problem
    centers = centers[np.argsort(centers.ids)]
    parts = []
    place = problem.service.neighbors if problem.service else 1
    for part in rows.slices(min(len(centers), 256)):
        points, sites = problem.embed(part), problem.embed(centers)
        if servers is None:
            table = problem.metric.nearest(points, sites, min(place, len(centers)))[0]
            first = table[:, 0]
            last = table[:, -1]
            is_unserved = np.array(place > len(centers))
        else:
            labels = centers.ids.searchsorted(servers[part.ids])
            is_unserved = servers[part.ids] < 0
            last = problem.metric.paired(points, np.arange(len(part)), sites, labels)
            first = np.where(is_unserved, np.inf, last)
        parts.append([np.where(is_unserved, np.inf, weighted(last, problem.scales(part))), first])
        if stopped():
            return np.empty(0), np.empty(0)
    costs, distances = np.hstack(parts)
    if problem.service and problem.service.exempts_centers:
        costs[centers.ids] = 0
    return costs, distances ** (1 / problem.metric.power)
