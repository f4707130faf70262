"""A precomputed matrix that lists only its routes. An absent pair is at distance inf."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.errors import BadInput, BadValue
from kcref.rows.names import warn
from kcref.rows.numbers import as_matrix, exact_floats
from kcref.rows.table import Rows, block_rows


@dataclass(frozen=True, eq=False)
class Routes:
    """Row r reaches sites[starts[r]:starts[r + 1]], each once, at those costs."""

    starts: Array
    sites: Array
    costs: Array
    n_sites: int

    @classmethod
    def of(
        cls,
        rows: Array,
        sites: Array,
        costs: Array,
        shape: tuple[int, int],
        say: Callable[[str], None] = warn,
    ) -> "Routes":
        """From one entry for each pair. Where a pair repeats, the least cost holds."""
        if max(*shape, len(rows)) >= 2**31:
            raise BadValue("X", "{X} has 2**31 or more rows, sites or pairs")
        keys: Array = rows.astype(np.uint32 if shape[0] * shape[1] < 2**32 else np.int64)
        keys *= shape[1]
        keys += sites.astype(keys.dtype, copy=False)
        keys.sort()
        if repeats := np.count_nonzero(keys[1:] == keys[:-1]):
            say(f"{repeats:,} pairs repeat an earlier one; the least cost holds.")
            order = np.lexsort((costs, sites, rows))
            order = order[np.append(True, keys[1:] != keys[:-1])]
            rows, sites, costs = rows[order], sites[order], costs[order]
        elif (rows[1:] < rows[:-1]).any():
            order = stable_order(rows)
            rows, sites, costs = rows[order], sites[order], costs[order]
        starts = np.searchsorted(rows, np.arange(shape[0] + 1, dtype=rows.dtype))
        return cls(starts, sites.astype(np.int32, copy=False), costs, shape[1])

    @classmethod
    def of_scipy(cls, matrix: Any) -> "Routes":
        entries = matrix.tocoo()
        if matrix.format == "dia":
            # Its conversions drop stored zeros, so each entry is sent through them as its number.
            numbers = matrix.copy()
            numbers.data = np.arange(1, matrix.data.size + 1).reshape(matrix.data.shape)
            entries = numbers.tocoo()
            entries.data = matrix.data.ravel()[entries.data - 1]
        costs = checked_costs(entries.data, entries.row, entries.col)
        return cls.of(entries.row, entries.col, costs, entries.shape)

    @classmethod
    def join(cls, parts: list["Routes"]) -> "Routes":
        if len(parts) == 1:
            return parts[0]
        if len({part.n_sites for part in parts}) > 1:
            raise BadValue("X", "{X} has different numbers of columns on different ranks")
        starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
        sites = np.concatenate([part.sites for part in parts])
        return cls(starts, sites, np.concatenate([part.costs for part in parts]), parts[0].n_sites)

    @property
    def n_rows(self) -> int:
        return len(self.starts) - 1

    def between(self, start: int, stop: int) -> "Routes":
        span = slice(self.starts[start], self.starts[stop])
        starts = self.starts[start : stop + 1] - span.start
        return Routes(starts, self.sites[span], self.costs[span], self.n_sites)

    def entries(self, rows: Array) -> tuple[Array, Array]:
        """For each route of `rows`: its row's place among them, and its own number."""
        sizes = self.starts[rows + 1] - self.starts[rows]
        owners = np.repeat(np.arange(len(rows)), sizes)
        return owners, np.arange(len(owners)) + (self.starts[rows] - np.cumsum(sizes) + sizes)[
            owners
        ]

    def table(self, rows: Array, sites: Array) -> Array:
        """(rows, sites) costs."""
        distinct, places = np.unique(sites, return_inverse=True)
        table = np.full((len(rows), len(distinct)), np.inf)
        columns = np.full(self.n_sites, -1)
        columns[distinct] = np.arange(len(distinct))
        step = max(1, 2**20 * self.n_rows // max(1, len(self.sites)))
        for start in range(0, len(rows) if len(sites) else 0, step):
            owners, at = self.entries(rows[start : start + step])
            found = columns[self.sites[at]]
            kept = np.flatnonzero(found >= 0)
            table[start + owners[kept], found[kept]] = self.costs[at[kept]]
        return table if np.array_equal(distinct, sites) else table[:, places]


class SparseRows(Rows):
    """Its blocks are dense, with inf for an absent pair. The solvers use the `routes`."""

    length: int

    def __init__(self, routes: Routes) -> None:
        self.routes = routes
        self.length = routes.n_rows

    def blocks(self) -> Iterator[Array]:
        step = block_rows(self.routes.n_sites)
        for start in range(0, self.length, step):
            yield self.take(np.arange(start, min(start + step, self.length)), self.routes.n_sites)

    def between(self, start: int, stop: int) -> Rows:
        return SparseRows(self.routes.between(start, stop))

    def take(self, positions: Array, columns: int) -> Array:
        return self.routes.table(positions, np.arange(columns))


class ScipyRows(Rows):
    """A SciPy matrix. As coordinates, an absent entry is 0, and only a block is ever dense."""

    length: int

    def __init__(self, matrix: Any) -> None:
        if matrix.ndim != 2:
            raise BadValue("X", "a sparse {X} must have rows and columns")
        self._matrix = matrix
        self.length = matrix.shape[0]

    @cached_property
    def _by_row(self) -> Any:
        return self._matrix.tocsr()

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        return SparseRows(Routes.of_scipy(self._matrix)) if metric == "precomputed" else self

    def blocks(self) -> Iterator[Array]:
        step = block_rows(self._matrix.shape[1])
        return (
            as_matrix(self._by_row[at : at + step].toarray(), "X")
            for at in range(0, self.length, step)
        )

    def between(self, start: int, stop: int) -> Rows:
        return ScipyRows(self._by_row[start:stop])

    def take(self, positions: Array, columns: int) -> Array:
        return self._by_row[positions].toarray().astype(np.float64)


def stable_order(numbers: Array) -> Array:
    """A stable argsort of numbers below 2**31, by one plain sort, which is far quicker."""
    keys = numbers.astype(np.int64) << 32
    keys += np.arange(len(keys), dtype=np.int32)
    keys.sort()
    return keys.astype(np.int32)


def checked_costs(values: Any, rows: Array, sites: Array) -> Array:
    try:
        costs = exact_floats(as_matrix(values, "X"), "X").reshape(len(rows))
    except BadInput as error:
        raise located(error, rows, sites) from None
    if not costs.min(initial=0) >= 0:
        at = np.argmin(costs >= 0)
        template = (
            "{argument} has {value} at {place}: a distance must be a number, and cannot be negative"
        )
        raise BadValue("X", template, rows[at], sites[at], value=costs[at])
    return costs


def located(error: BadInput, rows: Array, sites: Array) -> BadInput:
    """An error about one of the costs, as one about its pair."""
    if error.row is None:
        return error
    return type(error)("X", error.template, rows[error.row], sites[error.row], **error.details)
