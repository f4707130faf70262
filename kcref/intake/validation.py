"""From the caller's arguments to a Problem, or to an error that names the cause."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kcref.distances.functions import FunctionMetric
from kcref.distances.metrics import DEFAULT_METRIC, find_metric
from kcref.distances.network import Network
from kcref.distances.shortest_paths import ShortestPaths
from kcref.distances.source import Metric
from kcref.distances.tables import SparseTable
from kcref.intake.arguments import (
    ANYWHERE,
    checked_sites,
    checked_weights,
    means_anywhere,
    row_numbers,
)
from kcref.intake.center_rules import checked_limits
from kcref.intake.doubts import warn_of_doubts
from kcref.intake.on_network import on_network
from kcref.intake.survey import Survey, survey
from kcref.intake.underflow import too_small
from kcref.model.faults import find_fault
from kcref.model.goals import (
    FewestCenters,
    FewestFreeCenters,
    Goal,
    LeastCost,
    LeastFreeRadius,
    LeastRadius,
    MostDemand,
)
from kcref.model.options import whole_number
from kcref.model.points import Points
from kcref.model.problem import WIDE_COLUMNS, Problem
from kcref.model.ranks import Ranks, require_same
from kcref.model.rules import CenterRules
from kcref.model.service import Service, Siting, build_service, checked_amounts
from kcref.model.tolerance import SMALLEST_SCALE
from kcref.rows.errors import BadType, BadValue
from kcref.rows.matching import by_label, labels_of
from kcref.rows.sources import as_rows
from kcref.rows.sparse import Routes, ScipyRows, SparseRows, located
from kcref.rows.table import ArrayRows, Rows

FREE_METRICS = ("sqeuclidean", "euclidean", "haversine", "chebyshev")
_OF_ROWS = ["demand", "opening_cost", "groups"]
SAMPLE_ROWS = 20_000
SAMPLE_VALUES = 2**23
REFUSED = {
    ("capacity", "neighbors"): "it is open whether a backup center must keep room for a row",
    ("coverage", "max_coverage"): "the one is given the share that the other finds",
    ("coverage", "outliers"): "both say how much may be left out",
    ("max_coverage", "outliers"): "it already leaves out what it cannot serve",
}


@dataclass(frozen=True)
class Variant:
    """The caller's description of the problem, not yet checked."""

    metric: Any = DEFAULT_METRIC
    sites: Any = None
    fixed: Any = None
    weights: Any = None
    outliers: Any = 0
    radius: float | None = None
    siting: Siting = field(default_factory=Siting)


def build_problem(
    data: Any,
    k: Any,
    variant: Variant,
    seed: int,
    ranks: Ranks,
    report: Callable[[float], None] = lambda share: None,
    is_sampled: bool = True,
) -> Problem:
    """Check everything, in one pass over the rows. Unless `is_sampled`, the sample is tiny.

    With a `radius` in the variant, k is not read.
    """
    k = whole_number(k, "k", 1) if variant.radius is None else None
    has_given_sites = variant.sites is not None
    metric: Metric
    if isinstance(data, Network) or isinstance(variant.metric, Network):
        rows, metric = on_network(data, variant.metric, variant.sites, ranks)
        variant = replace(variant, sites=None)
    else:
        rows = as_rows(data)
        metric = find_metric(
            variant.metric, rows.metric if variant.metric == DEFAULT_METRIC else None
        )
    scale = rows.scale if variant.metric is DEFAULT_METRIC else 1.0
    rows = rows.arranged(metric.name)
    warn_of_doubts(rows, metric.name, variant.metric is DEFAULT_METRIC)
    if is_anywhere := means_anywhere(variant.sites):
        variant = replace(variant, sites=None)
        _refuse_for_free_centers(variant, metric)
    variant = _matched(_in_metric_units(variant, scale), rows, metric)
    _refuse_other_meanings(rows, metric, variant.metric is DEFAULT_METRIC)
    outliers = whole_number(variant.outliers, "outliers", 0)
    radius = variant.radius
    _refuse_combinations(variant.siting, outliers, ranks)
    fixed = np.sort(variant.fixed)
    weights = checked_weights(variant.weights)
    heaviest = 1.0 if weights is None else float(weights.max(initial=1.0))
    sites = checked_sites(variant.sites, metric, heaviest, rows)
    site_checksum = None if sites is None else zlib.crc32(sites.tobytes())
    require_same(ranks, k=k, metric=metric.name, outliers=outliers, radius=radius, seed=seed)
    require_same(ranks, fixed=fixed.tolist(), sites=site_checksum, weights=weights is None)
    require_same(ranks, sparse=isinstance(rows, SparseRows), anywhere=is_anywhere)
    names = rows.names
    (rows, weights) = ranks.own_share(rows, weights)
    if isinstance(rows, SparseRows):
        metric, rows = _numbered(rows.routes, metric, heaviest, ranks)

    def sample_size(columns: int) -> int:
        size = min(SAMPLE_ROWS, SAMPLE_VALUES // max(1, columns)) // ranks.size
        return max(size * is_sampled, min(outliers, 2**62) + 2)

    rng = np.random.default_rng([seed, ranks.rank])
    found = survey(rows, metric, heaviest, sample_size, rng, report)
    first_row, n_rows, n_columns = _combine_surveys(found, ranks)
    if weights is not None and len(weights) != found.n_rows:
        raise BadValue(
            "weights", f"weights has {len(weights)} values, but {{X}} has {found.n_rows} rows"
        )
    if outliers >= n_rows:
        raise BadValue("outliers", f"outliers={outliers} leaves none of the {n_rows} rows of {{X}}")
    if not metric.has_coordinates:
        sites = np.arange(metric.count_sites(n_columns), dtype=np.float64)[:, None]
    elif sites is not None and sites.shape[1] != n_columns:
        raise BadValue("sites", f"sites has {sites.shape[1]} columns, but {{X}} has {n_columns}")

    largest = max(ranks.exchange(found.largest))
    if sites is not None and metric.has_coordinates:
        largest = max(largest, np.abs(sites).max())
    if (
        0 < largest < SMALLEST_SCALE
        and metric.name != "cosine"
        and not isinstance(metric, FunctionMetric)
    ):
        raise too_small(largest)

    sample = found.sample or Points.none(n_columns)
    if n_columns <= WIDE_COLUMNS or sample.values.itemsize > 8:
        sample = replace(sample, values=sample.values.astype(np.float64))
    sample_weights = None if weights is None else weights[sample.ids]
    problem = Problem(
        goal=LeastRadius(metric, 1),
        metric=metric,
        rows=rows,
        first_row=first_row,
        n_local=found.n_rows,
        n_rows=n_rows,
        n_columns=n_columns,
        signatures=found.signatures,
        sites=None if sites is None else Points.of(np.arange(len(sites)), sites),
        weights=weights,
        outliers=outliers,
        rules=CenterRules(Points.none(n_columns)),
        sample=Points.of(first_row + sample.ids, sample.values, sample_weights),
        spares=Points.none(n_columns),
        ranks=ranks,
        column_names=names,
        has_given_sites=has_given_sites and not is_anywhere,
        is_anywhere=is_anywhere,
    )
    if isinstance(metric, FunctionMetric) and sites is None:
        everyone = problem.gather(problem.load())
        problem = replace(problem, sites=Points.of(everyone.ids, everyone.values.astype(float)))
    if len(fixed) and fixed.max() >= problem.n_sites:
        raise BadValue("fixed", f"fixed has {fixed.max()}, beyond the {_describe_sites(problem)}")
    if ranks.size > 1:
        variant = replace(variant, siting=_of_all_ranks(variant.siting, problem))
    limits = checked_limits(variant.siting, problem.n_sites, radius is not None)
    rules = CenterRules(problem.fetch_sites(fixed), tuple(variant.fixed.tolist()), limits)
    problem = replace(problem, rules=rules, service=_service(problem, variant.siting))
    demand = variant.siting.demand
    demand = None if demand is None else checked_amounts(demand, "demand", n_rows)
    problem = replace(problem, sample=problem.gather(problem.sample), demand=demand, scale=scale)
    goal = _goal(problem, k, radius)
    return with_k(replace(problem, goal=goal, keywords=_keywords(problem, variant)), goal.k)


def _keywords(problem: Problem, variant: Variant) -> dict[str, Any]:
    """Those that are not at their defaults. One with no checked form here is kept as given."""
    defaults = vars(Variant()) | vars(Siting())
    given = vars(variant) | vars(variant.siting)
    del given["siting"]
    sites = problem.sites.values if problem.sites and problem.has_given_sites else None
    given |= {
        "metric": problem.metric.name,
        "sites": ANYWHERE if problem.is_anywhere else sites,
        "fixed": problem.fixed.ids.tolist() or None,
        "weights": problem.weights,
        "outliers": problem.outliers,
        "demand": problem.demand,
        "neighbors": 1,
    }
    if service := problem.service:
        given |= {name: getattr(service, name) for name in ("capacity", "neighbors", "coverage")}
    if limits := problem.rules.limits:
        given |= limits.given
    return {
        name: value
        for name, value in given.items()
        if not (isinstance(value, int | float | None) and value == defaults[name])
    }


def _goal(problem: Problem, k: int, radius: float | None) -> Goal:
    metric, service = problem.metric, problem.service
    if (
        radius is not None
        and (limits := problem.rules.limits)
        and limits.given["opening_cost"] is not None
    ):
        return LeastCost(metric, max(1, len(problem.fixed)), radius, problem.n_sites, limits.costs)
    if radius is not None:
        kind = FewestFreeCenters if problem.is_anywhere else FewestCenters
        return kind(metric, max(1, len(problem.fixed)), radius, problem.n_sites)
    if service and service.within is not None:
        return MostDemand(metric, k, service.within, service.amounts)
    return (LeastFreeRadius if problem.is_anywhere else LeastRadius)(metric, k)


def with_k(problem: Problem, k: int) -> Problem:
    if k > problem.n_sites:
        raise BadValue("k", f"k={k} is more than the {_describe_sites(problem)}")
    if k < len(problem.fixed):
        raise BadValue(
            "fixed", f"fixed has {len(problem.fixed)} centers, more than k={k}; k counts them"
        )
    spares = problem.rules.spares(k)
    if problem.service and problem.has_capacity and not problem.rules.limits:
        spares = np.argsort(-problem.service.rooms, kind="stable")[:k]
    return replace(problem, goal=problem.goal.with_k(k), spares=problem.fetch_sites(spares))


def _in_metric_units(variant: Variant, scale: float) -> Variant:
    radius, within = (
        length and length / scale for length in (variant.radius, variant.siting.within)
    )
    return replace(variant, radius=radius, siting=replace(variant.siting, within=within))


def _matched(variant: Variant, rows: Rows, metric: Metric) -> Variant:
    """With whatever carries labels in the order of the rows, or of the sites."""
    sites = rows.labels if variant.sites is None else labels_of(variant.sites)
    sites = sites if metric.has_coordinates else rows.site_labels
    siting = replace(
        variant.siting,
        demand=by_label(variant.siting.demand, "demand", rows.labels),
        capacity=by_label(variant.siting.capacity, "capacity", sites),
        opening_cost=by_label(variant.siting.opening_cost, "opening_cost", sites),
        groups=by_label(variant.siting.groups, "groups", sites),
    )
    weights = by_label(variant.weights, "weights", rows.labels)
    return replace(
        variant, fixed=row_numbers(variant.fixed, "fixed", sites), weights=weights, siting=siting
    )


def _refuse_for_free_centers(variant: Variant, metric: Metric) -> None:
    if metric.name not in FREE_METRICS:
        names = f"{', '.join(FREE_METRICS[:-1])} or {FREE_METRICS[-1]}"
        raise BadValue(
            "sites",
            "centers anywhere need the metric {names}, not {name}",
            names=names,
            name=metric.name,
        )
    for name in [*variant.siting.names, *["weights"] * (variant.weights is not None)]:
        advice = "choose them from the rows, or from a grid of sites"
        raise BadValue("sites", f"centers anywhere cannot be combined with {name}; {advice}")


def _refuse_combinations(siting: Siting, outliers: int, ranks: Ranks) -> None:
    names = siting.names + ["outliers"] * (outliers > 0)
    for pair, reason in REFUSED.items():
        if set(pair) <= set(names):
            raise BadValue(pair[0], f"{pair[0]} cannot be combined with {pair[1]}: {reason}")
    if "capacity" in names and ranks.size > 1:
        raise BadValue("capacity", "capacity cannot be combined with more than one MPI rank (comm)")


def _of_all_ranks(siting: Siting, problem: Problem) -> Siting:
    """Each rank may give the values of its own rows, where it does not give those of all."""

    def joined(values: Any) -> Any:
        is_listed = values is not None and np.ndim(values) > 0
        parts = problem.ranks.exchange(np.asarray(values) if is_listed else None)
        listed = [part for part in parts if part is not None]
        are_shares = len(listed) == len(parts) and sum(map(len, listed)) == problem.n_rows
        return np.concatenate(listed) if are_shares else values

    names = (
        ["demand"] if problem.has_given_sites or not problem.metric.has_coordinates else _OF_ROWS
    )
    siting = replace(siting, **{name: joined(getattr(siting, name)) for name in names})
    digests = {
        name: zlib.crc32(repr(np.asarray(value).tolist()).encode())
        for name, value in vars(siting).items()
    }
    require_same(problem.ranks, **digests)
    return siting


def _service(problem: Problem, siting: Siting) -> Service | None:
    are_same = problem.metric.has_coordinates and not problem.has_given_sites
    if isinstance(problem.metric, ShortestPaths):
        are_same = not problem.has_given_sites
    elif "neighbors" in siting.names and problem.sites and not problem.has_given_sites:
        # A square matrix with zeros on its diagonal is from the rows to themselves.
        sites = problem.sites
        parts = (part for block in problem.blocks() for part in block.points().slices(2**13))
        are_same = problem.n_rows == problem.n_sites and not any(
            problem.metric.distances(part.values, sites.values[part.ids]).diagonal().any()
            for part in parts
        )
        are_same = all(problem.ranks.exchange(are_same))
        if isinstance(problem.metric, FunctionMetric) and not are_same:
            advice = "it does not; pass the rows as sites= too"
            raise BadValue(
                "neighbors",
                f"neighbors needs a metric that puts a row at 0 from itself, and {advice}",
            )
    return build_service(siting, problem.n_rows, problem.n_sites, are_same, problem.outliers)


def _refuse_other_meanings(rows: Rows, metric: Metric, is_default: bool) -> None:
    if metric.has_coordinates and (
        isinstance(rows, SparseRows) or (isinstance(rows, ScipyRows) and is_default)
    ):
        advice = 'For coordinates, in which an absent entry is 0, name one such as "cosine"'
        raise BadType("X", f'a sparse {{X}} of distances needs metric="precomputed". {advice}')
    count = rows.length or 0
    is_triangle = count > 1 and math.isqrt(8 * count + 1) ** 2 == 8 * count + 1
    if rows.is_flat and not metric.has_coordinates and is_triangle:
        raise BadValue(
            "X",
            "{X} is a flat list. If it is from pdist, make it a matrix with scipy's squareform. "
            "RDKit lists the lower triangle instead: D[np.tril_indices(n, -1)] = X, and then "
            "D + D.T. If it is the distances to one site, make it a column",
        )


def _numbered(routes: Routes, metric: Metric, heaviest: float, ranks: Ranks) -> tuple[Metric, Rows]:
    """Every rank holds all routes in its metric, and the numbers of its own rows."""
    parts = ranks.exchange(routes)
    first = sum(part.n_rows for part in parts[: ranks.rank])
    whole = Routes.join(parts)
    may_overflow = heaviest > 1 and len(whole.costs)
    if may_overflow and (fault := find_fault(whole.costs[:, None], metric, heaviest)):
        raise located(fault, whole.entries(np.arange(whole.n_rows))[0], whole.sites)
    numbers = np.arange(first, first + routes.n_rows, dtype=np.float64)
    return SparseTable(whole), ArrayRows(numbers[:, None])


def _describe_sites(problem: Problem) -> str:
    if problem.metric.has_coordinates and not problem.has_given_sites:
        return f"{problem.n_rows} rows of {{X}}"
    return f"{problem.n_sites} " + (
        "columns (sites) of {X}" if problem.metric.name == "precomputed" else "sites"
    )


def _combine_surveys(found: Survey, ranks: Ranks) -> tuple[int, int, int]:
    """This rank's first row number, and the rows and columns over all ranks."""
    reports = ranks.exchange((found.n_rows, found.n_columns, found.fault))
    starts = np.cumsum([0, *(count for count, _, _ in reports)]).tolist()
    for start, (_, _, fault) in zip(starts, reports, strict=False):
        if fault:
            raise fault.within("X", start)
    widths = sorted({columns for _, columns, _ in reports if columns is not None})
    if not widths:
        raise BadValue("X", "{X} has no rows")
    if len(widths) > 1:
        raise BadValue("X", f"{{X}} has {widths[0]} columns on one rank and {widths[1]} on another")
    return starts[ranks.rank], starts[-1], widths[0]
