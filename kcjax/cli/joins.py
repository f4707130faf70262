"""Second files, joined to the first by id: demand, existing facilities, and places."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from kcjax.io.formats.text import TextFile, open_bytes
from kcjax.io.opening import open_source
from kcjax.io.tables.columns import listing_of
from kcjax.io.tables.reading import Reading, Source
from kcref.rows.arrays import Array
from kcref.rows.errors import a_few
from kcref.rows.places import WGS84, converted
from kcref.rows.table import ArrayRows


def ids_of(source: Source) -> list[str] | None:
    if source.captions is None or source.id_name is None:
        return None
    return [name for _, run in source.captions() for name in run.to_pylist()]


def opened_with_ids(
    file: str, reading: Reading, metric: str | None, id_names: Sequence[str | None], scratch: Path
) -> Source:
    """The ids are under one of `id_names`; or else where the file has them; or else first."""
    errors = []
    for name in [*(listing_of([name]) for name in id_names if name), None, "1"]:
        try:
            source = open_source(
                file, replace(reading, id_column=name), metric, Path(mkdtemp(dir=scratch))
            )
        except ValueError as error:
            errors.append(error)
            continue
        if source.id_name is not None:
            return source
    raise errors[-1] if errors else ValueError(f"{file} has no column of ids")


def joined_demand(data: Source, given: Reading, scratch: Path) -> Array:
    file = given.demand_file or ""
    wanted = ids_of(data)
    if wanted is None:
        raise ValueError("--demand-file is joined by id, and the data has none; see --id-column")
    reading = Reading(
        columns=given.demand, encoding=given.encoding, missing=given.missing, rules=given.rules
    )
    source = opened_with_ids(file, reading, "euclidean", [data.id_name], scratch)
    if len(source.names) != 1:
        raise ValueError(f"{file} has the numbers {a_few(source.names)}; name one with --demand")
    ids = ids_of(source) or []
    if unused := sorted(set(ids) - set(wanted)):
        data.doubts.append(f"{file} has ids that the data lacks: {a_few(map(repr, unused))}.")
    return source.rows.load(1)[_positions(ids, wanted, file), 0].astype(float)


def joined_places(
    files: Sequence[str], ids: Sequence[str], id_name: str | None, scratch: Path
) -> Array:
    """Longitude and latitude for each id, from the first of `files` that has them all."""
    errors = []
    for file in files:
        source = opened_with_ids(file, Reading(rules=1), "haversine", [id_name], scratch)
        try:
            places = source.rows.load(2)[_positions(ids_of(source) or [], ids, file), ::-1]
            return converted(places, source.rows.crs, WGS84)
        except ValueError as error:
            errors.append(error)
    raise ValueError(f"--places: {'; '.join(map(str, errors))}")


def listed_ids(file: str, ids: Sequence[str], encoding: str | None) -> Array | None:
    """The positions of the ids in a text file of one column; None if it is no such file."""
    with open_bytes(Path(file)) as raw:
        if b"\0" in (start := raw.read(4096)) and not start.startswith((b"\xff\xfe", b"\xfe\xff")):
            return None
    lines = TextFile(Path(file), encoding).whole(2**26).splitlines()
    words = [line.strip().strip('"') for line in lines if line.strip()]
    # The first may be a header.
    words = words[1:] if len(words) > 1 and words[0] not in ids else words
    if not set(words) & set(ids) and any(set(word) & set(",;\t{") for word in words):
        return None
    if lacking := [word for word in words if word not in ids]:
        raise ValueError(f"--fixed-file: no site has the id {a_few(map(repr, lacking))}")
    return np.array(_positions(ids, words, "the table of sites"), np.int64)


def with_existing(sites: Source, existing: Source) -> tuple[Source, Array, Array]:
    """The sites, with those of `existing` that are at none of them.

    Also the numbers of all of `existing` among those, and which of its rows were added.
    """
    import pyarrow as pa

    width = len(sites.names)
    known = sites.rows.load(width + sites.has_weights)[:, :width]
    places = existing.rows.load(width)
    numbers = np.array(
        [next(iter(np.flatnonzero((known == row).all(axis=1))), -1) for row in places]
    )
    new = np.flatnonzero(numbers < 0)
    numbers[new] = len(known) + np.arange(len(new))
    ids = ids_of(sites) or [str(row) for row in range(len(known))]
    others = ids_of(existing) or [f"existing {row}" for row in range(len(places))]
    names = pa.array(ids + [others[row] for row in new], pa.string())
    rows = ArrayRows(np.vstack([known, places[new]]))
    rows.crs = sites.rows.crs
    joined = replace(
        sites,
        rows=rows,
        has_weights=False,
        id_name=sites.id_name or "",
        captions=lambda: iter([(None, names)]),
        doubts=existing.doubts,
    )
    joined.notes = [f"Added {len(new):,} existing facilities to the sites."] * (len(new) > 0)
    return joined, np.unique(numbers), new


def _positions(ids: Sequence[str], wanted: Sequence[str], file: str) -> list[int]:
    places = {name: n for n, name in enumerate(ids)}
    if lacking := [name for name in wanted if name not in places]:
        raise ValueError(f"{file} lacks the ids {a_few(map(repr, lacking))}")
    if repeated := sorted({name for n, name in enumerate(ids) if places[name] != n} & set(wanted)):
        raise ValueError(f"{file} repeats the ids {a_few(map(repr, repeated))}")
    return [places[name] for name in wanted]
