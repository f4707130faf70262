"""The rows or the sites of a sparse matrix. Nothing here is as large as rows times sites."""

from functools import cached_property

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.plan import Plan
from kcjax.setcover.incidence import Entries
from kcjax.spaces.dense import Dense
from kcjax.spaces.space import Far
from kcref.distances.metrics import weighted
from kcref.distances.tables import SparseTable
from kcref.model.points import Points
from kcref.rows.arrays import Array
from kcref.rows.sparse import Routes, stable_order
from kcref.search.greedy import Opener


class Sparse(Dense):
    """As sites, all of them are held, so a slot is a site's number."""

    def __init__(self, plan: Plan, points: Points) -> None:
        super().__init__(plan, points)
        assert isinstance(plan.problem.metric, SparseTable)
        self._routes = plan.problem.metric.routes
        self._scales = plan.problem.scales(points)

    @cached_property
    def _by_site(self) -> Routes:
        """Transposed, over the positions of the rows held."""
        routes, ids = self._routes, self.points.ids
        if len(ids) == routes.n_rows and (ids[1:] > ids[:-1]).all():
            owners = np.repeat(ids.astype(np.int32), np.diff(routes.starts))
            sites, costs = routes.sites, routes.costs
        else:
            owners, at = routes.entries(ids)
            sites, costs = routes.sites[at], routes.costs[at]
        order = stable_order(sites)
        starts = np.append(0, np.cumsum(np.bincount(sites, minlength=routes.n_sites)))
        return Routes(starts, owners[order], costs[order], len(ids))

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        distances = np.full(len(self.points), np.inf)
        labels = np.zeros(len(self.points), np.int64)
        for label, site in enumerate(centers.ids):
            rows, lengths = self._served_by(site)
            is_nearer = lengths < distances[rows]
            distances[rows[is_nearer]] = lengths[is_nearer]
            labels[rows[is_nearer]] = label
        costs = weighted(distances, self._scales)
        kept = np.flatnonzero(costs > floor)
        return Far(kept, costs[kept], labels[kept])

    def opener(self) -> Opener:
        costs = weighted(np.full(len(self.points), np.inf), self._scales)

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            for site in centers.ids:
                rows, site_costs = self._costs_of(site)
                costs[rows] = np.minimum(costs[rows], site_costs)
            costs[self.points.ids == served] = -1.0
            return float(costs.max()), self.points[[int(costs.argmax())]]

        return open_centers

    def coverage(self, sites: Points, amounts: Array, radius: float) -> Array:
        cover = np.zeros(len(self.points), np.int64)
        for site, amount in zip(sites.ids, amounts, strict=True):
            rows, site_costs = self._costs_of(site)
            cover[rows[site_costs <= radius]] += amount
        return cover if self._scales is None else np.where(self._scales > 0, cover, amounts.sum())

    def incidence(self, witnesses: Points, radius: float) -> Entries:
        if not witnesses.weights.all():
            # A row of weight 0 is served even by the sites that it does not list.
            return super().incidence(witnesses, radius)
        owners, sites, costs = self._routes_of(witnesses)
        is_near = costs <= radius
        return Entries.of_pairs(owners[is_near], sites[is_near], len(witnesses), len(self.points))

    def next_cost(self, witnesses: Points, radius: float) -> float:
        costs = self._routes_of(witnesses)[2]
        return float(costs.min(where=costs > radius, initial=np.inf))

    def _served_by(self, site: int) -> tuple[Array, Array]:
        span = slice(*self._by_site.starts[site : site + 2])
        spend(10_000 + 15 * (span.stop - span.start))
        return self._by_site.sites[span], self._by_site.costs[span]

    def _costs_of(self, site: int) -> tuple[Array, Array]:
        rows, distances = self._served_by(site)
        return rows, weighted(distances, None if self._scales is None else self._scales[rows])

    def _routes_of(self, rows: Points) -> tuple[Array, Array, Array]:
        (owners, at) = self._routes.entries(rows.ids)
        scales = self._problem.scales(rows)
        spend(50_000 + 60 * len(at))
        costs = weighted(self._routes.costs[at], None if scales is None else scales[owners])
        return owners, self._routes.sites[at], costs
