"""Refusing capacities that plainly cannot be met, with the reason."""

import sys

import numpy as np

from kcref.model.goals import MostDemand
from kcref.model.problem import Problem
from kcref.model.service import Service
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue


def require_possible(problem: Problem) -> None:
    """Raises an error that says why, if it is plain that no centers will do."""
    goal, service = problem.goal, problem.service
    assert service is not None
    if isinstance(goal, MostDemand):
        return
    amounts, rooms, fixed = service.amounts, service.rooms, problem.fixed.ids
    k, radius, units = goal.most_centers, min(goal.given_cost, sys.float_info.max), amounts.units
    most = _most_room(problem, units, rooms, radius)
    is_near = most >= 0
    _require_share(service, is_near, "has no site within reach")
    row = int((fits := is_near & (units <= most)).argmin())
    demand, room = service.demand[row], amounts.amount(int(most[row]))
    _require_share(
        service, fits, f"has demand {demand:.15g}, more than its sites can take: {room:.15g}"
    )
    free = np.sort(np.delete(rooms, fixed))[::-1][: k - len(fixed)]
    total = sum(rooms[fixed].tolist() + free.tolist())
    least = service.wanted if service.counts_demand else int(np.sort(units)[: service.wanted].sum())
    if total < least:
        both = " of ".join(f"{amounts.amount(own):.15g}" for own in (total, least))
        raise BadValue(
            "capacity", f"there is too little capacity in all: {k} centers take at most {both}"
        )


def _require_share(service: Service, can_be_served: Array, cause: str) -> None:
    most = int(service.worth[can_be_served].sum())
    if most >= service.wanted:
        return
    if service.coverage is None:
        raise BadValue("X", f"{{place}} {cause}", int(can_be_served.argmin()))
    share = f"{most / service.amounts.total:.6g}, less than coverage={service.coverage}"
    raise BadValue(
        "coverage", f"too few sites are within reach: all of them serve a share of {share}"
    )


def _most_room(problem: Problem, units: Array, rooms: Array, radius: float) -> Array:
    """For each row, the largest room in its reach, or any that is large enough; or -1."""
    most = np.full(len(units), -1, rooms.dtype) if problem.sites else rooms.copy()
    rows, order, first = problem.load(), np.argsort(-rooms, kind="stable"), 0
    while first < len(order):
        waiting = np.flatnonzero((most < units) & (most < rooms[order[first]]))
        if not len(waiting):
            break
        sites = order[first : first + 1 + min(first, 2**22 // len(waiting))]
        within = problem.costs(rows[waiting], problem.fetch_sites(sites)) <= radius
        most[waiting] = np.maximum(most[waiting], np.where(within, rooms[sites], -1).max(axis=1))
        first += len(sites)
    return most
