"""Columns beside the coordinates, such as --demand and --groups. Each has a reading of its own."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kcjax.cli.joins import ids_of
from kcjax.io.tables.columns import listing_of, split_listing
from kcjax.io.tables.reading import Reading, Source
from kcref.rows.arrays import Array
from kcref.rows.errors import a_few

YES, NO = {"1", "true", "yes", "y", "x", "t"}, {"", "0", "false", "no", "n", "f"}


def read_column(opened: Callable[[Reading], Source], reading: Reading, flag: str) -> Array:
    """A value for each of the file's rows; with --pairs and --capacity, for each site."""
    changes = {"weights": getattr(reading, flag)}
    flag = flag.replace("_", "-")
    if reading.weights and not (reading.demand and reading.capacity):
        # The weights must not turn into a coordinate.
        changes["demand" if reading.demand is None else "capacity"] = reading.weights
    if is_turned := flag != "demand" and reading.pairs is not None:
        first, second, *rest = split_listing(reading.pairs or "")
        changes["pairs"] = listing_of([second, first, *rest])
    try:
        source = opened(replace(reading, **changes))
    except ValueError as error:
        message = str(error).replace("--weights", f"--{flag}")
        raise ValueError(message.replace("demand row", "site") if is_turned else message) from error
    if source.has_weights:
        return np.concatenate([block[:, -1].astype(np.float64) for block in source.rows.blocks()])
    if source.weights is None:
        raise ValueError(f"--{flag}: this file has no column {changes['weights']!r}")
    return source.weights


def read_marks(opened: Callable[[Reading], Source], reading: Reading) -> Array:
    """The sites that --fixed-column marks. It is read as ids; with --pairs, as numbers."""
    if reading.pairs is not None:
        return np.flatnonzero(
            read_column(opened, replace(reading, capacity=reading.fixed_column), "capacity")
        )
    try:
        source = opened(replace(reading, id_column=reading.fixed_column))
    except ValueError as error:
        raise ValueError(str(error).replace("--id-column", "--fixed-column")) from error
    cells = [cell.lower().removesuffix(".0") for cell in ids_of(source) or ()]
    if others := sorted(set(cells) - YES - NO):
        found = a_few(map(repr, others))
        raise ValueError(f"--fixed-column takes 1 or 0, yes or no, true or false; not {found}")
    return np.flatnonzero([cell in YES for cell in cells])


def read_groups(opened: Callable[[Reading], Source], reading: Reading) -> Array:
    """--groups is read as ids; with --pairs, as numbers."""
    if reading.pairs is not None:
        return np.array(
            [f"{label:.15g}" for label in read_column(opened, reading, "groups")], object
        )
    try:
        labels = ids_of(opened(replace(reading, id_column=reading.groups)))
    except ValueError as error:
        raise ValueError(str(error).replace("--id-column", "--groups")) from error
    if labels is None:
        raise ValueError(f"--groups: this file has no column {reading.groups!r}")
    return np.array([label or None for label in labels], object)


def parsed_quotas(text: str | None) -> Any:
    """As in `2`, `1-3`, or `north=2,south=1-3`."""
    if text is None:
        return None
    quotas: dict[str | None, tuple[int, int]] = {}
    for part in text.split(","):
        if not (found := re.fullmatch(r"\s*(?:(.+?)\s*=\s*)?(?:(\d+)-)?(\d+)\s*", part)):
            raise ValueError(
                f"--quotas takes MOST, LEAST-MOST, or LABEL= before each; got {part!r}"
            )
        if found[1] in quotas or (quotas and None in (found[1], *quotas)):
            raise ValueError(
                "--quotas takes one value for all groups, or one for each that it names"
            )
        quotas[found[1]] = int(found[2] or 0), int(found[3])
    return quotas.get(None, quotas)


def listed_capacity(text: str | None) -> Array | float | None:
    """One number, or one for each site; None if `text` names a column."""
    try:
        numbers = [float(word) for word in (text or "").split(",")]
    except ValueError:
        return None
    return numbers[0] if len(numbers) == 1 else np.array(numbers)
