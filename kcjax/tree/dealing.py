"""Dealing the samples of many nodes into blocks of equal shards, for one vmapped kernel.

A block has one of two shapes, whatever the nodes hold, so a kernel compiles at most twice.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from kcjax.kernels.boxes import gather
from kcjax.kernels.device import Device
from kcjax.kernels.padding import padded
from kcref.rows.arrays import Array

Selection = Array | None
"""Positions among a rank's samples; None selects all of them."""

SMALL_SHARD, LARGE_SHARD = 128, 1024
SMALL_BLOCK_SHARDS = 64
BLOCK_VALUES = 2**20
LARGE_SELECTION = 4096
"""From this mean length on, selections go into large shards."""


@dataclass(frozen=True)
class Dealt:
    """Kernel outputs with a first axis over shards, and which node owns which."""

    outputs: list[Array]
    selections: Sequence[Selection]
    lengths: Array
    first_shards: Array
    """(B + 1,): node b owns the shards from first_shards[b] up to first_shards[b + 1]."""
    shard_rows: int

    def reduce(self, combine: np.ufunc, per_shard: Array, neutral: float) -> Array:
        """(shards, ...) -> (B, ...)."""
        result = np.full((len(self.lengths), *per_shard.shape[1:]), neutral, per_shard.dtype)
        occupied = self.lengths > 0
        result[occupied] = combine.reduceat(per_shard, self.first_shards[:-1][occupied])
        return result

    def masks(self, per_shard: Array) -> list[Array]:
        """(shards, S) -> for each node, one entry for each sample that it selected."""
        flat = per_shard.reshape(-1)
        starts = (self.first_shards * self.shard_rows).tolist()
        return [flat[s : s + n] for s, n in zip(starts, self.lengths.tolist(), strict=False)]

    def offsets(self) -> Array:
        """(shards,) where each shard starts within its node's selection."""
        owned = np.diff(self.first_shards)
        numbers = np.arange(self.first_shards[-1]) - np.repeat(self.first_shards[:-1], owned)
        return numbers * self.shard_rows

    def positions(self, indices: Array) -> Array:
        """From indices (B, ...) into the nodes' selections to positions among all samples."""
        indices = np.minimum(indices.T, self.lengths - 1).T.clip(min=0)
        pairs = zip(self.selections, indices, strict=True)
        return np.array(
            [taken if rows is None or not len(rows) else rows[taken] for rows, taken in pairs]
        )


class Dealer:
    def __init__(self, device: Device, points: Array) -> None:
        self._device = device
        self.count = len(points)
        columns = points.shape[1]
        self._large_shards = min(256, max(2, BLOCK_VALUES // (columns * LARGE_SHARD)))
        self._small_shards = min(SMALL_BLOCK_SHARDS, self._large_shards * 8)
        rows = self._large_shards * LARGE_SHARD
        total = -(-max(1, len(points)) // rows) * rows
        stored = padded(points, total, None if len(points) else 0.0, np.float64)
        self._points = device.put(stored)
        # Nodes that need every sample read these views directly, with no gather.
        self._whole = [
            device.put(block)
            for block in stored.reshape(-1, self._large_shards, LARGE_SHARD, columns)
        ]

    def run(
        self,
        kernel: Callable[..., Any],
        selections: Sequence[Selection],
        per_node: Sequence[Array],
        *shared: Any,
    ) -> Dealt:
        """Run `kernel` on every node's selected samples, with that node's row of `per_node`."""
        lengths = np.array([self.count if rows is None else len(rows) for rows in selections])
        large = lengths.mean() >= LARGE_SELECTION
        shape = (self._large_shards, LARGE_SHARD) if large else (self._small_shards, SMALL_SHARD)
        owned = -(-lengths // shape[1])
        first_shards = np.concatenate([[0], np.cumsum(owned)])
        owners = np.append(np.repeat(np.arange(len(lengths)), owned), 0)
        if large and self.count >= shape[0] * shape[1] // 2 and all(s is None for s in selections):
            blocks = self._whole_blocks(len(lengths))
        else:
            blocks = self._gathered_blocks(selections, first_shards, shape)

        results = []
        counts = []
        done = 0
        for block, count in blocks:
            nodes = owners.take(np.arange(done, done + shape[0]), mode="clip")
            arguments = [array[nodes] for array in per_node]
            results.append(
                jax.tree.leaves(self._device.run_kept(kernel, block, arguments, *shared))
            )
            counts.append(count)
            done += count
            if len(results) > 2:
                # Without this, gathered blocks pile up ahead of the kernels that consume them.
                results[-3][0].block_until_ready()
        outputs = [
            np.concatenate([np.asarray(part)[:n] for part, n in zip(parts, counts, strict=True)])
            for parts in zip(*results, strict=True)
        ]
        return Dealt(outputs, selections, lengths, first_shards, shape[1])

    def _whole_blocks(self, nodes: int) -> Iterator[tuple[Any, int]]:
        shards = -(-self.count // LARGE_SHARD)
        for _ in range(nodes):
            for number, block in enumerate(self._whole):
                yield block, min(self._large_shards, shards - number * self._large_shards)

    def _gathered_blocks(
        self, selections: Sequence[Selection], first_shards: Array, shape: tuple[int, int]
    ) -> Iterator[tuple[Any, int]]:
        shards = int(first_shards[-1])
        positions = np.zeros((max(1, -(-shards // shape[0])), *shape), np.int64)
        flat = positions.reshape(-1)
        edges = (first_shards * shape[1]).tolist()
        for rows, start, stop in zip(selections, edges, edges[1:], strict=False):
            if stop > start:
                rows = np.arange(self.count) if rows is None else rows
                flat[start : start + len(rows)] = rows
                flat[start + len(rows) : stop] = rows[-1]
        for number, block in enumerate(positions):
            count = min(shape[0], shards - number * shape[0])
            yield self._device.run_kept(gather, self._points, block), count
