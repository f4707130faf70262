"""The site pass under capacities: what every site can collect of some prices."""

from collections.abc import Generator
from itertools import chain

import numpy as np

from kcjax.cover.capacities.demand import Demand
from kcjax.cover.capacities.knapsacks import Filling, by_rate, pour
from kcjax.native.compiling import LANES
from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import site_masks
from kcref.model.points import Points
from kcref.rows.arrays import Array
from kcref.search.prices import Pricing

POURING_ROUNDS = 4
SLICE_PAIRS = 2**29
UNIT = 2**30


def site_values(
    demand: Demand, rows: Points, sizes: Array, prices: Array, radius: float, bar: int
) -> Generator[None, None, Array]:
    """The site pass: the value of every site, or an upper bound on it that is at most `bar`.

    Rows come by falling price for their size. A site leaves once it is full, or out of the race.
    """
    space, rooms = demand.sites, demand.rounded_down[1]
    left, values = rooms.copy(), np.zeros(len(rooms), np.int64)
    is_open = np.ones(len(rooms), bool)
    queue = by_rate(sizes, prices)
    # Only the dear rows can lift a site over the bar.
    dear = np.count_nonzero(prices[queue] * float(rooms.max()) > (bar - 4.0) * sizes[queue])
    halves = (np.array_split(own, POURING_ROUNDS) for own in (queue[:dear], queue[dear:]))
    for part in filter(len, chain(*halves)):
        if sizes[part[0]]:
            most = values + left * (prices[part[0]] / sizes[part[0]] * (1 + 1e-9)) + 3
            is_light = is_open & (most <= bar)
            values[is_light], is_open[is_light] = most[is_light], False
        if not is_open.any():
            break
        if 2 * is_open.sum() < len(space.points) and demand.plan.space == "indexed":
            space = demand.holding(np.flatnonzero(is_open))
        sites = space.ids
        masks = site_masks(np.flatnonzero(is_open[sites]), -(-len(sites) // 64))
        filling = Filling(rooms[sites], left[sites], values[sites], masks)
        for some in _slices(demand, part, len(sites)):
            given = np.arange(len(some)), sizes[some], prices[some], filling, np.zeros(len(sites))
            spend(3 * pour(space.incidence(rows[some], radius), *given, np.empty(len(some))))
            yield
        left[sites], values[sites] = filling.left, filling.values
        is_open[sites] = np.unpackbits(masks.view(np.uint8), None, len(sites), "little")
        spend(30 * len(rooms))
    return values


def shrunk(
    demand: Demand, rows: Points, pricing: Pricing, radius: float, bars: Array
) -> Generator[None, None, tuple[Pricing, Array]]:
    """Each price shrinks by the overload of its row's heaviest site, so that no site is above its
    bar. Also those heaviest sites."""
    values, prices, found = pricing.values, pricing.prices.copy(), [np.empty(0, np.int64)]
    if len(over := np.flatnonzero(values > bars)):
        space = demand.holding(over)
        # A knapsack's value may have been rounded up by 2.
        kept = (bars[space.ids] - 2).clip(0) / np.maximum(values[space.ids], 1)
        cuts = np.ceil(UNIT * (1 - kept) + 1).clip(0, UNIT) * (values > bars)[space.ids]
        cuts = np.pad(cuts, (0, -len(cuts) % LANES)).astype(np.int32)
        for some in _slices(demand, np.flatnonzero(prices), len(cuts)):
            heaviest = space.incidence(rows[some], radius).heaviest_sites(cuts)
            prices[some] = prices[some] * (UNIT - cuts[heaviest] * (heaviest >= 0)) // UNIT
            found.append(space.ids[heaviest[(heaviest >= 0) & (cuts[heaviest] > 0)]])
            yield
    return pricing._replace(prices=prices, values=np.minimum(values, bars)), np.concatenate(found)


def _slices(demand: Demand, rows: Array, n_sites: int) -> list[Array]:
    terms = 1 + demand.problem.terms // 8
    return np.array_split(rows, 1 + len(rows) * n_sites * terms // SLICE_PAIRS) if len(rows) else []
