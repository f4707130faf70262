"""A few rows, carried with their row numbers so that nobody has to look them up again."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kcref.rows.arrays import Array, among


@dataclass(frozen=True)
class Points:
    ids: Array
    """(n,) int64 row numbers, over all ranks."""
    values: Array
    """(n, columns), as the caller gave them."""
    weights: Array
    """(n,); ones for sites and for unweighted problems."""

    @classmethod
    def of(cls, ids: Array, values: Array, weights: Array | None = None) -> "Points":
        if weights is None:
            weights = np.broadcast_to(1.0, len(ids))
        return cls(np.asarray(ids, np.int64), values, weights)

    @classmethod
    def none(cls, columns: int) -> "Points":
        return cls.of(np.empty(0), np.empty((0, columns)))

    @classmethod
    def join(cls, *parts: "Points") -> "Points":
        return cls(
            np.concatenate([part.ids for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    @classmethod
    def unpack(cls, table: Array) -> "Points":
        return cls.of(table[:, 0], table[:, 2:], table[:, 1])

    def pack(self) -> Array:
        """One float64 table, to send or store. Row numbers are exact up to 2**53."""
        return np.column_stack([self.ids, self.weights, self.values]).astype(np.float64)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, which: Array | slice | list[int]) -> "Points":
        return Points(self.ids[which], self.values[which], self.weights[which])

    def points(self) -> "Points":
        """As a `Block` offers it."""
        return self

    def ids_at(self, positions: Array) -> Array:
        return self.ids[positions]

    def slices(self, others: int) -> Iterator["Points"]:
        """In parts small enough to compare with `others` points at once."""
        step = max(1, 2**21 // max(1, others))
        return (self[start : start + step] for start in range(0, len(self), step))

    def distinct(self) -> "Points":
        """The first of each row number, in order."""
        return self[np.sort(np.unique(self.ids, return_index=True)[1])]

    def without(self, other: "Points") -> "Points":
        return self[~among(self.ids, other.ids)]


@dataclass(frozen=True)
class Block:
    """Consecutive rows. Passes select few of them, so row numbers are made only on selection."""

    first: int
    values: Array
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, positions: Array) -> Points:
        weights = None if self.weights is None else self.weights[positions]
        return Points.of(self.first + positions, self.values[positions], weights)

    def ids_at(self, positions: Array) -> Array:
        return self.first + positions

    def split(self, most_values: int) -> list["Block"]:
        """Into an even number of equal parts, so that two cores end together."""
        count = 2 * -(-self.values.size // (2 * most_values))
        step = -(-len(self) // max(1, count)) or 1
        return [
            Block(
                self.first + start,
                self.values[start : start + step],
                None if self.weights is None else self.weights[start : start + step],
            )
            for start in range(0, len(self), step)
        ]

    def corners(self) -> Array:
        """Of the bounding box. NumPy is slow along short rows, so many are laid side by side."""
        values, side = self.values, 256
        whole = len(values) - len(values) % side
        long = values[:whole].reshape(-1, side * values.shape[1])
        rest = [values[whole:]]
        if whole:
            rest += [ends.reshape(side, -1) for ends in (long.min(axis=0), long.max(axis=0))]
        few = np.concatenate(rest)
        return np.array([few.min(axis=0), few.max(axis=0)])

    def points(self) -> Points:
        return Points.of(np.arange(self.first, self.first + len(self)), self.values, self.weights)
