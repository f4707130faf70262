"""The files of one command, loaded, and the translation between their rows and the solver's."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np

from kcjax.api import verify
from kcjax.cli.amounts import listed_capacity, parsed_quotas, read_column, read_groups, read_marks
from kcjax.cli.joins import ids_of, joined_demand, listed_ids, with_existing
from kcjax.cli.sites import open_sites
from kcjax.io.opening import open_source, rereadable
from kcjax.io.tables.columns import split_listing
from kcjax.io.tables.reading import Reading, Source, numbers_in
from kcjax.io.tables.table import Caption, Table
from kcjax.io.tables.views import CompleteRows
from kcref import Network, Result
from kcref.distances.functions import PREFIX
from kcref.distances.metrics import find_metric
from kcref.model.result import center_rows, is_anywhere
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue, a_few

_MISSING_VALUE = ". Leave out incomplete rows with --drop-missing"
_MISSING_ROUTE = ". If an empty cell means that there is no route, say --unreachable"


class Job:
    def __init__(
        self, file: str, sites: str | None, reading: Reading, metric: str | None, scratch: Path
    ) -> None:
        self.reading, self._sites_file = reading, sites
        if metric is not None and metric.startswith(PREFIX):
            raise ValueError(
                f"the metric is a Python {metric}, so call verify(..., metric=f) there"
            )
        self.title = "standard input" if file == "-" else Path(file).name
        self.network = _network_of(reading, metric)
        if self.network:
            metric = "haversine"
            self.title += f", on the network {Path(reading.network or '').name}"
            self.title += (
                f" (mode {reading.mode}, {'to' if reading.inbound else 'from'} the centers)"
            )
        metric = None if metric is None else find_metric(metric).name
        self.rules: dict[str, Any] = {
            "opening_cost": listed_capacity(reading.opening_cost),
            "groups": None,
            "quotas": parsed_quotas(reading.quotas),
        }
        if self.rules["opening_cost"] is not None:
            reading = replace(reading, opening_cost=None)
        has_rule_columns = reading.opening_cost or reading.groups
        self.capacity = listed_capacity(reading.capacity)
        column = reading.capacity if self.capacity is None else None
        of_data = replace(reading, capacity=None if sites else column)
        of_data = replace(
            of_data,
            demand=None if reading.demand_file else reading.demand,
            fixed_column=None if sites else reading.fixed_column,
            opening_cost=None if sites else reading.opening_cost,
            groups=None if sites else reading.groups,
        )
        if (
            of_data.demand or of_data.capacity or of_data.fixed_column or has_rule_columns
        ) and not Path(file).is_dir():
            file = str(rereadable(file, scratch))

        def opened(how: Reading) -> Source:
            return open_source(file, how, metric, Path(mkdtemp(dir=scratch)))

        source = opened(of_data)
        self.metric = metric or source.metric or "sqeuclidean"
        if self.metric == "precomputed" and sites is not None:
            raise ValueError("a precomputed matrix has its sites as columns; leave out --sites")
        if self.metric == "precomputed" and column and not reading.pairs:
            raise ValueError(
                "a matrix has its sites as columns, so give --capacity as a number or a list"
            )
        amounts = {
            n: read_column(opened, of_data, n)
            for n in ("demand", "capacity")
            if getattr(of_data, n)
        }
        if reading.demand_file:
            amounts["demand"] = joined_demand(source, reading, scratch)
        self._existing = (
            read_marks(opened, of_data) if of_data.fixed_column else np.empty(0, np.int64)
        )
        if self.metric == "precomputed" and has_rule_columns and not reading.pairs:
            raise ValueError(
                "a matrix has its sites as columns, so give --opening-cost as a list; "
                "--groups needs --pairs"
            )
        self.table = Table(source, reading.drop_missing, list(amounts.values()))
        self._read_rules(opened, of_data, self.table)
        amounts = {name: self.table.without_dropped(amount) for name, amount in amounts.items()}
        self.demand = amounts.get("demand")
        self.capacity = amounts.get("capacity", self.capacity)
        self.sites: Table | None = None
        if sites is not None:
            self._open_sites(
                sites, replace(reading, weights=None, demand=None, capacity=column), scratch
            )
        if reading.fixed_file:
            self._open_existing(reading.fixed_file, scratch)
        self.scratch = scratch
        self.scale = 1.0 if self.network else source.scale
        if reading.standardize:
            if self.metric in ("haversine", "precomputed", "jaccard"):
                raise ValueError(f"--standardize would distort --metric {self.metric}")
            with self.in_file_terms():
                scaling = self.table.standardize()
                if self.sites:
                    self.sites.standardize(scaling)

    def _open_sites(self, file: str, reading: Reading, scratch: Path) -> None:
        has_columns = (
            reading.capacity or reading.fixed_column or reading.opening_cost or reading.groups
        )
        if has_columns and not Path(file).is_dir():
            file = str(rereadable(file, scratch))

        def opened(how: Reading) -> Source:
            return open_sites(file, self.table.source, how, self.metric, Path(mkdtemp(dir=scratch)))

        amounts = [read_column(opened, reading, "capacity")] if reading.capacity else []
        self._existing = read_marks(opened, reading) if reading.fixed_column else self._existing
        self.sites = Table(opened(reading), reading.drop_missing, amounts)
        self.capacity = self.sites.without_dropped(amounts[0]) if amounts else self.capacity
        self._read_rules(opened, reading, self.sites)

    def _read_rules(
        self, opened: Callable[[Reading], Source], reading: Reading, table: Table
    ) -> None:
        if reading.opening_cost:
            self.rules["opening_cost"] = table.without_dropped(
                read_column(opened, reading, "opening_cost")
            )
        if reading.groups:
            self.rules["groups"] = table.without_dropped(read_groups(opened, reading))

    def _open_existing(self, file: str, scratch: Path) -> None:
        """A list of ids; or places, which join the sites."""
        table = self.center_table
        reading = replace(
            self.reading,
            weights=None,
            capacity=None,
            fixed_column=None,
            opening_cost=None,
            groups=None,
        )
        ids = ids_of(table.source) or [] if table else self.table.source.names
        if (named := listed_ids(file, ids, reading.encoding)) is not None:
            self._existing = np.union1d(self._existing, named)
            return
        if table is None:
            raise ValueError(f"--fixed-file {file} must list ids of sites, one on each line")

        def opened(how: Reading) -> Source:
            return open_sites(file, self.table.source, how, self.metric, Path(mkdtemp(dir=scratch)))

        joined, numbers, added = with_existing(table.source, opened(reading))
        self._existing = np.union1d(self._existing, numbers)
        if not len(added):
            return
        if self.reading.opening_cost or self.reading.groups:
            raise ValueError(f"{file} has places that are no sites, and so no cost or group")
        if not isinstance(self.capacity, np.ndarray):
            self.sites = Table(joined, reading.drop_missing)
            return
        try:
            theirs = read_column(
                opened, replace(reading, capacity=self.reading.capacity), "capacity"
            )
        except ValueError as error:
            cause = f"{file} has places that are no sites, so it needs the --capacity column too"
            raise ValueError(f"{cause}: {error}") from error
        rooms = np.append(np.full(table.source.rows.length or 0, np.nan), theirs[added])
        rooms[table.kept.to_file(np.arange(len(self.capacity)))] = self.capacity
        self.sites = Table(joined, reading.drop_missing, [rooms])
        self.capacity = self.sites.without_dropped(rooms)

    @property
    def existing(self) -> Array:
        """The sites of --fixed-column and --fixed-file."""
        table = self.center_table
        return table.kept.from_file(self._existing) if table else self._existing

    @property
    def center_table(self) -> Table | None:
        """The table whose rows are the centers. A matrix's centers are its columns."""
        return None if self.metric == "precomputed" else self.sites or self.table

    def fixed_sites(self, listing: str, most: int) -> Array:
        """--fixed takes row numbers or ids. A number that could be either stays a row number."""
        table = self.center_table
        source = self.table.source
        words = split_listing(listing)
        if table:
            named = table.rows_named(words)
            count = table.source.rows.length or 0
        else:
            sites = list(enumerate(source.names))
            count = len(source.names)
            named = {word: [n for n, name in sites if name == word] for word in words}
        chosen = []
        for word in words:
            rows = named[word]
            is_number = word.isdecimal() and word == str(int(word)) and int(word) < count
            if rows and (source.prefers_ids or not is_number):
                if len(rows) > 1:
                    raise ValueError(
                        f"--fixed: {word!r} names the rows {rows[:5]}; give one by its number"
                    )
                chosen += rows
            elif source.prefers_ids or not re.fullmatch(r"[0-9]{1,18}(-[0-9]{1,18})?", word):
                raise ValueError(
                    f"--fixed: no site has the id {word!r}, and it is no row number here"
                )
            else:
                chosen += numbers_in(word, "--fixed", most)
                if rows and rows != [int(word)] and (table.source if table else source).has_header:
                    source.doubts.append(
                        f"--fixed {word} was taken as a position from 0. "
                        f"The site with that id is at {rows[0]}."
                    )
        numbers = np.array(chosen, np.int64)
        return table.kept.from_file(numbers) if table else numbers

    def to_file(self, result: Result) -> Result:
        return self._renumbered(result, CompleteRows.to_file)

    def from_file(self, result: Result) -> Result:
        return self._renumbered(result, CompleteRows.from_file)

    @property
    def source(self) -> dict[str, Any]:
        """The flags that say how the files were read."""
        return asdict(self.reading) | {"sites": self._sites_file}

    def stored(self, result: Result) -> dict[str, Any]:
        """`result` in the file's row numbers, with what `verify` needs to read the file again."""
        ids = [caption.id for caption in self.center_captions(result)]
        named = {} if None in ids else {"center_ids": ids}
        return self.to_file(result).to_dict() | {"source": self.source} | named

    def proven_bound(self, result: Result, time_limit: float | None) -> float:
        """What `verify` proves of the result's bound. A false claim raises CertificateError."""
        sites = self.sites and self.sites.rows
        with self.in_file_terms():
            bound = verify(
                self.table.rows,
                result,
                partial=True,
                time_limit=time_limit,
                sites=sites,
                weights=self.table.weights,
                capacity=self.capacity,
            )
        assert bound is not None
        return bound

    def center_rows(self, result: Result) -> list[int | None]:
        return center_rows(self.to_file(result))

    def center_captions(self, result: Result) -> list[Caption]:
        if is_anywhere(result):
            fixed = self.table.captions(self.to_file(result).fixed)
            return fixed + [Caption(None, None)] * (len(result.centers) - len(fixed))
        if self.center_table:
            return self.center_table.captions(self.to_file(result).center_indices)
        return [Caption(None, self.table.source.names[site]) for site in result.center_indices]

    @contextmanager
    def in_file_terms(self) -> Iterator[None]:
        """Words the solver's errors with the file's lines and columns, and the command's flags."""
        try:
            yield
        except BadValue as error:
            terms = {
                "X": "the data",
                "bb": "--method bb",
                "cover": "--method cover",
                "outliers": "--outliers ",
            }
            table = (
                self.sites
                if error.argument in ("sites", "capacity", "opening_cost", "groups") and self.sites
                else self.table
            )
            terms |= {"demand": "--demand", "capacity": "--capacity", "groups": "--groups"}
            terms |= {"opening_cost": "--opening-cost", "snapping": "--snap-within ", "closing": ""}
            if error.row is not None and error.argument == "capacity" and not self.center_table:
                terms["place"] = f"site {self.table.source.names[error.row]!r}"
            elif error.row is not None:
                terms["place"] = _place(table, error.row, error.column)
            if more := error.details.get("more"):
                terms["others"] = a_few([_place(table, row, None) for row in more[:5]] + more[5:])
            value = error.details.get("value")
            is_missing = isinstance(value, float | np.floating) and np.isnan(value)
            is_route = self.metric == "precomputed" and error.column is not None
            advice = _MISSING_ROUTE if is_route else _MISSING_VALUE
            advice *= bool(is_missing)
            raise ValueError(error.worded(**terms) + advice) from error

    def _renumbered(
        self, result: Result, convert: Callable[[CompleteRows, Array], Array]
    ) -> Result:
        changes: dict[str, Any] = {}
        for table, names in [
            (self.table, ("witnesses", "outliers")),
            (self.center_table, ("center_indices", "fixed", "order")),
        ]:
            if table:
                changes |= {name: convert(table.kept, getattr(result, name)) for name in names}
        if proof := result.proof:
            sites, table = proof.sites, self.center_table
            sites = convert(table.kept, sites) if table and sites is not None else sites
            witnesses = convert(self.table.kept, proof.witnesses)
            changes["proof"] = replace(proof, witnesses=witnesses, sites=sites)
        return replace(result, **changes)


def _network_of(reading: Reading, metric: str | None) -> Network | None:
    if reading.network is None:
        if (reading.mode, reading.cost, reading.inbound, reading.snap_within) != (
            "drive",
            "length",
            False,
            None,
        ):
            raise ValueError("--mode, --cost, --inbound and --snap-within need --network")
        return None
    if metric not in (None, "haversine", "network"):
        raise ValueError(f"--network gives the distances, so --metric {metric} does not apply")
    from kcjax.io.roads.read import read_network

    network = read_network(reading.network, mode=reading.mode, cost=reading.cost)
    network = network.reversed() if reading.inbound else network
    return network if reading.snap_within is None else network.snapping(reading.snap_within)


def _place(table: Table, position: int, column: int | None) -> str:
    row = table.kept.to_file(np.array([position]))
    line, name = table.captions(row)[0]
    details = [f"line {line}"] * bool(line) + [f"id {name!r}"] * bool(name)
    place = f"row {row[0]}" + f" ({', '.join(details)})" * bool(details)
    return place + ("" if column is None else f", column {table.source.names[column]}")
