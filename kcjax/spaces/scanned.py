"""Rows as they lie. A scan names the few shards that may matter, and the host settles those."""

from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from kcjax.kernels.scanner import SHARD_ROWS, Extents, Kernel, Scanner
from kcjax.parallel.meter import phase, spend
from kcjax.plan import Plan
from kcjax.setcover.containment import Known
from kcjax.spaces.indexed import Indexed
from kcjax.spaces.space import Far, Heavy, Shard
from kcref.distances.metrics import EARTH_RADIUS_KM, reach_of
from kcref.distances.source import Metric
from kcref.model.points import Block, Points
from kcref.model.tolerance import TRIANGLE_MARGIN
from kcref.rows.arrays import Array


def scanner_for(plan: Plan, embedded: Any, shard_rows: int = SHARD_ROWS) -> Scanner:
    norm = {"manhattan": "sum", "chebyshev": "max"}.get(plan.problem.metric.name, "squares")
    if plan.device == "host":
        from kcjax.spaces.host_scanner import HostScanner

        return HostScanner(norm, embedded)
    from kcjax.kernels.jax_scanner import JaxScanner

    return JaxScanner(plan.jax_device, norm, embedded, shard_rows)


def lengths_of(metric: Metric, distances: Array) -> Array:
    """What a scanner measures: under cosine and haversine, the chord between unit vectors."""
    if metric.name == "haversine":
        return 2 * np.sin(np.minimum(distances / (2 * EARTH_RADIUS_KM), np.pi / 2))
    return np.sqrt(distances * (1 + (metric.name == "cosine"))) if metric.degree == 2 else distances


def distances_of(metric: Metric, lengths: Array) -> Array:
    if metric.name == "haversine":
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(lengths / 2, 1)) * (1 + 1e-7)
    return lengths**2 / (1 + (metric.name == "cosine")) if metric.degree == 2 else lengths


class Scanned(Shard):
    def __init__(self, plan: Plan, points: Points | Block, scanner: Scanner) -> None:
        self.points = points  # type: ignore[assignment]
        self._problem = plan.problem
        self._hold = partial(Indexed, plan, sorting="none")
        self._scanner = scanner
        self._name = "scanning on the host" if plan.device == "host" else "scanning on JAX"

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        doubtful = np.arange(len(self.points)) if floor < 0 else self._beyond(centers, floor)
        if not len(doubtful):
            return Far(doubtful, np.empty(0), doubtful)
        far = self._hold(self.points[doubtful]).far(centers, floor)
        return far._replace(positions=doubtful[far.positions])

    def near(self, pivots: Points, radius: float) -> Array:
        length = float(lengths_of(self._problem.metric, np.array(radius)))
        extents = self._extents(self._problem.embed(pivots), length)
        few = self._scanner.rows(np.flatnonzero(np.isinf(extents.largest)))
        return few[self._hold(self.points[few]).near(pivots, radius)] if len(few) else few

    def heavy(self, witnesses: Points, weights: Array, radius: float, bar: int) -> Heavy:
        if not len(over := self._flagged("load_pass", witnesses, radius, weights, bar)):
            return Heavy(over, over, np.full(len(witnesses), bar), over)
        found = self._hold(self.points[over]).heavy(witnesses, weights, radius, bar)
        return found._replace(positions=over[found.positions], favourites=over[found.favourites])

    def outside(self, witnesses: Points, radius: float, known: Known) -> Array:
        """A site is outside a set if it reaches a witness that the set lacks."""
        marks = np.full(len(witnesses), -1, np.int32)
        if len(known.holders):
            marks[:] = (~known.holders[0, :, 0]).astype(np.uint32).view(np.int32)
        if not len(left := self._flagged("reach_pass", witnesses, radius, marks)):
            return left
        return left[self._hold(self.points[left]).outside(witnesses, radius, known)]

    def _beyond(self, centers: Points, floor: float) -> Array:
        """The rows that may cost more than `floor`."""
        scanner, embedded = self._scanner, self._problem.embed(centers)
        scales = self._problem.scales(self.points)
        heaviest = np.ones(1) if scales is None else self._shard_maxima(scales)
        lengths = lengths_of(self._problem.metric, reach_of(floor, heaviest)) * (
            1 - TRIANGLE_MARGIN
        )
        return scanner.rows(self._extents(embedded).beyond(lengths))

    def _shard_maxima(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self._scanner.starts(np.arange(self._scanner.n_shards)))

    def _extents(self, centers: Array, core: float = 0.0) -> Extents:
        with self._scanning(len(centers)):
            return self._scanner.extents(centers, core)

    def _flagged(
        self, kernel: Kernel, witnesses: Points, radius: float | Array, marks: Array, bar: int = 0
    ) -> Array:
        if not len(witnesses):
            return witnesses.ids
        metric = self._problem.metric
        with np.errstate(over="ignore"):
            reaches = lengths_of(metric, reach_of(radius, witnesses.weights**metric.power))
        with self._scanning(len(witnesses)):
            points = metric.embed(witnesses.values)
            return self._scanner.rows(self._scanner.flagged(kernel, points, reaches, marks, bar))

    def _scanning(self, probes: int) -> AbstractContextManager[None]:
        spend(200_000 + len(self.points) * (2 + self._problem.n_columns) * (12 + probes) // 20)
        return phase(self._name)
