"""From the caller's arguments to a Problem, or to an error that names the cause."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kcref.arrays import Array, as_matrix
from kcref.metrics import Metric, find_metric
from kcref.options import whole_number
from kcref.points import Points
from kcref.problem import Problem
from kcref.rows import Rows, as_rows
from kcref.survey import Survey, find_fault, survey
from kcref.team import Team
from kcref.tolerance import SMALLEST_RADIUS, SMALLEST_VALUE

SAMPLE_ROWS = 20_000
SAMPLE_VALUES = 2**23
LARGEST_WEIGHT = 1e50


@dataclass(frozen=True)
class Variant:
    """The caller's description of the problem, not yet checked."""

    metric: Any = "sqeuclidean"
    sites: Any = None
    fixed: Any = None
    weights: Any = None
    outliers: Any = 0
    radius: float | None = None


def build_problem(
    data: Any,
    k: Any,
    variant: Variant,
    seed: int,
    team: Team,
    report: Callable[[float], None] = lambda share: None,
) -> Problem:
    """Check everything, in one pass over the rows."""
    k = whole_number(k, "k", 1)
    metric = find_metric(variant.metric)
    outliers = whole_number(variant.outliers, "outliers", 0)
    radius = variant.radius
    fixed = _row_numbers(variant.fixed, "fixed")
    weights = _weights(variant.weights)
    heaviest = 1.0 if weights is None else float(weights.max(initial=1.0))
    sites = _sites(variant.sites, metric, heaviest)
    site_checksum = None if sites is None else zlib.crc32(sites.tobytes())
    require_same(team, k=k, metric=metric.name, outliers=outliers, radius=radius, seed=seed)
    require_same(team, fixed=fixed.tolist(), sites=site_checksum, weights=weights is None)
    rows, weights = _own_share(as_rows(data), weights, team)

    def sample_size(columns: int) -> int:
        size = min(SAMPLE_ROWS, SAMPLE_VALUES // max(1, columns)) // team.size
        return max(size, outliers + 2)

    rng = np.random.default_rng([seed, team.rank])
    found = survey(rows, metric, heaviest, sample_size, rng, report)
    first_row, n_rows, n_columns = _combine_surveys(found, team)
    if weights is not None and len(weights) != found.n_rows:
        raise ValueError(f"weights has {len(weights)} values, but X has {found.n_rows} rows")
    if outliers >= n_rows:
        raise ValueError(f"outliers={outliers} leaves none of the {n_rows} rows of X")
    if metric.formula is None:
        sites = np.arange(n_columns, dtype=np.float64)[:, None]
    elif sites is not None and sites.shape[1] != n_columns:
        raise ValueError(f"sites has {sites.shape[1]} columns, but X has {n_columns}")

    sample = found.sample or Points.none(n_columns)
    sample_weights = None if weights is None else weights[sample.ids]
    problem = Problem(
        k=k,
        metric=metric,
        rows=rows,
        first_row=first_row,
        n_local=found.n_rows,
        n_rows=n_rows,
        n_columns=n_columns,
        signature=found.signature,
        sites=None if sites is None else Points.of(np.arange(len(sites)), sites),
        weights=weights,
        outliers=outliers,
        fixed=Points.none(n_columns),
        sample=Points.of(first_row + sample.ids, sample.values, sample_weights),
        spares=Points.none(n_columns),
        radius_limit=radius,
        team=team,
    )
    if len(fixed) and fixed.max() >= problem.n_sites:
        raise ValueError(f"fixed has {fixed.max()}, beyond the {_describe_sites(problem)}")
    problem = replace(problem, fixed=problem.fetch_sites(fixed))
    problem = replace(problem, sample=problem.gather(problem.sample))
    return with_k(problem, k if radius is None else max(1, len(fixed)))


def with_k(problem: Problem, k: int) -> Problem:
    if k > problem.n_sites:
        raise ValueError(f"k={k} is more than the {_describe_sites(problem)}")
    if k < len(problem.fixed):
        raise ValueError(f"fixed has {len(problem.fixed)} centers, more than k={k}; k counts them")
    return replace(problem, k=k, spares=problem.fetch_sites(np.arange(k)))


def refuse_underflow(problem: Problem, radius: float) -> None:
    """A radius near 0 is believed only if no value is small enough to vanish when squared."""
    weights = np.ones(1) if problem.weights is None else problem.weights
    lightest = np.min(weights, where=weights > 0, initial=1.0)
    suspect = radius < SMALLEST_RADIUS * weights.max(initial=1.0)
    if not problem.team.agree(int(suspect)):
        return
    for blocks in (problem.blocks(), problem.site_blocks() if problem.sites else ()):
        for block in blocks:
            sizes = np.abs(block.values.astype(np.float64))
            smallest = np.min(sizes, where=sizes > 0, initial=1.0)
            if smallest * lightest < SMALLEST_VALUE:
                raise ValueError(
                    f"values as small as {smallest:.3g} make the distances underflow; "
                    "rescale the data"
                )


def _describe_sites(problem: Problem) -> str:
    if problem.sites is None:
        return f"{problem.n_rows} rows of X"
    return f"{problem.n_sites} {'sites' if problem.metric.formula else 'columns (sites) of X'}"


def _row_numbers(values: Any, name: str) -> Array:
    if values is None:
        return np.empty(0, np.int64)
    if isinstance(values, str) or np.ndim(values := _listed(values)) != 1:
        raise TypeError(f"{name} must be a list of row numbers, got {values!r}")
    if any(isinstance(value, bool | np.bool_) for value in values):
        raise TypeError(f"{name} must hold row numbers, not a boolean mask; use np.flatnonzero")
    numbers = [whole_number(value, f"each entry of {name}", 0) for value in values]
    distinct, counts = np.unique(np.array(numbers, np.int64), return_counts=True)
    if len(distinct) < len(numbers):
        raise ValueError(f"{name} names row {distinct[counts.argmax()]} more than once")
    return distinct


def _listed(values: Any) -> Any:
    if hasattr(values, "shape"):
        return np.asarray(values).tolist()
    return list(values) if isinstance(values, set | frozenset) else values


def _weights(values: Any) -> Array | None:
    if values is None:
        return None
    table = as_matrix(values, "weights")
    if table.shape[1] != 1:
        raise ValueError(f"weights must have one value for each row, got shape {table.shape}")
    weights = np.asarray(table[:, 0], np.float64)
    valid = (weights == 0) | ((weights >= 1 / LARGEST_WEIGHT) & (weights <= LARGEST_WEIGHT))
    if not valid.all():
        row = int(valid.argmin())
        raise ValueError(
            f"weights has {weights[row]} at row {row}: a weight must be non-negative and finite, "
            f"either 0 or from {1 / LARGEST_WEIGHT:.0e} to {LARGEST_WEIGHT:.0e}"
        )
    return weights


def _sites(values: Any, metric: Metric, heaviest: float) -> Array | None:
    if values is None:
        return None
    if metric.formula is None:
        raise ValueError("a precomputed matrix has its sites as columns; leave out `sites`")
    blocks = list(as_rows(values, "sites").blocks())
    if not blocks:
        raise ValueError("sites has no rows")
    sites = np.concatenate(blocks)
    if fault := find_fault(sites, metric, heaviest):
        raise fault.error("sites")
    return sites.astype(np.float64)


def require_same(team: Team, **arguments: Any) -> None:
    for rank, theirs in enumerate(team.exchange(arguments)):
        for name, value in arguments.items():
            if theirs[name] != value:
                raise ValueError(f"{name} differs between ranks {team.rank} and {rank}")


def _own_share(rows: Rows, weights: Array | None, team: Team) -> tuple[Rows, Array | None]:
    """Ranks that all name the same files split them, and the weights, evenly."""
    names = team.exchange([str(file.resolve()) for file in rows.files])
    if team.size == 1 or rows.length is None or not names[0] or names.count(names[0]) < team.size:
        return rows, weights
    start, stop = team.share(rows.length)
    if weights is not None and len(weights) == rows.length:
        weights = weights[start:stop]
    return rows.between(start, stop), weights


def _combine_surveys(found: Survey, team: Team) -> tuple[int, int, int]:
    """This rank's first row number, and the rows and columns over all ranks."""
    reports = team.exchange((found.n_rows, found.n_columns, found.fault))
    starts = np.cumsum([0, *(count for count, _, _ in reports)]).tolist()
    for start, (_, _, fault) in zip(starts, reports, strict=False):
        if fault:
            raise fault.error("X", start)
    widths = sorted({columns for _, columns, _ in reports if columns is not None})
    if not widths:
        raise ValueError("X has no rows")
    if len(widths) > 1:
        raise ValueError(f"X has {widths[0]} columns on one rank and {widths[1]} on another")
    return starts[team.rank], starts[-1], widths[0]
