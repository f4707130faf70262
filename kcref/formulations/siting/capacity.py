"""`capacity=`: each row goes whole to one center, which has room for only so much demand."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from kcref.formulations.cover.set_cover import Verdict
from kcref.formulations.siting.model import Pricing, Reply, SitingModel
from kcref.formulations.siting.reach import Costs
from kcref.model.amounts import coarsened
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, admitted
from kcref.rows.errors import BadValue

WAITING = -2
ALLOCATED_SINGLY = 1000


class Capacity(SitingModel):
    @cached_property
    def rounded_down(self) -> tuple[Array, Array]:
        """Demands and rooms in int64. Whatever fits in truth fits in these."""
        units, rooms, total = self.amounts.units, self.service.rooms, self.amounts.total
        return coarsened(units, total, 2**60), coarsened(rooms, total, 2**60)

    def require_possible(self, k: int, radius: float) -> None:
        service, costs, units = self.service, self.costs, self.amounts.units
        rooms = self.service.rooms
        is_near = costs.options(radius, 1) > 0 if costs.problem.sites else np.ones(len(units), bool)
        self.require_share(is_near, "has no site within reach")
        most = self._most_room(radius)
        row = int((fits := is_near & (units <= most)).argmin())
        demand = service.demand[row]
        room = self.amounts.amount(int(most[row]))
        self.require_share(
            fits, f"has demand {demand:.15g}, more than its sites can take: {room:.15g}"
        )
        free = np.sort(np.delete(rooms, self.fixed))[::-1][: k - len(self.fixed)]
        total = sum(rooms[self.fixed].tolist() + free.tolist())
        least = self.wanted if service.counts_demand else int(np.sort(units)[: self.wanted].sum())
        if total < least:
            amounts = " of ".join(f"{self.amounts.amount(units):.15g}" for units in (total, least))
            raise BadValue(
                "capacity",
                f"there is too little capacity in all: {k} centers take at most {amounts}",
            )

    def allocated(self, sites: Array) -> Array:
        """Large rows go first to the nearest site with room."""
        rows = self.costs.rows.ids
        units = self.amounts.units
        rooms = self.service.rooms[sites]
        return np.append(sites, -1)[
            allocate_largest_first(self.costs, rows, sites, units, rooms)[0]
        ]

    def row_costs(self, sites: Array, servers: Array | None) -> Array:
        assert servers is not None
        return self.costs.of_servers(servers)

    def opener(self, radius: float) -> tuple[Callable[[Array, Array], Array], Array]:
        servers = np.full(len(self.costs.rows), -1)

        def open_sites(rows: Array, sites: Array) -> Array:
            costs, labels = self.costs.nearest(rows, sites)
            order = np.argsort(costs, kind="stable")[: int((costs <= radius).sum())]
            units = self.amounts.units[rows[order]]
            left = self.service.rooms[sites]
            taken = order[admitted(labels[order], units, left)]
            servers[rows[taken]] = sites[labels[taken]]
            return servers[rows] >= 0

        return open_sites, servers

    def greedy(self, k: int) -> Solution:
        """A site takes first the rows that have few others in reach."""
        units, worth = self.amounts.units, self.service.worth
        servers = np.full(len(self.costs.rows), -1)
        options = self.reach.counts(self.costs.sites.ids)
        sites = list[int]()
        caps = np.ones(len(units), np.int64) if self.caps is None else self.caps
        while len(sites) < k and worth[servers >= 0].sum() < self.wanted:
            self.costs.mind_limits()
            if len(sites) < len(self.fixed):
                sites.append(int(self.fixed[len(sites)]))
            else:
                gains = self.values(caps * (servers < 0))
                gains *= self.rules.candidates(np.array(sites, np.int64), k, len(gains))
                if not gains.any():
                    break
                sites.append(int(gains.argmax()))
            rows = self.reach.rows_of(sites[-1])
            left = self.service.rooms[sites[-1]]
            rows = rows[servers[rows] < 0]
            for row in rows[np.argsort(options[rows], kind="stable")].tolist():
                if units[row] <= left:
                    servers[row], left = sites[-1], left - units[row]
        return self.assigned(servers)

    def values(self, prices: Array) -> Array:
        sums = np.array([self._shares(site, prices) @ prices for site in self.costs.sites.ids])
        return sums.astype(np.int64) + (sums > 0)

    def shortfall(self, pricing: Pricing) -> Array:
        taken = [self._shares(site, pricing.prices) for site in pricing.chosen]
        return 1 - pricing.shares @ np.reshape(taken, (len(taken), len(pricing.prices)))

    def search(self, k: int, effort: int, pricing: Pricing, best: Solution) -> Reply:
        """Take the row with the fewest options, and try each. Its last is to go unserved."""
        units, rooms, worth = self.amounts.units, self.service.rooms, self.service.worth
        gives_up = self.node_budget(effort + 1)
        stack = [np.full(len(units), WAITING)]
        while stack:
            servers = stack.pop()
            if worth[servers >= 0].sum() >= self.wanted:
                return Reply(Verdict.COVERED, self.assigned(np.maximum(servers, -1)))
            if gives_up():
                return Reply(Verdict.UNKNOWN)
            waiting = np.flatnonzero(servers == WAITING)
            left = rooms.copy()
            is_open = np.isin(np.arange(len(rooms)), [*self.fixed, *servers])
            np.subtract.at(left, servers[servers >= 0], units[servers >= 0])
            closed = np.sort(left[~is_open])[::-1][: k - is_open.sum()]
            has_room = sum(left[is_open].tolist() + closed.tolist()) >= units[waiting].sum()
            if worth[servers != -1].sum() >= self.wanted and (has_room or self.service.is_partial):
                is_usable = is_open | self.rules.candidates(np.flatnonzero(is_open), k, len(rooms))
                choices = [
                    (self._options(row, left, is_open, is_usable), row) for row in waiting.tolist()
                ]
                options, row = min(choices, key=lambda choice: (len(choice[0]), -units[choice[1]]))
                is_row = np.arange(len(units)) == row
                stack += [np.where(is_row, site, servers) for site in [-1, *options[::-1]]]
        return Reply(Verdict.REFUTED)

    def _most_room(self, radius: float) -> Array:
        """For each row, the largest room in its reach; or any that is large enough."""
        units, rooms = self.amounts.units, self.service.rooms
        most = np.full(len(units), rooms.min(), rooms.dtype)
        for site in np.argsort(-rooms, kind="stable"):
            if not len(rows := np.flatnonzero((units > most) & (most < rooms[site]))):
                break
            most[rows[self.costs.between(rows, np.array([site]))[:, 0] <= radius]] = rooms[site]
        return most

    def _options(self, row: int, left: Array, is_open: Array, is_usable: Array) -> Array:
        """The sites that could take `row`: open ones first, and then by the room that is left."""
        sites = self.reach.sites_of(row)
        sites = sites[(left[sites] >= self.amounts.units[row]) & is_usable[sites]]
        return sites[np.lexsort((-left[sites], ~is_open[sites]))]

    def _shares(self, site: int, prices: Array) -> Array:
        """The most that `site` could collect if rows could be split: how much of each it takes."""
        (units, rooms) = self.rounded_down
        rows = self.reach.rows_of(site)
        room = rooms[site]
        rows = rows[units[rows] <= room]
        shares = np.zeros(len(units))
        rows = rows[np.argsort(units[rows] / np.maximum(prices[rows], 1e-30), kind="stable")]
        before = units[rows].cumsum() - units[rows]
        shares[rows] = np.where(units[rows], (room - before) / np.maximum(units[rows], 1), 1).clip(
            0, 1
        )
        return shares


def allocate_largest_first(
    costs: Costs, rows: Array, sites: Array, units: Array, left: Array
) -> tuple[Array, Array]:
    """Each of `rows` at the nearest of `sites` with room `left`: its label, and its cost there.

    The label after the last is for rows that fit nowhere.
    """
    allocation = np.full(len(units), len(sites))
    found = np.full(len(units), np.inf)
    waiting = rows[np.argsort(-units[rows], kind="stable")]
    while len(waiting):
        if not len(roomy := np.flatnonzero(left >= units[waiting[0]])):
            waiting = waiting[units[waiting] <= left.max()]
            continue
        # Few rows go one by one. Many go in batches, and those turned away choose again.
        batch = waiting[: 1 + len(waiting) // 8 * (len(waiting) > ALLOCATED_SINGLY)]
        lengths, labels = costs.nearest(batch, sites[roomy])
        is_reached = lengths < np.inf
        batch = batch[is_reached]
        lengths = lengths[is_reached]
        labels = roomy[labels[is_reached]]
        is_taken = admitted(labels, units[batch], left)
        allocation[batch[is_taken]], found[batch[is_taken]] = labels[is_taken], lengths[is_taken]
        waiting = np.append(batch[~is_taken], waiting[len(is_reached) :])
    return allocation[rows], found[rows]
