"""Finding the table in a grid: titles, the header, and which columns hold numbers."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from kcjax.io.tables.grid import Record
from kcjax.io.tables.numbers import MISSING, is_number, resembles_number
from kcref.rows.names import is_corner

MOST_TITLE_RECORDS = 50
SETTLE = "Say which with --header or --no-header"


@dataclass(frozen=True)
class Layout:
    width: int
    header: list[str] | None
    titles: list[Record]
    body: list[Record]
    """The sampled data records, each at least `width` long."""
    first_line: int


def find_layout(
    sample: list[Record],
    header: bool | None,
    missing: Collection[str],
    is_matrix: bool = False,
    rules: int = 0,
) -> Layout:
    if not sample:
        raise ValueError("the file has no rows")
    with_numbers = [r for r in sample if any(map(resembles_number, r.cells))] or sample
    width = Counter(len(record.cells) for record in with_numbers[::-1]).most_common(1)[0][0]
    numeric = numeric_columns(with_numbers, width, missing)
    if not numeric:
        raise ValueError(
            f"no column holds numbers; line {sample[-1].line} reads {sample[-1].cells[:4]}. "
            "Check --delimiter"
        )

    def cells_of(record: Record) -> list[str]:
        return [record.cells[c] if c < len(record.cells) else "" for c in numeric]

    def is_title(record: Record) -> bool:
        filled = [cell for cell in record.cells if cell]
        lone = width > 1 and len(filled) == 1 and filled[0].lower() not in missing
        return (lone and not resembles_number(filled[0])) or _is_comment(record, width)

    def is_header(record: Record) -> bool:
        names = _names(record, width)
        titles = [names[c] for c in numeric if c < len(names) and (c or names[c] or width == 1)]
        is_text = all(name and not resembles_number(name) for name in titles)
        is_absent = all(name.lower() in missing for name in titles)
        return len(names) >= width and is_text and not is_absent

    leading = sample[:MOST_TITLE_RECORDS]
    complete = (n for n, r in enumerate(leading) if all(map(resembles_number, cells_of(r))))
    headers = [n for n in range(next(complete, len(leading))) if is_header(sample[n])]
    first = next((n for n, record in enumerate(sample) if not is_title(record)), 0)
    at = None
    if header is not False and headers:
        at = headers[-1]
        if width > 1 and at - 1 in headers and sample[at - 1].line + 1 == sample[at].line:
            _refuse_two_headers(sample[at - 1], sample[at], is_title(sample[at - 1]))
    elif (
        header
        or (header is None and rules and _is_axis(sample[first:], numeric))
        or (header is None and _is_numbered_header(sample[first:], numeric, missing, is_matrix))
    ):
        at = first

    names = None if at is None else _names(sample[at], width)
    start = first if at is None else at + 1
    if start == len(sample):
        raise ValueError("the file has a header, but no rows")
    width = max(width, len(names or ()))
    body = [Record(line, cells + [""] * (width - len(cells))) for line, cells in sample[start:]]
    names = None if names is None else names + [""] * (width - len(names))
    return Layout(width, names, sample[: first if at is None else at], body, body[0].line)


def numeric_columns(records: Sequence[Record], width: int, missing: Collection[str]) -> list[int]:
    """The columns in which at least half of the values are numbers."""
    balance = [0] * width
    numbers = set()
    for record in records:
        for column, cell in enumerate(record.cells[:width]):
            if cell.lower() in missing:
                continue
            if resembles_number(cell):
                numbers.add(column)
                balance[column] += 1
            else:
                balance[column] -= 1
    return [column for column in sorted(numbers) if balance[column] >= 0]


def _is_comment(record: Record, width: int) -> bool:
    return (
        record.cells[0].startswith("#")
        and (len(record.cells) != width or not any(map(is_number, record.cells[1:])))
        and record.cells[0].lower() not in MISSING
    )


def _names(record: Record, width: int) -> list[str]:
    """A header's cells, without NumPy's comment sign, and with the cell that R leaves out."""
    cells = record.cells
    if cells[0] == "#" and len(cells) == width + 1:
        return cells[1:]
    if cells[0] == "#" and len(cells) > width:
        return []
    if cells[0].startswith("# "):
        return [cells[0][2:], *cells[1:]]
    return ["", *cells] if len(cells) == width - 1 > 1 else cells


def _refuse_two_headers(upper: Record, lower: Record, is_title: bool) -> None:
    if not is_title:
        raise ValueError(
            f"lines {upper.line} and {lower.line} both look like a header, in column 1 and on. "
            f"Leave one out with --skip-lines {upper.line} or --skip-lines {lower.line}"
        )


def _is_axis(records: list[Record], numeric: list[int]) -> bool:
    """Whether the first record is a scale, such as wavelengths, that lies far from all below it."""
    try:
        table = [
            [float(record.cells[c].replace(",", ".")) for c in numeric] for record in records[:20]
        ]
    except (ValueError, IndexError):
        return False
    first, *below = table
    is_scale = len(first) > 3 and sorted(set(first)) in (first, first[::-1])
    is_apart = all(map(_lies_apart, first, zip(*below, strict=True))) and len(below) > 2
    if is_scale and is_apart and numeric[0] == 0:
        raise ValueError(
            f"line {records[0].line} runs like a scale, so it could be a header or a row. {SETTLE}"
        )
    return is_scale and is_apart


def _is_numbered_header(
    records: list[Record], numeric: list[int], missing: Collection[str], is_matrix: bool
) -> bool:
    """Decide about a first record that has numbers in it, or refuse to guess."""
    line, first = records[0]
    cells = {c: first[c] for c in numeric if c < len(first)}
    words = [
        c for c, cell in cells.items() if cell.lower() not in missing and not resembles_number(cell)
    ]
    if words:
        raise ValueError(
            f"line {line} has {cells[words[0]]!r} in column {words[0] + 1} beside numbers, so it "
            f"could be a header or a row. {SETTLE}, or leave it out with --skip-lines {line}"
        )
    filled = [cell for cell in cells.values() if cell]
    if len(filled) < 2 or not all(cell.isdecimal() and len(cell) < 16 for cell in filled):
        return False
    values = list(map(int, filled))
    start = values[0]
    counts_up = values == list(range(values[0], values[0] + len(values)))
    if len(set(values)) < len(values):
        return False
    if not first[0] and (
        (counts_up and start == 0) or (is_matrix and all(record.cells[0] for record in records[1:]))
    ):
        return True  # As pandas writes an index, under numbered columns.
    columns = [
        [cell for _, row in records[1:] if (cell := "".join(row[c : c + 1]))] for c in numeric
    ]
    below = [cell for column in columns for cell in column]
    fractions = sum(not cell.lstrip("-").isdecimal() for cell in below)
    is_sorted = values in (sorted(values), sorted(values, reverse=True))
    are_years = (
        is_sorted
        and all(1900 < value < 2100 for value in values)
        and not all(len(cell) == 4 for cell in below)
    )
    are_positions = (
        counts_up
        and start == 0
        and (
            (len(records) > 5 and fractions > 0.7 * len(below))
            or all(map(_lies_apart, values, columns))
        )
    )
    has_ids = 2 * sum(bool(record.cells[0]) for record in records[1:]) > len(records)
    has_corner = (is_matrix and has_ids and not first[0]) or (
        0 not in numeric and is_corner(first[0])
    )
    if are_years or are_positions or has_corner:
        raise ValueError(
            f"line {line} has {start} and other whole numbers from column {numeric[0] + 1} on, so "
            f"it could be a header or a row. {SETTLE}"
        )
    return False


def _lies_apart(value: float, column: Sequence[Any]) -> bool:
    """Whether `value` is much farther from the column's numbers than those are from each other."""
    try:
        low = min(map(float, column))
        high = max(map(float, column))
    except ValueError:
        return False
    return len(column) > 1 and max(low - value, value - high) > 3 * (high - low) + 3
