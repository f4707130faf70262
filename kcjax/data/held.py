"""Embedded points in padded blocks on the device, and the JAX kernels over them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kcjax.data.masks import SCREENS, Screens
from kcjax.kernels import costs
from kcjax.kernels.costs import GROUP
from kcjax.kernels.device import Device, bucket, padded
from kcjax.kernels.forms import UNROLLED_ATTRIBUTES
from kcref.model.arrays import Array
from kcref.model.metrics import Metric
from kcref.model.rows import block_rows

SMALLEST_BLOCK = 1024
MEDIUM_BLOCK = 16384
"""Up to half a full block, several of these waste less on padding than a call costs."""
MASKS_ALONE = range(5, UNROLLED_ATTRIBUTES + 1)
"""With this many attributes, masks alone are much cheaper than masks with their reach."""
HALF_WORD = 32
LANES = 16


class _Block(NamedTuple):
    start: int
    length: int
    points: Any
    scales: Any


class JaxHeld:
    def __init__(
        self, device: Device, metric: Metric, points: Array, scales: Array | None = None
    ) -> None:
        self._device, self._metric = device, metric
        size = block_rows(points.shape[1])
        if 2 * len(points) <= size:
            size = min(size, MEDIUM_BLOCK, bucket(len(points), SMALLEST_BLOCK))
        self._points = points

        def put(array: Array) -> Any:
            return device.put(array if len(array) == size else padded(array, size))

        self.blocks = [
            _Block(
                start,
                min(size, len(points) - start),
                put(points[start : start + size]),
                None if scales is None else put(scales[start : start + size]),
            )
            for start in range(0, len(points), size)
        ]

    def nearest(self, centers: Array) -> Array:
        groups = _center_groups(centers)
        return self._joined(
            [self.run(costs.nearest, block.points, block.scales, *groups) for block in self.blocks]
        )

    def traversal(self) -> "JaxTraversal":
        return JaxTraversal(self)

    def unscreened(
        self, witnesses: Array, scales: Array | None, radius: float, screens: Screens
    ) -> Array:
        """Positions of the sites whose mask is strictly inside that of no screen.

        A site with a screen's mask and a greater reach may be left out too.
        """
        masks, reaches = padded(screens.masks, SCREENS), None
        if self._points.shape[1] in MASKS_ALONE:
            words = _witness_groups(witnesses, scales, radius, 2 * HALF_WORD, LANES)
            by_column = ((points.T.copy(), own, radii) for points, own, radii, _ in words)
            parts = self._each(costs.mask_only, by_column)
        else:
            parts = self._each(costs.reach_and_mask, _witness_groups(witnesses, scales, radius))
            masks, reaches = masks.view("<u4")[:, : len(parts)], padded(screens.reaches, SCREENS)
        per_block = zip(*parts, strict=True)
        flags = [self._device.run(costs.unscreened, own, masks, reaches) for own in per_block]
        return np.flatnonzero(self._joined(flags))

    def _each(self, kernel: Any, parts: Iterator[Any]) -> list[list[Any]]:
        return [[self.run(kernel, block.points, *own) for block in self.blocks] for own in parts]

    def run(self, kernel: Any, *arguments: Any) -> Any:
        return self._device.run(kernel, self._metric, *arguments, static=1)

    def _joined(self, per_block: list[Any]) -> Array:
        """The blocks' results side by side, without the padding."""
        parts = [
            np.asarray(found)[..., : block.length]
            for found, block in zip(per_block, self.blocks, strict=True)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


class JaxTraversal:
    """Keeps no cost for each row until there are more centers than one kernel writes out."""

    def __init__(self, held: JaxHeld) -> None:
        self._held = held
        self._centers: list[Array] = []
        self._served: list[int] = []
        self._running: list[Any] = []

    def open(self, centers: Array, served: int) -> tuple[float, int]:
        """As an `Opener`, but with positions in place of row numbers and rows."""
        self._centers += list(centers)
        self._served.append(served)
        blocks = self._held.blocks
        if self._running or len(self._centers) > GROUP or len(self._served) >= GROUP:
            peaks = self._advance()
        else:
            group = np.array(self._centers, np.float64)
            peaks = [
                self._held.run(costs.farthest, b.points, b.scales, group, self._aside(b), b.length)
                for b in blocks
            ]
        table = np.array([np.asarray(peak) for peak in peaks])
        best = int(table[:, 0].argmax())
        return float(table[best, 0]), blocks[best].start + int(table[best, 1])

    def _advance(self) -> list[Any]:
        blocks = self._held.blocks
        before = self._running or [
            padded(np.full(b.length, np.inf), len(b.points), -1) for b in blocks
        ]
        groups = _center_groups(np.array(self._centers))
        after = [
            self._held.run(costs.advance, b.points, b.scales, *groups, self._aside(b), running)
            for b, running in zip(blocks, before, strict=True)
        ]
        self._running = [running for running, _ in after]
        # One center stays: opening it again changes nothing, and there is then never none.
        self._centers, self._served = self._centers[-1:], []
        return [peak for _, peak in after]

    def _aside(self, block: _Block) -> Array:
        return np.array([*self._served, *[-1] * GROUP][:GROUP]) - block.start


def _center_groups(centers: Array) -> tuple[Array, np.int64]:
    if len(centers) <= GROUP:
        return centers[None].astype(np.float64), np.int64(1)
    table = padded(centers, bucket(len(centers), 64), dtype=np.float64)
    n_groups = np.int64(-(-len(centers) // GROUP))
    return table.reshape(-1, GROUP, centers.shape[1]), n_groups


def _witness_groups(
    witnesses: Array,
    scales: Array | None,
    radius: float,
    size: int = HALF_WORD,
    multiple: int = HALF_WORD,
) -> Iterator[Any]:
    """Points, scales, radii and count for every `size` witnesses, padded to a `multiple`."""
    for start in range(0, len(witnesses), size):
        rows = slice(start, start + size)
        count = len(witnesses[rows])
        length = -(-count // multiple) * multiple
        yield (
            padded(witnesses[rows], length, dtype=np.float64),
            None if scales is None else padded(scales[rows], length),
            padded(np.full(count, radius), length, -1.0),
            np.int64(count),
        )
