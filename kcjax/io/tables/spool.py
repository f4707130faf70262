"""Writing rows that arrive in blocks."""

import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.npy import NpyRows
from kcref.rows.table import ArrayRows, Rows

MEMORY_BYTES = 2**26


def spool(blocks: Iterator[Array], scratch: Path) -> Rows:
    """Keep `blocks` in memory if they are few, and otherwise in a file under `scratch`."""
    held = []
    size = 0
    for block in blocks:
        held.append(block)
        if (size := size + block.nbytes) > MEMORY_BYTES:
            with tempfile.NamedTemporaryFile(dir=scratch, suffix=".npy", delete=False) as file:
                write_npy(chain(held, blocks), file.file)  # type: ignore[arg-type]
            return NpyRows(Path(file.name))
    return ArrayRows(np.ascontiguousarray(np.concatenate(held)))


def write_npy(blocks: Iterable[Array], file: BinaryIO) -> None:
    """NumPy pads its header so that the row count can grow in place, and it is written last."""

    def write_header(rows: int, like: Array) -> None:
        header = {"descr": like.dtype.str, "fortran_order": False, "shape": (rows, like.shape[1])}
        np.lib.format.write_array_header_1_0(file, header)

    rows = 0
    for block in blocks:
        if not file.tell():
            write_header(0, block)
        file.write(np.ascontiguousarray(block).data)
        rows += len(block)
    file.seek(0)
    write_header(rows, block)
