"""A file made ready to solve, which can translate row numbers back to the file's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcjax.io.tables.reading import Source
from kcjax.io.tables.views import CompleteRows
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.sparse import SparseRows
from kcref.rows.table import MappedRows, Rows


class Caption(NamedTuple):
    line: int | None
    id: str | None


@dataclass(frozen=True)
class Scaling:
    mean: Array
    deviation: Array

    def apply(self, block: Array) -> Array:
        return (block - self.mean) / self.deviation


class Table:
    """File rows count from 0, over the data rows: dropped ones count, empty lines do not."""

    def __init__(self, source: Source, drop_missing: bool, amounts: Sequence[Array] = ()) -> None:
        """`amounts` are further columns, with a value for each of the file's rows."""
        self.source = source
        self.scaling: Scaling | None = None
        is_sparse = isinstance(source.rows, SparseRows)
        drops = (drop_missing or source.has_blank_rows) and not is_sparse
        dropped = _incomplete(source.rows) if drops else np.empty(0, np.int64)
        for amount in amounts if drop_missing and not is_sparse else ():
            dropped = np.union1d(dropped, np.flatnonzero(np.isnan(amount)))
        self.kept = CompleteRows(source.rows, dropped)
        if not self.kept.length:
            raise ValueError("no complete row is left" if len(dropped) else "there must be rows")
        self.unscaled: Rows = source.rows if is_sparse else self.kept
        self.weights = source.weights
        if source.has_weights:
            self.weights = np.concatenate([block[:, -1].copy() for block in self.kept.blocks()])
            self.unscaled = MappedRows(self.kept, lambda block: block[:, :-1])

    @property
    def rows(self) -> Rows:
        rows = MappedRows(self.unscaled, self.scaling.apply) if self.scaling else self.unscaled
        # The answer shows the source's.
        rows.doubts = ()
        rows.site_labels = self.source.names
        return rows

    def without_dropped(self, amounts: Array) -> Array:
        return np.delete(amounts, self.kept.dropped)

    def standardize(self, scaling: Scaling | None = None) -> Scaling:
        """To mean 0 and deviation 1, or by another table's `scaling`. Constant columns become 0."""
        self.scaling = scaling or self._own_scaling()
        return self.scaling

    def captions(self, file_rows: Array) -> list[Caption]:
        found = dict.fromkeys(file_rows.tolist(), Caption(None, None))
        start = 0
        for lines, ids in self.source.captions() if self.source.captions else ():
            stop = start + len(ids if lines is None else lines)
            for row in file_rows[(start <= file_rows) & (file_rows < stop)].tolist():
                line = None if lines is None else int(lines[row - start])
                found[row] = Caption(line, None if ids is None else ids[row - start].as_py())
            if (start := stop) > file_rows.max(initial=0):
                break
        return [found[row] for row in file_rows.tolist()]

    def rows_named(self, ids: Sequence[str]) -> dict[str, list[int]]:
        """The file rows that have each of `ids`."""
        found = {name: list[int]() for name in ids}
        start = 0
        captions = self.source.captions if self.source.id_name is not None else None
        for _, run in captions() if captions else ():
            for row, name in enumerate(run.to_pylist(), start):
                if name in found:
                    found[name].append(row)
            start += len(run)
        return found

    def _own_scaling(self) -> Scaling:
        # Measured from the first row, so that a constant column has deviation exactly 0.
        origin = next(self._finite_blocks())[0]
        shift = sum((block - origin).sum(axis=0) for block in self._finite_blocks())
        mean = origin + shift / self.kept.length
        size = np.max([np.abs(block - mean).max(axis=0) for block in self._finite_blocks()], axis=0)
        size[size == 0] = 1.0
        squares = sum((((block - mean) / size) ** 2).sum(axis=0) for block in self._finite_blocks())
        deviation = size * np.sqrt(squares / self.kept.length)
        return Scaling(mean, np.where(deviation > 0, deviation, 1.0))

    def _finite_blocks(self) -> Iterator[Array]:
        start = 0
        for block in self.unscaled.blocks():
            if not (finite := np.isfinite(block)).all():
                row, column = np.argwhere(~finite)[0]
                template = "{X} has {value} at {place}"
                raise BadValue("X", template, start + row, column, value=block[row, column])
            start += len(block)
            yield block.astype(np.float64)


def _incomplete(rows: Rows) -> Array:
    found = [np.empty(0, np.int64)]
    start = 0
    for block in rows.blocks():
        found.append(start + np.flatnonzero(np.isnan(block).any(axis=1)))
        start += len(block)
    return np.concatenate(found)
