"""The rows that every rank holds, to try as centers and to measure centers on."""

import numpy as np

from kcjax.kernels.boxes import WORD, nearest_centers
from kcjax.kernels.device import Device
from kcjax.kernels.padding import padded, power_of_two
from kcref.model.points import Points
from kcref.rows.arrays import Array


class HeldRows:
    """Near rows share a shard. A row keeps its position when others are added."""

    def __init__(self, device: Device, points: Points) -> None:
        self._device = device
        self._hold(points[_kd_order(points.values)])

    def add(self, points: Points) -> Array:
        """Returns their positions."""
        if len(new := points.distinct().without(self.points)):
            self._hold(Points.join(self.points, new[_kd_order(new.values)]))
        order = self.points.ids.argsort()
        return order[self.points.ids.searchsorted(points.ids, sorter=order)]

    def costs(self, centers: Array) -> Array:
        """Each row's squared distance from the nearest center."""
        found = self._device.run_kept(nearest_centers, self.on_device, centers)
        return np.asarray(found).reshape(-1)[: len(self.points)]

    def _hold(self, points: Points) -> None:
        values = padded(points.values, power_of_two(len(points), 256), None, np.float64)
        self.points = Points.of(points.ids, values[: len(points)])
        self.on_device = self._device.put(in_shards(values))


def in_shards(values: Array) -> Array:
    return np.ascontiguousarray(values.reshape(-1, WORD, values.shape[1]).swapaxes(1, 2))


def _kd_order(values: Array) -> Array:
    """That of a k-d tree whose leaves are shards. Padding always goes to the upper half."""
    count = len(values)
    order = np.minimum(np.arange(power_of_two(count, WORD)), count)[None]
    columns = np.column_stack([values.T, np.full(values.shape[1], np.inf)])
    while order.shape[1] > WORD:
        few = values[order[:, :: order.shape[1] // WORD].clip(max=count - 1)]
        widest = np.ptp(few, axis=1).argmax(axis=1)
        halves = columns[widest[:, None], order].argpartition(order.shape[1] // 2, axis=1)
        order = np.take_along_axis(order, halves, axis=1).reshape(2 * len(order), -1)
    return order[order < count]
