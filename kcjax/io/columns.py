"""Which columns are coordinates, ids and weights."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from kcjax.io.reading import MAX_COLUMNS, Reading

_INDEX_NAME = re.compile(r"|unnamed: 0|__index_level_0__")
_ID_NAME = re.compile(r"(.*[ _])?(id|index|no\.?|nr\.?|#)")
_LATITUDE, _LONGITUDE = {"lat", "latitude"}, {"lon", "lng", "long", "longitude"}


@dataclass(frozen=True)
class Choice:
    attributes: list[int]
    id: int | None
    weights: int | None
    notes: list[str]

    @property
    def used(self) -> list[int]:
        return self.attributes + ([] if self.weights is None else [self.weights])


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
        found = [] if listing is None else _find(listing, header, width, flag)
        if len(found) > 1:
            raise ValueError(f"{flag} takes one column, got {listing!r}")
        return found[0] if found else None

    id_column, weights = one(reading.id_column, "--id-column"), one(reading.weights, "--weights")
    first = min([*numeric, *text])
    has_index = header is not None and _INDEX_NAME.fullmatch(header[first].lower())
    index = first if has_index and len(numeric) + len(text) > 1 else None
    notes = []
    if reading.columns is not None:
        attributes = _find(reading.columns, header, width, "--columns")
    else:
        attributes = [column for column in numeric if column not in (id_column, weights, index)]
        if index in numeric and index not in (id_column, weights):
            notes.append(f"Left out column {first + 1}, an unnamed index; see --columns.")
        if ignored := [label(header, c) for c in text if c != id_column]:
            notes.append(f"Columns of text, not used for distances: {summary(ignored)}.")
        if empty := [label(header, c) for c in sorted(set(range(width)) - {*numeric, *text})]:
            notes.append(f"Empty columns: {summary(empty)}.")
    if metric == "haversine":
        attributes = _on_the_map(attributes, header, notes)
    if not attributes:
        raise ValueError("no column of numbers is left to cluster on; see --columns")
    for name in (label(header, c) for c in attributes if reading.columns is None):
        if _ID_NAME.fullmatch(name.lower()):
            notes.append(
                f"Column {name!r} counts as a coordinate; if it names rows, see --id-column."
            )
    if id_column is None:
        id_column = next(iter(unique_text), index)
    return Choice(attributes, id_column, weights, notes)


def summary(names: Sequence[str], most: int = 24) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _find(listing: str, header: Sequence[str] | None, width: int, flag: str) -> list[int]:
    names = list(header or ())
    folded = [name.casefold() for name in names]
    found: list[int] = []
    for part in [listing] if listing in names else map(str.strip, listing.split(",")):
        known, key = (names, part) if part in names else (folded, part.casefold())
        if part and known.count(key) > 1:
            raise ValueError(f"{flag}: several columns are named {part!r}; give its position")
        if part and key in known:
            found.append(known.index(key))
        elif span := re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part):
            first, last = int(span[1]), int(span[2] or span[1])
            if not 1 <= first <= last <= min(width, MAX_COLUMNS):
                raise ValueError(f"{flag} {part}: the columns are numbered from 1 to {width}")
            found += range(first - 1, last)
        else:
            choices = f"the names are {summary(names)}" if names else f"use positions 1 to {width}"
            raise ValueError(f"{flag}: there is no column {part!r}; {choices}")
    if len(set(found)) < len(found):
        raise ValueError(f"{flag} names a column twice")
    return found


def _on_the_map(attributes: list[int], header: Sequence[str] | None, notes: list[str]) -> list[int]:
    """Latitude, then longitude: by name if possible, and otherwise as they come."""

    def named(words: set[str]) -> list[int]:
        parts = {c: re.findall("[A-Z]?[a-z]+|[A-Z]+", label(header, c)) for c in attributes}
        return [c for c in attributes if words & {part.lower() for part in parts[c]}]

    latitudes, longitudes = named(_LATITUDE), named(_LONGITUDE)
    if len(latitudes) == len(longitudes) == 1 and latitudes != longitudes:
        if others := [label(header, c) for c in attributes if c not in latitudes + longitudes]:
            notes.append(f"Columns not used by haversine: {summary(others)}.")
        return latitudes + longitudes
    if len(attributes) != 2:
        raise ValueError("haversine needs two columns; name them with --columns LATITUDE,LONGITUDE")
    if attributes[1] in latitudes or attributes[0] in longitudes:
        return attributes[::-1]
    first, second = (label(header, column) for column in attributes)
    notes.append(f"Took column {first} as latitude and {second} as longitude; see --columns.")
    return attributes
