"""How to read a file, and what reading gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from kcref.model.arrays import Array
from kcref.model.rows import Rows

MAX_COLUMNS = 50_000
MAX_LINE_CHARACTERS = 2**23
MAX_GRAPH_NODES = 20_000
MAX_SHEET_CELLS = 50_000_000
MAX_SHEET_BYTES = 2**31


@dataclass(frozen=True)
class Reading:
    """The command's input flags. Saved with a result, so that `verify` reads the same way."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_lines: str | None = None
    sheet: str | None = None
    columns: str | None = None
    id_column: str | None = None
    weights: str | None = None
    missing: str | None = None
    drop_missing: bool = False
    standardize: bool = False


Captions = tuple[Array | None, Any]
"""For a run of rows: their line numbers, and their ids as an Arrow array. Either may be None."""


@dataclass
class Source:
    """Every data row of a file, in the chosen columns. Missing values are NaN."""

    rows: Rows
    names: list[str]
    has_weights: bool = False
    """If so, they are one more column of `rows`, the last."""
    has_header: bool = False
    id_name: str | None = None
    captions: Callable[[], Iterator[Captions]] | None = None
    notes: list[str] = field(default_factory=list)
    """What was left out or assumed, to be shown to the user."""
    metric: str | None = None
    k: int | None = None
    """What the file itself says of the problem."""


def numbers_in(listing: str, flag: str, most: int) -> list[int]:
    """ "1,4-6" -> [1, 4, 5, 6]."""
    numbers: list[int] = []
    for part in listing.split(","):
        first, dash, last = part.strip().partition("-")
        last = last if dash else first
        if not (first.isdecimal() and last.isdecimal() and int(first) <= int(last)):
            raise ValueError(f"{flag} takes whole numbers and ranges such as 1,4-6; got {part!r}")
        if len(numbers) + int(last) - int(first) >= most:
            raise ValueError(f"{flag} lists more than {most:,} numbers")
        numbers += range(int(first), int(last) + 1)
    return numbers
