"""Under capacities: in turn, rows find their best centers, and centers the best sites for them."""

import numpy as np

from kcref.distances.metrics import Formula
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.plans.least_travel import Choices
from kcref.plans.travel import Travel
from kcref.rows.arrays import Array

TRIED_PAIRS, NEAR_SITES = 2**15, 32
"""With more pairs of members and sites, a center tries only so many sites near it."""


def reassigned(
    travel: Travel, rows: Points, shares: Array, sites: Array, cost: float, servers: Array
) -> tuple[Array, Array]:
    """The sites, and each row's site, all within `cost`."""
    problem = travel.problem
    sites = np.sort(sites)
    assert problem.service is not None
    units = problem.service.amounts.units[rows.ids]
    rooms = problem.service.rooms
    labels = sites.searchsorted(servers)
    for turns_left in (2, 1, 0):
        found = (_routes(travel, part, sites, cost) for part in rows.slices(len(sites)))
        ids, centers, lengths = map(np.concatenate, zip(*found, strict=True))
        places = rows.ids.searchsorted(ids)
        choices = Choices(places, centers, lengths * shares[places], units, rooms[sites])
        labels = travel.assign(choices, labels)
        before = sites.copy()
        for center in np.flatnonzero(~np.isin(sites, problem.fixed.ids)) if turns_left else ():
            if travel.stopped() or not len(members := rows[labels == center]):
                continue
            near = _sites_near(problem, sites[center], members)
            near = near[rooms[near] >= units[labels == center].sum()]
            if limits := problem.rules.limits:
                near = near[limits.swaps(near, sites)[:, center]]
            near = np.append(sites[center], np.setdiff1d(near, sites))
            ids, which, lengths = _routes(travel, members, near, cost)
            totals = np.bincount(which, lengths * shares[rows.ids.searchsorted(ids)], len(near))
            serves_all = np.bincount(which, minlength=len(near)) == len(members)
            sites[center] = near[np.where(serves_all, totals, np.inf).argmin()]
        if np.array_equal(before, sites):
            break
    return sites, sites[labels]


def _sites_near(problem: Problem, site: int, members: Points) -> Array:
    if problem.n_sites * len(members) <= TRIED_PAIRS:
        return np.arange(problem.n_sites)
    place = problem.fetch_sites(np.array([site]))
    middle = (
        Points.of(place.ids, place.values) if isinstance(problem.metric, Formula) else members[:1]
    )
    return np.argsort(problem.costs(middle, problem.sites or problem.load())[0])[:NEAR_SITES]


def _routes(travel: Travel, rows: Points, sites: Array, cost: float) -> tuple[Array, Array, Array]:
    """The pairs within `cost`: the rows' numbers, positions in `sites`, and true distances."""
    problem = travel.problem
    table = problem.metric.distances(problem.embed(rows), problem.embed(problem.fetch_sites(sites)))
    at, which = np.nonzero(problem.weighed(table, rows) <= cost)
    lengths = np.nan_to_num(table[at, which], posinf=0) ** (1 / problem.metric.power)
    return rows.ids[at], which, lengths
