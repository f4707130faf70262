"""Finding a folder's shards."""

from pathlib import Path

from kcref.rows.sources import natural_order

MAGICS = {b"\x93NUMPY": "npy", b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff\xff\xff\xff": "arrow"}
SHARD_ENDINGS = (".npy", ".parquet", ".arrow", ".feather")
_BOOKKEEPING = ("_success", "_metadata", "_common_metadata", "_started", "_committed")


def csv_shards(folder: Path) -> list[Path]:
    """Its files, if it holds nothing but CSV, as r5r writes it."""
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
    shards = shards or {file for file in files if file.suffix == ".arrow" and binary_format(file)}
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


def binary_format(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(8)
    return next((kind for magic, kind in MAGICS.items() if start.startswith(magic)), None)
