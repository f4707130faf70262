"""The metrics that have a formula, each written once for both backends.

A formula gets `fold` and an array module. `fold(term)` sums `term(a, b)` over the attributes
of two points, and `fold(term, largest=True)` takes the maximum. How to loop is the backend's
choice.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcref.distances.functions import PREFIX, FunctionMetric, name_of
from kcref.distances.nearest import nearest_sites
from kcref.distances.network import Network
from kcref.distances.shortest_paths import NETWORK, UnlaidNetwork
from kcref.distances.source import Metric
from kcref.distances.tables import DenseTable
from kcref.rows.arrays import Array, as_floats
from kcref.rows.errors import not_one_of

EARTH_RADIUS_KM = 6371.0
LONG_CHORD = 3.75
"""Up to this squared chord, equal chords on the unit sphere give equal distances."""

Fold = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Formula(Metric):
    name: str
    formula: Callable[[Fold, Any], Any]
    coordinates: Callable[[Array], Array] = as_floats
    power: int = 1
    greedy_ratio: float | None = 2.0

    @property
    def degree(self) -> int:
        return 2 if self.name == "cosine" else self.power

    def embed(self, values: Array) -> Array:
        return self.coordinates(values)

    def nearest(self, rows: Array, sites: Array, count: int = 1) -> tuple[Array, Array]:
        return nearest_sites(self, rows, sites, count)

    def distances(self, rows: Array, sites: Array) -> Array:
        """In float64, from differences."""
        if len(rows) > len(sites):
            return self.distances(sites, rows).T
        # The longer operand goes last, in slices: NumPy is fast on long rows that stay in cache.
        few = np.ascontiguousarray(rows.T, np.float64)[:, :, None]
        step = max(256, 2**17 // max(1, few.size))
        result = np.empty((len(rows), len(sites)))
        for start in range(0, len(sites), step):
            many = np.ascontiguousarray(sites[start : start + step].T, np.float64)[:, None, :]
            result[:, start : start + step] = self.formula(_numpy_fold(few, many), np)
        return result

    def paired(self, rows: Array, at: Array, sites: Array, to: Array) -> Array:
        found = np.empty(len(at))
        for start in range(0, len(at), step := max(1, 2**16 // rows.shape[1])):
            pairs = slice(start, start + step)
            ends = (
                np.array(end.T, np.float64, order="C")
                for end in (rows[at[pairs]], sites[to[pairs]])
            )
            found[pairs] = self.formula(_numpy_fold(*ends), np)
        return found


def _numpy_fold(few: Array, many: Array) -> Fold:
    def fold(term: Callable[[Array, Array], Array], largest: bool = False) -> Array:
        terms = term(few, many)
        if largest:
            return terms.max(axis=0)
        # Always in the attributes' order, so that ties fall alike. One pair would go pairwise.
        return terms.sum(axis=0) if terms.size > len(terms) else terms.cumsum(axis=0)[-1]

    return fold


def weighted(distances: Any, scales: Any, xp: Any = np) -> Any:
    """Distances times their rows' scales. A row of weight 0 costs 0, even when unreachable."""
    return distances if scales is None else xp.where(scales > 0, distances, 0.0) * scales


def reach_of(cost: float | Array, scales: Array) -> Array:
    """The inverse of `weighted`: the distance at which a row of each scale costs so much."""
    with np.errstate(over="ignore"):
        return np.divide(cost, scales, out=np.full(len(scales), np.inf), where=scales > 0)


def _square(a: Any, b: Any) -> Any:
    return (a - b) ** 2


def _absolute(a: Any, b: Any) -> Any:
    return abs(a - b)


def _great_circle(fold: Fold, xp: Any) -> Any:
    # The arcsine of the chord loses half its digits between antipodes; this form does not.
    chord = fold(_square)
    complement = fold(lambda a, b: (a + b) ** 2)
    complement = xp.where(chord <= LONG_CHORD, 4 - chord, complement)
    return 2 * EARTH_RADIUS_KM * xp.arctan2(xp.sqrt(chord), xp.sqrt(complement))


def _jaccard(fold: Fold, xp: Any) -> Any:
    either = fold(xp.maximum)
    return fold(_absolute) / xp.maximum(either, 1)


def _unit_vectors(rows: Array) -> Array:
    rows = np.ascontiguousarray(rows, np.float64)
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return rows / np.sqrt((rows**2).sum(axis=1, keepdims=True))


def _points_on_sphere(rows: Array) -> Array:
    latitude, longitude = np.radians(np.ascontiguousarray(rows.T, np.float64))
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


METRICS: dict[str, Metric] = {
    metric.name: metric
    for metric in (
        Formula("sqeuclidean", lambda fold, xp: fold(_square), power=2, greedy_ratio=4.0),
        Formula("euclidean", lambda fold, xp: xp.sqrt(fold(_square))),
        Formula("manhattan", lambda fold, xp: fold(_absolute)),
        Formula("chebyshev", lambda fold, xp: fold(_absolute, largest=True)),
        # 1 - cos is half the squared distance between unit vectors, and that form never cancels.
        Formula("cosine", lambda fold, xp: fold(_square) / 2, _unit_vectors, greedy_ratio=4.0),
        Formula("haversine", _great_circle, _points_on_sphere),
        Formula("jaccard", _jaccard),
        DenseTable(),
    )
}
METRICS["tanimoto"] = METRICS["jaccard"]


class _Unchosen(str):
    """Tells the default from the same name given on purpose."""


DEFAULT_METRIC: str = _Unchosen("sqeuclidean")


def find_metric(name: object, suggested: str | None = None) -> Metric:
    name = suggested if suggested and isinstance(name, _Unchosen) else name
    if isinstance(name, Network):
        return UnlaidNetwork(name)
    if callable(name):
        return FunctionMetric(name, name_of(name))
    if not isinstance(name, str) or name not in METRICS:
        raise not_one_of("metric", METRICS, name)
    return METRICS[name]


def named_metric(name: object, function: Any = None) -> Metric:
    """The metric of a result. One that is a function can measure only if that is given again."""
    if name == NETWORK:
        return UnlaidNetwork(function)
    if isinstance(name, str) and name.startswith(PREFIX):
        return FunctionMetric(function, name)
    return find_metric(name)
