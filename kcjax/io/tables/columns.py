"""Which columns are coordinates, ids and weights."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from kcjax.io.tables.reading import MAX_COLUMNS, Reading
from kcref.intake.doubts import doubts_of_columns
from kcref.rows.names import (
    counts_people,
    is_corner,
    map_columns,
    sphere_columns,
    summary,
)

_INDEX_NAME = re.compile(r"|unnamed: 0|__index_level_0__")


@dataclass(frozen=True)
class Choice:
    attributes: list[int]
    id: int | None
    weights: int | None
    notes: list[str]
    doubts: list[str]

    @property
    def used(self) -> list[int]:
        return self.attributes + ([] if self.weights is None else [self.weights])

    def doubt_pairs(self, found: tuple[str, bool] | None, metric: str | None) -> None:
        """Takes `pairs_advice`. Points on a grid look alike, so only names speak against those."""
        if found and found[1] and metric == "precomputed":
            raise ValueError(f"{found[0]} If it is a matrix, name its sites with --columns")
        if found and (metric == "precomputed" or (found[1] and metric is None)):
            self.doubts.insert(0, found[0])


def label(header: Sequence[str] | None, column: int) -> str:
    """The column's name, or its position from 1."""
    return header[column] if header and header[column] else str(column + 1)


def choose_columns(
    header: Sequence[str] | None,
    width: int,
    numeric: Sequence[int],
    text: Sequence[int],
    unique_text: Sequence[int],
    reading: Reading,
    metric: str | None,
) -> Choice:
    """Unless told otherwise: every numeric column but an index, and the first text as the id."""

    def one(listing: str | None, flag: str) -> int | None:
        found = [] if listing is None else find_columns(listing, header, width, flag)
        if len(found) > 1:
            raise ValueError(f"{flag} takes one column, got {listing!r}")
        return found[0] if found else None

    id_column, weights = one(reading.id_column, "--id-column"), one(reading.weights, "--weights")
    first = min([*numeric, *text])
    has_index = header is not None and bool(_INDEX_NAME.fullmatch(header[first].lower()))
    if header and metric == "precomputed" and id_column is None and not unique_text:
        # Over a pivot table's row ids stands a title, and over its sites often only numbers.
        is_only_word = not header[first].isdecimal() and all(
            name.isdecimal() for name in header[first + 1 :]
        )
        has_index = has_index or is_corner(header[first], reading.rules > 0) or is_only_word
    index = first if has_index and len(numeric) + len(text) > 1 else None
    notes, doubts = [], []
    if reading.columns is not None:
        attributes = find_columns(
            reading.columns, header, 0 if reading.names_only else width, "--columns"
        )
    else:
        amounts = (
            one(reading.demand, "--demand"),
            one(reading.capacity, "--capacity"),
            one(reading.fixed_column, "--fixed-column"),
            one(reading.opening_cost, "--opening-cost"),
            one(reading.groups, "--groups"),
        )
        attributes = [c for c in numeric if c not in (id_column, weights, index, *amounts)]
        people = [c for c in attributes if counts_people(label(header, c))]
        if metric == "precomputed" and reading.rules and 0 < len(people) < len(attributes):
            attributes = [c for c in attributes if c not in people]
            doubts.append(f"{label(header, people[0])} is no site; see --demand and --columns.")
        if index in numeric and index not in (id_column, weights):
            notes.append(f"Took column {label(header, first)} as the rows' ids; see --columns.")
        if ignored := [label(header, c) for c in text if c != id_column]:
            notes.append(f"Columns of text, not used for distances: {summary(ignored)}.")
        if empty := [label(header, c) for c in sorted(set(range(width)) - {*numeric, *text})]:
            notes.append(f"Empty columns: {summary(empty)}.")
    if metric == "haversine":
        attributes = _on_the_map(attributes, header, notes, reading)
    if not attributes:
        raise ValueError("no column of numbers is left to cluster on; see --columns")
    names = [label(header, c) for c in attributes]
    doubts += doubts_of_columns(names, metric, are_named=bool(reading.columns))
    if id_column is None:
        id_column = next(iter(unique_text), index)
    return Choice(attributes, id_column, weights, notes, doubts)


def is_nearly_distinct(values: Sequence[str]) -> bool:
    return len(set(values)) >= 0.9 * len(values)


def listing_of(names: Sequence[str]) -> str:
    """As --columns takes them: a name with a comma or a quote stands in quotes."""
    return ",".join(
        '"' + name.replace('"', '""') + '"' if set(name) & set(',"\n') else name for name in names
    )


def split_listing(listing: str) -> list[str]:
    try:
        parts = next(csv.reader([listing], skipinitialspace=True)) or [""]
    except csv.Error:
        parts = listing.split(",")
    return [part.strip() for part in parts]


def find_columns(listing: str, header: Sequence[str] | None, width: int, flag: str) -> list[int]:
    names = list(header or ())
    folded = [name.casefold() for name in names]
    found: list[int] = []
    for part in [listing] if listing in names else split_listing(listing):
        known, key = (names, part) if part in names else (folded, part.casefold())
        if part and known.count(key) > 1:
            raise ValueError(f"{flag}: several columns are named {part!r}; give its position")
        if part and key in known:
            found.append(known.index(key))
        elif span := re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part):
            first = int(span[1])
            last = int(span[2] or span[1])
            if not 1 <= first <= last <= min(width, MAX_COLUMNS):
                raise ValueError(f"{flag} {part}: the columns are numbered from 1 to {width}")
            found += range(first - 1, last)
        else:
            choices = (
                f"the names are {summary([name for name in names if name.isprintable()])}"
                if names
                else f"use positions 1 to {width}"
            )
            raise ValueError(f"{flag}: there is no column {part!r}; {choices}")
    if len(set(found)) < len(found):
        raise ValueError(f"{flag} names a column twice")
    return found


def _on_the_map(
    attributes: list[int], header: Sequence[str] | None, notes: list[str], reading: Reading
) -> list[int]:
    """Latitude, then longitude: by name if possible, and otherwise as they come."""
    names = [label(header, column) for column in attributes]
    if found := sphere_columns(names) if reading.rules else map_columns(names, english_only=True):
        if not map_columns(names):
            notes.append(f"Took {names[found[0]]} as latitude and {names[found[1]]} as longitude.")
        if others := [name for n, name in enumerate(names) if n not in found]:
            notes.append(f"Columns not used by haversine: {summary(others)}.")
        return [attributes[n] for n in found]
    if len(attributes) != 2:
        raise ValueError("haversine needs two columns; name them with --columns LATITUDE,LONGITUDE")
    notes.append(f"Took column {names[0]} as latitude and {names[1]} as longitude; see --columns.")
    return attributes
