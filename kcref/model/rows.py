"""Where rows come from: arrays, NPY files, shards and chunk sources, all read in blocks."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np

from kcref.model.arrays import Array, aligned_empty, as_matrix, exact_floats
from kcref.model.errors import BadType, BadValue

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
    def __init__(self, array: Array) -> None:
        self.array = array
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
        super().__init__(as_matrix(mapped, str(path))[start:stop])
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


class ChunkRows(Rows):
    """Chunks of any size from `open_chunks()`, copied into blocks: a source may reuse a buffer."""

    def __init__(self, open_chunks: Callable[[], Iterable[Any]], name: str) -> None:
        self._open_chunks = open_chunks
        self._name = name

    def blocks(self) -> Iterator[Array]:
        parts: list[Array] = []
        held = done = 0
        for number, raw in enumerate(self._open_chunks()):
            chunk = as_matrix(raw, f"chunk {number} of {self._name}")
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
        self._shards = shards
        self._starts = np.cumsum([0, *(shard.length or 0 for shard in shards)]).tolist()
        self.length = self._starts[-1]
        self.files = tuple(file for shard in shards for file in shard.files)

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


def open_npy(path: Path) -> Rows:
    if path.suffix.lower() == ".parquet":
        raise ValueError(f"kcref reads NPY files only; pass kcjax.open_rows({str(path)!r})")
    return NpyRows(path)


def as_rows(data: Any, name: str = "X", open_file: Callable[[Path], Rows] = open_npy) -> Rows:
    """Accept an array or frame, a file, a folder or list of shards, or a source of chunks."""
    if isinstance(data, Rows):
        return data
    if isinstance(data, str | os.PathLike):
        return _open_path(Path(data), name, open_file)
    if isinstance(data, list | tuple) and data and all(map(_is_shard, data)):
        return ShardRows([as_rows(shard, name, open_file) for shard in data])
    if isinstance(data, Iterator):
        raise BadType(
            name,
            f"{name} is an iterator, which can be read only once; "
            "pass a function that returns a fresh one",
        )
    if hasattr(data, "shape") or isinstance(data, Sequence | Mapping | Set):
        return ArrayRows(as_matrix(data, name))
    if isinstance(data, Iterable):
        return ChunkRows(lambda: data, name)
    return ChunkRows(data, name) if callable(data) else ArrayRows(as_matrix(data, name))


def _is_shard(item: Any) -> bool:
    return isinstance(item, str | os.PathLike) or getattr(item, "ndim", None) == 2


def _open_path(path: Path, name: str, open_file: Callable[[Path], Rows]) -> Rows:
    if not path.exists():
        raise BadValue(
            name, "{argument} names {path!r}, and there is no such file or folder", path=str(path)
        )
    return ShardRows(list(map(open_file, shards_in(path)))) if path.is_dir() else open_file(path)


def shards_in(folder: Path) -> list[Path]:
    shards = [
        file
        for file in folder.iterdir()
        if file.suffix.lower() in (".npy", ".parquet") and not file.name.startswith(".")
    ]
    if not shards:
        raise ValueError(f"the folder {folder} holds no .npy or .parquet file")
    return sorted(shards, key=_natural_order)


def _natural_order(path: Path) -> list[str]:
    """part-2 comes before part-10."""
    return [*(part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name))]
