"""The one door for numbers: a value becomes the float64 that it is, or is refused.

A decimal fraction of up to 17 digits counts as its nearest float64, as it does in a text file.
"""

import math
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcref.rows.errors import BadValue

EXACT_INTEGERS = 2**53
DIGITS = 17
INEXACT = (
    "{argument} has {value!s} at {place}: float64 cannot hold it exactly, so subtract an offset, "
    "or round it to a float yourself"
)


def may_be_rounded(matrix: NDArray[Any]) -> bool:
    """Whether NumPy could have rounded integers while it made these floats."""
    return (
        matrix.dtype == np.float64
        and np.abs(matrix).max(where=np.isfinite(matrix), initial=0) >= EXACT_INTEGERS
    )


def first_inexact(block: NDArray[Any], name: str) -> BadValue | None:
    """For integers, and for floats that are wider than float64."""
    if block.dtype.kind == "f":
        with np.errstate(over="ignore", under="ignore"):
            wrong = (block.astype(np.float64) != block) & ~np.isnan(block)
    elif (
        not block.size or -EXACT_INTEGERS <= int(block.min()) <= int(block.max()) <= EXACT_INTEGERS
    ):
        return None
    else:
        wrong = block.astype(np.float64).astype(object) != block.astype(object)
    if not wrong.any():
        return None
    row, column = np.argwhere(wrong)[0]
    return BadValue(name, INEXACT, row, column, value=block[row, column])


def objects_to_floats(matrix: NDArray[Any], name: str) -> NDArray[Any]:
    floats = np.empty(matrix.shape)
    for (row, column), value in np.ndenumerate(matrix):
        try:
            if isinstance(value, complex | np.complexfloating | np.datetime64 | np.timedelta64):
                raise TypeError
            floats[row, column] = number = float(value)
        except OverflowError:
            raise BadValue(name, INEXACT, row, column, value="a huge number") from None
        except (TypeError, ValueError):
            shown = str(value) if isinstance(value, str) else value
            template = "{argument} has {value!r} at {place}, which is not a number"
            raise BadValue(name, template, row, column, value=shown) from None
        if not stands_for(number, value):
            raise BadValue(name, INEXACT, row, column, value=value)
    return floats


def stands_for(number: float, value: Any) -> bool:
    """Whether `number`, which is float(value), may take its place."""
    if isinstance(value, float) or math.isnan(number):
        return True
    if isinstance(value, str | bytes):
        return text_stands_for(number, value if isinstance(value, str) else value.decode())
    if number == (int(value) if isinstance(value, np.integer) else value):
        return True
    if not 0 < abs(number) < math.inf:
        return False
    if isinstance(value, Decimal):
        digits = "".join(map(str, value.as_tuple().digits)).strip("0")
        return len(digits) <= DIGITS and (len(digits) < 16 or value != value.to_integral_value())
    return (
        isinstance(value, Fraction)
        and max(abs(value.numerator), value.denominator) <= EXACT_INTEGERS
    )


def text_stands_for(number: float, text: str) -> bool:
    """Text may have any number of decimals, but no digit of a whole number may be lost."""
    try:
        written = Decimal(text.strip())
    except InvalidOperation:  # Its exponent has some twenty digits.
        return False
    if not 0 < abs(number) < math.inf:
        return not written.is_finite() or written == 0
    # Printed floats end in zeros or have an exponent; ids and counts have neither.
    is_spelled_out = "e" not in text.lower() and Decimal(repr(number)) != written
    return abs(number) < EXACT_INTEGERS or not is_spelled_out or written == Decimal(number)
