"""For each of many boxes, the rows that may be its center: some shards, and a mask for each."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from kcjax.kernels import boxes as kernels
from kcjax.kernels.boxes import WORD, Dealt
from kcjax.kernels.device import Device
from kcjax.kernels.padding import padded
from kcref.rows.arrays import Array, aligned_empty

SHARDS_IN_A_CALL = 2048


class BoxCandidates(NamedTuple):
    entries: Array
    """(n, 2) uint32, box after box: a shard of the rows held, and a bit for each of its rows."""
    sizes: Array
    """The entries of each box."""
    is_complete: Array
    """For each box, whether no other row of any rank may be its center."""

    @classmethod
    def of(cls, positions: Array, is_complete: bool) -> "BoxCandidates":
        """For one box."""
        shards, at = np.unique(positions // WORD, return_inverse=True)
        entries = np.column_stack([shards, np.bincount(at, 2.0 ** (positions % WORD))])
        return cls(entries.astype(np.uint32), np.array([len(shards)]), np.array([is_complete]))

    @classmethod
    def join(cls, parts: Sequence[Sequence[Array]]) -> "BoxCandidates":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def split(self, k: int) -> list[list[Array]]:
        """Into those of each k boxes. As copies, so that one node keeps no other's alive."""
        ends = self.sizes.cumsum()[k - 1 :: k].tolist()
        parts = zip(self.sizes.reshape(-1, k), self.is_complete.reshape(-1, k), strict=True)
        return [
            [self.entries[start:stop].copy(), sizes.copy(), flags.copy()]
            for start, stop, (sizes, flags) in zip([0, *ends], ends, parts, strict=False)
        ]

    def count_below(self, position: int) -> Array:
        """For each box, roughly."""
        shards, masks = self.entries.T
        return self._reduced(np.add, np.bitwise_count(masks) * (shards * WORD < position) + 0.0, 0)

    def tightened(
        self, device: Device, boxes: Array, members: Array, sites: jax.Array, beyond: jax.Array
    ) -> tuple["BoxCandidates", Array]:
        """Those in their box (n, 2, A) and in its `members`' balls; and their extents."""
        masks, extents = self._run(device, kernels.tighten, [boxes, members], sites, beyond)
        kept = np.flatnonzero(masks)
        entries = np.column_stack([self.entries[kept, 0], masks[kept]])
        sizes = np.diff(kept.searchsorted(self.sizes.cumsum()), prepend=0)
        lower = self._reduced(np.minimum, extents[:, 0], np.inf)
        upper = self._reduced(np.maximum, extents[:, 1], -np.inf)
        return BoxCandidates(entries, sizes, self.is_complete), np.stack([lower, upper], axis=1)

    def nearest_to_midpoints(self, device: Device, boxes: Array, sites: jax.Array) -> Array:
        """Their positions. A box with no candidate gets the first row."""
        [keys] = self._run(device, kernels.nearest_to_midpoint, [boxes], sites)
        return self._reduced(np.minimum, keys, 0) & 2**32 - 1

    def _reduced(self, combine: np.ufunc, per_entry: Array, neutral: float) -> Array:
        sizes = self.sizes
        result = np.full((len(sizes), *per_entry.shape[1:]), neutral, per_entry.dtype)
        result[sizes > 0] = combine.reduceat(per_entry, (sizes.cumsum() - sizes)[sizes > 0])
        return result

    def _run(
        self, device: Device, kernel: Callable[..., Any], per_box: list[Array], *shared: Any
    ) -> list[Array]:
        """Every call has one shape, whatever the boxes hold."""
        step, count = SHARDS_IN_A_CALL, len(self.entries)
        used = np.flatnonzero(self.sizes)
        owners = np.repeat(np.arange(len(used), dtype=np.int32), self.sizes[used])
        # Each call's boxes are a view of these. The rest of the room is never read.
        tables = [aligned_empty((len(used) + step, *a.shape[1:]), a.dtype) for a in per_box]
        for table, array in zip(tables, per_box, strict=True):
            table[: len(used)] = array[used]
        calls = []
        for at in range(0, max(1, count), step):
            first = owners[at] if count else 0
            dealt = Dealt(
                padded(self.entries[at : at + step], step, 0),
                padded(owners[at : at + step] - first, step, 0, np.int32),
            )
            given = (table[first : first + step] for table in tables)
            calls.append(device.run_kept(kernel, dealt, *given, *shared))
        outputs = zip(*map(jax.tree.leaves, calls), strict=True)
        return [np.concatenate([*map(np.asarray, parts)])[:count] for parts in outputs]
