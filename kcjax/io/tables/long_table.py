"""--pairs: a file with one line for each pair of a demand row and a site."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kcjax.io.formats.columnar import ColumnarFile, as_ids, is_text, numbers_of
from kcjax.io.formats.delimited import DelimitedGrid
from kcjax.io.formats.durations import in_seconds, seconds, to_seconds
from kcjax.io.tables import numbers
from kcjax.io.tables.columns import find_columns
from kcjax.io.tables.grid import Grid, Record, sample_of
from kcjax.io.tables.reading import Reading, Source, missing_numbers
from kcref.intake.doubts import doubts_of_routes
from kcref.rows.arrays import Array
from kcref.rows.exactness import EXACT_INTEGERS
from kcref.rows.sparse import Routes, SparseRows

USAGE = "--pairs takes three columns, as DEMAND,SITE,COST"
MOST_TITLES = 50


class Part(NamedTuple):
    """Some pairs. The ids are Arrow arrays, and the values are costs and perhaps weights."""

    demand: Any
    sites: Any
    values: list[Array]


def from_columnar(files: Sequence[ColumnarFile], reading: Reading) -> Source:
    chosen = _names(files[0].names, reading)
    for file in files:
        if lacking := set(chosen) - set(file.names):
            raise ValueError(f"{file.path.name} has no column {lacking.pop()!r}")
    batches = (batch for file in files for batch in file.batches(chosen, size=2**20))
    return _from_batches(batches, chosen, reading)


def from_arrow(table: Any, reading: Reading) -> Source:
    """The attributes of a layer, or JSON's records."""
    return _from_batches(table.to_batches(), _names(table.column_names, reading), reading)


def _names(names: Sequence[str], reading: Reading) -> list[str]:
    return [names[column] for column in _columns(names, len(names), reading)]


def _from_batches(batches: Iterable[Any], chosen: list[str], reading: Reading) -> Source:
    parts = []
    first = 0
    has_times = False
    for batch in batches:
        try:
            costs, *rest = (batch[name] for name in chosen[2:])
            is_written = is_text(costs.type)
            costs = _written_times(costs) if is_written else costs
            values = [numbers_of(column).astype(np.float64) for column in (costs, *rest)]
        except ValueError as error:
            raise ValueError(f"the column of costs or weights {error}") from error
        part = Part(as_ids(batch[chosen[0]]), as_ids(batch[chosen[1]]), values)
        parts.append(_checked(part, "row", np.arange(first, first + len(batch)), reading))
        first = first + len(batch)
        has_times = is_written or pa.types.is_duration(costs.type)
    source = _source(parts, chosen[0])
    source.notes += ["Times were read as seconds, and so is the radius."] * has_times
    return source


def _written_times(column: Any) -> Any:
    cells = as_ids(column)
    converted = to_seconds(cells)
    is_empty = pc.equal(cells, "")
    if pc.any(pc.and_not(pc.equal(converted, cells), is_empty)).as_py():
        raise ValueError("holds text that is no time, and not numbers")
    return pc.if_else(is_empty, None, converted).cast(pa.float64())


def from_grid(grid: Grid, reading: Reading) -> Source:
    missing = numbers.missing_words(reading.missing)
    sample = sample_of(grid.records(), ())
    header, body, columns = _find_table(sample, reading, missing)
    if reading.rules and (timed := in_seconds(grid, columns[2])) is not grid:
        grid = timed
        header, body, columns = _find_table(sample_of(grid.records(), ()), reading, missing)
    width = max(len(header or ()), len(body[0].cells), max(columns) + 1)
    cells = (
        (record.cells[c], f"line {record.line}, column {c + 1}")
        for record in body
        for c in columns[2:]
        if c < len(record.cells)
    )
    decimal = reading.decimal or numbers.detect_decimal(cells, grid.delimiter == ";")
    id_name = header[columns[0]] if header else ""
    if isinstance(grid, DelimitedGrid) and reading.missing is None:
        kinds = [pa.dictionary(pa.int32(), pa.string())] * 2 + [pa.float64()] * len(columns[2:])
        table = grid.read_whole(
            width, body[0].line, dict(zip(columns, kinds, strict=True)), decimal
        )
        if table is not None and (part := _if_plain(table, reading)):
            return _source([part], id_name)
    source = _source(list(_parts(grid, width, body[0].line, columns, decimal, reading)), id_name)
    source.notes += grid.notes
    return source


def _columns(header: Sequence[str] | None, width: int, reading: Reading) -> list[int]:
    columns = find_columns(reading.pairs or "", header, width, "--pairs")
    weights = (
        [] if reading.weights is None else find_columns(reading.weights, header, width, "--weights")
    )
    if len(columns) != 3 or len(weights) > 1 or set(weights) & set(columns):
        raise ValueError(USAGE + ", and --weights one more" * bool(weights))
    return columns + weights


def _find_table(
    sample: list[Record], reading: Reading, missing: frozenset[str]
) -> tuple[list[str] | None, list[Record], list[int]]:
    """The header is the line that has the columns asked for, and no number as its cost."""
    errors = []
    for at, (_, cells) in enumerate(sample[:MOST_TITLES]):
        if len(cells) < 3:
            continue
        try:
            columns = _columns(None if reading.header is False else cells, len(cells), reading)
        except ValueError as error:
            errors.append(error)
            continue
        cost = cells[columns[2]]
        if not cost and not cells[columns[1]]:
            continue  # A title, padded to the table's width.
        is_row = numbers.resembles_number(seconds(cost)) or cost.lower() in missing
        if reading.header is False or (reading.header is None and is_row):
            return None, sample[at:], columns
        if at + 1 == len(sample):
            raise ValueError("the file has a header, but no rows")
        # R writes no name over its row names.
        header = [""] * (
            len(sample[at + 1].cells) == len(cells) + 1 and sample[at + 1].cells[-1] != ""
        ) + cells
        return header, sample[at + 1 :], _columns(header, len(header), reading)
    raise errors[0] if errors else ValueError(f"{USAGE}, and no line has three. Check --delimiter")


def _if_plain(table: Any, reading: Reading) -> Part | None:
    """None if any cell needs the careful reader, which knows its line."""
    demand, sites, *rest = table.unify_dictionaries().columns
    values = [column.to_numpy() for column in rest]
    for side in (demand, sites):
        ids = side.chunk(0).dictionary
        if pc.any(
            pc.or_(pc.equal(ids, ""), pc.not_equal(ids, pc.utf8_trim(ids, numbers.SPACES)))
        ).as_py():
            return None
    if reading.unreachable:
        values[0] = np.where(np.isnan(values[0]), np.inf, values[0])
    is_exact = all(
        value.min() >= 0
        and (
            value.max() < EXACT_INTEGERS
            or (
                reading.unreachable
                and value.max(where=np.isfinite(value), initial=0) < EXACT_INTEGERS
            )
        )
        for value in values
    )
    return Part(demand, sites, values) if is_exact else None


def _parts(
    grid: Grid,
    width: int,
    first_line: int,
    columns: list[int],
    decimal: str | None,
    reading: Reading,
) -> Iterator[Part]:
    missing = numbers.missing_words(reading.missing)
    for batch in grid.batches(width, first_line):
        cells = [pc.utf8_trim(batch.columns[column], numbers.SPACES) for column in columns]
        is_filled = np.logical_or.reduce(
            [numbers.to_numpy(pc.not_equal(cell, "")) for cell in cells]
        )
        cells = [cell.filter(is_filled) for cell in cells]
        lines = batch.lines[is_filled]
        values = []
        for column, texts in zip(columns[2:], cells[2:], strict=True):
            found, wrong = numbers.parse(texts, decimal, missing)
            if wrong.any():
                place = f"line {lines[wrong.argmax()]}, column {column + 1}"
                cell = texts[wrong.argmax()].as_py()
                raise ValueError(
                    f"{place}: {cell[:60]!r} is no number that can be taken; "
                    "see --decimal and --missing"
                )
            values.append(found)
        yield _checked(Part(cells[0], cells[1], values), "line", lines, reading)


def _checked(part: Part, unit: str, places: Array, reading: Reading) -> Part:
    costs = np.where(
        np.isin(part.values[0], missing_numbers(reading.missing)), np.nan, part.values[0]
    )
    is_nameless = numbers.to_numpy(pc.or_(pc.equal(part.demand, ""), pc.equal(part.sites, "")))
    for wrong, cause in [
        (is_nameless, "has no id for its demand row or its site"),
        (
            np.isnan(costs) & (not reading.unreachable),
            "has no cost. If that means no route, say --unreachable",
        ),
        (
            costs < 0,
            "has a negative cost. If that means no route, give it to --missing with --unreachable",
        ),
    ]:
        if wrong.any():
            raise ValueError(f"{unit} {places[wrong.argmax()]} {cause}")
    values = [np.where(np.isnan(costs), np.inf, costs), *part.values[1:]]
    demand, sites = (pa.chunked_array([ids.dictionary_encode()]) for ids in part[:2])
    return Part(demand, sites, values)


def _numbered(parts: list[Any]) -> tuple[Array, Any]:
    chunks = [chunk for part in parts for chunk in part.chunks]
    whole = pa.chunked_array(chunks).unify_dictionaries() if len(parts) > 1 else parts[0]
    positions = np.concatenate([chunk.indices.to_numpy() for chunk in whole.chunks])
    return positions, whole.chunk(0).dictionary


def _source(parts: list[Part], id_name: str) -> Source:
    if not sum(len(part.demand) for part in parts):
        raise ValueError("the file has no rows")
    rows, demand_ids = _numbered([part.demand for part in parts])
    sites, site_ids = _numbered([part.sites for part in parts])
    columns = zip(*(part.values for part in parts), strict=True)
    costs, *rest = (column[0] if len(column) == 1 else np.concatenate(column) for column in columns)
    doubts: list[str] = []
    routes = Routes.of(rows, sites, costs, (len(demand_ids), len(site_ids)), doubts.append)
    doubts += doubts_of_routes(routes, demand_ids.to_pylist(), site_ids.to_pylist())
    source = Source(
        SparseRows(routes),
        site_ids.to_pylist(),
        has_header=True,
        id_name=id_name,
        captions=lambda: iter([(None, demand_ids)]),
        notes=[f"Read {len(costs):,} pairs. A pair that is absent is no route."],
        doubts=doubts,
        metric="precomputed",
        prefers_ids=True,
    )
    if rest:
        source.weights = np.empty(len(demand_ids))
        source.weights[rows] = rest[0]
        if (differs := source.weights[rows] != rest[0]).any():
            name = demand_ids[rows[differs.argmax()]].as_py()
            raise ValueError(
                f"--weights needs one number for each demand row, and {name!r} has not"
            )
    return source
