"""Numbers as people write them. The patterns serve both Python's `re` and Arrow's."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kcref.rows.arrays import Array
from kcref.rows.exactness import EXACT_INTEGERS, text_stands_for

MISSING = frozenset(["", "-", ".", "?", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n"])
SHEET_ERRORS = frozenset(["#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"])
MISSING |= SHEET_ERRORS
UNCALCULATED = "=(not calculated)"
"""Stands in a workbook's grid for a formula without a value."""
SPACES = " \t\u00a0\u202f\u2009\u200b"
_SPACERS = " \u00a0\u202f\u2009'\u2019"
_MINUS = "\u2212"


def _pattern(decimal: str, grouping: str) -> str:
    grouped = f"|[1-9][0-9]{{0,2}}(?:[{grouping}][0-9]{{3}})+" if grouping else ""
    digits = f"(?:(?:[0-9]+{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return f"^[-+{_MINUS}]?(?:{digits}(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))$"


_GROUPING = {".": "," + _SPACERS, ",": "." + _SPACERS, None: _SPACERS}
PATTERNS = {mark: _pattern(mark or ".", grouping) for mark, grouping in _GROUPING.items()}
"""By decimal mark. With none known, a point is one, and a comma is refused."""
ANY_NUMBER = f"{PATTERNS['.']}|{PATTERNS[',']}"
_POINT, _COMMA, _ANY = (re.compile(p) for p in (PATTERNS["."], PATTERNS[","], ANY_NUMBER))
_DRESSED = re.compile(r"""[-+(<>~='"\s]*[$€£¥]?\s*-?[0-9][0-9.,\s]*([%$€£°)"-]|\s[^\W\d]{1,3})?""")


def missing_words(listing: str | None) -> frozenset[str]:
    words = [] if listing is None else listing.split(",")
    return MISSING | {word.strip().lower() for word in words}


def is_number(cell: str) -> bool:
    return bool(_ANY.match(cell))


def resembles_number(cell: str) -> bool:
    """Also 12%, $5 or 3 km: a column of these is refused, and never passed over as text."""
    is_date = re.fullmatch(r"[0-9]{1,4}\.[0-9]{1,2}\.[0-9]{1,4}", cell)
    return (
        is_number(cell) or cell == UNCALCULATED or (not is_date and bool(_DRESSED.fullmatch(cell)))
    )


def detect_decimal(cells: Iterable[tuple[str, str]], distrust_point: bool) -> str | None:
    """The decimal mark that `cells`, each with its place, agree on; None if they do not tell."""
    proofs: dict[str, tuple[str, str]] = {}
    doubt = None
    for cell, place in cells:
        with_point = bool(_POINT.match(cell))
        with_comma = bool(_COMMA.match(cell))
        if with_point != with_comma:
            proofs.setdefault("." if with_point else ",", (cell, place))
        elif with_point and ("," in cell or (distrust_point and "." in cell)):
            doubt = doubt or (cell, place)
    if len(proofs) == 2:
        (point, here), (comma, there) = proofs["."], proofs[","]
        raise ValueError(
            f"{here} has {point!r}, but {there} has {comma!r}. Use one decimal mark, "
            "and name it with --decimal"
        )
    if doubt and not proofs:
        raise ValueError(
            f"{doubt[1]}: the mark in {doubt[0]!r} could be for decimals or for thousands. "
            "Name the decimal mark with --decimal point or --decimal comma"
        )
    return next(iter(proofs), None)


def parse(cells: Any, decimal: str | None, missing: Collection[str]) -> tuple[Array, Array]:
    """Arrow strings -> their values, NaN where there is none, and which cannot be taken."""
    if decimal != "," and missing is MISSING:
        try:
            values = to_numpy(cells.cast(pa.float64()))
            return values, _are_rounded(cells, values)
        except pa.ArrowInvalid:
            pass
    cells = pc.utf8_trim(cells, SPACES)
    absent = is_missing(cells, missing)
    valid = to_numpy(pc.match_substring_regex(cells, PATTERNS[decimal])) & ~absent
    plain = pc.replace_substring_regex(cells.filter(valid), f"[{_GROUPING[decimal]}]", "")
    plain = pc.replace_substring(pc.replace_substring(plain, _MINUS, "-"), ",", ".")
    values = np.full(len(cells), np.nan)
    values[valid] = to_numpy(plain.cast(pa.float64()))
    wrong = ~valid & ~absent
    wrong[valid] = _are_rounded(plain, values[valid])
    return values, wrong


def _are_rounded(cells: Any, values: Array) -> Array:
    """Whole numbers that float64 cannot hold, and numbers beyond its range."""
    wrong = np.zeros(len(values), bool)
    suspects = np.abs(values) >= EXACT_INTEGERS
    if (zeros := values == 0).any():
        suspects[zeros] = to_numpy(pc.match_substring_regex(cells.filter(zeros), "[1-9]"))
    if suspects.any():
        # Most are inf, or a printed float with an exponent, and need no closer look.
        is_plain = to_numpy(
            pc.match_substring_regex(cells.filter(suspects), "[nN]|[eE][+]?[0-9]{1,2}$")
        )
        suspects[suspects] = ~is_plain
        texts = zip(values[suspects].tolist(), cells.filter(suspects).to_pylist(), strict=True)
        wrong[suspects] = [not text_stands_for(value, text) for value, text in texts]
    return wrong


def is_missing(cells: Any, missing: Collection[str]) -> Array:
    return to_numpy(pc.is_in(pc.utf8_lower(cells), pa.array(sorted(missing))))


def to_numpy(array: Any) -> Array:
    return array.to_numpy(zero_copy_only=False)
