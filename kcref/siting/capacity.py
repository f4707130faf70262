"""`capacity=`: each row goes whole to one center, which has room for only so much demand."""

from functools import cached_property

import numpy as np

from kcref.cover.set_cover import Verdict
from kcref.model.amounts import coarsened
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.siting.question import Plan, Pricing, Question, Reply


class Capacity(Question):
    @cached_property
    def rounded_down(self) -> tuple[Array, Array]:
        """Demands and rooms in int64. Whatever fits in truth fits in these."""
        units, rooms, total = self.amounts.units, self.service.rooms, self.amounts.total
        return coarsened(units, total, 2**60), coarsened(rooms, total, 2**60)

    def require_possible(self, k: int) -> None:
        service, rooms = self.service, self.service.rooms
        for row in np.argsort(-service.amounts.units, kind="stable").tolist():
            if not len(sites := self.reach.sites_of(row)):
                raise BadValue("X", "{place} has no site within reach", row)
            if service.amounts.units[row] > rooms[sites].max():
                most = service.amounts.amount(int(rooms[sites].max()))
                template = (
                    "{place} has demand {own:.15g}, more than its sites can take: {most:.15g}"
                )
                raise BadValue("X", template, row, own=service.demand[row], most=most)
        free = np.delete(rooms, self.fixed)
        if (
            room := sum(
                rooms[self.fixed].tolist() + np.sort(free)[::-1][: k - len(self.fixed)].tolist()
            )
        ) < service.amounts.total:
            amounts = " of ".join(
                f"{self.amounts.amount(own):.15g}" for own in (room, self.amounts.total)
            )
            raise BadValue(
                "capacity",
                f"there is too little capacity in all: {k} centers take at most {amounts}",
            )

    def assigned(self, servers: Array) -> Plan:
        """`servers` has each row's site, or -1 where none was found."""
        centers = self.costs.problem.complete(self.costs.sites[np.unique(servers[servers >= 0])])
        if servers.min() < 0:
            return Plan(centers, np.inf)
        ids = np.sort(centers.ids)
        costs = self.costs.to(ids)[np.arange(len(servers)), ids.searchsorted(servers)]
        return Plan(centers, float(costs.max()), servers=servers)

    def first_plan(self, k: int) -> Plan:
        """Largest rows first, each to an open center if one has room."""
        servers, left = np.full(len(self.costs.rows), -1), self.service.rooms.copy()
        is_open = np.isin(np.arange(len(left)), self.fixed)
        for row in np.argsort(-self.amounts.units, kind="stable").tolist():
            if len(options := self._options(row, left, is_open, k)):
                servers[row], is_open[options[0]] = options[0], True
                left[options[0]] -= self.amounts.units[row]
        return self.assigned(servers)

    def values(self, prices: Array) -> Array:
        return np.array(
            [int(self._shares(site, prices) @ prices) + 1 for site in range(len(self.costs.sites))]
        )

    def total(self, prices: Array) -> int:
        return int(prices.sum())

    def shortfall(self, pricing: Pricing) -> Array:
        return 1 - np.sum([self._shares(site, pricing.prices) for site in pricing.chosen], axis=0)

    def search(self, k: int, effort: int, pricing: Pricing, best: Plan) -> Reply:
        """Take the row with the fewest options, and try each."""
        units, rooms, gives_up = (
            self.amounts.units,
            self.service.rooms,
            self.node_budget(effort + 1),
        )
        stack = [np.full(len(units), -1)]
        while stack:
            servers = stack.pop()
            if not len(waiting := np.flatnonzero(servers < 0)):
                return Reply(Verdict.COVERED, self.assigned(servers))
            if gives_up():
                return Reply(Verdict.UNKNOWN)
            left, is_open = rooms.copy(), np.isin(np.arange(len(rooms)), [*self.fixed, *servers])
            np.subtract.at(left, servers[servers >= 0], units[servers >= 0])
            closed = np.sort(left[~is_open])[::-1][: k - is_open.sum()]
            if sum(left[is_open].tolist() + closed.tolist()) >= units[waiting].sum():
                choices = [(self._options(row, left, is_open, k), row) for row in waiting.tolist()]
                options, row = min(choices, key=lambda own: (len(own[0]), -units[own[1]]))
                stack += [
                    np.where(np.arange(len(units)) == row, site, servers) for site in options[::-1]
                ]
        return Reply(Verdict.REFUTED)

    def _options(self, row: int, left: Array, is_open: Array, k: int) -> Array:
        """The sites that could take `row`: open ones first, and then by the room that is left."""
        sites = self.reach.sites_of(row)
        sites = sites[
            (left[sites] >= self.amounts.units[row]) & (is_open[sites] | (is_open.sum() < k))
        ]
        return sites[np.lexsort((-left[sites], ~is_open[sites]))]

    def _shares(self, site: int, prices: Array) -> Array:
        """The most that `site` could collect if rows could be split: how much of each it takes."""
        (units, rooms), rows = self.rounded_down, self.reach.rows_of(site)
        room = rooms[site]
        rows, shares = rows[units[rows] <= room], np.zeros(len(units))
        rows = rows[np.argsort(units[rows] / np.maximum(prices[rows], 1e-30), kind="stable")]
        before = units[rows].cumsum() - units[rows]
        shares[rows] = np.where(units[rows], (room - before) / np.maximum(units[rows], 1), 1).clip(
            0, 1
        )
        return shares
