"""Points in shards on JAX's device. Its kernels pass over them all, and name the few that matter.

Those few are then examined in a space on the host.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from kcjax.kernels import costs
from kcjax.kernels.costs import GROUP
from kcjax.kernels.device import Device, bucket, padded
from kcjax.parallel.meter import spend
from kcjax.plan import Plan
from kcjax.setcover.containment import Known
from kcjax.spaces.space import Far, Heavy, Shard, Space
from kcref.distances.metrics import reach_of, weighted
from kcref.distances.source import Metric
from kcref.model.points import Points
from kcref.model.tolerance import ROUNDING
from kcref.rows.arrays import Array

SHARD_ROWS = 256


class Shards:
    """Embedded points, padded with repeats of the last."""

    def __init__(self, device: Device, metric: Metric, points: Array) -> None:
        self._device = device
        self._metric = metric
        self._count = len(points)
        # Few sizes mean few compilations.
        grain = max(2**14, 1 << max(0, len(points).bit_length() - 3))
        self._size = min(-(-len(points) // grain) * grain, bucket(len(points), 4 * SHARD_ROWS))
        self._points = self._put(_safe_for_xla(points))
        self._work = points.size // 5 + len(points)

    def nearest(self, centers: Array) -> Array:
        return self._fetched(self._run(costs.nearest, len(centers), *_groups(centers)))

    def collect(self, kernel: Any, points: Array, limits: Array, marks: Array) -> Array:
        size = bucket(len(points), 64)
        groups = padded(points, size, 0, float), padded(limits, size, -1), padded(marks, size, 0)
        given = (group.reshape(-1, GROUP, *group.shape[1:]) for group in groups)
        return self._fetched(self._run(kernel, len(points), *given, -(-len(points) // GROUP)))

    def traversal(self, scales: Array | None) -> Callable[[Array, int], tuple[float, int]]:
        """As an `Opener`, but with positions in place of row numbers and rows."""
        held_scales = None if scales is None else self._put(scales)
        running = self._put(np.full(self._count, np.inf), -1.0)
        last = np.empty(0)

        def open_centers(centers: Array, served: int) -> tuple[float, int]:
            nonlocal running, last
            # Opening a center again changes nothing.
            last = centers if len(centers) else last[-1:]
            running, peak = self._run(
                costs.advance, len(last), held_scales, running, served, *_groups(last)
            )
            cost, position = np.asarray(peak).tolist()
            return cost, int(position)

        return open_centers

    def _put(self, array: Array, fill: float | None = None) -> Any:
        whole = array if len(array) == self._size else padded(array, self._size, fill)
        return self._device.put(whole.reshape(-1, SHARD_ROWS, *array.shape[1:]))

    def _run(self, kernel: Any, count: int, *arguments: Any) -> Any:
        spend(100_000 + self._work * (2 + count))
        return self._device.run(kernel, self._metric, self._points, *arguments, static=1)

    def _fetched(self, found: Any) -> Array:
        return np.asarray(found).reshape(-1)[: self._count]


class OnDevice(Shard):
    def __init__(self, plan: Plan, points: Points, hold: Callable[[Points], Space]) -> None:
        self.points = points
        self._problem = plan.problem
        self._shards = Shards(plan.jax_device, self._problem.metric, self._problem.embed(points))
        self._hold = hold

    def far(self, centers: Points, floor: float = -1.0) -> Far:
        near = np.flatnonzero(self.costs(centers) * (1 + ROUNDING) > floor)
        if not len(near):
            return Far(near, np.empty(0), near)
        far = self._hold(self.points[near]).far(centers, floor)
        return far._replace(positions=near[far.positions])

    def costs(self, centers: Points) -> Array:
        distances = self._shards.nearest(self._problem.embed(centers))
        return weighted(distances, self._problem.scales(self.points))

    def heavy(self, witnesses: Points, weights: Array, radius: float, bar: int) -> Heavy:
        loads = self._collect(costs.loads, witnesses, radius, weights.astype(np.int32))
        if not len(over := np.flatnonzero(loads > bar)):
            return Heavy(over, over, np.full(len(witnesses), bar), over)
        found = self._hold(self.points[over]).heavy(witnesses, weights, radius, bar)
        return found._replace(positions=over[found.positions], favourites=over[found.favourites])

    def outside(self, witnesses: Points, radius: float, known: Known) -> Array:
        """A site is outside a set if it reaches a witness that the set lacks. 64 sets are tried."""
        lacks = ~known.holders[0, :, 0] if len(known.holders) else ~np.zeros(len(witnesses), "u8")
        left = np.flatnonzero(~self._collect(costs.unions, witnesses, radius, lacks) == 0)
        if not len(left):
            return left
        return left[self._hold(self.points[left]).outside(witnesses, radius, known)]

    def central(self, members: Points, labels: Array, radius: float) -> Array:
        is_rival = np.zeros(len(self.points), bool)
        for cluster in (members[labels == label] for label in np.unique(labels)):
            counts = self._collect(costs.loads, cluster, radius, np.ones(len(cluster), np.int32))
            is_rival |= counts == len(cluster)
        if not len(few := np.flatnonzero(is_rival)):
            return few
        return few[self._hold(self.points[few]).central(members, labels, radius)]

    def _collect(self, kernel: Any, witnesses: Points, radius: float, marks: Array) -> Array:
        """A little beyond `radius`, since the host rounds otherwise."""
        limits = reach_of(radius * (1 + ROUNDING), witnesses.weights**self._problem.metric.power)
        return self._shards.collect(kernel, self._problem.embed(witnesses), limits, marks)


def _groups(centers: Array) -> tuple[Array, int]:
    size = len(centers) if len(centers) in (1, GROUP) else GROUP if len(centers) < GROUP else 0
    table = padded(centers, size or bucket(len(centers), 64), dtype=np.float64)
    return table.reshape(-1, min(len(table), GROUP), centers.shape[1]), -(-len(centers) // GROUP)


def _safe_for_xla(points: Array) -> Array:
    """XLA would flush subnormal float32 values while it widens them."""
    if points.dtype != np.float32:
        return points
    sizes = points.view(np.uint32) << 1
    sizes -= 1
    return points.astype(np.float64) if sizes.min() < 2**24 - 1 else points
