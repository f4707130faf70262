"""What tells a checkpoint's problem from any other: the rows, k, and every keyword given."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kcref.distances.functions import FunctionMetric
from kcref.distances.shortest_paths import ShortestPaths
from kcref.distances.tables import SparseTable
from kcref.model.points import Block
from kcref.model.problem import Problem
from kcref.rows.arrays import Array

Identity = dict[str, Any]


def identity_of(problem: Problem, method: str) -> Identity:
    """In JSON values. A keyword at its default is absent, so a new one outdates no file."""
    keywords = {name: _stored(value) for name, value in problem.keywords.items()}
    # Each rank has only its own weights, so they are hashed with their rows.
    keywords.pop("weights", None)
    return {
        "k": problem.k,
        "method": method,
        "shape": [problem.n_rows, problem.n_columns, problem.n_sites],
        "the data": sum(problem.ranks.exchange(sum(map(_digest, problem.blocks())))) % 2**64,
        "the site data": site_digest(problem),
    } | keywords


def require_identity(path: Path, saved: Identity, wanted: Identity) -> None:
    differing = [name for name in wanted | saved if saved.get(name) != wanted.get(name)]
    if differing:
        causes = [_difference(name, saved.get(name), wanted.get(name)) for name in differing]
        raise ValueError(
            f"the checkpoint {path} is for another problem: it differs in {', '.join(causes)}. "
            "Name another file, or delete this one"
        )


def _difference(name: str, saved: Any, wanted: Any) -> str:
    is_digest = name.endswith("data") or isinstance(saved, dict) or isinstance(wanted, dict)
    return name if is_digest else f"{name} ({saved}, not {wanted})"


def site_digest(problem: Problem) -> str:
    """Of the sites, and of whatever else the distances to them are made from."""
    metric = problem.metric
    parts = [] if problem.sites is None else [problem.sites.values]
    if isinstance(metric, SparseTable):
        parts += [metric.routes.starts, metric.routes.sites, metric.routes.costs]
    if isinstance(metric, ShortestPaths):
        parts += [*metric.layout.forward, metric.layout.row_nodes, metric.layout.site_nodes]
    if isinstance(metric, FunctionMetric) and problem.sites:
        # Functions may share a name.
        few = problem.sites[:32]
        parts.append(problem.costs(few, few).astype(np.float32))
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()


def _stored(value: Any) -> Any:
    if isinstance(value, Mapping):
        content = repr(sorted(map(repr, value.items()))).encode()
    elif isinstance(value, np.ndarray):
        content = repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
    else:
        return value
    return {"sha256": hashlib.sha256(content).hexdigest()}


def _digest(block: Block) -> int:
    """A sum over rows of a hash of row number, values and weight: any split gives one total."""
    weights = np.ones(len(block)) if block.weights is None else block.weights
    table = np.column_stack([block.values, weights]).astype(np.float64, copy=False)
    first = block.first * table.shape[1]
    columns = table.size
    places = np.arange(first, first + columns, dtype=np.uint64)
    return int(_mix(_mix(places) ^ table.reshape(-1).view(np.uint64)).sum())


def _mix(words: Array) -> Array:
    """A bijection on 64-bit words in which every input bit reaches every output bit. In place."""
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        words ^= words >> np.uint64(31)
        words *= np.uint64(factor)
    words ^= words >> np.uint64(31)
    return words
