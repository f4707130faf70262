"""The files that a command writes."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kcjax.cli.answer import doubts, notes, reading_flags
from kcjax.cli.job import Job
from kcjax.cli.joins import ids_of, joined_places
from kcjax.io.inputs import input_files, overlaps
from kcjax.io.output.terminal import printable
from kcjax.io.tables.spool import write_npy
from kcref import Result
from kcref.model.files import atomic_write, is_stream
from kcref.model.result import k_of, rows_for
from kcref.rows.arrays import Array

if TYPE_CHECKING:
    from kcjax.io.output.geojson_output import Places

_OTHER_FORMAT = re.compile(
    r"(?i)\.(xls[xmb]?|ods|np[yz]|(geo)?jsonl?|arrow|feather|gpkg|shp|kml|zip|bz2|xz|zst|parquet\.gz|pkl|pickle|h5)$"
)
PLOT_FORMATS = (".png", ".svg", ".pdf")


def check_targets(targets: Mapping[str, str | None], inputs: Sequence[str | None]) -> None:
    """Refuse now what could not be written, or must not be, after a long search."""
    taken = {Path(name): "the input" for name in inputs if name not in (None, "-") and name}
    taken |= dict.fromkeys(input_files(inputs), "the input")
    if "-" in inputs and Path("/dev/stdin").exists():
        taken[Path("/dev/stdin")] = "the input"
    for flag, name in targets.items():
        if name is None:
            continue
        path = Path(name)
        for other, owner in taken.items():
            are_streams = owner != "the input" and is_stream(path) and is_stream(other)
            if overlaps(path, other) and not are_streams:
                raise ValueError(f"{flag} {name} would overwrite {owner}")
        if path.is_dir():
            raise ValueError(f"{flag} {name} is a folder")
        if path.is_file() and not os.access(path, os.W_OK):
            raise ValueError(f"{flag} {name} is read-only")
        if not is_stream(path) and not os.access(path.resolve().parent, os.W_OK | os.X_OK):
            raise ValueError(f"{flag} {name}: the folder does not exist, or cannot be written to")
        if flag in ("--labels", "--picks") and _OTHER_FORMAT.search(name):
            raise ValueError(
                f"{flag} {name}: {flag[2:]} are written as .csv, .tsv, either with .gz, or .parquet"
            )
        is_json = name.lower().endswith("json")
        if flag == "--output-geo" and _OTHER_FORMAT.search(name) and not is_json:
            raise ValueError(
                f"--output-geo {name}: the file is GeoJSON, so end its name in .geojson"
            )
        if flag == "--plot":
            if path.suffix.lower() not in PLOT_FORMATS:
                raise ValueError(f"--plot {name} must end in {', '.join(PLOT_FORMATS)}")
            import kcjax.plot
        if flag == "--report":
            import kcjax.plot.page  # noqa: F401  (says how to install Bokeh)
        taken[path] = f"the file of {flag}"


def center_names(job: Job, result: Result) -> list[str]:
    centers = enumerate(zip(job.center_captions(result), job.center_rows(result), strict=True))
    return [
        caption.id or (f"center {n}" if row is None else str(row)) for n, (caption, row) in centers
    ]


def write_labels(path: str, job: Job, result: Result) -> None:
    from kcjax.io.output import labels

    labels.write_labels(Path(path), job.table, result, center_names(job, result))


def write_picks(path: str | None, job: Job, result: Result) -> None:
    """To standard output, if there is no `path`."""
    import pyarrow as pa

    from kcjax.io.output.labels import write_tables

    captions = job.center_captions(result)
    places = result.center_indices.searchsorted(result.order)
    columns = {"pick": range(1, len(places) + 1), "row": job.to_file(result).order}
    if captions[0].id is not None:
        columns["id"] = pa.array([captions[place].id for place in places], pa.string())
    write_tables(Path(path) if path else None, iter([pa.table(columns | {"radius": result.radii})]))


def require_places(job: Job) -> None:
    if job.table.scaling or not (job.metric == "haversine" or job.table.source.is_layer):
        raise ValueError(
            "--output-geo needs a map layer or --metric haversine, without --standardize; "
            "or, for a travel table, --places"
        )


def places_of(job: Job, files: Sequence[str]) -> "Places | None":
    if not files:
        return None
    from kcjax.io.output.geojson_output import Places

    source = job.table.source
    ids = ids_of(job.table.source)
    if job.metric != "precomputed" or ids is None:
        raise ValueError("--places is for a travel table whose rows have ids")
    kept = job.table.without_dropped(np.array(ids, object)).tolist()
    rows = joined_places(files, kept, source.id_name, job.scratch)
    return Places(rows, joined_places(files[::-1], source.names, None, job.scratch))


def write_places(path: str, job: Job, result: Result, places: "Places | None") -> None:
    from kcjax.io.output.geojson_output import write_geojson

    rows = job.center_rows(result)
    shares = result.summary(job.table.rows, demand=job.demand)
    write_geojson(Path(path), job.table, result, rows, center_names(job, result), shares, places)


def write_report(
    path: str,
    job: Job,
    results: Sequence[Result],
    places: "Places | None",
    title: str | None,
    bounds: Sequence[float] = (),
) -> None:
    """Unless the `bounds` that `verify` proved are given, the results are verified here."""
    from kcjax.plot.page import Names, checking_seconds, write_page

    bounds = bounds or [job.proven_bound(own, checking_seconds(own)) for own in results]

    def row_names(rows: Array) -> list[str]:
        numbers = job.table.kept.to_file(rows)
        return [
            caption.id or f"row {n}"
            for caption, n in zip(job.table.captions(numbers), numbers, strict=True)
        ]

    shown = max(results, key=k_of)
    names = Names(job.table.source.names, center_names(job, shown), row_names, job.title, title)
    write_page(
        rows_for(shown, job.table.rows),
        results,
        bounds,
        path,
        names,
        places,
        [*notes(job), *reading_flags(job), *doubts(job)],
    )


def plot_answer(path: str, job: Job, result: Result) -> None:
    from kcjax import plot

    source = job.table.source
    scaled = ", standardized" if job.table.scaling else ""
    columns = [f"column {name}" if name.isdecimal() else name for name in source.names]
    has_ids = job.center_table is None or job.center_table.source.id_name is not None
    names = [
        name if has_ids or row is None else f"row {name}"
        for name, row in zip(center_names(job, result), job.center_rows(result), strict=True)
    ]
    with _figure(path, (11, 5.5)) as figure:
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        plot.clusters(
            job.table.rows,
            result,
            ax=left,
            column_names=[printable(name)[:60] + scaled for name in columns],
            center_names=[printable(name)[:40] for name in names],
        )
        plot.bounds(result, ax=right)


def plot_sweep(path: str, results: Sequence[Result]) -> None:
    from kcjax import plot

    with _figure(path, (6.5, 4.5)) as figure:
        plot.sweep(results, ax=figure.subplots())


@contextmanager
def _figure(path: str, size: tuple[float, float]) -> Iterator[Any]:
    from matplotlib.figure import Figure

    figure = Figure(size, dpi=120, layout="constrained")
    yield figure
    with atomic_write(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=Path(path).suffix[1:].lower())


def write_rows(path: Path, blocks: Iterator[Array]) -> None:
    kind = path.suffix.lower()
    if kind not in (".npy", ".csv", ".parquet"):
        raise ValueError(f"{path} must end in .npy, .csv or .parquet")
    with atomic_write(path) as file:
        if kind == ".npy":
            write_npy(blocks, file)
            return
        import pyarrow as pa
        from pyarrow.csv import CSVWriter
        from pyarrow.parquet import ParquetWriter

        tables = (pa.table({f"x{a + 1}": column for a, column in enumerate(b.T)}) for b in blocks)
        first = next(tables)
        with (CSVWriter if kind == ".csv" else ParquetWriter)(file, first.schema) as writer:
            for table in chain([first], tables):
                writer.write_table(table)
