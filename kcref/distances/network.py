"""A road network, or any other directed graph with lengths."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.numbers import as_matrix, exact_floats

LEAST_LENGTH, MOST_LENGTH = 1e-100, 1e100
MOST_NODES = 2**31 - 1


class Adjacency(NamedTuple):
    """Node v leaves by the arcs starts[v]:starts[v + 1]."""

    starts: Array
    heads: Array
    lengths: Array

    @classmethod
    def of(cls, tails: Array, heads: Array, lengths: Array, n_nodes: int) -> "Adjacency":
        order = np.argsort(tails, kind="stable")
        starts = np.append(0, np.bincount(tails, minlength=n_nodes).cumsum())
        return cls(starts, heads[order], lengths[order])


@dataclass(frozen=True)
class Courses:
    """The straight pieces that the arcs run along. A piece is a share of its arc's length."""

    arcs: Array
    ends: Array
    """(pieces, 2, 2): the latitude and longitude of either end."""
    shares: Array
    """(pieces, 2): how far along the arc either end is, from 0 to 1."""


class Network:
    """A graph whose shortest paths are the distances, each from the center to the row.

    Args:
        tails, heads: for each arc, the nodes that it leaves and enters. They count from 0.
        lengths: for each arc, from 0 up. Adjacency may be parallel.
        directed: if false, each arc can be used both ways.
        coordinates: each node's latitude and longitude, which points need to be snapped to it.
    """

    unit = ""
    """Of the lengths, if it is known."""
    per_km: float | None = None
    """What a km off the road counts for. By default, what a straight km of a typical arc does."""
    snap_limit: float | None = None
    """In km, if the caller has chosen one."""
    labels: Any = None
    """The nodes' names in the source."""

    def __init__(
        self,
        tails: Any,
        heads: Any,
        lengths: Any,
        *,
        directed: bool = True,
        coordinates: Any = None,
    ) -> None:
        tails, heads = _nodes(tails, "tails"), _nodes(heads, "heads")
        lengths = _column(lengths, "lengths") + 0.0
        if not len(tails) == len(heads) == len(lengths):
            counts = f"{len(tails)}, {len(heads)} and {len(lengths)}"
            raise BadValue(
                "lengths", f"tails, heads and lengths must be equally long, got {counts}"
            )
        is_valid = (lengths == 0) | ((lengths >= LEAST_LENGTH) & (lengths <= MOST_LENGTH))
        _require(is_valid, lengths, "lengths", "0, or a number from 1e-100 to 1e100")
        self.n_nodes = 1 + int(max(tails.max(initial=-1), heads.max(initial=-1)))
        self.coordinates = None if coordinates is None else checked_degrees(coordinates)
        if self.coordinates is not None:
            if len(self.coordinates) < self.n_nodes:
                counts = f"{len(self.coordinates)} rows, but an arc names node {self.n_nodes - 1}"
                raise BadValue("coordinates", f"coordinates has {counts}")
            self.n_nodes = len(self.coordinates)
        if not self.n_nodes:
            raise BadValue("tails", "the network has no nodes")
        if not directed:
            tails, heads = np.append(tails, heads), np.append(heads, tails)
            lengths = np.tile(lengths, 2)
        self.tails, self.heads, self.lengths = tails, heads, lengths

    def __repr__(self) -> str:
        return f"Network({self.n_nodes:,} nodes, {len(self.tails):,} arcs)"

    @cached_property
    def courses(self) -> Courses:
        """Straight from node to node, unless a reader knows better."""
        if self.coordinates is None:
            raise BadValue("metric", "points can be snapped only to a network with coordinates")
        ends = self.coordinates[np.column_stack([self.tails, self.heads])]
        return Courses(np.arange(len(ends)), ends, np.tile([0.0, 1.0], (len(ends), 1)))

    def reversed(self) -> "Network":
        """With every arc turned round, so that a distance is that from the row to its center."""
        turned = copy.copy(self)
        turned.tails, turned.heads = self.heads, self.tails
        if self.coordinates is not None:
            courses = self.courses
            turned.courses = Courses(
                courses.arcs, courses.ends[:, ::-1], 1 - courses.shares[:, ::-1]
            )
        return turned

    def snapping(self, within: float) -> "Network":
        """On which a point may be up to `within` km from the largest connected part."""
        if not within >= 0:
            raise BadValue("within", f"within must be a number of km from 0 up, got {within}")
        changed = copy.copy(self)
        changed.snap_limit = float(within)
        return changed


def checked_degrees(values: Any, name: str = "coordinates") -> Array:
    table = exact_floats(as_matrix(values, name), name)
    if table.shape[1] != 2:
        raise BadValue(name, f"{name} needs latitude and longitude, got {table.shape[1]} columns")
    _require(np.abs(table[:, 0]) <= 90, table[:, 0], name, "a latitude, from -90 to 90")
    _require(np.abs(table[:, 1]) <= 360, table[:, 1], name, "a longitude, from -360 to 360")
    return table


def _column(values: Any, name: str) -> Array:
    if np.ndim(values) != 1:
        raise BadValue(name, f"{name} must be a flat list, with a value for each arc")
    return exact_floats(as_matrix(values, name), name)[:, 0] if len(values) else np.empty(0)


def _nodes(values: Any, name: str) -> Array:
    numbers = _column(values, name)
    is_valid = (numbers >= 0) & (numbers < MOST_NODES) & (numbers == np.floor(numbers))
    _require(is_valid, numbers, name, "a node's number, counted from 0")
    return numbers.astype(np.int64)


def _require(is_valid: Array, values: Array, name: str, expected: str) -> None:
    if not is_valid.all():
        row = int(is_valid.argmin())
        template = f"{{argument}} has {{value}} at {{place}}: it must be {expected}"
        raise BadValue(name, template, row, value=values[row])
