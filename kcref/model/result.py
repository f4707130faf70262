"""The answer, and its stored form."""

import html
import json
import math
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kcref.distances.functions import Function, FunctionMetric
from kcref.distances.metrics import named_metric
from kcref.distances.network import Network
from kcref.distances.shortest_paths import NETWORK, ShortestPaths, UnlaidNetwork
from kcref.distances.snapping import NodeRows, lay_out
from kcref.distances.source import Metric
from kcref.model.files import atomic_write
from kcref.model.labels import Centers
from kcref.model.proof import Proof
from kcref.model.tolerance import relative_gap
from kcref.model.upgrades import upgraded
from kcref.rows.arrays import Array, among
from kcref.rows.errors import BadValue, wrong_type
from kcref.rows.matching import by_label
from kcref.rows.sources import as_rows
from kcref.rows.table import ArrayRows, Rows

FORMAT_VERSION = 6
_ROW_NUMBERS = ("center_indices", "witnesses", "fixed", "outliers")
_WHOLE_NUMBERS = (*_ROW_NUMBERS, "order", "assignment")
_OPTIONAL_NUMBERS = ("radius_limit", "capacity", "coverage", "upper_bound", "budget")
_FLOATS = ("centers", "radii")
INPUTS = ("sites", "weights", "demand", "capacity", "opening_cost", "groups", "quotas")
_UNSTORED = ("sites", "weights", "demand", "column_names", "function", "statistics", *INPUTS[4:])


class Status(StrEnum):
    OPTIMAL = "optimal"
    GAP_REACHED = "gap_reached"
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    INTERRUPTED = "interrupted"


class Bounds(NamedTuple):
    """Both bounds at one moment: an entry of `history`, and what a callback receives."""

    seconds: float
    lower_bound: float
    objective: float

    @property
    def gap(self) -> float:
        return relative_gap(self.lower_bound, self.objective)

    def times(self, factor: float) -> "Bounds":
        return Bounds(self.seconds, self.lower_bound * factor, self.objective * factor)


class Summary(NamedTuple):
    """True distances, over the rows that are served. The arrays have a value for each center."""

    mean_distance: float
    """Weighted by demand."""
    rows: Array
    loads: Array
    radii: Array
    means: Array
    """NaN for a center with no load."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The best centers found, and how far from optimal they can be."""

    center_indices: Array
    """Distinct row numbers of X (of `sites` if given; columns if precomputed), ascending.
    Empty for centers anywhere."""
    centers: Array
    """Those rows, in float64. A precomputed matrix has no coordinates: shape (k, 0).
    Of centers anywhere, the fixed ones come first."""
    objective: float
    """What was minimised, measured on all rows: the metric's value, or the number of centers."""
    lower_bound: float
    gap: float
    radius: float
    """The largest true distance from a row to its center, weighted, outliers left out."""
    status: Status
    witnesses: Array
    """Rows of X that prove `lower_bound`; empty when the paper's tree proved it."""
    nodes: int
    seconds: float
    history: tuple[Bounds, ...] = field(repr=False)
    metric: str
    fixed: Array
    outliers: Array
    """The rows left out."""
    radius_limit: float | None
    """The radius given to `min_centers`; None for other results."""
    inputs: tuple[str, ...] = field(repr=False)
    """Which arrays the problem had, such as sites and weights, or quotas. They are not saved."""
    sites: Array | None = field(default=None, repr=False)
    weights: Array | None = field(default=None, repr=False)
    column_names: tuple[str, ...] | None = field(default=None, repr=False)
    """Those of a frame, by which `predict` finds them in another. They are not saved."""
    function: Function | Network | None = field(default=None, repr=False)
    """The metric, if that is a function or a network. Only its name is saved."""
    order: Array = field(default=(), repr=False)  # type: ignore[arg-type]
    """`center_indices` in the order picked, the fixed ones first."""
    radii: Array = field(default=(), repr=False)  # type: ignore[arg-type]
    """From `farthest_first` without outliers: the radius after each of `order`; else empty."""
    proof: Proof | None = field(default=None, repr=False)
    """What lets `verify` confirm a lower bound without a search. `proof.bound` says which."""
    assignment: Array = field(default=(), repr=False)  # type: ignore[arg-type]
    """Under capacities: each row's center, as a position in `centers`, or -1. Otherwise empty."""
    demand: Array | None = field(default=None, repr=False)
    capacity: Array | float | None = field(default=None, repr=False)
    """Saved only if it is one number."""
    neighbors: int = field(default=1, repr=False)
    coverage: float | None = field(default=None, repr=False)
    upper_bound: float | None = None
    """From `max_coverage`: no centers serve more demand than this."""
    scale: float = field(default=1.0, repr=False)
    """Under haversine, the units of its distances in a km: 1000 for a layer in metres."""
    opening_cost: Array | None = field(default=None, repr=False)
    budget: float | None = field(default=None, repr=False)
    center_limit: int | None = field(default=None, repr=False)
    """Under a budget: the k that was asked for. There may be fewer centers."""
    groups: Array | None = field(default=None, repr=False)
    quotas: Mapping[Any, tuple[int, int]] | None = field(default=None, repr=False)
    crs: str | None = field(default=None, repr=False)
    """That of the centers, if X was a map layer. Later rows are brought to it."""
    unit: str = field(default="", repr=False)
    """Of a network's lengths, if that is known."""
    statistics: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The `plan` chosen, and a count and seconds for the `phases`. Keys may change. Not saved."""

    def __post_init__(self) -> None:
        if not np.array_equal(np.sort(self.order), np.sort(self.center_indices)):
            is_fixed = np.isin(self.center_indices, self.fixed)
            order = np.asarray(self.center_indices)[np.argsort(~is_fixed, kind="stable")]
            object.__setattr__(self, "order", order)
        for name in (*_WHOLE_NUMBERS, *_FLOATS):
            array = np.array(getattr(self, name), np.float64 if name in _FLOATS else np.int64)
            array.setflags(write=False)
            object.__setattr__(self, name, array)

    def predict(self, X: Any, *, metric: Function | None = None) -> Array:
        """For each row of X, the position in `centers` of the nearest one."""
        return np.concatenate([np.empty(0, np.int64), *self.predict_chunks(X, metric=metric)])

    def predict_chunks(self, X: Any, *, metric: Function | None = None) -> Iterator[Array]:
        """The labels of `predict`, a block of rows at a time."""
        for _, labels in centers_of(self, rows_for(self, X), metric).nearest():
            yield labels[:, 0]

    def summary(self, X: Any, *, demand: Any = None, metric: Function | None = None) -> Summary:
        """The mean distance, and each center's share, in one pass over the X that was solved.

        A loaded result needs its `demand` again, and its `metric` if that was a function.
        """
        rows = rows_for(self, X)
        k = len(self.centers)
        first = 0
        if demand is None and self.demand is None and "demand" in self.inputs:
            raise BadValue("demand", "this result was solved with demand; pass it as demand=")
        demand = self.demand if demand is None else by_label(demand, "demand", rows.labels)
        demand = None if demand is None else np.asarray(demand, np.float64).reshape(-1)
        counts = np.zeros(k, np.int64)
        (loads, radii, travel) = np.zeros((3, k))
        for labels, distances in labelled_distances(self, rows, metric):
            ids = np.arange(first, first + len(labels))
            first = first + len(labels)
            if demand is not None and first > len(demand):
                break
            is_served = (labels >= 0) & ~among(ids, self.outliers)
            labels, distances = labels[is_served], distances[is_served]
            amounts = np.ones(len(labels)) if demand is None else demand[ids[is_served]]
            counts += np.bincount(labels, minlength=k)
            loads += np.bincount(labels, amounts, k)
            travel += np.bincount(labels, amounts * np.where(amounts > 0, distances, 0), k)
            np.maximum.at(radii, labels, distances)
        if demand is not None and first != len(demand):
            raise BadValue("X", f"{{X}} must be the {len(demand)} rows that the demand is of")
        with np.errstate(invalid="ignore"):
            return Summary(float(travel.sum() / loads.sum()), counts, loads, radii, travel / loads)

    def _repr_html_(self) -> str:
        facts = {"centers": len(self.centers), "radius": f"{self.radius:.10g}{unit_of(self)}"}
        names = ("status", "metric", "objective", "lower_bound", "upper_bound")
        facts |= {name: value for name in names if (value := getattr(self, name)) is not None}
        shown = ", ".join(map(str, self.center_indices[:12])) + ", ..." * (len(self.centers) > 12)
        facts |= {
            "gap": f"{self.gap:.2%}",
            "seconds": f"{self.seconds:.2f}",
            "center_indices": shown or "none: the centers are anywhere",
        }
        cells = (
            f"<tr><th>{name}</th><td>{html.escape(str(value))}</td></tr>"
            for name, value in facts.items()
        )
        return f"<table>{''.join(cells)}</table>"

    def to_dict(self) -> dict[str, Any]:
        """The stored form: strict JSON values, with null for infinity."""
        names = [field.name for field in fields(self) if field.name not in _UNSTORED]
        stored = {"format_version": FORMAT_VERSION} | {n: _plain(getattr(self, n)) for n in names}
        is_one = self.capacity is not None and not np.ndim(self.capacity)
        capacity = min(self.capacity, sys.float_info.max) if is_one else None  # type: ignore[type-var]
        # The proof is the one part that can be long.
        proof = stored.pop("proof")
        return stored | {"capacity": capacity, "proof": proof}

    @classmethod
    def from_dict(cls, stored: Any) -> "Result":
        """The inverse of `to_dict`. Keys that are not fields are ignored."""
        version = stored.get("format_version") if isinstance(stored, dict) else None
        if version is None:
            raise ValueError("this is not a saved result: it has no format_version")
        if type(version) is not int or version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"the result has format_version {version!r}, and this release reads 1 to "
                f"{FORMAT_VERSION}; upgrade kcenter"
            )
        try:
            stored = upgraded(stored, version)
            limit, proof = stored["center_limit"], stored["proof"]
            result = cls(
                **{name: _whole_numbers(stored[name], name) for name in _WHOLE_NUMBERS},
                **{name: _optional(stored[name]) for name in _OPTIONAL_NUMBERS},
                proof=None if proof is None else Proof.from_stored(proof),
                centers=np.array(stored["centers"], np.float64, ndmin=2),
                objective=_number(stored["objective"]),
                lower_bound=_number(stored["lower_bound"]),
                gap=float(stored["gap"]),
                radius=_number(stored["radius"]),
                status=Status(stored["status"]),
                nodes=int(stored["nodes"]),
                seconds=float(stored["seconds"]),
                history=tuple(Bounds(*map(_number, entry)) for entry in stored["history"]),
                metric=named_metric(stored["metric"]).name,
                radii=np.array([_number(radius) for radius in stored["radii"]]),
                neighbors=_whole_number(stored["neighbors"], "neighbors"),
                center_limit=None if limit is None else _whole_number(limit, "center_limit"),
                scale=float(stored["scale"]),
                unit=stored["unit"],
                crs=stored["crs"],
                inputs=tuple(stored["inputs"]),
            )
            _require_shapes(result)
            return result
        except KeyError as error:
            raise ValueError(f"the saved result lacks the field {error}") from error
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise ValueError(f"the saved result is damaged: {error}") from error

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, atomically."""
        write_json(self.to_dict(), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        return cls.from_dict(read_json(path))


def is_anywhere(result: Result) -> bool:
    return not len(result.center_indices)


def k_of(result: Result) -> int:
    return result.center_limit or len(result.centers)


def counts_cost(result: Result) -> bool:
    """Whether the objective is what the centers cost."""
    return result.radius_limit is not None and "opening_cost" in result.inputs


def center_rows(result: Result) -> list[int | None]:
    """None for a center that is no row."""
    rows = (result.fixed if is_anywhere(result) else result.center_indices).tolist()
    return rows + [None] * (len(result.centers) - len(rows))


def is_siting(result: Result) -> bool:
    has_capacity = result.capacity is not None or "capacity" in result.inputs
    is_partial = result.coverage is not None or result.upper_bound is not None
    return has_capacity or is_partial or result.neighbors != 1 or len(result.assignment) > 0


def labelled_distances(
    result: Result, rows: Rows, function: Function | None = None
) -> Iterator[tuple[Array, Array]]:
    """For the rows that were solved, in blocks: each one's center, and its distance from that."""
    centers = centers_of(result, rows, function)
    power = metric_of(result, function).power
    nearest = ((labels[:, 0], distances[:, 0]) for distances, labels in centers.nearest())
    for labels, distances in (
        centers.assigned(result.assignment) if len(result.assignment) else nearest
    ):
        yield labels, distances ** (1 / power) * result.scale


def centers_of(result: Result, rows: Rows, function: Function | None = None) -> Centers:
    metric = metric_of(result, function)
    if not isinstance(metric, UnlaidNetwork):
        return Centers(rows, metric, result.centers, result.center_indices)
    are_nodes = isinstance(rows, NodeRows)
    if are_nodes == bool(result.centers.size):
        kind = "latitudes and longitudes" if are_nodes else "the network"
        raise BadValue("X", f"{{X}} must be {kind}, as when this result was solved")
    network = rows.network if isinstance(rows, NodeRows) else metric.network
    if network is None:
        raise BadValue("metric", "this result was solved on a network; pass it as metric=")
    layout = lay_out(network, rows, result.centers)
    if are_nodes and result.center_indices.max() >= network.n_nodes:
        raise BadValue("X", "the network has too few nodes for this result")
    numbers = ArrayRows(np.arange(len(layout.row_nodes))[:, None])
    sites = result.center_indices if are_nodes else np.arange(len(result.centers))
    return Centers(numbers, ShortestPaths(layout), result.centers, sites)


def has_plan(result: Result) -> bool:
    """A limit may stop a search before any centers keep every rule."""
    return math.isfinite(result.objective)


def rescaled(result: Result, scale: float) -> Result:
    """With its distances in units of which a km has `scale`."""
    if (factor := scale / result.scale) == 1:
        return result
    limit, proof = result.radius_limit, result.proof
    lengths = {"radius": result.radius * factor, "radii": result.radii * factor}
    result = replace(result, scale=scale, radius_limit=limit and limit * factor, **lengths)  # type: ignore[arg-type]
    if limit is not None or result.upper_bound is not None:
        return result
    return replace(
        result,
        objective=result.objective * factor,
        lower_bound=result.lower_bound * factor,
        history=tuple(bounds.times(factor) for bounds in result.history),
        proof=proof and replace(proof, bound=proof.bound * factor),
    )


def unit_of(result: Result) -> str:
    """To stand after a distance."""
    names = {1: " km", 1000: " m", 3281: " ft"}
    if result.metric == "haversine":
        return names.get(round(result.scale), " map units")
    return result.unit and f" {result.unit}"


def metric_of(result: Result, function: Function | None = None) -> Metric:
    """`function` is the caller's `metric=`, which a loaded result may need."""
    if function is not None and not (callable(function) or isinstance(function, Network)):
        raise wrong_type("metric", "the function that the result was solved with", function)
    metric = named_metric(result.metric, result.function if function is None else function)
    if function is not None and not isinstance(
        metric, FunctionMetric if callable(function) else UnlaidNetwork
    ):
        raise BadValue("metric", f"this result is under {metric.name}, so leave out metric=")
    return metric


def rows_for(result: Result, X: Any) -> Rows:
    """X, with its columns in the order of the result's."""
    if isinstance(X, Network):
        return NodeRows(X)
    if result.metric == NETWORK:
        return as_rows(X).arranged("haversine")
    like = ArrayRows(result.centers)
    like.names, like.crs = result.column_names, result.crs
    return as_rows(X).arranged(result.metric, like)


def write_json(value: Any, path: str | os.PathLike[str]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(value, allow_nan=False).encode() + b"\n")


def read_json(path: str | os.PathLike[str]) -> Any:
    try:
        return json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not JSON: {error}") from error


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.where(np.isinf(value), None, value).tolist()  # type: ignore[call-overload]
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Proof):
        return value.stored()
    if isinstance(value, Status):
        return value.value
    return None if isinstance(value, float) and math.isinf(value) else value


def _optional(value: Any) -> Any:
    return None if value is None else float(value)


def _number(value: Any) -> float:
    return math.inf if value is None else float(value)


def _require_shapes(result: Result) -> None:
    count = len(result.center_indices) or (result.centers.size and len(result.centers))
    numbers = [result.objective, result.lower_bound, result.radius]
    for holds, cause in [
        (count and result.centers.ndim == 2 and len(result.centers) == count, "centers"),
        (np.isfinite(result.centers).all(), "centers"),
        (all((getattr(result, name) >= 0).all() for name in _ROW_NUMBERS), "row numbers"),
        (all(number >= 0 for number in [*numbers, result.gap, result.radius_limit or 0]), "bounds"),
        (len(result.radii) in (0, count) and (result.radii >= 0).all(), "radii"),
        (((result.assignment >= -1) & (result.assignment < count)).all(), "assignments"),
        (result.scale == 1 or (0 < result.scale < 1e9 and result.metric == "haversine"), "units"),
        (isinstance(result.crs, str | None), "coordinates"),
        (result.unit in ("", "km", "min"), "units"),
        (set(result.inputs) <= set(INPUTS), "inputs"),
    ]:
        if not holds:
            raise ValueError(f"its {cause} are not as kcenter writes them")


def _whole_numbers(values: Any, name: str) -> Any:
    if not all(type(value) is int for value in values):
        raise ValueError(f"{name} must hold whole numbers")
    return np.array(values, np.int64)


def _whole_number(value: Any, name: str) -> int:
    return int(_whole_numbers([value], name)[0])
