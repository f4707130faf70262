"""What prices on the rows prove about capacities, neighbors and coverage.

A row that is served pays its price to each center that it needs. The centers can collect only so
much, which limits the worth of the rows that they serve.
"""

import heapq

import numpy as np

from kcref.check.costs import Instance, coordinates
from kcref.check.knapsack import most_worth, rough_worths
from kcref.check.limits import RuledChoice
from kcref.check.lower_bound import Claim, following, packing_weights
from kcref.check.site_pass import reaches
from kcref.model.proof import Proof
from kcref.model.rules import Limits
from kcref.model.service import Service
from kcref.rows.arrays import Array


def most_served(
    data: Instance,
    claim: Claim,
    service: Service,
    proof: Proof,
    free: int,
    radius: float,
    limits: Limits | None = None,
) -> int:
    """At least the worth of the rows that the fixed centers and `free` more serve in `radius`."""
    prices = np.zeros(data.n_rows, np.int64)
    with following(data, claim, proof, radius):
        prices[proof.witnesses] = packing_weights(proof)
    sites = _Sites(data, service, prices, radius)
    if limits is None:
        collected = sites.collected(claim.fixed, free)
    else:
        collected = RuledChoice(limits, claim.fixed, free).most_collected(sites.values())
    return most_worth(service.worth, prices, collected // service.neighbors)


class _Sites:
    def __init__(self, data: Instance, service: Service, prices: Array, radius: float) -> None:
        self._data = data
        self._service = service
        self._radius = radius
        self._ids = np.flatnonzero(prices)
        self._rows = data.take_rows(self._ids)
        self._prices = prices[self._ids]
        # A center's own row needs no other center.
        self._own = prices if service.exempts_centers else np.zeros(data.n_sites, np.int64)

    def collected(self, fixed: Array, free: int) -> int:
        """The values of the `fixed` sites, and the `free` largest of the others."""
        data = self._data
        best = [0] * free
        places = coordinates(data.metric, data.take_sites(fixed))
        within = self._radius >= data.costs(self._ids, self._rows, places).T
        total = sum(map(self._value, fixed, map(np.flatnonzero, within)))
        if not free:
            return total
        bonus = (self._service.neighbors - 1) * int(self._own.max())

        def is_too_poor(near: Array) -> bool:
            return int(self._prices[near].sum()) + bonus <= best[0]

        for sites, near, within in reaches(data, self._ids, self._rows, self._radius, is_too_poor):
            ceilings = self._ceilings(sites, near, within) + float(bonus) * (1 + 1e-9)
            ceilings[np.isin(sites, fixed)] = -1
            for at in np.argsort(-ceilings):
                if ceilings[at] <= best[0]:
                    break
                heapq.heappushpop(best, self._value(sites[at], near[within[:, at]]))
        return total + sum(best)

    def values(self) -> Array:
        """Of all sites."""
        values = np.zeros(self._data.n_sites, np.int64)
        for sites, near, within in reaches(
            self._data, self._ids, self._rows, self._radius, lambda near: False
        ):
            if self._service.capacity is None:
                values[sites] = self._prices[near] @ within
            else:
                values[sites] = [
                    self._value(site, near[mask])
                    for site, mask in zip(sites, within.T, strict=True)
                ]
        return values + (self._service.neighbors - 1) * self._own

    def _ceilings(self, sites: Array, near: Array, within: Array) -> Array:
        service = self._service
        prices = self._prices[near].astype(float)
        if service.capacity is None or not len(near):
            return prices @ within * (1 + 1e-9)
        sizes = service.amounts.units[self._ids[near]]
        return rough_worths(prices, sizes, within, service.rooms[sites])

    def _value(self, site: int, near: Array) -> int:
        service = self._service
        prices = self._prices[near]
        if service.capacity is None:
            return int(prices.sum()) + (service.neighbors - 1) * int(self._own[site])
        sizes = service.amounts.units[self._ids[near]]
        return most_worth(prices, sizes, int(service.rooms[site]))
