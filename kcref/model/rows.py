"""Where rows come from: arrays, frames, NPY files, shards and chunk sources, read in blocks."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kcref.model.arrays import Array, aligned_empty, as_matrix, exact_floats
from kcref.model.errors import BadValue
from kcref.model.frames import column_names, frame_matrix, layer_points
from kcref.model.names import arrangement, warn
from kcref.model.sparse import Routes

BLOCK_VALUES = 2**20
BLOCK_ROWS = 2**18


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
    is_flat = False
    """Whether a flat list was made its one column."""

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


class NpyRows(ArrayRows):
    """Passes use plain reads, so that a huge file does not count as the process's memory."""

    def __init__(self, path: Path, start: int = 0, stop: int | None = None) -> None:
        try:
            mapped = np.lib.format.open_memmap(path, mode="r")
        except ValueError as error:
            raise ValueError(f"{path} is not a whole NPY file of numbers: {error}") from error
        super().__init__(as_matrix(mapped, str(path))[start:stop], mapped.ndim == 1)
        self.files = (path,)
        self._start = start
        self._offset = mapped.offset + start * self.array.strides[0]

    def blocks(self) -> Iterator[Array]:
        if not self.array.flags.c_contiguous:
            yield from super().blocks()
            return
        with self.files[0].open("rb") as file:
            file.seek(self._offset)
            for view in super().blocks():
                block = aligned_empty(view.shape, view.dtype)
                if file.readinto(block.ravel().view(np.uint8).data) < block.nbytes:
                    raise ValueError(f"{self.files[0]} was cut short while it was being read")
                yield block

    def between(self, start: int, stop: int) -> Rows:
        return NpyRows(self.files[0], self._start + start, self._start + stop)


class FrameRows(Rows):
    def __init__(self, frame: Any, name: str, columns: Sequence[int] | None = None) -> None:
        self._frame, self._name, self._all = frame, name, column_names(frame) or ()
        self._columns = range(len(self._all)) if columns is None else columns
        self.length, self.names = frame.shape[0], tuple(self._all[n] for n in self._columns)

    @cached_property
    def _rows(self) -> ArrayRows:
        return ArrayRows(frame_matrix(self._frame, self._columns, self._name))

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        chosen = arrangement(self.names or (), metric, like.names if like else None)
        columns = [self._columns[n] for n in chosen]
        return (
            self if columns == list(self._columns) else FrameRows(self._frame, self._name, columns)
        )

    def blocks(self) -> Iterator[Array]:
        return self._rows.blocks()

    def between(self, start: int, stop: int) -> Rows:
        return self._rows.between(start, stop)

    def load(self, columns: int) -> Array:
        return self._rows.load(columns)


class LayerRows(ArrayRows):
    """The points of a GeoDataFrame: in degrees under haversine, and otherwise as x and y."""

    def __init__(self, layer: Any, name: str, metric: str | None = None, crs: Any = None) -> None:
        self._layer, self._name, self.crs = layer, name, layer.crs if crs is None else crs
        self.metric = "haversine" if self.crs is not None and self.crs.is_geographic else None
        if metric == "haversine" and self.crs is not None and not _is_in_degrees(self.crs):
            self.crs = type(self.crs)("EPSG:4326")
        points, is_on_sphere = layer_points(layer, name, self.crs), metric == "haversine"
        super().__init__(points[:, ::-1] if is_on_sphere else points)
        self.names = ("latitude", "longitude") if is_on_sphere else ("x", "y")

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        if self.crs is None and metric != "haversine" and (np.abs(self.array) <= [180, 90]).all():
            warn(f'{self._name} has no CRS. If it is in degrees, say metric="haversine"')
        return LayerRows(self._layer, self._name, metric, getattr(like, "crs", None))


def _is_in_degrees(crs: Any) -> bool:
    return crs.is_geographic and crs.axis_info[0].unit_name == "degree"


class SparseRows(Rows):
    """Its blocks are dense, with inf for an absent pair. The solvers use the `routes`."""

    length: int

    def __init__(self, routes: Routes) -> None:
        self.routes, self.length = routes, routes.n_rows

    def blocks(self) -> Iterator[Array]:
        step = block_rows(self.routes.n_sites)
        for start in range(0, self.length, step):
            yield self.take(np.arange(start, min(start + step, self.length)), self.routes.n_sites)

    def between(self, start: int, stop: int) -> Rows:
        return SparseRows(self.routes.between(start, stop))

    def take(self, positions: Array, columns: int) -> Array:
        return self.routes.table(positions, np.arange(columns))


class ChunkRows(Rows):
    """Chunks of any size from `open_chunks()`, copied into blocks: a source may reuse a buffer."""

    def __init__(
        self, open_chunks: Callable[[], Iterable[Any]], name: str, metric: str | None = None
    ) -> None:
        self._open_chunks, self._name, self._metric = open_chunks, name, metric

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        return ChunkRows(self._open_chunks, self._name, metric)

    def _matrices(self) -> Iterator[Array]:
        first, flat_lengths = None, list[int]()
        for number, raw in enumerate(self._open_chunks()):
            name = f"chunk {number} of {self._name}"
            if column_names(raw) is not None:
                frame = FrameRows(raw, name).arranged(self._metric, first)
                first = first or frame
                yield from frame.blocks()
                continue
            yield (chunk := as_matrix(raw, name))
            if chunk.shape[1] == 1 and np.ndim(raw) == 1 and len(flat_lengths) < 3:
                flat_lengths.append(len(chunk))
        if len(flat_lengths) == 3 and len(set(flat_lengths)) == 1 and flat_lengths[0] > 1:
            warn(f"the flat chunks of {self._name} were taken as one column, not as rows")

    def blocks(self) -> Iterator[Array]:
        parts: list[Array] = []
        held = done = 0
        for number, chunk in enumerate(self._matrices()):
            size = block_rows(chunk.shape[1])
            while len(chunk):
                if parts and parts[0].shape[1] != chunk.shape[1]:
                    raise ValueError(
                        f"chunk {number} of {self._name} has {chunk.shape[1]} columns; "
                        f"earlier chunks have {parts[0].shape[1]}"
                    )
                part, chunk = chunk[: size - held], chunk[size - held :]
                parts.append(aligned_empty(part.shape, part.dtype))
                parts[-1][:] = part
                held += len(parts[-1])
                if held == size:
                    yield self._joined(parts, done)
                    parts, held, done = [], 0, done + held
        if parts:
            yield self._joined(parts, done)

    def _joined(self, parts: list[Array], first_row: int) -> Array:
        if len({part.dtype for part in parts}) > 1:
            for number, part in enumerate(parts):
                try:
                    parts[number] = exact_floats(part, self._name)
                except BadValue as error:
                    raise error.within(self._name, first_row) from None
                first_row += len(part)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class ShardRows(Rows):
    """Tables of known length, one after another."""

    def __init__(self, shards: Sequence[Rows]) -> None:
        self._shards = shards = [own.arranged(None, shards[0]) for own in shards]
        self.names, self.metric = (shards[0].names, shards[0].metric) if shards else (None, None)
        self._starts = np.cumsum([0, *(shard.length or 0 for shard in shards)]).tolist()
        self.length = self._starts[-1]
        self.files = tuple(file for shard in shards for file in shard.files)

    def arranged(self, metric: str | None, like: Rows | None = None) -> Rows:
        joined = copy.copy(self)
        joined._shards = [own.arranged(metric, like) for own in self._shards]
        joined.names = joined._shards[0].names if self._shards else None
        return joined

    def blocks(self) -> Iterator[Array]:
        for shard in self._shards:
            yield from shard.blocks()

    def between(self, start: int, stop: int) -> Rows:
        return ShardRows(
            [
                shard.between(max(start, first) - first, min(stop, end) - first)
                for shard, first, end in zip(
                    self._shards, self._starts, self._starts[1:], strict=False
                )
                if max(start, first) < min(stop, end)
            ]
        )
