"""Chooses a space, a way to make passes, and a device, from the problem and the tuning alone."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from kcjax.parallel.host import has_accelerator, jax_is_usable
from kcjax.tuning import tuning
from kcref.distances.metrics import Formula
from kcref.distances.shortest_paths import ShortestPaths
from kcref.distances.tables import SparseTable
from kcref.intake.doubts import PLANAR
from kcref.model.goals import FewestCenters, MostDemand
from kcref.model.options import Options
from kcref.model.problem import Problem
from kcref.rows.arrays import Array
from kcref.rows.table import ArrayRows, Rows

if TYPE_CHECKING:
    from kcjax.kernels.device import Device

MOST_SCREENED_COLUMNS = 2**20
"""The screens' margins are proved up to here."""
LATTICE_COLUMNS = 3
HELD_WHOLE = ("sparse", "roads")

Screen = Literal["products", "differences", "bits"] | None
Space = Literal["indexed", "screened", "sparse", "roads", "dense"]


@dataclass(frozen=True)
class Plan:
    problem: Problem
    space: Space
    screen: Screen
    holds_rows: bool
    holds_sites: bool
    """Whether the working set has all of them from the start."""
    passes: Literal["scanned", "resident", "lattice", "streamed"]
    """Over the caller's array, a copy in memory, blocks that a lattice thins, or all blocks."""
    device: Literal["host", "jax", "accelerator"]
    """Where scans run."""
    traversal: Literal["plain", "held", "batched"]
    plain_work: int
    """How long kcref's search runs before the compiled one takes over."""
    local_rank: int | None = None

    @cached_property
    def jax_device(self) -> "Device":
        from kcjax.kernels.device import Device

        return Device(self.local_rank)

    @cached_property
    def site_ranks(self) -> Array:
        """On a network."""
        return import_module("kcjax.spaces.roads").site_ranks(self.problem.metric)

    @property
    def scans_first(self) -> bool:
        return self.space == "indexed" or self.device != "host"

    @property
    def may_sort(self) -> bool:
        """Whether shards that are scanned often are then sorted into an index."""
        is_on_host = self.device != "accelerator" and not self.problem.rows.is_on_device
        return self.space == "indexed" and is_on_host and _fits(self.problem)

    @cached_property
    def left_out(self) -> int:
        return _left_out(self.problem)

    @property
    def leaves_out_many(self) -> bool:
        """Whether the rows left out are most of the witnesses, which makes every step slow."""
        return self.left_out > 10 * self.problem.k + tuning().many_outliers

    @property
    def compiled_parts(self) -> list[str]:
        """What it needs of the native code, in the order of need."""
        return [
            "index",
            "set cover",
            *["screens"] * bool(self.screen),
            *["capacities"] * self.problem.has_capacity,
            *["anywhere"] * self.problem.is_anywhere,
        ]

    @cached_property
    def can_start_plainly(self) -> bool:
        problem = self.problem
        work = max(problem.pass_terms, problem.n_sites * problem.terms)
        work *= (
            _centers_for_radius(problem) if isinstance(problem.goal, FewestCenters) else problem.k
        )
        return problem.ranks.size == 1 and work <= tuning().plain_start_terms

    @property
    def suits_buckets(self) -> bool:
        """Whether farthest-first in NumPy ends before Numba would have loaded."""
        problem, t = self.problem, tuning()
        is_flat = problem.metric.name in PLANAR and problem.n_columns <= LATTICE_COLUMNS
        is_few = problem.goal.most_centers <= t.bucketed_picks and problem.n_rows <= t.bucketed_rows
        return is_flat and is_few and problem.weights is None and problem.ranks.size == 1

    def described(self) -> dict[str, Any]:
        return {
            own.name: getattr(self, own.name)
            for own in fields(self)
            if own.name not in ("problem", "local_rank")
        }


def plan(problem: Problem, options: Options | None = None, local_rank: int | None = None) -> Plan:
    screen = _screen(problem)
    space = _space(problem, screen)
    holds_rows = _holds_rows(problem, space)
    device = _device(problem)
    passes = _passes(problem, space, holds_rows, device == "accelerator")
    if device == "jax" and (passes == "lattice" or space != "indexed"):
        device = "host"
    if device == "host" and passes == "scanned" and problem.rows.is_on_device:
        device = "jax"
    is_auto = options is not None and options.method == "auto"
    return Plan(
        problem,
        space,
        screen,
        holds_rows,
        _holds_sites(problem, space, holds_rows),
        passes,
        device,
        _traversal(problem, screen),
        tuning().plain_work if is_auto and _is_tiny(problem) and not problem.has_capacity else 0,
        local_rank,
    )


def _screen(problem: Problem) -> Screen:
    name, columns = problem.metric.name, problem.n_columns
    if name == "jaccard":
        return "bits"
    if not tuning().screened_columns < columns <= MOST_SCREENED_COLUMNS:
        return None
    if name in ("manhattan", "chebyshev"):
        return "differences"
    return "products" if name in ("sqeuclidean", "euclidean", "cosine") else None


def _space(problem: Problem, screen: Screen) -> Space:
    if isinstance(problem.metric, SparseTable):
        return "sparse"
    if isinstance(problem.metric, ShortestPaths):
        return "roads"
    if screen == "bits" or (screen and problem.n_columns > tuning().indexed_columns):
        return "screened"
    return "indexed" if isinstance(problem.metric, Formula) else "dense"


def _holds_rows(problem: Problem, space: Space) -> bool:
    t = tuning()
    values = problem.n_rows * problem.n_columns
    if space == "screened":
        return problem.n_rows <= t.held_screened_rows and values <= t.held_screened_values
    return space in HELD_WHOLE or (problem.n_rows <= t.held_rows and values <= t.held_values)


def _holds_sites(problem: Problem, space: Space, holds_rows: bool) -> bool:
    """Every witness pays for every site held, and the more attributes, the fewer are ruled out."""
    t = tuning()
    if space in HELD_WHOLE or not (holds_rows or problem.sites):
        return space in HELD_WHOLE
    if problem.terms <= LATTICE_COLUMNS:
        most = min(
            t.held_map_sites,
            max(t.held_sites, t.held_map_sites * _expected_centers(problem) // 256),
        )
    else:
        most = t.held_screened_rows if space == "screened" else t.held_sites
    # Every outlier must be a witness.
    pairs = t.screened_outlier_pairs if space == "screened" else t.outlier_pairs
    balls = (
        problem.k
        if problem.goal.seeks_radius or not problem.is_partial
        else _centers_for_radius(problem)
    )
    most = min(most, pairs * balls // max(1, _left_out(problem)))
    return problem.n_sites <= max(t.sampled_sites, most)


def _left_out(problem: Problem) -> int:
    """Roughly, how many rows a good solution leaves unserved."""
    if isinstance(problem.goal, MostDemand):
        return problem.n_rows // 2
    usual = problem.n_rows * problem.spare // problem.total_worth
    if not (problem.service and problem.service.has_demand and problem.counts_demand):
        return usual
    lightest = np.sort(problem.service.worth).cumsum() <= problem.spare
    return math.isqrt(usual * int(lightest.sum()))


def _passes(problem: Problem, space: Space, holds_rows: bool, has_accelerator: bool) -> Any:
    t = tuning()
    rows, name = problem.rows, problem.metric.name
    is_planar = name in PLANAR and problem.n_columns <= MOST_SCREENED_COLUMNS and not holds_rows
    is_planar &= not problem.service
    if is_planar and rows.is_on_device:
        return "scanned"
    fits = holds_rows or _fits(problem)
    # A few centers take few passes, which repay no preparation of the rows.
    is_brief = problem.k < t.resident_centers and problem.goal.most_centers == problem.k
    is_brief &= not problem.service
    is_in_place = is_planar and (space == "indexed" or has_accelerator) and is_in_memory(rows)
    if (
        is_in_place
        and t.scans_in_place
        and (is_brief if fits else _is_plain(rows.load(problem.n_columns)))
    ):
        return "scanned"
    has_cells = space == "indexed" and name != "cosine" and problem.weights is None
    has_cells &= problem.signatures is not None and not problem.service
    has_cells &= t.lattice_cells > 0 and problem.n_columns <= LATTICE_COLUMNS and not holds_rows
    if fits and (has_accelerator or not (has_cells and is_brief)):
        return "resident"
    return "lattice" if has_cells else "streamed"


def is_in_memory(rows: Rows) -> bool:
    return isinstance(rows, ArrayRows) and not rows.files


def _is_plain(values: Array) -> bool:
    return values.dtype in (np.float32, np.float64) and values.flags.c_contiguous


def _fits(problem: Problem) -> bool:
    return problem.n_rows * problem.n_columns // problem.ranks.size <= tuning().resident_values


def _device(problem: Problem) -> Any:
    if (
        not (isinstance(problem.metric, Formula) and jax_is_usable())
        or problem.metric.name == "jaccard"
    ):
        return "host"
    if tuning().accelerator or has_accelerator():
        return "accelerator"
    values = max(problem.n_rows, problem.n_sites) * problem.terms
    return "jax" if values > tuning().jax_values else "host"


def _traversal(problem: Problem, screen: Screen) -> Any:
    t = tuning()
    values = problem.n_rows * problem.n_columns
    k = _expected_centers(problem)
    work = k * (problem.pass_terms + 20_000)
    if work <= t.plain_traversal_terms and problem.ranks.size == 1:
        return "plain"
    is_small = values <= min(t.traversed_values, k * 2**20)
    return (
        "held"
        if isinstance(problem.metric, SparseTable | ShortestPaths) or (is_small and not screen)
        else "batched"
    )


def _is_tiny(problem: Problem) -> bool:
    t = tuning()
    size = max(problem.n_rows, problem.n_sites) * problem.terms
    is_small = size * _expected_centers(problem) <= t.tiny_terms
    return is_small and problem.k <= t.tiny_centers and problem.ranks.size == 1


def _expected_centers(problem: Problem) -> int:
    """Down to a radius, they may be many."""
    return problem.n_rows // 10 + 1 if isinstance(problem.goal, FewestCenters) else problem.k


def _centers_for_radius(problem: Problem) -> int:
    """Roughly, from the share of a sample's pairs that are within it."""
    rows = problem.sample[:64]
    sites = problem.sample[64:320]
    if problem.sites is not None:
        sites = problem.sites[:: 1 + problem.n_sites // 256]
    within = int((problem.costs(rows, sites) <= problem.goal.given_cost).sum())
    return 2 * len(rows) * len(sites) // within if within else _expected_centers(problem)
