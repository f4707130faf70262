"""Giving each row a center with room for it: quickly, or by exhaustive search."""

from collections.abc import Callable

import numpy as np

from kcref.formulations.cover.set_cover import Verdict
from kcref.model.goals import FewestCenters
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.rows.arrays import Array, admitted
from kcref.search.levels import Attempt

WAITING = -2
SEARCH_NODES = 300
"""At effort 0."""


def assigned_greedily(problem: Problem, rows: Points, centers: Points) -> Array:
    """Each row's site, or -1. Large rows go first to the nearest center with room.

    Where the number of centers is to be found, a row that fits none opens the nearest that it can.
    """
    assert problem.service is not None
    units, left = problem.service.amounts.units, problem.service.rooms.copy()
    goal, servers = problem.goal, np.full(len(rows), -1)
    waiting = np.argsort(-units, kind="stable")
    while len(waiting):
        # Few rows go one by one. Many go in batches, and those turned away choose again.
        batch = waiting[: 1 + len(waiting) // 8 * (len(waiting) > 1000)]
        is_near = is_taken = np.zeros(len(batch), bool)
        if len(roomy := centers[left[centers.ids] >= units[batch[-1]]]):
            costs, labels = problem.nearest(rows[batch], roomy)
            is_near = (costs <= goal.given_cost) & (costs < np.inf)
            is_taken = is_near.copy()
            is_taken[is_near] = admitted(roomy.ids[labels[is_near]], units[batch[is_near]], left)
            servers[batch[is_taken]] = roomy.ids[labels[is_taken]]
        again = batch[is_near & ~is_taken]
        if isinstance(goal, FewestCenters) and not is_near.all():
            more = _opened(problem, rows[batch[~is_near][:: 1 + len(batch) // 64]], centers)
            again = batch[~is_taken] if len(more) > len(centers) else again
            centers = more
        waiting = np.append(again, waiting[len(batch) :])
    return servers


def _opened(problem: Problem, rows: Points, centers: Points) -> Points:
    """The `centers`, and those of the nearest other sites of `rows` that may join them."""
    assert problem.service is not None
    sites = (problem.sites or problem.as_sites(problem.load())).without(centers)
    sites = sites[problem.service.rooms[sites.ids] >= problem.service.amounts.units[rows.ids].max()]
    if not len(sites):
        return centers
    costs, labels = problem.nearest(rows, sites)
    more = problem.complete(Points.join(centers, sites[labels[costs <= problem.goal.given_cost]]))
    return more if np.isin(centers.ids, more.ids).all() else centers


def assigned_exactly(
    problem: Problem, within: Array, attempt: Attempt, stopped: Callable[[], bool]
) -> tuple[Verdict, Array]:
    """Depth first: take the row with the fewest options, and try each. Its last is to go unserved.

    `within` is (rows, sites) booleans. Also returns each row's site, or -1.
    """
    assert problem.service is not None
    goal, (level, effort) = problem.goal, attempt
    units, rooms = problem.service.amounts.units, problem.service.rooms
    worths, spare = problem.service.worth, goal.spare(level, problem.spare)
    k, rules = goal.question(level)[0], problem.rules.within(goal.budget(level))
    stack = [np.full(len(units), WAITING)]
    for _ in range(SEARCH_NODES * 3 ** min(effort, 30)):
        if not stack or stopped():
            break
        servers = stack.pop()
        if worths[servers < 0].sum() <= spare:
            return Verdict.COVERED, np.maximum(servers, -1)
        waiting, left = np.flatnonzero(servers == WAITING), rooms.copy()
        np.subtract.at(left, servers[servers >= 0], units[servers >= 0])
        is_open = np.isin(np.arange(len(rooms)), [*problem.fixed.ids, *servers])
        closed = np.sort(left[~is_open])[::-1][: k - is_open.sum()]
        has_room = sum(left[is_open].tolist() + closed.tolist()) >= units[waiting].sum()
        if worths[servers == -1].sum() <= spare and (has_room or problem.is_partial):
            is_usable = is_open | rules.candidates(np.flatnonzero(is_open), k, len(rooms))
            options = within[waiting] & is_usable & (left >= units[waiting, None])
            at = np.lexsort((-units[waiting], options.sum(axis=1)))[0]
            # Open sites are tried first, and then those with most room.
            sites = np.flatnonzero(options[at])
            sites = sites[np.lexsort((left[sites], is_open[sites]))]
            is_row = np.arange(len(units)) == waiting[at]
            stack += [np.where(is_row, site, servers) for site in [-1, *sites]]
    return Verdict.UNKNOWN if stack else Verdict.REFUTED, np.full(len(units), -1)
