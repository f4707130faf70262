"""The kernels in NumPy, which spare a small solve the import of JAX."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from kcjax.data.masks import maximal, pack_word, strictly_inside, strongest
from kcjax.data.protocols import Held, Screens, T, Traversal, U
from kcref.model.arrays import Array
from kcref.model.metrics import Metric, weighted


class NumpyBackend:
    def hold(self, metric: Metric, points: Array, scales: Array | None = None) -> Held:
        return NumpyHeld(metric, points, scales, self.maximal)

    def masks(self, costs: Array, radius: float) -> Array:
        return pack_word(costs <= radius)

    def maximal(self, masks: Array) -> Array:
        return maximal(masks)

    def map(self, work: Callable[[T], U], blocks: Iterable[T]) -> Iterator[U]:
        return map(work, blocks)


class NumpyHeld:
    def __init__(
        self, metric: Metric, points: Array, scales: Array | None, maximal: Callable[[Array], Array]
    ) -> None:
        self._metric, self._points, self._scales, self._maximal = metric, points, scales, maximal

    def nearest(self, centers: Array) -> Array:
        step = max(1, 2**20 // len(centers))
        distances = [
            self._metric.distances(self._points[start : start + step], centers).min(axis=1)
            for start in range(0, len(self._points), step)
        ]
        return weighted(np.concatenate(distances), self._scales)

    def traversal(self) -> Traversal:
        return NumpyTraversal(self, len(self._points))

    def costs_from(self, witnesses: Array, scales: Array | None) -> Array:
        distances = self._metric.distances(witnesses, self._points)
        return weighted(distances, None if scales is None else scales[:, None])

    def unscreened(
        self, witnesses: Array, scales: Array | None, radius: float, screens: Screens
    ) -> Array:
        masks, _ = self._masks_and_reaches(witnesses, scales, radius)
        return np.flatnonzero(~strictly_inside(masks, screens.masks).any(axis=1))

    def useful_sites(
        self, witnesses: Array, scales: Array | None, radius: float, runners_up: int
    ) -> tuple[Array, Array, Array]:
        masks, reaches = self._masks_and_reaches(witnesses, scales, radius)
        chosen = strongest(masks, reaches, self._maximal, runners_up)
        return chosen, masks[chosen], reaches[chosen]

    def _masks_and_reaches(
        self, witnesses: Array, scales: Array | None, radius: float
    ) -> tuple[Array, Array]:
        words, reaches = [], np.zeros(len(self._points))
        for start in range(0, len(witnesses), 64):
            word = slice(start, start + 64)
            costs = self.costs_from(witnesses[word], None if scales is None else scales[word])
            words.append(pack_word(costs <= radius))
            reaches = np.maximum(reaches, np.where(costs <= radius, costs, 0).max(axis=0))
        return np.column_stack(words), reaches


class NumpyTraversal:
    def __init__(self, held: Held, count: int) -> None:
        self._held = held
        self._costs = np.full(count, np.inf)

    def open(self, centers: Array, served: int) -> tuple[float, int]:
        if len(centers):
            np.minimum(self._costs, self._held.nearest(centers), out=self._costs)
        if served >= 0:
            self._costs[served] = -1.0
        position = int(self._costs.argmax())
        return float(self._costs[position]), position
