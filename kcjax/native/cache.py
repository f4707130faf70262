"""Numba's cache, made to depend on all native sources and to survive damage."""

import hashlib
import re
import warnings
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

PACKAGE = Path(__file__).parent.parent
_MARK = re.compile(rb"\n@(native|inner|inline)")
_FILES: list["_CheckedFile"] = []


@cache
def sources_stamp(package: Path) -> str:
    """A hash of every native source: this folder, and the modules with a native function."""
    sources = ((path, path.read_bytes()) for path in sorted(package.rglob("*.py")))
    chosen = [own for path, own in sources if path.parent.name == "native" or _MARK.search(own)]
    return hashlib.sha256(b"".join(chosen)).hexdigest()


def attach_cache(compiled: Any) -> None:
    try:
        compiled._cache = _SourcesCache(compiled.py_func)
    except RuntimeError:  # Numba found no folder to write to.
        _warn_of_no_cache()


def is_filled() -> bool:
    """Whether every native function that has been imported is in the cache."""
    return all(file._load_index() for file in _FILES)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "compiled code cannot be saved, so every run compiles again. "
        "Set NUMBA_CACHE_DIR to a writable folder",
        stacklevel=1,
    )


class _CheckedFile(IndexDataCacheFile):
    """A damaged entry counts as absent, and is then written anew."""

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}

    def _dump(self, value: Any) -> bytes:
        # Pickle ignores what follows its end.
        data = super()._dump(value)
        return data + zlib.crc32(data).to_bytes(4)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        is_whole = len(data) > 4 and data[-4:] == zlib.crc32(data[:-4]).to_bytes(4)
        return super()._load_data(name) if is_whole else None


class _SourcesCache(FunctionCache):
    """Numba stamps an entry with its own file alone, though it holds its callees' code too."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = sources_stamp(PACKAGE)
        # With the stamp in its name, an entry can never be taken for that of other sources.
        self._name_start = f"{self._impl.filename_base}."
        self._cache_file = _CheckedFile(self.cache_path, self._name_start + stamp[:8], stamp)
        _FILES.append(self._cache_file)

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
            current = self._name_start + sources_stamp(PACKAGE)[:8]
            for path in Path(self.cache_path).glob(f"{self._name_start}*.nb[ci]"):
                if not path.name.startswith(current):
                    path.unlink(missing_ok=True)
        except OSError:
            _warn_of_no_cache()
