"""The checkpoint's stored form: an NPZ without pickle."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile

from kcref.model.files import atomic_write, is_stream
from kcref.rows.arrays import Array

FORMAT_VERSION = 5


def damaged(path: Path, cause: str = "") -> ValueError:
    what = f"is damaged: {cause}" if cause else "is not a kcenter checkpoint, or is damaged"
    return ValueError(f"{path} {what}; it was left as it is")


def write(path: Path, values: Mapping[str, Any]) -> None:
    arrays = {name: np.asarray(value) for name, value in values.items()}
    arrays["format_version"] = np.array(FORMAT_VERSION)
    arrays["checksum"] = np.array(_checksum(arrays))
    with atomic_write(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The lock is a hidden file beside it, which the system frees however the process ends."""
    from filelock import FileLock, Timeout

    if not path.parent.is_dir():
        raise ValueError(f"the checkpoint's folder {path.parent} does not exist")
    if is_stream(path):
        raise ValueError(f"the checkpoint {path} must be a regular file")
    target = path.resolve()
    with ExitStack() as stack:
        # No run can replace a file in a read-only folder.
        if os.access(target.parent, os.W_OK):
            try:
                stack.enter_context(FileLock(target.with_name(f".{target.name[:200]}.lock"), 0))
            except Timeout:
                message = f"another run is using the checkpoint {path}; wait, or name another file"
                raise ValueError(message) from None
        yield


def read(path: Path) -> dict[str, Array] | None:
    """None if there is no checkpoint yet."""
    if not path.exists() or not path.stat().st_size:
        return None
    with path.open("rb") as raw:
        try:
            with NpzFile(raw, allow_pickle=False) as file:
                stored = {name: np.asarray(file[name]) for name in file}
                is_whole = file.zip is not None and file.zip.testzip() is None
            version = int(stored["format_version"])
            _ = stored["identity"]
        # The zip, zlib and NPY readers each have errors of their own.
        except Exception as error:
            raise damaged(path) from error
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"the checkpoint {path} has format version {version}, and this release reads "
            f"1 to {FORMAT_VERSION}; upgrade kcenter"
        )
    checksum = stored.pop("checksum", None)
    is_signed = version > 1 or checksum is not None
    if not is_whole or (is_signed and str(checksum) != _checksum(stored)):
        raise damaged(path, "its checksum does not match")
    return stored


def _checksum(arrays: Mapping[str, Array]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
