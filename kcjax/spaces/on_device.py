"""Rows that JAX scans. It names the few shards that may matter, and the host settles those."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from kcjax.kernels.scanner import SHARD_ROWS, Scanner
from kcjax.parallel.meter import phase, spend
from kcjax.plan import Plan
from kcjax.setcover.containment import Known
from kcjax.spaces.space import Far, Heavy, Shard, Space
from kcref.distances.metrics import EARTH_RADIUS_KM, reach_of, weighted
from kcref.distances.source import Metric
from kcref.model.points import Block, Points
from kcref.rows.arrays import Array

MARK_BITS = 32


def scanner_for(plan: Plan, embedded: Array) -> Scanner:
    norm = {"manhattan": "sum", "chebyshev": "max"}.get(plan.problem.metric.name, "squares")
    return Scanner(plan.jax_device, norm, embedded)


def scan_work(values: int, points: int) -> int:
    return 200_000 + values * (8 + points) // 6


def lengths_of(metric: Metric, distances: Array) -> Array:
    """What a scanner measures: under cosine and haversine, the chord between unit vectors."""
    if metric.name == "haversine":
        return 2 * np.sin(np.minimum(distances / (2 * EARTH_RADIUS_KM), np.pi / 2))
    return np.sqrt(distances * (1 + (metric.name == "cosine"))) if metric.degree == 2 else distances


def distances_of(metric: Metric, lengths: Array) -> Array:
    if metric.name == "haversine":
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(lengths / 2, 1)) * (1 + 1e-7)
    return lengths**2 / (1 + (metric.name == "cosine")) if metric.degree == 2 else lengths


class OnDevice(Shard):
    def __init__(
        self,
        plan: Plan,
        points: Points | Block,
        hold: Callable[[Points], Space],
        scanner: Scanner,
        first: int = 0,
    ) -> None:
        """`points` are the scanner's rows from `first` on."""
        self.points = points  # type: ignore[assignment]
        self._problem = plan.problem
        self._hold = hold
        self._scanner = scanner
        self._rows = range(first, first + len(points))

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        with self._scanning(centers):
            starts, lengths = self._scanner.ceilings(self._problem.embed(centers), self._rows)
        distances, scales = (
            distances_of(self._problem.metric, lengths),
            self._problem.scales(self.points),
        )
        if scales is None:
            doubtful = self._positions(starts[distances > floor])
        else:
            ceilings = np.zeros(len(self.points))
            at = (starts[:, None] + np.arange(SHARD_ROWS) - self._rows.start).clip(
                0, len(ceilings) - 1
            )
            np.maximum.at(ceilings, at, distances[:, None])
            doubtful = np.flatnonzero(weighted(ceilings, scales) > floor)
        if not len(doubtful):
            return Far(doubtful, np.empty(0), doubtful)
        far = self._hold(self.points[doubtful]).far(centers, floor)
        return far._replace(positions=doubtful[far.positions])

    def heavy(self, witnesses: Points, weights: Array, radius: float, bar: int) -> Heavy:
        if not len(witnesses):
            return Heavy(*[witnesses.ids] * 4)
        with self._scanning(witnesses):
            starts = self._scanner.overloaded(
                *self._balls(witnesses, radius), weights, bar, self._rows
            )
        if not len(over := self._positions(starts)):
            return Heavy(over, over, np.full(len(witnesses), bar), over)
        found = self._hold(self.points[over]).heavy(witnesses, weights, radius, bar)
        return found._replace(positions=over[found.positions], favourites=over[found.favourites])

    def outside(self, witnesses: Points, radius: float, known: Known) -> Array:
        """A site is outside a set if it reaches a witness that the set lacks. 32 sets are tried."""
        marks = np.full((len(witnesses), 2), -1, np.int32)
        if len(known.holders):
            marks[:, 0] = (~known.holders[0, :, 0]).astype(np.uint32).view(np.int32)
        # The second marks flag a site that no witness is far from. That one is worth a look too.
        if not len(left := self._marked(witnesses, radius, marks)):
            return left
        return left[self._hold(self.points[left]).outside(witnesses, radius, known)]

    def central(self, members: Points, labels: Array, radii: Array) -> Array:
        """A site is a rival if no member of some cluster is far from it."""
        clusters, numbers = np.unique(labels, return_inverse=True)
        if len(clusters) > MARK_BITS:
            return labels[:0]
        bits = (1 << numbers | -(1 << len(clusters))).astype(np.int32)
        if not len(few := self._marked(members, radii[labels], np.column_stack([0 * bits, bits]))):
            return few
        return few[self._hold(self.points[few]).central(members, labels, radii)]

    def _marked(self, witnesses: Points, radius: float | Array, marks: Array) -> Array:
        if not len(witnesses):
            return witnesses.ids
        with self._scanning(witnesses):
            return self._positions(
                self._scanner.marked(*self._balls(witnesses, radius), marks, self._rows)
            )

    def _balls(self, witnesses: Points, radius: float | Array) -> tuple[Array, Array]:
        metric = self._problem.metric
        with np.errstate(over="ignore"):
            return metric.embed(witnesses.values), lengths_of(
                metric, reach_of(radius, witnesses.weights**metric.power)
            )

    def _positions(self, starts: Array) -> Array:
        """Of the rows of these shards, which may overlap."""
        rows = (np.sort(starts)[:, None] + np.arange(SHARD_ROWS) - self._rows.start).reshape(-1)
        is_new = rows > np.maximum.accumulate(np.append(-1, rows))[:-1]
        return rows[is_new & (rows < len(self.points))]

    def _scanning(self, points: Points) -> AbstractContextManager[None]:
        spend(scan_work(len(self.points) * self._problem.n_columns, len(points)))
        return phase("scanning on JAX")
