"""Files that hold one array: NPZ archives, PLY and PCD.

The last two need no extra. trimesh refuses a binary PLY whose faces differ in their corners, and
it and pypcd4 round text to float32, after which stored results would no longer verify.
"""

import io
import re
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.numbers import as_matrix

MOST_HEADER_LINES = 10_000
_PLY_NAMES = "char uchar short ushort int uint float double"
_PLY_TYPES = dict(
    zip(_PLY_NAMES.split(), ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"], strict=True)
)
_PCD = re.compile(rb"(#.*\n)*(VERSION 0?\.|(FIELDS|COLUMNS) x y)")
_PLY_ORDERS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}


def is_cloud(start: bytes) -> bool:
    return start.startswith((b"ply\n", b"ply\r", b"# .PCD")) or bool(_PCD.match(start))


def read_array(path: Path, member: str | None) -> Array:
    """Of a cloud, x, y and z alone."""
    if zipfile.is_zipfile(path):
        return _npz(path, member)
    with path.open("rb") as file:
        try:
            return _ply(file) if file.read(3) == b"ply" else _pcd(file)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise ValueError(f"this is no point cloud that can be read: {error}") from error


def _npz(path: Path, member: str | None) -> Array:
    with np.load(path, allow_pickle=False) as archive:
        if {"format", "shape", "data"} <= set(archive):
            raise ValueError("this is a sparse matrix; pass scipy.sparse.load_npz of it in Python")
        tables = [name for name in archive if _dimensions(archive, name) == 2] or list(archive)
        if member not in archive and (member is not None or len(tables) != 1):
            raise ValueError(f"its arrays are {list(archive)}; choose one with --array")
        return as_matrix(archive[member or tables[0]], "the array")


def _dimensions(archive: Any, name: str) -> int:
    with archive.zip.open(f"{name}.npy") as file:
        is_first = np.lib.format.read_magic(file) == (1, 0)
        read = (
            np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        )
        return len(read(file)[0])


def _header(file: BinaryIO, last: str) -> list[list[str]]:
    file.seek(0)
    lines: list[list[str]] = []
    for _ in range(MOST_HEADER_LINES):
        if words := file.readline(2**16).decode("latin-1").split():
            lines.append(words)
            if words[0] == last:
                return lines
    raise ValueError(f"its header has no {last}")


def _ply(file: BinaryIO) -> Array:
    lines = _header(file, "end_header")
    elements = list[tuple[str, int, list[list[str]]]]()
    order = _PLY_ORDERS[{line[0]: line[1:] for line in lines}["format"][0]]
    for words in lines:
        if words[0] == "element":
            elements.append((words[1], int(words[2]), []))
        elif words[0] == "property":
            elements[-1][2].append(words[1:])
    for name, count, properties in elements:
        if any(property[0] == "list" for property in properties):
            ragged = _without_lists(file, properties, count, order)
            if name == "vertex":
                return _places(ragged)
            continue
        fields = [
            (title, (order or "=") + np.dtype(_PLY_TYPES.get(kind, kind)).str[1:])
            for kind, title in properties
        ]
        records = _records(file, np.dtype(fields), count, order is None)
        if name == "vertex":
            return _places(records)
    raise ValueError("it has no vertices")


def _without_lists(
    file: BinaryIO, properties: list[list[str]], count: int, order: str | None
) -> Any:
    """Records differ in length, so they are read one value at a time."""
    words = (word for line in iter(file.readline, b"") for word in line.split())

    def value(kind: str) -> float:
        if order is None:
            return float(next(words, b"no more"))
        dtype = np.dtype(_PLY_TYPES.get(kind, kind)).newbyteorder(order)  # type: ignore[arg-type]
        return float(np.frombuffer(file.read(dtype.itemsize), dtype)[0])

    columns: dict[str, list[float]] = {title: [] for *_, title in properties}
    for _ in range(count):
        for *kinds, title in properties:
            if kinds[0] != "list":
                columns[title].append(value(kinds[0]))
            for _ in range(int(value(kinds[1])) if kinds[0] == "list" else 0):
                value(kinds[2])
    return columns


def _pcd(file: BinaryIO) -> Array:
    said = {words[0]: words[1:] for words in _header(file, "DATA")}
    said.setdefault("FIELDS", said.get("COLUMNS", []))
    for name, usual in [("TYPE", "F"), ("SIZE", "4")]:
        said.setdefault(name, [usual] * len(said["FIELDS"]))
    counts = said.get("COUNT", ["1"] * len(said["FIELDS"]))
    fields = [
        (name if name in "xyz" else f"field {n}", f"<{kind.lower()}{size}", (int(count),))
        for n, (name, kind, size, count) in enumerate(
            zip(said["FIELDS"], said["TYPE"], said["SIZE"], counts, strict=True)
        )
    ]
    kind = np.dtype(fields)
    count = int(said["POINTS"][0])
    layout = said["DATA"][0]
    if layout != "binary_compressed":
        return _places(_records(file, kind, count, layout == "ascii"))
    # One field after another.
    data = io.BytesIO(_lzf(file.read(int(np.frombuffer(file.read(8), "<u4")[0]))))
    return _places({name: _records(data, kind[name], count, False) for name in kind.names or ()})


def _records(file: BinaryIO, kind: np.dtype[Any], count: int, is_text: bool) -> Any:
    if is_text:
        # Text is read to its last digit, whatever type it declares.
        kind = np.dtype([(name, float, kind[name].shape) for name in kind.names or ()])
        records = np.loadtxt(
            [line for _, line in zip(range(count), file, strict=False)], kind, ndmin=1
        )
    else:
        data = file.read()
        records = np.frombuffer(data, kind, min(count, len(data) // kind.itemsize))
        file.seek(len(records) * kind.itemsize - len(data), io.SEEK_CUR)
    if len(records) != count:
        raise ValueError(f"it ends after {len(records):,} of {count:,} points")
    return records


def _places(records: Any) -> Array:
    names = records if isinstance(records, dict) else records.dtype.names
    return np.column_stack([records[axis] for axis in ("xyz" if "z" in names else "xy")]).astype(
        float
    )


def _lzf(packed: bytes) -> bytes:
    """A control byte starts a run of literal bytes, or a copy from earlier output."""
    out = bytearray()
    at = 0
    while at < len(packed):
        length, high = divmod(packed[at], 32)
        if not length:
            out += packed[at + 1 : (at := at + high + 2)]
            continue
        if length == 7:
            length += packed[at := at + 1]
        back = 256 * high + packed[at + 1] + 1
        at = at + 2
        if back > len(out):
            raise ValueError("its compressed data is damaged")
        start = len(out) - back
        out += (out[start : start + length + 2] * (length // back + 3))[: length + 2]
    return bytes(out)
