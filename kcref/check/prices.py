"""What prices on the rows prove about capacities, neighbors and coverage.

A row that is served pays its price to each center that it needs. The centers can collect only so
much, which limits the worth of the rows that they serve.
"""

import heapq

import numpy as np

from kcref.check.costs import Instance, coordinates
from kcref.check.knapsack import most_worth, rough_worths
from kcref.check.limits import Choice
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
    spare: int,
    free: int,
    radius: float,
    limits: Limits | None = None,
) -> int:
    """At least the worth of the rows that the fixed centers and `free` more serve in `radius`,
    if they leave at most `spare`."""
    prices = np.zeros(data.n_rows, np.int64)
    with following(data, claim, proof, radius):
        prices[proof.witnesses] = packing_weights(proof)
    needs = np.full(data.n_rows, service.neighbors)
    collecting = claim.fixed
    if service.capacity is None:
        # What the fixed centers serve is taken off the needs, so they collect nothing.
        ids = np.flatnonzero(prices)
        needs[ids], collecting = needs_left(data, service, claim.fixed, ids, radius), collecting[:0]
        prices[needs == 0] = 0
    sites = _Sites(data, service, prices, needs, radius)
    if limits is None:
        collected = sites.collected(collecting, claim.fixed, free)
    else:
        values = sites.values()
        choice = Choice.of(limits, data.n_sites, claim.fixed, free)
        collected = sum(values[collecting].tolist()) + choice.most_collected(values)
    is_needed = (prices > 0) & (service.worth > spare)
    is_free = (prices > 0) & ~is_needed
    if (room := collected - sum((prices * needs)[is_needed].tolist())) < 0:
        return -1
    worths = service.worth[is_free]
    return service.total - int(worths.sum()) + most_worth(worths, (prices * needs)[is_free], room)


def needs_left(data: Instance, service: Service, fixed: Array, ids: Array, radius: float) -> Array:
    """How many free centers each of the rows `ids` needs."""
    places = coordinates(data.metric, data.take_sites(fixed))
    counts = (data.costs(ids, data.take_rows(ids), places) <= radius).sum(axis=1)
    is_exempt = np.isin(ids, fixed) & service.exempts_centers
    return np.where(is_exempt, 0, np.maximum(service.neighbors - counts, 0))


class _Sites:
    def __init__(
        self, data: Instance, service: Service, prices: Array, needs: Array, radius: float
    ) -> None:
        self._data = data
        self._service = service
        self._radius = radius
        self._ids = np.flatnonzero(prices)
        self._rows = data.take_rows(self._ids)
        self._prices = prices[self._ids]
        # A center's own row needs no other center.
        self._own = np.zeros(data.n_sites, np.int64)
        if service.exempts_centers:
            self._own = prices * (needs - 1)

    def collected(self, fixed: Array, barred: Array, free: int) -> int:
        """The values of the `fixed` sites, and the `free` largest of those not `barred`."""
        data = self._data
        best = [0] * free
        places = coordinates(data.metric, data.take_sites(fixed))
        within = self._radius >= data.costs(self._ids, self._rows, places).T
        total = sum(map(self._value, fixed, map(np.flatnonzero, within)))
        if not free:
            return total
        owns = self._own[self._ids] if self._service.exempts_centers else 0 * self._ids

        def is_too_poor(near: Array) -> bool:
            return int(self._prices[near].sum()) + int(owns[near].max(initial=0)) <= best[0]

        for sites, near, within in reaches(data, self._ids, self._rows, self._radius, is_too_poor):
            ceilings = self._ceilings(sites, near, within) + self._own[sites] * (1 + 1e-9)
            ceilings[np.isin(sites, barred)] = -1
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
        return values + self._own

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
            return int(prices.sum()) + int(self._own[site])
        sizes = service.amounts.units[self._ids[near]]
        return most_worth(prices, sizes, int(service.rooms[site]))
