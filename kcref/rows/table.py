"""A table that is read in blocks: in memory, or made of other tables."""

import copy
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from kcref.rows.arrays import Array

BLOCK_VALUES = 2**20
BLOCK_ROWS = 2**18
SIGNED_WORDS = 1021
"""Odd, so that changes that repeat in every row do not cancel."""


def block_rows(columns: int) -> int:
    """Rows in a block: a power of two, few enough to stay in cache."""
    return min(BLOCK_ROWS, 1 << max(4, (BLOCK_VALUES // max(1, columns)).bit_length() - 1))


class Rows(ABC):
    """A table that can be read from start to end any number of times."""

    length: int | None = None
    """None when only reading tells."""
    files: tuple[Path, ...] = ()
    names: tuple[str, ...] | None = None
    """Of the columns."""
    metric: str | None = None
    """The default, where the table itself suggests one."""
    scale = 1.0
    """Under that default, the caller's units of length for each of the metric's."""
    crs: str | None = None
    labels: Any = None
    """Of the rows, if they have any."""
    site_labels: Any = None
    """Of the columns, should those be sites."""
    remarks: tuple[str, ...] = ()
    """What to tell a caller who has left the metric to the default."""
    doubts: tuple[str, ...] | None = None
    """Those of a reader that has looked for them."""
    is_flat = False
    """Whether a flat list was made its one column."""
    is_on_device = False

    def extremes(self) -> Array | None:
        """Bounds (2, columns) on the values, if the rows can be checked without a pass."""
        return None

    def arranged(self, metric: str | None, like: "Rows | None" = None) -> "Rows":
        """With the columns that `metric` needs, or those of `like`, where names tell which."""
        return self

    @abstractmethod
    def blocks(self) -> Iterator[Array]:
        """Matrices of at most `block_rows` rows, in order."""

    def between(self, start: int, stop: int) -> "Rows":
        raise TypeError("a source of chunks cannot be split; give each rank its own source")

    def take(self, positions: Array, columns: int) -> Array:
        """The rows at `positions`, reading no further than the last of them."""
        taken = np.empty((len(positions), columns))
        start = 0
        for block in self.blocks() if len(positions) else ():
            inside = (start <= positions) & (positions < start + len(block))
            taken[inside] = block[positions[inside] - start]
            start += len(block)
            if start > positions.max():
                break
        return taken

    def load(self, columns: int) -> Array:
        return np.concatenate(list(self.blocks()) or [np.empty((0, columns))])


class ArrayRows(Rows):
    def __init__(self, array: Array, is_flat: bool = False) -> None:
        self.array, self.is_flat = array, is_flat
        self.length = len(array)

    def blocks(self) -> Iterator[Array]:
        step = block_rows(self.array.shape[1])
        for start in range(0, len(self.array), step):
            yield self.array[start : start + step]

    def between(self, start: int, stop: int) -> Rows:
        return ArrayRows(self.array[start:stop])

    def take(self, positions: Array, columns: int) -> Array:
        return self.array[positions].astype(np.float64).reshape(len(positions), columns)

    def load(self, columns: int) -> Array:
        return self.array.reshape(len(self.array), columns)


class ShardRows(Rows):
    """Tables of known length, one after another."""

    def __init__(self, shards: Sequence[Rows]) -> None:
        self._join([shard.arranged(None, shards[0]) for shard in shards])
        for name in ("metric", "scale", "remarks") if shards else ():
            setattr(self, name, getattr(self._shards[0], name))

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        joined = copy.copy(self)
        joined._join([shard.arranged(metric, like) for shard in self._shards])
        return joined

    def _join(self, shards: Sequence[Rows]) -> None:
        self._shards = shards
        self._starts = np.cumsum([0, *(shard.length or 0 for shard in shards)]).tolist()
        self.length = self._starts[-1]
        self.files = tuple(file for shard in shards for file in shard.files)
        if shards and shards[0].doubts is not None:
            self.doubts = tuple(doubt for shard in shards for doubt in shard.doubts or ())
        if shards:
            self.names, self.crs = shards[0].names, shards[0].crs

    def blocks(self) -> Iterator[Array]:
        for shard in self._shards:
            yield from shard.blocks()

    def between(self, start: int, stop: int) -> Rows:
        parts = []
        for shard, (first, end) in zip(self._shards, pairwise(self._starts), strict=True):
            if (low := max(start, first)) < (high := min(stop, end)):
                parts.append(shard.between(low - first, high - first))
        return ShardRows(parts)


def sign(block: Array) -> tuple[int, int]:
    """The length and a checksum of a block, to notice rows that change between passes.

    Sums along and across a table of its words catch changed and moved values at memory speed.
    """
    octets = np.ascontiguousarray(block).reshape(-1).view(np.uint8)
    whole = len(octets) - len(octets) % (8 * SIGNED_WORDS)
    checksum = zlib.crc32(octets[whole:].data)
    if whole:
        words = octets[:whole].view(np.uint64).reshape(-1, SIGNED_WORDS)
        checksum = zlib.crc32(np.append(words.sum(axis=0), words.sum(axis=1)).data, checksum)
    return len(block), checksum


class MappedRows(Rows):
    def __init__(self, rows: Rows, change: Callable[[Array], Array]) -> None:
        self._rows = rows
        self._change = change
        self.length = rows.length

    def blocks(self) -> Iterator[Array]:
        return map(self._change, self._rows.blocks())

    def between(self, start: int, stop: int) -> Rows:
        return MappedRows(self._rows.between(start, stop), self._change)
