"""Under capacities, a group of rows that lies apart needs a whole number of centers.

Prices miss that, since they let a center be split. If the groups' numbers add up to more than k,
some group has fewer. That is a disjunction, and prices may refute each of its branches.
"""

from functools import partial

import numpy as np

from kcjax.siting.fast_model import FastModel
from kcjax.tuning import tuning
from kcref.formulations.siting.model import GROWTH, PRICE_STEPS
from kcref.rows.arrays import Array, largest
from kcref.search.subgradient import raise_weights

LINKING_SHARES = 0.85, 0.7, 0.5
"""Of the radius: rows and sites that are linked at these form the groups."""


def lacks_whole_centers(model: FastModel, k: int, effort: int) -> bool:
    """At the radius set, with all sites held, where every row must be served."""
    from scipy import sparse

    lists, table = model.reach.by_row, model.costs.table
    pairs = np.ones(len(lists.keys), bool), lists.keys.astype(np.int64), lists.starts
    if _groups(model, sparse.csr_array(pairs, model.reach.shape))[2].sum() > k:
        return True
    if table is None or model.rules.limits or not tuning().branches_on_groups:
        return False
    for share in LINKING_SHARES:
        linked = table <= model.reach.radius * share**model.costs.problem.metric.degree
        of_rows, of_sites, needs = _groups(model, sparse.csr_array(linked))
        if needs.sum() > k:
            branches = (
                _is_refuted(model, k, effort, of_rows == group, of_sites == group, needs[group] - 1)
                for group in np.flatnonzero(needs)
            )
            return all(branches)
    return False


def _groups(model: FastModel, links: Array) -> tuple[Array, Array, Array]:
    """The component of each row and of each site, and the centers that each would need alone."""
    from scipy import sparse

    n_rows, units = links.shape[0], model.amounts.units
    graph = sparse.block_array([[None, links], [links.T, None]], format="csr")
    count, parts = sparse.csgraph.connected_components(graph, directed=False)
    demands, rooms = np.zeros((2, count), units.dtype)
    np.add.at(demands, parts[:n_rows], units)
    np.maximum.at(rooms, parts[n_rows:], model.service.rooms)
    return parts[:n_rows], parts[n_rows:], -(-demands // np.maximum(rooms, 1))


def _is_refuted(
    model: FastModel, k: int, effort: int, rows: Array, sites: Array, most: int
) -> bool:
    """With at `most` so many centers among the `sites`, near which the `rows` lie."""
    free = np.setdiff1d(np.flatnonzero(sites), model.fixed)
    if (most := most - int(sites[model.fixed].sum())) < 0:
        return True
    relaxation = partial(_relaxation, model, k, free, int(min(most, len(free))))
    demand = model.service.demand
    start = (rows + 0.01) * (demand + 0.01 * demand.mean())
    steps = PRICE_STEPS * GROWTH ** min(effort + 1, 3)
    prices = raise_weights(relaxation, start, None, steps, model.stopped)
    return relaxation(prices.astype(np.int64))[0] > 0


def _relaxation(
    model: FastModel, k: int, sites: Array, most: int, prices: Array
) -> tuple[int, Array]:
    values = model.values(prices)
    values[sites[largest(values[sites], len(sites))[most:]]] = 0
    pricing = model.priced(prices, k, values)
    return pricing.margin, model.shortfall(pricing)
