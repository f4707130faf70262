"""Reading the --sites file so that its columns are the data's."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from kcjax.io.opening import open_source
from kcjax.io.tables.columns import listing_of
from kcjax.io.tables.reading import Reading, Source
from kcref.rows.names import map_columns
from kcref.rows.places import WGS84, PlaceRows, brought_to
from kcref.rows.table import MappedRows


def open_sites(file: str, data: Source, given: Reading, metric: str, scratch: Path) -> Source:
    """By name where both have names, else in order. `given.weights` is a column of this file."""
    errors = []
    for attempt in _attempts(data, given):
        try:
            source = open_source(file, attempt, metric, scratch)
        except ValueError as error:
            errors.append(error)
            continue
        source = _in_crs_of(source, data, metric)
        if len(source.names) != len(data.names):
            errors.append(
                ValueError(f"{file} has the columns {source.names}; the data has {data.names}")
            )
            continue
        if source.names != data.names:
            source.notes.append(f"Its columns {', '.join(source.names)} were taken in order.")
        # The data's flags are only offered to this file.
        source.doubts = [
            doubt
            for doubt in source.doubts
            if not doubt.startswith("--") and "like degrees" not in doubt
        ]
        if (
            given.header
            and given.sites_header is None
            and not source.has_header
            and source.has_lines
        ):
            source.doubts.append(
                "Its first line was taken as a site. If it is a header, say --sites-header."
            )
        return source
    message = str(errors[-1])
    for flag in ("header", "skip-lines", "sheet"):
        message = message.replace(f"--{flag}", f"--sites-{flag}")
    raise ValueError(
        message.replace("--no-header", "--no-sites-header").replace("--layer", "--sites-sheet")
    )


def _in_crs_of(sites: Source, data: Source, metric: str) -> Source:
    rows = sites.rows
    found = map_columns(sites.names)
    if data.crs and found and not sites.is_layer:
        order = [*found[::-1], *range(2, 2 + sites.has_weights)]
        rows = PlaceRows(MappedRows(rows, lambda block: block[:, order]), WGS84)
    if not isinstance(rows, PlaceRows):
        return sites
    rows = brought_to(rows, data.rows, metric)
    return replace(sites, rows=rows, names=list(rows.names or ()))


def _attempts(data: Source, given: Reading) -> Iterator[Reading]:
    """The most telling reading first."""
    base = Reading(
        encoding=given.encoding,
        weights=given.weights,
        capacity=given.capacity,
        fixed_column=given.fixed_column,
        opening_cost=given.opening_cost,
        groups=given.groups,
        missing=given.missing,
        drop_missing=given.drop_missing,
        decimal=given.decimal,
        header=given.sites_header,
        sheet=given.sites_sheet,
        skip_lines=given.sites_skip_lines,
        counts_blank_rows=given.counts_blank_rows,
        rules=given.rules,
    )
    layouts = [base]
    if data.has_header and not data.is_layer:
        by_name = replace(base, columns=listing_of(data.listing or data.names), names_only=True)
        is_offered = given.header and given.sites_header is None
        layouts = [*([replace(by_name, header=True)] if is_offered else []), by_name, base]
    elif given.columns:
        layouts.append(replace(base, columns=given.columns))
    if given.header is False and given.sites_header is None:
        layouts += [replace(layout, header=False) for layout in layouts]
    for layout in layouts:
        for delimiter in dict.fromkeys([given.delimiter, None]):
            for id_column in dict.fromkeys([given.id_column, None]):
                yield replace(layout, delimiter=delimiter, id_column=id_column)
