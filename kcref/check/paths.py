"""The checker's own shortest paths. It takes only the arcs, and where the points are."""

import heapq
import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from kcref.distances.shortest_paths import PlacedGraph
from kcref.rows.arrays import Array

KEPT_DISTANCES = 2**25
Neighbours = list[list[tuple[int, int]]]


class Paths:
    def __init__(self, layout: PlacedGraph) -> None:
        self.site_places = layout.site_places
        self._rows, self._sites = layout.row_nodes, layout.site_nodes
        self._onward: Neighbours = [[] for _ in range(layout.n_nodes)]
        self._back: Neighbours = [[] for _ in range(layout.n_nodes)]
        # Lengths are whole multiples of one power of two, so their sums are exact.
        ratios = [length.as_integer_ratio() for length in layout.lengths.tolist()]
        self._scale = max((denominator for _, denominator in ratios), default=1)
        lengths = [numerator * (self._scale // denominator) for numerator, denominator in ratios]
        arcs = layout.tails.tolist(), layout.heads.tolist(), lengths
        for tail, head, length in zip(*arcs, strict=True):
            self._onward[tail].append((head, length))
            self._back[head].append((tail, length))
        kept = max(2, KEPT_DISTANCES // layout.n_nodes)
        self._from = lru_cache(kept)(lambda node: self._spread(self._onward, [node], math.inf))
        self._to = lru_cache(kept)(lambda node: self._spread(self._back, [node], math.inf))

    def table(self, rows: Array, sites: Array) -> Array:
        """(rows, sites). Each is a column of numbers."""
        ends, starts = self._rows[rows[:, 0].astype(int)], self._sites[sites[:, 0].astype(int)]
        if len(starts) <= len(ends):
            return (
                np.array([self._from(node)[ends] for node in starts])
                .reshape(len(starts), len(ends))
                .T
            )
        return np.array([self._to(node)[starts] for node in ends]).reshape(len(ends), len(starts))

    def nearest(self, sites: Array) -> Array:
        """Each row's distance from the nearest of `sites`."""
        starts = self._sites[sites[:, 0].astype(int)].tolist()
        return self._spread(self._onward, starts, math.inf)[self._rows]

    def around(self, row: int, limit: float) -> Array:
        """Each site's distance from `row`; inf beyond `limit`."""
        return self._spread(self._back, [self._rows[row]], limit)[self._sites]

    def _spread(self, neighbours: Neighbours, starts: list[int], limit: float) -> Array:
        limit = limit if math.isinf(limit) else math.ceil(Fraction(limit) * self._scale)
        best = dict.fromkeys(starts, 0)
        queue = sorted((0, node) for node in best)
        while queue:
            so_far, node = heapq.heappop(queue)
            for other, length in neighbours[node] if so_far == best[node] else ():
                if (total := so_far + length) <= limit and total < best.get(other, math.inf):
                    best[other] = total
                    heapq.heappush(queue, (total, other))
        found = np.full(len(neighbours), np.inf)
        found[list(best)] = [total / self._scale for total in best.values()]
        return found
