"""Screens: quick tables that bracket costs, so that few pairs need an exact measurement.

A screen works on *gaps*, which rise with the distance. For coded points i and j it gives a `low`,
and the true gap lies between that and low + slack[i] + slack[j]. No decision rests on a value
inside this bracket.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from kcjax.plan import Plan
from kcref.distances.metrics import reach_of, weighted
from kcref.model.points import Block, Points
from kcref.rows.arrays import Array
from kcref.search.greedy import Opener

TABLE_VALUES = 2**20
OUTWARD = 2.0**-21
"""Covers a few roundings in float32, and all in float64."""


class Coded(NamedTuple):
    codes: Array
    sizes: Array
    slack: Array

    def at(self, which: Any) -> "Coded":
        return Coded(*(field[which] for field in self))


class Screen(ABC):
    is_threaded = False
    """Whether it uses all cores by itself."""
    pair_work = 1.0
    """For each attribute of a pair."""

    def __init__(self, plan: Plan) -> None:
        self.problem = plan.problem
        self._device = plan.jax_device if plan.device == "accelerator" else None

    def kept(self, coded: Coded) -> Coded:
        """For points that are compared again and again, as the second of `lows`."""
        return coded._replace(codes=self._device.put(coded.codes)) if self._device else coded  # type: ignore[arg-type]

    @abstractmethod
    def coded(self, values: Array) -> Coded: ...

    @abstractmethod
    def lows(self, first: Coded, second: Coded) -> Array:
        """(first, second) in float32."""

    @abstractmethod
    def gaps_of(self, distances: Array) -> Array: ...

    @abstractmethod
    def distances_of(self, gaps: Array) -> Array: ...

    def paired(self, first: Array, at: Array, second: Array, to: Array) -> Array:
        """The distances of the pairs first[at], second[to], as `kcref` has them to the last bit."""
        metric = self.problem.metric
        if metric.name != "cosine":
            return metric.paired(first, at, second, to)
        found = np.empty(len(at))
        for start in range(0, len(at), step := max(1, TABLE_VALUES // first.shape[1])):
            pairs = slice(start, start + step)
            found[pairs] = metric.paired(
                *self._embedded(first, at[pairs]), *self._embedded(second, to[pairs])
            )
        return found

    def _embedded(self, values: Array, positions: Array) -> tuple[Array, Array]:
        distinct, places = np.unique(positions, return_inverse=True)
        return self.problem.metric.embed(values[distinct]), places

    def limits(self, cost: float, scales: Array) -> tuple[Array, Array]:
        """For rows of these scales: gaps below which they cost less, and above which more."""
        with np.errstate(over="ignore"):
            gaps = self.gaps_of(reach_of(cost, scales))
            return gaps * (1 - OUTWARD), gaps * (1 + OUTWARD)

    def ceilings(self, rows: Block | Points, centers: Coded) -> Array:
        """At least each row's cost."""
        found = np.empty(len(rows))
        step = max(16, TABLE_VALUES // len(centers.codes))
        for start in range(0, len(rows), step):
            coded = self.coded(rows.values[start : start + step])
            highs = self.lows(centers, coded)
            highs += centers.slack[:, None]
            found[start : start + step] = self.highs(highs.min(axis=0), coded.slack)
        return weighted(found, self.problem.scales(rows))

    def highs(self, gaps: Array, slack: Array) -> Array:
        """At least the distances, from `gaps` that have the other points' slack added already."""
        return self.distances_of((gaps.astype(np.float64) + slack) * (1 + OUTWARD))

    def nearest(
        self, rows: Points, centers: Points, coded: Coded, place: int = 1
    ) -> tuple[Array, Array]:
        """Each row's exact cost from its `place`-th nearest center, and which that is.

        `coded` are the centers. Ties go to the first.
        """
        distances = np.empty(len(rows))
        labels = np.empty(len(rows), np.int64)
        for start in range(0, len(rows), step := max(16, TABLE_VALUES // len(centers))):
            codes = self.coded(rows.values[part := slice(start, start + step)])
            lows = self.lows(codes, coded)
            highs = lows + coded.slack
            highs = (
                highs.min(axis=1) if place == 1 else np.partition(highs, place - 1)[:, place - 1]
            )
            ceilings = (highs + codes.slack) * np.float32(1 + OUTWARD)
            at, to = np.nonzero(lows <= ceilings[:, None])
            widths = codes.slack[at] + coded.slack[to]
            found = self.settled(lows[at, to], widths, rows.values[part], at, centers.values, to)
            best = np.lexsort((found, at))[np.flatnonzero(np.diff(at, prepend=-1)) + place - 1]
            distances[part], labels[part] = found[best], to[best]
        return weighted(distances, self.problem.scales(rows)), labels

    def settled(
        self, lows: Array, widths: Array, first: Array, at: Array, second: Array, to: Array
    ) -> Array:
        """`paired`, given the brackets. Whole numbers often tie, but then these have no width."""
        found = self.distances_of(lows.astype(np.float64).clip(0))
        wide = np.flatnonzero(widths)
        found[wide] = self.paired(first, at[wide], second, to[wide])
        return found

    def opener(self, rows: Points, costs: Array, floor: float) -> Opener:
        """A traversal of a few rows, from their exact `costs`. Those below `floor` go stale."""
        coded = self.coded(rows.values)
        scales = self.problem.scales(rows)
        scales = np.ones(len(rows)) if scales is None else scales

        def limits(which: Any) -> Array:
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                reach = np.where(costs[which] > 0, costs[which] / scales[which], 0.0)
                return np.where(costs[which] < floor, -np.inf, self.gaps_of(reach) * (1 + OUTWARD))

        gaps = limits(slice(None))

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            at = np.flatnonzero(rows.ids == served)
            costs[at] = -1.0
            gaps[at] = -np.inf
            if len(centers):
                is_own = len(at) and len(centers) == 1 and self.problem.sites is None
                is_own = is_own and centers.ids[0] == served
                lows = self.lows(coded.at(at) if is_own else self.coded(centers.values), coded)
                to, at = np.nonzero(lows <= gaps)
                if len(at):
                    found = self.paired(rows.values, at, centers.values, to) * scales[at]
                    np.minimum.at(costs, at, found)
                    gaps[at] = limits(at)
            farthest = int(costs.argmax())
            return float(costs[farthest]), rows[farthest : farthest + 1]

        return open_centers
