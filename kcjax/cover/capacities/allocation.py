"""From centers to a plan: every row's own center, within the capacities."""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kcjax.cover.capacities.demand import Demand
from kcjax.cover.capacities.flow import WORK, Flow, serve
from kcjax.native.compiling import LANES
from kcjax.parallel.meter import phase, spend
from kcjax.setcover.incidence import Entries, site_masks
from kcjax.spaces.space import Space
from kcref.model.goals import FewestCenters
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.rows.arrays import Array

BITS = 31
"""A space tells in one sum which of so many centers reach each row."""
HOPELESS = 0.1
"""With this share of the rows unserved, no wider radius is tried."""
MOST_WORK = 10**8
"""After so much, the search for paths gives up at a radius."""


class Crowded(NamedTuple):
    """Rows that some center reaches, but that found no room."""

    firsts: Array
    """One for each group of full centers."""
    rows: Array


def measured(demand: Demand, sites: Array, servers: Array) -> Solution:
    spend(len(servers) * (100 + 10 * demand.problem.terms))
    return demand.problem.assigned(demand.rows.points, sites, servers)


@phase("allocating rows")
def allocated(
    demand: Demand, centers: Points, radius: float, ceiling: float, stopped: Callable[[], bool]
) -> tuple[Solution | None, Crowded | None]:
    """Tries `radius`, and then ever wider ones below `ceiling`. Where the goal gives the radius,
    and not the centers, it opens more of those instead.

    Returns the plan, unless it gives up; and the rows that found no room at first, if too many did.
    """
    problem, rows, goal = demand.problem, demand.rows, demand.problem.goal
    far = rows.far(centers)
    costs, servers = np.empty(len(rows.points)), np.empty(len(rows.points), np.int64)
    costs[far.positions], servers[far.positions] = far.costs, centers.ids[far.labels]
    least = problem.solution(centers, costs, rows.points.ids).cost
    radius = max(radius, least) if goal.seeks_radius else goal.given_cost
    radius = min(radius, sys.float_info.max)
    if goal.seeks_radius and least >= ceiling < math.inf:
        return None, None
    servers[costs > radius] = -1
    order = _order(demand, np.minimum(costs, radius) / max(radius, 1e-300))
    step, crowded = 0.0002, None
    while True:
        centers = centers[np.argsort(demand.sites.find(centers.ids))]
        servers, blocked = _served(demand, centers, radius, servers, order)
        unserved = np.flatnonzero((servers < 0) & (problem.worths(rows.points.ids) > 0))
        lack = (problem.worths(unserved).sum() - problem.spare) / problem.total_worth
        if lack <= 0:
            break
        crowded = crowded or Crowded(blocked, unserved[costs[unserved] <= radius])
        if isinstance(goal, FewestCenters):
            more = problem.complete(Points.join(centers, _relief(demand, centers, unserved)))
            if len(more) <= len(centers) or not np.isin(centers.ids, more.ids).all():
                break
            centers = more
        elif not goal.seeks_radius or radius >= sys.float_info.max:
            break
        elif radius >= goal.below(ceiling) or (
            ceiling < math.inf and (lack > HOPELESS or stopped())
        ):
            return None, crowded
        else:
            step = max(2.5 * step, 2 * lack, 0.1 * (ceiling == math.inf))
            wider = goal.scaled(radius or costs.max(where=costs < np.inf, initial=0), 1 + step)
            radius = min(wider if wider and step < 30 else math.inf, goal.below(ceiling))
    return measured(demand, centers.ids, servers), crowded


def _order(demand: Demand, lengths: Array) -> Array:
    """Of the rows' slots. Large and far rows have the fewest choices, so they go first. But if
    some stay out, those go first that are worth most for their size."""
    problem, ids = demand.problem, demand.rows.ids
    sizes = demand.sizes[ids].astype(float)
    ranks = (16 * sizes / max(1, demand.rooms.max()) + 4 * lengths[ids]).round()
    if problem.is_partial:
        ranks += (
            32 * (4 * np.log2((problem.worths(ids).astype(float) + 1e-9) / (sizes + 1e-9))).round()
        )
    # Rows of one rank come in random order, so that any few of a center's are a fair sample.
    return np.argsort(np.random.default_rng(0).random(len(ranks)) - ranks)


def _served(
    demand: Demand, centers: Points, radius: float, servers: Array, order: Array
) -> tuple[Array, Array]:
    """Rows keep their `servers` while those have room. `order` is of their slots."""
    rows, places = demand.rows, np.arange(len(centers))
    slots = places // BITS * (BITS + 1) + places % BITS
    incidence = _reach(rows, centers, radius)
    sites, rooms = np.full(incidence.n_keys * LANES + 1, -1), np.zeros(slots[-1] + 1, np.int64)
    sites[slots], rooms[slots] = centers.ids, demand.rooms[centers.ids]
    slot_of = np.full(demand.problem.n_sites + 1, len(sites) - 1)
    slot_of[centers.ids] = slots
    flow = Flow.empty(incidence, demand.sizes[rows.ids], np.ones(len(order)), rooms)
    flow.open[:] = site_masks(slots, incidence.n_keys)
    serve(flow, order, slot_of[servers[rows.ids[order]]], MOST_WORK + 100 * len(order))
    spend(2 * flow.state[WORK] + 200 * len(order))
    servers = np.empty_like(servers)
    servers[rows.ids] = sites[flow.labels]
    return servers, rows.ids[flow.blocked]


def _reach(rows: Space, centers: Points, radius: float) -> Entries:
    """The incidence of the slots of `rows`. Each half of a block has BITS of the `centers`."""
    keys, masks = [], []
    for first in range(0, len(centers), 2 * BITS):
        words = np.zeros(len(rows.points), np.uint64)
        for half in range(2):
            if len(some := centers[first + half * BITS :][:BITS]):
                sums = rows.coverage(some, 1 << np.arange(len(some)), radius)
                words |= sums.astype(np.uint64) << np.uint64(half * (BITS + 1))
        keys.append(np.flatnonzero(words).astype(np.uint32))
        masks.append(words[keys[-1]])
    starts = np.cumsum([0, *map(len, keys)])
    spend(30 * starts[-1] + 4 * len(keys) * len(rows.points))
    return Entries(
        starts, np.concatenate(keys), np.concatenate(masks), len(rows.points)
    ).regrouped()


def _relief(demand: Demand, centers: Points, unserved: Array) -> Points:
    """New sites near some of the `unserved` rows, which lie apart."""
    problem, rows = demand.problem, demand.rows
    share = demand.sizes[unserved].astype(float).sum() / max(1, demand.rooms.max())
    count = 1 + int(max(share, min(len(unserved) / 16, len(centers) / 8)))
    picks = rows.at(np.sort(rows.find(unserved))[:: max(1, len(unserved) // count)])
    if problem.sites is None and len(own := picks.without(centers)):
        return problem.as_sites(own)
    if not len(unused := demand.sites.points.without(centers)):
        return unused
    costs, labels = problem.nearest(picks, unused)
    return unused[np.unique(labels[costs <= problem.goal.given_cost])]
