"""A `Network` as a source of distances. No table of all pairs is ever made."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kcref.distances.network import Adjacency, Network
from kcref.distances.source import Metric
from kcref.rows.arrays import Array

NETWORK = "network"
KEPT_DISTANCES = 2**24
ARC_TERMS = 16
"""Following an arc costs about as much as so many terms of a formula."""


class Reached(NamedTuple):
    nodes: Array
    distances: Array
    labels: Array
    """Of the nearest source; the first, in a tie."""


def extended(distance: float, lost: float, length: float) -> tuple[float, float]:
    """The sum of the three as the nearest float, and what that loses (Knuth's two-sum)."""
    rough = distance + length
    added = rough - distance
    lost += (distance - (rough - added)) + (length - added)
    total = rough + lost
    return total, lost - (total - rough)


def dijkstra(arcs: Adjacency, sources: Array, limit: float = math.inf) -> Reached:
    """Dijkstra's algorithm (1959), from all `sources` at once, as far as `limit`.

    Each distance carries what its rounding lost, so that errors do not add up along a path.
    """
    settled: dict[int, tuple[float, int]] = {}
    heap = [(0.0, 0.0, label, node) for label, node in enumerate(sources.tolist())]
    while heap:
        distance, lost, label, node = heapq.heappop(heap)
        if node in settled:
            continue
        settled[node] = distance, label
        span = slice(arcs.starts[node], arcs.starts[node + 1])
        for head, length in zip(
            arcs.heads[span].tolist(), arcs.lengths[span].tolist(), strict=True
        ):
            if head not in settled and (onward := extended(distance, lost, length))[0] <= limit:
                heapq.heappush(heap, (*onward, label, head))
    distances, labels = np.array(list(settled.values())).reshape(-1, 2).T
    return Reached(np.array(list(settled), np.int64), distances, labels.astype(np.int64))


@dataclass(frozen=True)
class PlacedGraph:
    """A graph, and the nodes at which the rows and the sites are."""

    tails: Array
    heads: Array
    lengths: Array
    n_nodes: int
    row_nodes: Array
    site_nodes: Array
    network: Network
    site_places: Array
    """The sites as the caller gave them. Nodes have no columns."""

    @classmethod
    def of_nodes(cls, network: Network) -> "PlacedGraph":
        nodes = np.arange(network.n_nodes)
        arcs = network.tails, network.heads, network.lengths
        return cls(*arcs, len(nodes), nodes, nodes, network, np.empty((len(nodes), 0)))

    @cached_property
    def forward(self) -> Adjacency:
        return Adjacency.of(self.tails, self.heads, self.lengths, self.n_nodes)

    @cached_property
    def backward(self) -> Adjacency:
        return Adjacency.of(self.heads, self.tails, self.lengths, self.n_nodes)


class ShortestPaths(Metric):
    """A row, like a site, is its own number."""

    name = NETWORK
    has_coordinates = False

    def __init__(self, layout: PlacedGraph, search: Callable[..., Reached] = dijkstra) -> None:
        self.layout = layout
        self.search = search
        longest = max(len(layout.row_nodes), len(layout.site_nodes))
        self._tree = lru_cache(max(4, KEPT_DISTANCES // longest))(self._one_to_all)
        self._forest = lru_cache(4)(self._all_to_all_rows)
        self._asked = set[int]()

    @property
    def n_entries(self) -> int:
        return ARC_TERMS * len(self.layout.tails)

    def count_sites(self, n_columns: int) -> int:
        return len(self.layout.site_nodes)

    def distances(self, rows: Array, sites: Array) -> Array:
        """One search for each point of the smaller side, not counting sites that recur."""
        rows, sites = _numbers(rows), _numbers(sites)
        if (
            len(rows) == len(sites) == 1
            and self.layout.row_nodes[rows] == self.layout.site_nodes[sites]
        ):
            return np.zeros((1, 1))
        table = np.empty((len(rows), len(sites)))
        if len(sites) <= len(rows) or self._asked.issuperset(map(int, sites)):
            self._asked = set(sites.tolist())
            for column, site in enumerate(sites.tolist()):
                table[:, column] = self._tree(site, True)[rows]
        else:
            for line, row in enumerate(rows.tolist()):
                table[line] = self._tree(row, False)[sites]
        return table

    def nearest(self, rows: Array, sites: Array, count: int = 1) -> tuple[Array, Array]:
        if count > 1:
            return super().nearest(rows, sites, count)
        distances, labels = self._forest(_numbers(sites).tobytes())
        return distances[_numbers(rows), None], labels[_numbers(rows), None]

    def _one_to_all(self, point: int, is_site: bool) -> Array:
        layout = self.layout
        arcs, start, ends = (
            (layout.forward, layout.site_nodes, layout.row_nodes)
            if is_site
            else (layout.backward, layout.row_nodes, layout.site_nodes)
        )
        return self._at(ends, self.search(arcs, start[[point]]))[0]

    def _all_to_all_rows(self, sites: bytes) -> tuple[Array, Array]:
        layout = self.layout
        sources = layout.site_nodes[np.frombuffer(sites, np.int64)]
        return self._at(layout.row_nodes, self.search(layout.forward, sources))

    def _at(self, nodes: Array, reached: Reached) -> tuple[Array, Array]:
        distances = np.full(self.layout.n_nodes, np.inf)
        labels = np.zeros(self.layout.n_nodes, np.int64)
        distances[reached.nodes], labels[reached.nodes] = reached.distances, reached.labels
        return distances[nodes], labels[nodes]


class UnlaidNetwork(Metric):
    """`metric=network` before the points are snapped; or that of a result, which may lack it."""

    name = NETWORK
    has_coordinates = False

    def __init__(self, network: Network | None) -> None:
        self.network = network

    def distances(self, rows: Array, sites: Array) -> Array:
        raise TypeError("points have distances on a network only once they are snapped to it")


def _numbers(points: Array) -> Array:
    return points[:, 0].astype(np.int64)
