"""What the solver asks of any source of distances. Only `distances` has no default."""

import math
from abc import ABC, abstractmethod

import numpy as np

from kcref.rows.arrays import Array, as_floats

TABLE_PAIRS = 2**20


class Metric(ABC):
    """Rows and sites come as matrices, embedded. Without coordinates, a site is its own number."""

    name: str
    power = 1
    """The objective is the radius to this power."""
    greedy_ratio: float | None = None
    """Farthest-first is within this factor of the optimum; None without a triangle inequality."""
    has_coordinates = True

    @property
    def degree(self) -> int:
        """The power of a length in the plane with which a cost grows."""
        return self.power

    @property
    def n_entries(self) -> int:
        """The stored values that one site's distances must be searched for among."""
        return 0

    def count_sites(self, n_columns: int) -> int:
        """Without coordinates, and with rows of so many columns."""
        return n_columns

    def radius(self, objective: float) -> float:
        return math.sqrt(objective) if self.power == 2 else objective

    def cost(self, radius: float) -> float:
        """A product, because a power raises an error where that gives inf."""
        return math.prod([radius] * self.power)

    def embed(self, values: Array) -> Array:
        """From the caller's rows to what `distances` works on."""
        return as_floats(values)

    @abstractmethod
    def distances(self, rows: Array, sites: Array) -> Array:
        """(rows, sites), in float64."""

    def nearest(self, rows: Array, sites: Array, count: int = 1) -> tuple[Array, Array]:
        """The row pass: the distances and positions (rows, count) of the nearest sites, in order.

        Ties go to the first site.
        """
        step = max(16, TABLE_PAIRS // len(sites))
        tables = (
            self.distances(rows[at : at + step], sites) for at in range(0, len(rows) or 1, step)
        )
        distances, labels = zip(*(least_of(table, count) for table in tables), strict=True)
        return np.concatenate(distances), np.concatenate(labels)

    def paired(self, rows: Array, at: Array, sites: Array, to: Array) -> Array:
        """The distances of the pairs rows[at], sites[to]: to the last bit, those of `distances`."""
        found = np.empty(len(at))
        order = np.argsort(to, kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(to[order])) + 1) if len(to) else ():
            found[alike] = self.distances(rows[at[alike]], sites[to[alike[:1]]])[:, 0]
        return found

    def require_steady(self) -> None:  # noqa: B027
        """Called when two measurements of one pair disagree. For most sources that is rounding."""


def least_of(table: Array, count: int) -> tuple[Array, Array]:
    """The `count` least values of each row, and their columns. Sorting it all would cost more."""
    if count == 1:
        order = table.argmin(axis=1)[:, None]
    else:
        rows, columns = np.nonzero(table <= np.partition(table, count - 1, axis=1)[:, [count - 1]])
        firsts = rows.searchsorted(np.arange(len(table)))[:, None]
        order = columns[np.lexsort((table[rows, columns], rows))][firsts + np.arange(count)]
    return np.take_along_axis(table, order, 1), order
