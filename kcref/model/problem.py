"""What is to be solved. The variants are stated here:

    choose k sites, the fixed ones among them, to minimise the (outliers + 1)-th largest of
    cost(row) = weight(row) ** power * min over the chosen sites of distance(row, site).

Without separate sites the rows are the sites. In a precomputed matrix the columns are.
A `Service` changes what it takes to serve a row.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from kcref.distances.metrics import weighted
from kcref.distances.source import Metric
from kcref.model.goals import FewestCenters, Goal, LeastCost, MostDemand
from kcref.model.points import Block, Points
from kcref.model.ranks import Ranks
from kcref.model.rules import CenterRules
from kcref.model.service import Service
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, largest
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
    """The first k sites, to fill a solution that needs fewer."""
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
        plain = self.sites is None and self.weights is None and not self.outliers
        plain &= self.goal.seeks_radius and not self.is_anywhere and not self.rules.limits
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

    def served(self, centers: Points, costs: Array, servers: Array | None = None) -> Solution:
        """The solution under which the rows have these costs."""
        if (service := self.service) is None:
            return Solution.of(centers, costs, np.arange(len(costs)), self.outliers)
        cost = self.goal.given_cost if isinstance(self.goal, MostDemand) else service.cost_of(costs)
        if service.counts_demand:
            left_out = np.flatnonzero(costs > cost)
        else:
            left_out = np.sort(largest(costs, service.outliers + 1)[:-1])
        return Solution(centers, cost, left_out, servers, int(service.worth[left_out].sum()))

    def closest_site(self, row: Points) -> Points:
        if self.sites is None:
            return Points.of(row.ids, row.values)
        if not self.metric.has_coordinates:
            return self.sites[self.nearest(row, self.sites)[1]]
        return self.sites[self.costs(row, self.sites).argmin(axis=1)]

    def complete(self, centers: Points) -> Points:
        """`centers` with the fixed ones, without repeats, and at least k."""
        centers = Points.join(self.fixed, centers).distinct()
        if len(centers) >= self.k:
            return centers
        return Points.join(centers, self.spares.without(centers))[: self.k]

    def relaxed(self) -> "Problem | None":
        """Without its service and limits, if the bounds of that hold here too."""
        if (self.service and self.service.counts_demand) or isinstance(self.goal, LeastCost):
            return None
        return replace(self, service=None, rules=replace(self.rules, limits=None))

    def unreachable_within(self, row: int, least_cost: float) -> BadValue:
        """The error for a radius that `row` cannot be served within, by any number of centers."""
        least = self.metric.radius(least_cost)
        advice = f"; the least workable radius is {least:.15g}" if least < np.inf else ""
        template = f"no site is within radius {self.radius_limit:.15g} of demand {{place}}{advice}"
        return BadValue("X", template, row)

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
