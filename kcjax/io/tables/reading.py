"""How to read a file, and what reading gives."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.table import Rows

RULES = 2
"""The `Reading.rules` of today."""
FILE = {"is_file": True}
MAX_COLUMNS = 50_000
MAX_LINE_CHARACTERS = 2**23
MAX_GRAPH_NODES = 20_000
MAX_JSON_CHARACTERS = 2**28
MAX_JSON_DEPTH = 64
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
    demand: str | None = None
    capacity: str | None = None
    """Columns that are no coordinates, like `weights`. The command reads each of them apart."""
    missing: str | None = None
    drop_missing: bool = False
    standardize: bool = False
    pairs: str | None = None
    unreachable: bool = False
    sites_header: bool | None = None
    sites_sheet: str | None = None
    sites_skip_lines: str | None = None
    counts_blank_rows: bool = False
    """Whether a line of empty cells is a row, in a table without ids. Result format 1 had none."""
    rules: int = 0
    """1 since result format 4, which knows more names of columns and more forms of headers.
    2 since format 5, which knows vectors in cells, meshes and PHYLIP."""
    demand_file: str | None = field(default=None, metadata=FILE)
    fixed_column: str | None = None
    fixed_file: str | None = field(default=None, metadata=FILE)
    names_only: bool = False
    """Whether `columns` must all be names, though they may look like positions."""
    opening_cost: str | None = None
    groups: str | None = None
    quotas: str | None = None
    network: str | None = field(default=None, metadata=FILE)
    mode: str = "drive"
    cost: str = "length"
    inbound: bool = False
    snap_within: float | None = None

    @property
    def files(self) -> list[str | None]:
        """Those that these flags name."""
        return [getattr(self, own.name) for own in fields(self) if own.metadata == FILE]

    @classmethod
    def of_today(cls, **flags: Any) -> "Reading":
        """The defaults are those of the oldest results, which name no rules."""
        return cls(counts_blank_rows=True, rules=RULES, **flags)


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
    doubts: list[str] = field(default_factory=list)
    """Signs that the wrong question is being answered, to be shown beside the radius."""
    weights: Array | None = None
    """Where they are not among the `rows`."""
    listing: list[str] | None = None
    """The file's names for the columns, where one of them holds several of `names`."""
    files: tuple[Path, ...] = ()
    has_lines: bool = False
    has_blank_rows: bool = False
    """If so, those are left out without being asked."""
    prefers_ids: bool = False
    """Whether a number given for a site is its id rather than its position."""
    is_layer: bool = False
    crs: str | None = None
    metric: str | None = None
    scale: float = 1.0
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


_TABLES = ("text", "xlsx")
_APPLIES_TO = {
    "encoding": ("text", "json", "layer", "tsplib", "pmed"),
    "delimiter": ("text",),
    "decimal": _TABLES,
    "header": _TABLES,
    "skip_lines": _TABLES,
    "sheet": ("xlsx", "layer", "npz"),
    "pairs": (*_TABLES, "parquet", "layer", "json"),
}


def unused_flags(reading: Reading, kind: str, is_matrix: bool) -> list[str]:
    """A warning for each flag that has no effect on a file of this kind."""
    unused = {name: f"{kind} files" for name, kinds in _APPLIES_TO.items() if kind not in kinds}
    if not is_matrix:
        unused["unreachable"] = "coordinates"
    if reading.pairs is not None and "pairs" not in unused:
        unused |= dict.fromkeys(["columns", "id_column", "drop_missing"], "--pairs")
    elif is_matrix and kind in ("json", "tsplib"):
        unused |= dict.fromkeys(
            ["weights", "id_column", *["columns"] * (kind == "tsplib")], "this matrix"
        )
    if kind not in _TABLES and len(missing_numbers(reading.missing)) <= (
        reading.missing or ""
    ).count(","):
        unused["missing"] = f"{kind} files, unless it lists numbers"
    defaults = Reading()
    return [
        f"--{name.replace('_', '-')} does not apply to {what}."
        for name, what in unused.items()
        if getattr(reading, name) != getattr(defaults, name)
    ]


def missing_numbers(listing: str | None) -> Array:
    """Those of the --missing texts that are numbers, and so stand for it however it is written."""
    numbers = []
    for word in (listing or "").split(","):
        with suppress(ValueError):
            numbers.append(float(word))
    return np.array(numbers)
