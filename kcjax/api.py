"""The public functions of kcjax: kcref's, on the fast backend."""

import os
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from typing import Any, Unpack

from kcjax.cover.compiler import Compiler
from kcjax.io.paths import open_path, open_rows
from kcjax.io.tables.pairs import Pairs
from kcjax.parallel.checkpoint import Checkpoint
from kcjax.parallel.launcher import mpi_team
from kcjax.runtime import FastRuntime
from kcref import Accelerations, Result, run
from kcref.api import GreedyKeywords, Inputs, Keywords, require_known, split_keywords
from kcref.check import verify as checking
from kcref.distances.functions import Function
from kcref.distances.metrics import DEFAULT_METRIC
from kcref.distances.network import Network
from kcref.docstrings import explained
from kcref.intake.arguments import means_anywhere
from kcref.intake.validation import Variant
from kcref.model.options import Callback, Options
from kcref.model.service import Siting
from kcref.rows.errors import BadValue
from kcref.rows.names import warn
from kcref.rows.sources import as_rows

File = str | os.PathLike[str]


@explained
def solve(
    X: Any,
    k: int,
    *,
    method: str = "auto",
    gap: float = 0.0,
    time_limit: float | None = None,
    node_limit: int | None = None,
    seed: int = 0,
    accelerations: Accelerations | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    metric: str | Function | Network = DEFAULT_METRIC,
    sites: Any = None,
    fixed: Any = None,
    weights: Any = None,
    outliers: int = 0,
    demand: Any = None,
    capacity: Any = None,
    neighbors: int = 1,
    coverage: float | None = None,
    opening_cost: Any = None,
    budget: float | None = None,
    groups: Any = None,
    quotas: Any = None,
    tie_break: str = "auto",
    comm: Any = None,
    checkpoint: File | None = None,
) -> Result:
    """Choose k rows of X as centers so that the farthest row is as near to one as possible.

        minimise  max over rows s of  min over centers c of  distance(x_s, c)

    Bad input raises ValueError or TypeError. Limits and Ctrl-C return a Result.
    """
    siting = Siting(
        demand, capacity, neighbors, coverage, None, opening_cost, budget, groups, quotas
    )
    variant = Variant(metric, sites, fixed, weights, outliers, siting=siting)
    options = Options(
        method, gap, time_limit, node_limit, seed, accelerations, callback, progress, tie_break
    )
    with _naming_ids(X), _runtime(comm, checkpoint) as runtime:
        return run.solve(open_rows(X), k, _with_open_sites(variant), options, runtime)


@explained
def min_centers(
    X: Any,
    radius: float,
    *,
    comm: Any = None,
    checkpoint: File | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """The fewest centers that keep every row within `radius`, a true (not squared) distance.

    The result's `objective` and `lower_bound` count centers, or with `opening_cost` their cost.
    """
    with _naming_ids(X), _runtime(comm, checkpoint) as runtime:
        variant, options = split_keywords(keywords, "auto")
        return run.min_centers(open_rows(X), radius, _with_open_sites(variant), options, runtime)


@explained
def max_coverage(
    X: Any,
    k: int,
    radius: float,
    *,
    comm: Any = None,
    checkpoint: File | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """The k centers that serve the most `demand` within `radius`, a true distance.

    The result's `objective` is that demand, and `upper_bound` bounds it.
    """
    with _naming_ids(X), _runtime(comm, checkpoint) as runtime:
        variant, options = split_keywords(keywords, "auto")
        return run.max_coverage(
            open_rows(X), k, radius, _with_open_sites(variant), options, runtime
        )


@explained
def sweep(
    X: Any,
    ks: Iterable[int],
    *,
    radius: float | None = None,
    comm: Any = None,
    **keywords: Unpack[Keywords],
) -> list[Result]:
    """A result for each k in `ks`, each search starting from the witnesses of the last.

    With a `radius`, each is that of `max_coverage`: the coverage curve.
    Limits apply to each k. After Ctrl-C, the list holds the k that were reached.
    """
    with _naming_ids(X), _runtime(comm) as runtime:
        variant, options = split_keywords(keywords, "auto")
        return run.sweep(open_rows(X), ks, radius, _with_open_sites(variant), options, runtime)


@explained
def farthest_first(
    X: Any,
    k: int | None = None,
    *,
    radius: float | None = None,
    start: int | None = None,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = False,
    comm: Any = None,
    **variant: Unpack[GreedyKeywords],
) -> Result:
    """The best greedy traversal from row 0 and `starts - 1` random rows.

    With a `radius` in place of k, it picks until every row is within that, and counts centers.
    The status is `node_limit` unless the bounds meet.
    The result's `order` has the picks, and `radii` the radius after each.
    A `time_limit` that ends the first traversal leaves the picks made so far.
    """
    with _naming_ids(X), _runtime(comm) as runtime:
        described = _with_open_sites(split_keywords(variant, None, GreedyKeywords)[0])
        options = Options(time_limit=time_limit, seed=seed, progress=progress)
        return run.farthest_first(
            open_rows(X), k, radius, described, start, starts, options, runtime
        )


def verify(
    X: Any,
    result: Result,
    *,
    partial: bool = False,
    time_limit: float | None = None,
    **inputs: Unpack[Inputs],
) -> float | None:
    """`kcref.verify` for any file, and with the fast search where a proof is absent.

    Args:
        X: the rows that were solved.
        result: the `Result`, which is trusted in nothing.
        partial: return the bound that was proven, even if that is not the whole claim.
        time_limit: seconds for the search for a proof. By default 20, and twice the result's own.
        sites, weights, demand, capacity: the arrays that a loaded result was solved with.
        opening_cost, budget, groups, quotas: likewise, its rules.
        metric: the function or network that a loaded result was solved with, if it was one.
    """
    require_known(inputs, Inputs)
    opened = {**inputs, "sites": _with_open_sites(Variant(sites=inputs.get("sites"))).sites}
    searches = checking.Searches(_solve_again, _can_cover)
    return checking.verify(open_rows(X), result, opened, searches, partial, time_limit)


def _solve_again(X: Any, k: int, variant: Variant, options: Options) -> Result:
    with _runtime(None) as runtime:
        return run.solve(X, k, variant, replace(options, method="auto"), runtime)


def _can_cover(
    covers: Any, k: int, spare: int, stopped: Callable[[], bool] = lambda: False
) -> bool | None:
    from kcjax.setcover.portfolio import can_cover

    return can_cover(covers, k, spare, stopped)


def _with_open_sites(variant: Variant) -> Variant:
    if variant.sites is None or means_anywhere(variant.sites):
        return variant
    return replace(variant, sites=as_rows(variant.sites, "sites", open_path))


@contextmanager
def _naming_ids(X: Any) -> Iterator[None]:
    try:
        yield
    except BadValue as error:
        if isinstance(X, Pairs):
            raise X.with_ids(error) from None
        raise


@contextmanager
def _runtime(comm: Any, checkpoint: File | None = None) -> Iterator[run.Runtime]:
    runtime: run.Runtime = FastRuntime(compiler=(compiler := Compiler()))
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0") and comm is None:
        warn("NUMBA_DISABLE_JIT is set, so kcref's slower search runs in place of the compiled one")
        runtime = run.Runtime()
    team = None if comm is None else mpi_team(comm)
    with closing(compiler), team.together() if team else nullcontext(), ExitStack() as stack:
        if team:
            runtime = FastRuntime(team, local_rank=team.local_rank, compiler=compiler)
            if len(set(team.exchange(checkpoint is None))) > 1:
                raise ValueError("checkpoint must be given on every rank or on none")
        if checkpoint is not None:
            runtime = replace(runtime, store=(store := Checkpoint(checkpoint, _can_cover)))
            if runtime.team.rank == 0:
                stack.enter_context(store.owned())
        if team or checkpoint is not None:
            runtime = replace(runtime, signals=(signal.SIGINT, signal.SIGTERM))
        yield runtime
