"""What is to be solved:

    choose k sites, the fixed ones among them, to minimise the largest cost of a row that is served
    cost(row) = weight(row) ** power * distance(row, its `need`-th nearest chosen site)

Rows whose worths sum to `spare` may go unserved. Without separate sites the rows are the sites. In
a precomputed matrix the columns are. `cover.py` states the same at one radius.
"""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from kcref.distances.metrics import weighted
from kcref.distances.source import Metric
from kcref.model.cover import Cover
from kcref.model.goals import FewestCenters, Goal, MostDemand
from kcref.model.points import Block, Points
from kcref.model.ranks import Ranks
from kcref.model.rules import CenterRules
from kcref.model.service import Service
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, among, largest
from kcref.rows.errors import BadValue
from kcref.rows.table import ArrayRows, Rows, sign

WIDE_COLUMNS = 32
ROWS_CHANGED = "{X} changed between two passes; it must give the same rows every time"


@dataclass(frozen=True)
class Problem:
    goal: Goal
    metric: Metric
    rows: Rows
    """This rank's rows: numbers `first_row` up to `first_row + n_local`."""
    first_row: int
    n_local: int
    n_rows: int
    n_columns: int
    signatures: list[tuple[int, int]] | None
    """The length and checksum of each of this rank's blocks. None if they cannot change."""
    sites: Points | None
    """All separate sites, on every rank. A column of a precomputed matrix is its own number."""
    weights: Array | None
    outliers: int
    rules: CenterRules
    sample: Points
    """Random rows, the same on every rank."""
    spares: Points
    """Sites with which to fill up a solution that needs fewer than k."""
    ranks: Ranks
    column_names: tuple[str, ...] | None = None
    has_given_sites: bool = False
    """A matrix has sites too, and so has a function: under that a row may be far from itself."""
    service: Service | None = None
    demand: Array | None = None
    scale: float = 1.0
    """The caller's units of length for each of the metric's."""
    is_anywhere: bool = False
    """Whether any point of the space may be a center. `fixed` are then rows."""
    keywords: Mapping[str, Any] = field(default_factory=dict)
    """The caller's, checked. With the rows and k, they are all that defines the problem."""

    @property
    def k(self) -> int:
        """A solution has at least so many centers."""
        return self.goal.k

    @property
    def fixed(self) -> Points:
        return self.rules.fixed

    @property
    def need(self) -> int:
        return self.service.neighbors if self.service else 1

    @property
    def exempts_centers(self) -> bool:
        return self.service is not None and self.service.exempts_centers

    @property
    def has_capacity(self) -> bool:
        return self.service is not None and self.service.capacity is not None

    @property
    def counts_demand(self) -> bool:
        return self.service is not None and self.service.counts_demand

    @property
    def total_worth(self) -> int:
        return self.service.total if self.service else self.n_rows

    @property
    def spare(self) -> int:
        """The worth that may go unserved, unless that is what a level of the goal says."""
        return self.service.total - self.service.wanted if self.service else self.outliers

    @property
    def is_partial(self) -> bool:
        return self.outliers > 0 or self.counts_demand

    def worths(self, ids: Array) -> Array:
        """What each of these rows counts toward `spare`."""
        return self.service.worth[ids] if self.service else np.ones(len(ids), np.int64)

    @property
    def radius_limit(self) -> float | None:
        """That of `min_centers`."""
        return self.goal.radius if isinstance(self.goal, FewestCenters) else None

    @property
    def n_sites(self) -> int:
        return self.n_rows if self.sites is None else len(self.sites)

    @property
    def terms(self) -> int:
        """The work in one distance."""
        return self.n_columns if self.metric.has_coordinates else 1

    @property
    def pass_terms(self) -> int:
        """The work in the distances from all rows to one site, in NumPy."""
        return self.n_rows * self.terms + self.metric.n_entries

    @property
    def variants(self) -> list[str]:
        """What sets this problem apart from the paper's."""
        present = {
            f'metric="{self.metric.name}"': self.metric.name not in ("sqeuclidean", "euclidean"),
            "sites": self.has_given_sites or self.is_anywhere,
            "fixed": len(self.fixed) > 0,
            "weights": self.weights is not None,
            "outliers": self.outliers > 0,
            "a radius in place of k": self.radius_limit is not None,
        } | dict.fromkeys(self.service.names if self.service else (), True)
        return [name for name, is_present in present.items() if is_present]

    @property
    def greedy_ratio(self) -> float | None:
        """The farthest-first guarantee, where this problem has one."""
        plain = self.sites is None and self.weights is None and not self.is_partial
        plain &= self.goal.seeks_radius and not self.is_anywhere
        return self.metric.greedy_ratio if plain else None

    def embed(self, points: Points | Block) -> Array:
        return self.metric.embed(points.values)

    def scales(self, rows: Points | Block) -> Array | None:
        if self.weights is None or rows.weights is None:
            return None
        return rows.weights**self.metric.power

    def costs(self, rows: Points, sites: Points) -> Array:
        """(rows, sites) costs in NumPy, for a few points."""
        return self.weighed(self.metric.distances(self.embed(rows), self.embed(sites)), rows)

    def weighed(self, distances: Array, rows: Points) -> Array:
        """From (rows, sites) distances to costs."""
        scales = self.scales(rows)
        return weighted(distances, None if scales is None else scales[:, None])

    def nearest(self, rows: Points, centers: Points, place: int = 1) -> tuple[Array, Array]:
        """Each row's cost from the nearest of `centers`, and which that is; or the `place`-th."""
        distances, labels = self.metric.nearest(self.embed(rows), self.embed(centers), place)
        return weighted(distances[:, -1], self.scales(rows)), labels[:, -1]

    def nearest_costs(self, rows: Points, centers: Points) -> Array:
        """Each row's cost from the nearest of `centers`; inf if there are none."""
        return self.nearest(rows, centers)[0] if len(centers) else np.full(len(rows), np.inf)

    def paired_costs(self, rows: Points, sites: Points, labels: Array) -> Array:
        """Each row's cost from the site that its label names."""
        pairs = self.embed(rows), np.arange(len(rows)), self.embed(sites), labels
        return weighted(self.metric.paired(*pairs), self.scales(rows))

    def row_costs(self, rows: Points, centers: Points) -> tuple[Array, Array]:
        """Each row's cost from the last of the `centers` that it needs, and which that is."""
        costs, labels = np.full(len(rows), np.inf), np.zeros(len(rows), np.int64)
        if len(centers) >= self.need:
            costs, labels = self.nearest(rows, centers, self.need)
        return self.exempted(costs, rows.ids, centers), labels

    def exempted(self, costs: Array, ids: Array, centers: Points) -> Array:
        return np.where(among(ids, centers.ids), 0.0, costs) if self.exempts_centers else costs

    def fixed_costs(self, rows: Points) -> Array:
        """(rows, need). A row needs a free center for each of its entries above the radius."""
        costs = np.full((len(rows), self.need), np.inf)
        if len(rows) and (count := min(self.need, len(self.fixed))):
            distances = self.metric.nearest(self.embed(rows), self.embed(self.fixed), count)[0]
            costs[:, :count] = self.weighed(distances, rows)
        costs[
            (self.worths(rows.ids) == 0) | (among(rows.ids, self.fixed.ids) & self.exempts_centers)
        ] = 0
        return costs

    def cover(self, level: float, witnesses: Array, needs: Array, sites: Array) -> Cover:
        """The question at `level`, for the rows `witnesses` that still have these `needs`."""
        own_sites = np.full(len(witnesses), -1)
        if self.exempts_centers and len(sites):
            order = np.argsort(sites, kind="stable")
            found = order[sites.searchsorted(witnesses, sorter=order).clip(max=len(sites) - 1)]
            own_sites = np.where((sites[found] == witnesses) & (needs > 1), found, -1)
        limits = self.rules.within(self.goal.budget(level)).limits
        return Cover(
            self.goal.question(level)[0] - len(self.fixed),
            needs,
            self.worths(witnesses),
            self.goal.spare(level, self.spare),
            own_sites,
            limits and limits.beside(self.fixed.ids, sites),
            self.service is None,
        )

    def costliest(self, costs: Array, ids: Array, spare: int) -> Array:
        """Positions of the fewest costliest rows that are worth more than `spare`, if any are."""
        if not self.counts_demand:
            return largest(costs, spare + 1)
        order = np.argsort(-costs, kind="stable")
        return order[: 1 + int((self.worths(ids[order]).cumsum() <= spare).sum())]

    def deciding(self, costs: Array, ids: Array) -> int:
        """How many of the costliest of these rows it takes to tell what a solution is worth."""
        if isinstance(self.goal, MostDemand):
            return 1 + int((costs > self.goal.given_cost).sum())
        return (
            max(1, len(self.costliest(costs, ids, self.spare)))
            if self.counts_demand
            else self.outliers + 1
        )

    def solution(
        self, centers: Points, costs: Array, ids: Array, servers: Array | None = None
    ) -> Solution:
        """That of `centers`, given the `costs` of some rows, the costliest among them."""
        if isinstance(self.goal, MostDemand):
            cost = self.goal.given_cost
        else:
            worst = self.costliest(costs, ids, self.spare)
            is_all_spare = self.worths(ids[worst]).sum() <= self.spare
            cost = 0.0 if is_all_spare else float(costs[worst[-1]])
        left_out = np.sort(ids[costs > cost] if self.counts_demand else ids[worst[:-1]])
        return Solution(centers, cost, left_out, servers, int(self.worths(left_out).sum()))

    def assigned(self, rows: Points, sites: Array, servers: Array) -> Solution:
        """Under capacities: that of all `rows` at their `servers`, which are sites or -1.

        Other `sites` are centers too, unless the fewest are sought. The cost may be inf.
        """
        used = np.unique(servers[servers >= 0])
        assert self.service is not None
        others = sites[self.service.rooms[sites] > 0]
        ids = used if isinstance(self.goal, FewestCenters) else np.append(used, others)
        centers = self.complete(self.as_sites(rows[ids]) if self.sites is None else self.sites[ids])
        order = centers.ids.argsort()
        labels = order[centers.ids.searchsorted(servers, sorter=order).clip(max=len(order) - 1)]
        servers = np.where(centers.ids[labels] == servers, servers, -1)
        costs = np.where(servers < 0, np.inf, self.paired_costs(rows, centers, labels))
        return self.solution(centers, costs, rows.ids, servers)

    def as_sites(self, rows: Points) -> Points:
        """Where row j is site j."""
        return Points.of(rows.ids, rows.values) if self.sites is None else self.sites[rows.ids]

    def closest_site(self, row: Points) -> Points:
        if self.sites is None:
            return Points.of(row.ids, row.values)
        if not self.metric.has_coordinates:
            return self.sites[self.nearest(row, self.sites)[1]]
        return self.sites[self.costs(row, self.sites).argmin(axis=1)]

    def complete(self, centers: Points) -> Points:
        """`centers` with the fixed ones, without repeats, and at least k. Under limits, those
        that break one give way."""
        if self.rules.limits:
            given = centers.ids, self.spares.ids, self.k, self.goal.most_centers
            pool = Points.join(self.fixed, centers, self.spares).distinct()
            order = np.argsort(pool.ids)
            return pool[order[pool.ids.searchsorted(self.rules.repaired(*given), sorter=order)]]
        centers = Points.join(self.fixed, centers).distinct()
        if len(centers) >= self.k:
            return centers
        return Points.join(centers, self.spares.without(centers))[: self.k]

    def relaxed(self) -> "Problem":
        """Without its capacities. The bounds of that hold here too."""
        assert self.service is not None
        names = tuple(name for name in self.service.names if name != "capacity")
        service = replace(self.service, names=names, capacity=None)
        return replace(self, service=service if names else None)

    def require_within(self, ids: Array, costs: Array) -> None:
        """Given the costliest rows under all sites together, refuses a radius that they miss."""
        worst = self.costliest(costs, ids, self.spare)[-1]
        if isinstance(self.goal, MostDemand) or costs[worst] <= min(
            self.goal.given_cost, sys.float_info.max
        ):
            return
        least = self.metric.radius(costs[worst])
        advice = f"; the least workable radius is {least:.15g}" if least < np.inf else ""
        within = "reach" if self.radius_limit is None else f"radius {self.radius_limit:.15g}"
        if self.service and self.service.coverage is not None:
            template = f"too few sites are within {within} for coverage={self.service.coverage}"
            raise BadValue("coverage", template + advice)
        sites = "no site is" if self.need == 1 else f"for neighbors={self.need}, too few sites are"
        raise BadValue("X", f"{sites} within {within} of demand {{place}}{advice}", ids[worst])

    def blocks(self) -> Iterator[Block]:
        """One pass over this rank's rows."""
        start = 0
        for block, signature in zip_longest(self.rows.blocks(), self.signatures or ()):
            if block is None or (self.signatures is not None and sign(block) != signature):
                raise BadValue("X", ROWS_CHANGED)
            yield self._local(start, block)
            start += len(block)

    def site_blocks(self) -> Iterator[Block]:
        """One pass over this rank's share of the sites."""
        if self.sites is None:
            yield from self.blocks()
            return
        start, stop = self.ranks.share(len(self.sites))
        for block in ArrayRows(self.sites.values[start:stop]).blocks():
            yield Block(start, block)
            start += len(block)

    def load(self) -> Points:
        """This rank's rows, in memory."""
        return self.whole_block().points()

    def whole_block(self) -> Block:
        if isinstance(self.rows, ArrayRows) or not self.n_local:
            return self._local(0, self.rows.load(self.n_columns))
        parts = [block.values for block in self.blocks()]
        return self._local(0, np.concatenate(parts) if parts[1:] else parts[0])

    def fetch(self, ids: Array) -> Points:
        """The rows `ids`, on every rank."""
        local = np.unique(ids[(self.first_row <= ids) & (ids < self.first_row + self.n_local)])
        positions = local - self.first_row
        weights = None if self.weights is None else self.weights[positions]
        found = self.gather(Points.of(local, self.rows.take(positions, self.n_columns), weights))
        return found[np.searchsorted(found.ids, ids)]

    def fetch_sites(self, ids: Array) -> Points:
        return self.fetch(ids) if self.sites is None else self.sites[ids]

    def gather(self, points: Points) -> Points:
        """Every rank's `points`, in rank order. On one rank, wide rows keep their type."""
        if self.ranks.size == 1 and points.values.shape[1] > WIDE_COLUMNS:
            return points
        return Points.unpack(self.ranks.concatenate(points.pack()))

    def _local(self, start: int, block: Array) -> Block:
        weights = None if self.weights is None else self.weights[start : start + len(block)]
        return Block(self.first_row + start, block, weights)
