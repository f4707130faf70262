"""The files of one command, loaded, and the translation between their rows and the solver's."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from kcjax.io.formats import open_source
from kcjax.io.reading import Reading
from kcjax.io.table import Caption, Table
from kcjax.io.views import CompleteRows
from kcref import Result
from kcref.model.arrays import Array
from kcref.model.errors import BadValue
from kcref.model.metrics import find_metric


class Job:
    def __init__(
        self, file: str, sites: str | None, reading: Reading, metric: str | None, scratch: Path
    ) -> None:
        self._reading, self._sites_file = reading, sites
        if metric is not None:
            find_metric(metric)
        source = open_source(file, reading, metric, scratch)
        self.metric = metric or source.metric or "sqeuclidean"
        if source.metric == "precomputed" != self.metric:
            raise ValueError(f"{file} is a pmed graph; for a table of points, say --format text")
        self.table = Table(source, reading.drop_missing)
        self.sites = None if sites is None else self._open_sites(sites, scratch)
        if reading.standardize:
            if self.metric in ("haversine", "precomputed"):
                raise ValueError(f"--standardize would distort --metric {self.metric}")
            with self.in_file_terms():
                scaling = self.table.standardize()
                if self.sites:
                    self.sites.standardize(scaling)

    @property
    def center_table(self) -> Table | None:
        """The table whose rows are the centers. A matrix's centers are its columns."""
        return None if self.metric == "precomputed" else self.sites or self.table

    def solver_sites(self, file_rows: Array) -> Array:
        return self.center_table.kept.from_file(file_rows) if self.center_table else file_rows

    def to_file(self, result: Result) -> Result:
        return self._renumbered(result, CompleteRows.to_file)

    def from_file(self, result: Result) -> Result:
        return self._renumbered(result, CompleteRows.from_file)

    def stored(self, result: Result) -> dict[str, Any]:
        """`result` in the file's row numbers, with what `verify` needs to read the file again."""
        source = asdict(self._reading) | {"sites": self._sites_file}
        return self.to_file(result).to_dict() | {"source": source}

    def center_captions(self, result: Result) -> list[Caption]:
        if self.center_table:
            return self.center_table.captions(self.to_file(result).center_indices)
        return [Caption(None, self.table.source.names[site]) for site in result.center_indices]

    @contextmanager
    def in_file_terms(self) -> Iterator[None]:
        """Words the solver's errors with the file's lines and columns, and the command's flags."""
        try:
            yield
        except BadValue as error:
            terms = {"X": "the data", "bb": "--method bb", "cover": "--method cover"}
            table = self.sites if error.argument == "sites" and self.sites else self.table
            if error.row is not None:
                terms["place"] = _place(table, error.row, error.column)
            value = error.details.get("value")
            is_missing = isinstance(value, float | np.floating) and np.isnan(value)
            advice = ". Leave out incomplete rows with --drop-missing" if is_missing else ""
            raise ValueError(error.worded(**terms) + advice) from error

    def _renumbered(
        self, result: Result, convert: Callable[[CompleteRows, Array], Array]
    ) -> Result:
        changes: dict[str, Any] = {}
        for table, names in [
            (self.table, ("witnesses", "outliers")),
            (self.center_table, ("center_indices", "fixed")),
        ]:
            if table:
                changes |= {name: convert(table.kept, getattr(result, name)) for name in names}
        return replace(result, **changes)

    def _open_sites(self, file: str, scratch: Path) -> Table:
        """Takes the data's columns by name where both files have names."""
        own, names = self._reading, self.table.source.names
        reading = Reading(encoding=own.encoding, missing=own.missing, drop_missing=own.drop_missing)
        attempts = [replace(reading, decimal=own.decimal)]
        if self.table.source.has_header:
            attempts.insert(0, replace(attempts[0], columns=",".join(names)))
        elif own.columns:
            attempts.append(replace(attempts[0], columns=own.columns))
        attempts = [
            replace(a, id_column=i) for a in attempts for i in dict.fromkeys([own.id_column, None])
        ]
        errors = []
        for attempt in attempts:
            try:
                source = open_source(file, attempt, self.metric, scratch)
            except ValueError as error:
                errors.append(error)
                continue
            if len(source.names) == len(names):
                if source.names != names:
                    source.notes.append(
                        f"Its columns {', '.join(source.names)} were taken in order."
                    )
                return Table(source, own.drop_missing)
            errors.append(
                ValueError(f"{file} has the columns {source.names}; the data has {names}")
            )
        raise errors[-1]


def _place(table: Table, position: int, column: int | None) -> str:
    row = table.kept.to_file(np.array([position]))
    line = table.captions(row)[0].line
    place = f"row {row[0]}" + (f" (line {line})" if line else "")
    return place + ("" if column is None else f", column {table.source.names[column]}")
