"""Which files a run reads, so that no output replaces one."""

import os
from collections.abc import Iterable
from pathlib import Path

from kcjax.io.formats.shards import SHARD_ENDINGS, csv_shards, find_shards

_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")


def input_files(names: Iterable[str | os.PathLike[str] | None]) -> list[Path]:
    """The regular files among `names`, in the folders among them, and read along with them."""
    files = []
    for path in (Path(name) for name in names if name and name != "-"):
        if path.is_dir():
            files += csv_shards(path) or find_shards(path)[0]
        else:
            files += dict.fromkeys([path, *_companions(path)])
    return [file for file in files if file.is_file()]


def dimacs_coordinates(graph: Path) -> Path:
    return graph.with_name(".co".join(graph.name.rsplit(".gr", 1)))


def _companions(path: Path) -> list[Path]:
    """A DIMACS graph's coordinates, a database's journal, and the parts of a shapefile."""
    found = [dimacs_coordinates(path), Path(f"{path}-wal")]
    if path.suffix.lower() in _SHAPEFILE:
        found += [path.with_suffix(form) for end in _SHAPEFILE for form in (end, end.upper())]
    return found


def overlaps(path: Path, other: Path) -> bool:
    """Whether writing `path` would change what is read from `other`, however they are linked."""
    if other.is_dir():
        # It would be read as a shard the next time.
        is_inside = other.resolve() in path.resolve().parents
        return is_inside and (path.name.lower().endswith(SHARD_ENDINGS) or bool(csv_shards(other)))
    if path.exists() and other.exists():
        return path.is_file() and path.samefile(other)
    return path.resolve() == other.resolve()
