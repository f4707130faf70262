"""Errors that say where bad input is, so that a caller can name the place in its own terms."""

from collections.abc import Iterable
from functools import partial
from typing import Any

TERMS = {"X": "X", "bb": 'method="bb"', "cover": 'method="cover"', "outliers": "outliers="}
TERMS |= {"snapping": "network.snapping(", "closing": ")"}


class BadInput(Exception):
    """`template` may name `{argument}`, `{place}`, the `TERMS` and the `details`.

    `row` and `column` count from 0, within `argument`. Users' values belong in `details`.
    `{others}` names the further rows at fault, which are the detail `more`.
    """

    def __init__(
        self,
        argument: str,
        template: str,
        row: int | None = None,
        column: int | None = None,
        **details: Any,
    ) -> None:
        self.argument = argument
        self.template = template
        self.details = details
        self.row = None if row is None else int(row)
        self.column = None if column is None else int(column)
        super().__init__(self.worded())

    def worded(self, **terms: str) -> str:
        """The message, with the caller's words for the place and for any of the `TERMS`."""
        place = f"row {self.row}" + ("" if self.column is None else f", column {self.column}")
        others = a_few(f"row {row}" for row in self.details.get("more", ()))
        words = TERMS | {"place": place, "others": others} | terms
        name = words.get(self.argument, self.argument)
        return self.template.format(argument=name, **words, **self.details)

    def within(self, argument: str, first_row: int = 0) -> "BadInput":
        """This error, found in a block of `argument` that starts at `first_row`."""
        row = None if self.row is None else first_row + self.row
        return type(self)(argument, self.template, row, self.column, **self.details)

    def __reduce__(self) -> Any:
        fields = self.argument, self.template, self.row, self.column
        return partial(type(self), **self.details), fields


class BadValue(BadInput, ValueError):
    pass


class BadType(BadInput, TypeError):
    pass


def wrong_type(argument: str, expected: str, value: Any) -> BadType:
    return BadType(argument, f"{argument} must be {expected}, got {{value!r}}", value=value)


def not_one_of(argument: str, choices: Iterable[str], value: Any) -> BadValue:
    template = f"{argument} must be one of {', '.join(choices)}; got {{value!r}}"
    return BadValue(argument, template, value=value)


def a_few(names: Iterable[object], most: int = 5) -> str:
    listed = list(map(str, names))
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" * (len(listed) > most))
