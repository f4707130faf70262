"""NPY, Parquet and Arrow files as a `Source`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from kcjax.io.tables.columns import choose_columns, is_nearly_distinct, label, listing_of
from kcjax.io.tables.reading import MAX_COLUMNS, Captions, Reading, Source
from kcref.rows.npy import NpyRows
from kcref.rows.places import PlaceRows, is_known
from kcref.rows.table import ArrayRows, MappedRows, Rows

SAMPLE_ROWS = 2000


def read_rows(rows: NpyRows | ArrayRows, reading: Reading, metric: str | None) -> Source:
    width = rows.array.shape[1]
    if not 0 < width <= MAX_COLUMNS:
        raise ValueError(f"shape {rows.array.shape} needs 1 to {MAX_COLUMNS:,} columns")
    choice = choose_columns(None, width, range(width), [], [], reading, metric)

    def captions() -> Iterator[Captions]:
        import pyarrow as pa

        kind = rows.array.dtype.newbyteorder("=") if rows.array.dtype.kind != "f" else float
        return (
            (None, pa.array(block[:, choice.id].astype(kind)).cast(pa.string()))
            for block in rows.blocks()
        )

    is_whole = choice.used == list(range(width))
    return Source(
        rows if is_whole else MappedRows(rows, lambda block: block[:, choice.used]),
        [label(None, column) for column in choice.attributes],
        has_weights=choice.weights is not None,
        id_name=None if choice.id is None else "",
        captions=None if choice.id is None else captions,
        notes=choice.notes,
    )


def read_columnar(paths: list[Path], reading: Reading, metric: str | None) -> Source:
    """The first file decides the columns, and the others give them by name."""
    from kcjax.io.formats.columnar import ColumnarFile, ColumnarRows, as_ids, is_numeric, is_text
    from kcjax.io.formats.layers import as_layer
    from kcjax.io.tables.doubts import pairs_advice
    from kcjax.io.tables.long_table import from_columnar
    from kcref.rows.table import ShardRows

    files = [ColumnarFile(path) for path in paths]
    if reading.pairs is not None:
        return from_columnar(files, reading)
    first = next((file for file in files if file.starts[-1]), files[0])
    if not 0 < len(names := first.names) <= MAX_COLUMNS:
        raise ValueError(f"there must be 1 to {MAX_COLUMNS:,} columns")
    kinds = first.schema.types
    asked, doubts = _vectors_first(first, reading)
    numeric = [
        n
        for n, kind in enumerate(kinds)
        if (is_numeric(kind) or (metric == "precomputed" and str(kind).startswith("duration")))
        and names[n] not in first.index
    ]
    text = sorted(set(range(len(names))) - set(numeric))
    shown = [
        name
        for name, kind in zip(names, kinds, strict=True)
        if is_text(kind) or (is_numeric(kind) and len(names) < 13)
    ]
    head = next(first.batches(shown, size=SAMPLE_ROWS), None) if shown else None
    sample: dict[str, list[str]] = {
        name: as_ids(head[name]).to_pylist() if head else [] for name in shown
    }
    unique = [
        n
        for n in text
        if names[n] in first.index or (is_text(kinds[n]) and is_nearly_distinct(sample[names[n]]))
    ]
    unique.sort(key=lambda n: names[n].startswith("__index_level_"))
    is_layer = first.points is not None and asked.columns == listing_of([first.points.name])
    choice = choose_columns(
        names, len(names), numeric, text, unique, asked, None if is_layer else metric
    )
    if asked.columns is None:
        choice.doubt_pairs(
            pairs_advice(list(sample), list(sample.values())) if sample else None, metric
        )
    used = [names[n] for n in choice.used]
    id_name = None if choice.id is None else names[choice.id]
    for file in files:
        if lacking := {*used, id_name or used[0]} - set(file.names):
            raise ValueError(
                f"its shards differ in their columns: {file.path.name} has no {lacking.pop()!r}"
            )
        if (file.points and file.points.name) != (first.points and first.points.name) or (
            reading.columns is None and set(file.names) != set(names)
        ):
            raise ValueError(
                f"its shards differ in their columns: {names} and {file.names}; see --columns"
            )

    def captions() -> Iterator[Captions]:
        return (
            (None, as_ids(batch.column(0)))
            for file in files
            for batch in file.batches([id_name or ""])
        )

    widths = [(name, first.width(name)) for name in used[: len(choice.attributes)]]
    if choice.weights is not None and first.width(used[-1]) != 1:
        raise ValueError(f"--weights needs one number in each row, and {used[-1]!r} has more")
    shards: list[Rows] = [ColumnarRows(file, used) for file in files]
    if is_layer and len({file.points for file in files}) > 1:
        systems = [file.points and file.points.crs for file in files]
        if not all(map(is_known, systems)):
            raise ValueError("some of its shards have a CRS, and some have none")
        like = PlaceRows(shards[files.index(first)], first.points and first.points.crs)
        shards = [
            PlaceRows(*pair).arranged(None, like) for pair in zip(shards, systems, strict=True)
        ]
    source = Source(
        ShardRows(shards),
        [name if width == 1 else f"{name}[{n}]" for name, width in widths for n in range(width)],
        has_weights=choice.weights is not None,
        has_header=True,
        id_name=id_name and ("" if id_name.startswith("__index_level_") else id_name),
        captions=None if id_name is None else captions,
        notes=choice.notes,
        doubts=doubts + choice.doubts,
        listing=used[: len(choice.attributes)],
    )
    if is_layer and first.points:
        return as_layer(source, first.points.crs, metric)
    return source


def _vectors_first(file: Any, reading: Reading) -> tuple[Reading, list[str]]:
    """By default, the points or the vectors are the coordinates. With the doubts."""
    from kcjax.io.formats.columnar import is_numeric, is_vector
    from kcref.rows.names import names_rows

    vectors = [field.name for field in file.schema if is_vector(field.type)]
    if reading.columns is not None or not (file.points or vectors):
        return reading, []
    if file.points:
        return replace(reading, columns=listing_of([file.points.name])), []
    taken = (*file.index, reading.weights, reading.id_column, reading.demand, reading.capacity)
    taken += (reading.opening_cost, reading.groups)
    others = [
        field.name for field in file.schema if is_numeric(field.type) and field.name not in taken
    ]
    floats = [name for name in others if str(file.schema.field(name).type) in ("float", "double")]
    measures = [name for name in floats if not names_rows(name)]
    if len(measures) > 1 and max(map(file.width, vectors)) <= 2 * len(measures):
        return reading, [f"The vectors in {', '.join(vectors)} were not used; see --columns."]
    if len(vectors) > 1:
        raise ValueError(
            f"the columns {', '.join(vectors)} all hold vectors; choose with --columns"
        )
    identity = reading.id_column or next(filter(names_rows, others), None)
    unused = ", ".join(name for name in others if name != identity)
    doubts = [f"Numbers beside the vectors, not used: {unused}; see --columns."] * bool(unused)
    return replace(reading, columns=listing_of(vectors), id_column=identity), doubts
