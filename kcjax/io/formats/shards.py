"""The binary files that `solve` reads a block at a time, alone or as a folder's shards."""

import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from kcjax.io.formats.arrays import read_array
from kcjax.io.in_memory import checked_in_bulk
from kcref.distances.network import Network
from kcref.rows.names import warn
from kcref.rows.npy import NpyRows
from kcref.rows.places import PlaceRows
from kcref.rows.sources import as_rows, natural_order
from kcref.rows.table import ArrayRows, Rows, ShardRows

MAGICS = {b"\x93NUMPY": "npy", b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff\xff\xff\xff": "arrow"}
SHARD_ENDINGS = (".npy", ".parquet", ".arrow", ".feather")
_BOOKKEEPING = ("_success", "_metadata", "_common_metadata", "_started", "_committed")


def open_rows(source: Any) -> Any:
    """`source` in a form that `kcref.verify` and `Result.predict` accept, Parquet included.

    Args:
        source: a file, a folder or list of shards, or anything else that `solve` takes as X.
    """
    if isinstance(source, Network):
        return source
    return checked_in_bulk(as_rows(_where_it_is(source), "X", open_shard))


def _where_it_is(array: Any) -> Any:
    """A matrix on a device stays there. Other libraries' arrays come by DLPack."""
    is_foreign = hasattr(array, "__dlpack__") and not isinstance(array, np.ndarray)
    if not is_foreign or len(getattr(array, "shape", ())) != 2 or not all(array.shape):
        return array
    if not isinstance(array, getattr(sys.modules.get("jax"), "Array", ())):
        # NumPy takes only what is on the CPU, in a type that it has.
        with suppress(BufferError, RuntimeError, TypeError):
            return np.from_dlpack(array)
        array = import_module("jax.dlpack").from_dlpack(array)
    from kcjax.kernels.device_rows import DeviceRows

    return DeviceRows(array) if array.dtype.kind != "c" else array


def open_shard(path: Path) -> Rows:
    if path.is_dir():
        shards, remarks = find_shards(path)
        for remark in remarks:
            warn(f"{path}: {remark}")
        return ShardRows([open_shard(shard) for shard in shards])
    if path.suffix.lower() in (".npz", ".ply", ".pcd"):
        return ArrayRows(read_array(path, None))
    kind = _kind_of(path)
    if kind is None:
        raise ValueError(
            f"{path} is no NPY, Parquet or Arrow file; the kcenter command reads other tables"
        )
    if kind == "npy":
        return NpyRows(path)
    from kcjax.io.formats.columnar import ColumnarFile, ColumnarRows

    rows = ColumnarRows(file := ColumnarFile(path))
    return PlaceRows(rows, file.points.crs) if file.points else rows


def csv_shards(folder: Path) -> list[Path]:
    """Its files, if it holds nothing but CSV, as r5r writes it. Only the command reads those."""
    paths = sorted((path for path in folder.iterdir() if path.name[0] != "."), key=natural_order)
    return paths if all(path.suffix.lower() == ".csv" for path in paths) else []


def find_shards(folder: Path) -> tuple[list[Path], list[str]]:
    """In natural order: what `pyarrow.dataset` finds, and NPY files. Also remarks on the rest."""
    files = {path for path in folder.rglob("*") if path.is_file()}
    files = {
        file for file in files if not any(part[0] == "." for part in file.relative_to(folder).parts)
    }
    shards = {file for file in files if file.suffix.lower() == ".npy" and file.parent == folder}
    if files - shards:
        shards |= _dataset_files(folder, "parquet") or _dataset_files(folder, "ipc")
    # Hugging Face saves Arrow streams, which `pyarrow.dataset` does not take.
    shards = shards or {file for file in files if file.suffix == ".arrow" and _kind_of(file)}
    left = sorted(
        unread.relative_to(folder)
        for unread in files - shards
        if not unread.name.lower().startswith(_BOOKKEEPING)
    )
    for unread in left:
        if unread.suffix.lower() == ".parquet" and not any(part[0] == "_" for part in unread.parts):
            raise ValueError(f"the shard {folder / unread} is no readable Parquet file")
    if not shards:
        raise ValueError(f"the folder {folder} holds no .npy, Parquet or Arrow file")
    remarks = []
    if left:
        more = f" and {len(left) - 5:,} more" if len(left) > 5 else ""
        remarks.append(f"Not read as shards: {', '.join(map(str, left[:5]))}{more}.")
    parts = (part for shard in shards for part in shard.relative_to(folder).parts[:-1])
    if keys := sorted({part.partition("=")[0] for part in parts if "=" in part}):
        remarks.append(f"The partition columns are not coordinates: {', '.join(keys)}.")
    return sorted(shards, key=natural_order), remarks


def _dataset_files(folder: Path, kind: str) -> set[Path]:
    from pyarrow import dataset, schema

    root = folder.absolute()
    # With a schema given, no file's own is read: each is opened and checked later.
    found = dataset.dataset(root, schema([]), kind, exclude_invalid_files=True).files
    return {folder / Path(name).relative_to(root) for name in found}


def _kind_of(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(8)
    return next((kind for magic, kind in MAGICS.items() if start.startswith(magic)), None)
