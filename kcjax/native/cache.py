"""Numba's cache, made to depend on all native sources and to survive damage."""

import hashlib
import re
import sys
import threading
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import (
    CompileResultCacheImpl,
    FunctionCache,
    IndexDataCacheFile,
    _CacheLocator,
    _SourceFileBackedLocatorMixin,
)
from numba.core.compiler_lock import global_compiler_lock

from kcjax.folders import private_folder

PACKAGE = Path(__file__).parent.parent
BUILT = PACKAGE / "native" / "built"
"""What was compiled when the wheel was built."""
_MARK = re.compile(rb"\n@(native|inner|inline)")
_ENTRIES: list[Any] = []
NOTICE_SECONDS = 1.5
IS_WANTED: ContextVar[Callable[[], bool] | None] = ContextVar("is_wanted", default=None)
"""Set where compiling goes on in the background."""


@cache
def sources_stamp(package: Path) -> str:
    """A hash of every native source: this folder, and the modules with a native function."""
    sources = ((path, path.read_bytes()) for path in sorted(package.rglob("*.py")))
    chosen = [text for path, text in sources if path.parent.name == "native" or _MARK.search(text)]
    return hashlib.sha256(b"".join(chosen)).hexdigest()


class Abandoned(Exception):
    """Whoever wanted this function compiled has left."""


def attach_cache(compiled: Any, is_entry: bool = True) -> None:
    """Inner functions are kept too, so that a compiler that is stopped loses little."""
    if not hasattr(compiled, "py_func"):
        raise RuntimeError("this needs Numba's compiler, which NUMBA_DISABLE_JIT turns off")
    settings: Any = numba.config
    chosen = settings.CACHE_DIR
    try:
        try:
            compiled._cache = _SourcesCache(compiled.py_func, chosen)
        except RuntimeError:  # Numba found no folder to write to.
            settings.CACHE_DIR = str(private_folder() or chosen)
            compiled._cache = _SourcesCache(compiled.py_func, chosen)
    except RuntimeError:
        compiled._cache = _ReadOnlyCache(compiled.py_func, chosen)
    finally:
        settings.CACHE_DIR = chosen
    if is_entry:
        _ENTRIES.append(compiled)


def missing() -> set[str]:
    """The modules, of those imported, with a function that is not compiled for this processor."""
    return {
        entry.py_func.__module__ for entry in _ENTRIES if not (entry.overloads or _is_kept(entry))
    }


def can_keep() -> bool:
    return not any(isinstance(entry._cache, _ReadOnlyCache) for entry in _ENTRIES)


def _is_kept(compiled: Any) -> bool:
    machine = compiled.targetctx.codegen().magic_tuple()
    return any(key[1] == machine for file in compiled._cache.files for key in file._load_index())


@cache
def say_once(message: str) -> None:
    if sys.stderr:
        print(f"kcenter: {message}", file=sys.stderr, flush=True)


@cache
def _announce_a_wait() -> None:
    """If the compiler is still at work by then."""
    message = "compiling the search for this machine. This happens once, and takes under a minute."

    def say() -> None:
        if global_compiler_lock._lock.acquire(blocking=False):
            global_compiler_lock._lock.release()
            _announce_a_wait.cache_clear()
        else:
            say_once(message)

    timer = threading.Timer(NOTICE_SECONDS, say)
    timer.daemon = True
    with suppress(RuntimeError):  # No thread starts once the interpreter is ending.
        timer.start()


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

    def __init__(self, function: Any, chosen_folder: str) -> None:
        super().__init__(function)
        stamp = sources_stamp(PACKAGE)
        source = function.__code__.co_filename
        # With the stamp in its name, an entry can never be taken for that of other sources.
        self._name_start = f"{self._impl.filename_base}."
        usual = Path(source).parent / "__pycache__"
        if chosen_folder:
            usual = Path(chosen_folder, self._impl.locator.get_suitable_cache_subpath(source))
        # Numba passes over a folder that it cannot write to, though that may hold all it needs.
        folders = dict.fromkeys([Path(self.cache_path), usual, BUILT])
        self.files = [
            _CheckedFile(str(folder), self._name_start + stamp[:8], stamp) for folder in folders
        ]
        self._cache_file = self.files[0]

    def _load_overload(self, signature: Any, context: Any) -> Any:
        key = self._index_key(signature, context.codegen())
        data = next(filter(None, (file.load(key) for file in self.files)), None)
        return data and self._impl.rebuild(context, data)

    def load_overload(self, signature: Any, context: Any) -> Any:
        is_wanted = IS_WANTED.get()
        if is_wanted and not is_wanted():
            raise Abandoned
        if (found := super().load_overload(signature, context)) is None and not is_wanted:
            _announce_a_wait()
        return found

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
            current = self._name_start + sources_stamp(PACKAGE)[:8]
            for path in Path(self.cache_path).glob(f"{self._name_start}*.nb[ci]"):
                if not path.name.startswith(current):
                    path.unlink(missing_ok=True)
        except OSError:
            _warn_of_no_cache()


class _Nowhere(_SourceFileBackedLocatorMixin, _CacheLocator):
    def __init__(self, function: Any, source: str) -> None:
        self._py_file = source
        self._lineno = function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(BUILT)

    def ensure_cache_path(self) -> None:
        pass


class _ReadOnlyImpl(CompileResultCacheImpl):
    _locator_classes = (_Nowhere,)  # type: ignore[assignment]


class _ReadOnlyCache(_SourcesCache):
    """Where no folder at all can be written to."""

    _impl_class: Any = _ReadOnlyImpl

    def save_overload(self, signature: Any, data: Any) -> None:
        _warn_of_no_cache()
