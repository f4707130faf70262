"""From whatever the caller passes to `Rows`."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from pathlib import Path
from typing import Any

from kcref.rows.chunks import ChunkRows
from kcref.rows.errors import BadType, BadValue
from kcref.rows.frames import FrameRows, column_names
from kcref.rows.layers import has_geometry, layer_rows
from kcref.rows.npy import NpyRows
from kcref.rows.numbers import as_matrix
from kcref.rows.sparse import ScipyRows
from kcref.rows.table import ArrayRows, Rows, ShardRows

LONGEST_FILE_NAME = 255


def open_npy(path: Path) -> Rows:
    """A file, or a folder of them."""
    if path.is_dir():
        return ShardRows([open_npy(shard) for shard in shards_in(path)])
    if path.suffix.lower() in (".parquet", ".csv", ".xlsx", ".json", ".geojson", ".gpkg"):
        raise ValueError(f"kcref reads NPY files only; pass kcjax.open_rows({str(path)!r})")
    return NpyRows(path)


def as_rows(data: Any, name: str = "X", open_path: Callable[[Path], Rows] = open_npy) -> Rows:
    """Accept an array or frame, a file, a folder or list of shards, or a source of chunks."""
    if isinstance(data, Rows):
        return data
    if isinstance(data, str | os.PathLike):
        if not Path(data).exists():
            template = "{argument} names {path!r}, and there is no such file or folder"
            raise BadValue(name, template, path=str(data))
        return open_path(Path(data))
    if isinstance(data, ValuesView):
        data = list(data)
    if isinstance(data, list | tuple) and data and all(map(_is_bits, data)):
        data = [[bit == "1" for bit in bits] for bits in data]
    if isinstance(data, list | tuple) and data and all(map(_is_shard, data)):
        return ShardRows([as_rows(shard, name, open_path) for shard in data])
    if isinstance(data, Iterator):
        advice = "which can be read only once; pass a function that returns a fresh one"
        raise BadType(name, f"{name} is an iterator, {advice}")
    if hasattr(type(data), "tocoo") and name == "X":
        return ScipyRows(data)
    if has_geometry(data):
        return layer_rows(data, name)
    if column_names(data) is not None:
        return FrameRows(data, name)
    is_table = hasattr(data, "shape") or hasattr(data, "__array__")
    if not (is_table or isinstance(data, Sequence | Mapping | Set)):
        if isinstance(data, Iterable):
            return ChunkRows(lambda: data, name)
        if callable(data):
            return ChunkRows(data, name)
    matrix = as_matrix(data, name)
    return ArrayRows(matrix, is_flat=matrix.shape[1] == 1 and len(matrix) > 0 and _is_flat(data))


def _is_flat(data: Any) -> bool:
    return (
        len(data.shape) == 1 if hasattr(data, "shape") else not hasattr(next(iter(data)), "__len__")
    )


def _is_bits(item: Any) -> bool:
    """A fingerprint, as RDKit's `ToBitString` gives it."""
    is_binary = isinstance(item, str) and len(item) > 3 and not item.strip("01")
    return is_binary and (len(item) > LONGEST_FILE_NAME or not Path(item).exists())


def _is_shard(item: Any) -> bool:
    return isinstance(item, str | os.PathLike) or len(getattr(item, "shape", ())) == 2


def shards_in(folder: Path) -> list[Path]:
    shards = [
        file
        for file in folder.iterdir()
        if file.suffix.lower() in (".npy", ".parquet") and not file.name.startswith(".")
    ]
    if not shards:
        raise ValueError(f"the folder {folder} holds no .npy or .parquet file")
    return sorted(shards, key=natural_order)


def natural_order(path: Path) -> list[str]:
    """part-2 comes before part-10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]
