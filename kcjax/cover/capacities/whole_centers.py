"""Under capacities, a group of rows that lies apart needs a whole number of centers.

Prices miss that, since they let a center be split. If the groups' numbers add up to more than k,
some group has fewer. That is a disjunction, and prices may refute each of its branches.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from kcjax.cover.capacities.demand import Demand
from kcjax.cover.capacities.knapsacks import Knapsacks
from kcjax.spaces.space import Space
from kcref.rows.arrays import Array, largest
from kcref.search.prices import Pricing

LINKING_SHARES = 0.85, 0.7, 0.5
"""Of the radius: rows and sites that are linked at these form the groups."""

Climb = Callable[[Array, Callable[[Array], Array]], Pricing]


def lacks_whole_centers(demand: Demand, sites: Space, level: float, climb: Climb) -> bool:
    """`climb` seeks prices from a start, under a rule that zeroes the values of some sites."""
    problem = demand.problem
    k, radius = problem.goal.question(level)
    if problem.is_partial:
        return False
    if _groups(demand, sites, radius)[2].sum() > k:
        return True
    is_fixed = np.isin(sites.ids, problem.fixed.ids)
    sizes = demand.sizes + 0.01 * (demand.sizes.mean() or 1)
    for share in () if problem.rules.limits else LINKING_SHARES:
        of_rows, of_sites, needs = _groups(demand, sites, radius * share**problem.metric.degree)
        if needs.sum() <= k:
            continue
        for group in np.flatnonzero(needs):
            most = int(needs[group]) - 1 - int(is_fixed[of_sites == group].sum())
            rule = partial(_at_most, np.flatnonzero((of_sites == group) & ~is_fixed), most)
            if most >= 0 and climb(((of_rows == group) + 0.01) * sizes, rule).margin(level) <= 0:
                return False
        return True
    return False


def _groups(demand: Demand, sites: Space, radius: float) -> tuple[Array, Array, Array]:
    """The component of each row and of each site, and the centers that each would need alone."""
    from scipy import sparse

    units, rooms = demand.service.amounts.units, demand.service.rooms[sites.ids]
    incidence = sites.incidence(demand.rows.points, radius)
    lists = Knapsacks(incidence, demand.sizes, demand.rooms[sites.ids], False).by_site
    pairs = np.ones(len(lists.keys), bool), lists.keys.astype(np.int64), lists.starts
    links = sparse.csr_array(pairs, (len(rooms), len(units)))
    graph = sparse.block_array([[None, links.T], [links, None]], format="csr")
    count, parts = sparse.csgraph.connected_components(graph, directed=False)
    demands, largest_rooms = np.zeros((2, count), units.dtype)
    np.add.at(demands, parts[: len(units)], units)
    np.maximum.at(largest_rooms, parts[len(units) :], rooms)
    return parts[: len(units)], parts[len(units) :], -(-demands // np.maximum(largest_rooms, 1))


def _at_most(sites: Array, most: int, values: Array) -> Array:
    """Only the `most` richest of these `sites` keep their values."""
    values[sites[largest(values[sites], len(sites))[most:]]] = 0
    return values
