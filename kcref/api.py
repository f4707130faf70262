"""The public functions of kcref."""

from collections.abc import Generator, Iterable
from typing import Any, TypedDict, Unpack

from kcref import run
from kcref.check import verify as checking
from kcref.check.unproved import CoverSolver
from kcref.distances.functions import Function
from kcref.distances.metrics import DEFAULT_METRIC
from kcref.distances.network import Network
from kcref.docstrings import explained
from kcref.driver.driving import Step
from kcref.intake.validation import Variant
from kcref.model.options import Accelerations, Callback, Options
from kcref.model.result import Result
from kcref.model.service import Siting


class VariantKeywords(TypedDict, total=False):
    metric: str | Function | Network
    sites: Any
    fixed: Any
    weights: Any
    outliers: int


class SitingKeywords(TypedDict, total=False):
    demand: Any
    capacity: Any
    neighbors: int
    coverage: float | None
    opening_cost: Any
    budget: float | None
    groups: Any
    quotas: Any


class GreedyKeywords(VariantKeywords, total=False):
    groups: Any
    quotas: Any


class Keywords(VariantKeywords, SitingKeywords, total=False):
    """The keywords of `solve`, for the functions that pass them on."""

    method: str | None
    gap: float
    time_limit: float | None
    node_limit: int | None
    seed: int
    accelerations: Accelerations | None
    callback: Callback | None
    progress: bool
    tie_break: str


class Inputs(TypedDict, total=False):
    """What a stored result does not hold of its problem."""

    metric: Function | Network | None
    sites: Any
    weights: Any
    demand: Any
    capacity: Any
    opening_cost: Any
    budget: float | None
    groups: Any
    quotas: Any


@explained
def solve(
    X: Any,
    k: int,
    *,
    method: str | None = None,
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
    return run.solve(X, k, variant, options, run.Runtime())


@explained
def steps(X: Any, k: int, **keywords: Unpack[Keywords]) -> Generator[Step, None, Result]:
    """`solve`, one `Step` at a time. The generator's return value is the Result."""
    return run.steps(X, k, *split_keywords(keywords, None), run.Runtime())


@explained
def min_centers(X: Any, radius: float, **keywords: Unpack[Keywords]) -> Result:
    """The fewest centers that keep every row within `radius`, a true (not squared) distance.

    The result's `objective` and `lower_bound` count centers, or with `opening_cost` their cost.
    """
    return run.min_centers(X, radius, *split_keywords(keywords, "cover"), run.Runtime())


@explained
def max_coverage(X: Any, k: int, radius: float, **keywords: Unpack[Keywords]) -> Result:
    """The k centers that serve the most `demand` within `radius`, a true distance.

    The result's `objective` is that demand, and `upper_bound` bounds it.
    """
    return run.max_coverage(X, k, radius, *split_keywords(keywords, "cover"), run.Runtime())


@explained
def sweep(
    X: Any, ks: Iterable[int], *, radius: float | None = None, **keywords: Unpack[Keywords]
) -> list[Result]:
    """A result for each k in `ks`, each search starting from the witnesses of the last.

    With a `radius`, each is that of `max_coverage`: the coverage curve.
    Limits apply to each k. After Ctrl-C, the list holds the k that were reached.
    """
    return run.sweep(X, ks, radius, *split_keywords(keywords, "cover"), run.Runtime())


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
    **variant: Unpack[GreedyKeywords],
) -> Result:
    """The best greedy traversal (Algorithm 2) from row 0 and `starts - 1` random rows.

    With a `radius` in place of k, it picks until every row is within that, and counts centers.
    The status is `node_limit` unless the bounds meet.
    The result's `order` has the picks, and `radii` the radius after each.
    A `time_limit` that ends the first traversal leaves the picks made so far.
    """
    described, _ = split_keywords(variant, None, GreedyKeywords)
    options = Options(time_limit=time_limit, seed=seed, progress=progress)
    return run.farthest_first(X, k, radius, described, start, starts, options, run.Runtime())


def verify(
    X: Any,
    result: Result,
    *,
    partial: bool = False,
    time_limit: float | None = None,
    cover_solver: CoverSolver | None = None,
    **inputs: Unpack[Inputs],
) -> float | None:
    """Prove every claim of `result` on X, or raise CertificateError.

    It measures the centers on all rows, and follows the result's proof. Where that covers less
    than the bound, it searches for the rest. If that search gives up, the error is an
    UnprovenError, whose `bound` is what was proven. The problem is the one that the result's
    fields state, such as `fixed` and `outliers`.

    Returns the bound that it proved with `partial`, and under capacities, neighbors, coverage,
    budgets and quotas; otherwise None.

    Args:
        X: the rows that were solved.
        result: the `Result`, which is trusted in nothing.
        partial: return the bound that was proven, even if that is not the whole claim.
        time_limit: seconds for that search. By default 20, and twice the result's own.
        cover_solver: f(covers, k, spare), which tells whether k rows of the boolean matrix cover
            all but `spare` of its columns. If given, it is asked in place of the proof.
        sites, weights, demand, capacity: the arrays that a loaded result was solved with.
        opening_cost, budget, groups, quotas: likewise, its rules.
        metric: the function or network that a loaded result was solved with, if it was one.
    """
    require_known(inputs, Inputs)
    searches = checking.Searches(_solve_plainly, cover_solver=cover_solver)
    return checking.verify(X, result, inputs, searches, partial, time_limit)


def _solve_plainly(X: Any, k: int, variant: Variant, options: Options) -> Result:
    return run.solve(X, k, variant, options, run.Runtime())


def require_known(keywords: Any, known: type) -> None:
    if unknown := sorted(set(keywords) - set(known.__annotations__)):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")


def split_keywords(
    keywords: Any, default_method: str | None, known: type = Keywords
) -> tuple[Variant, Options]:
    require_known(keywords, known)
    options = dict(keywords)
    variant = {name: options.pop(name) for name in VariantKeywords.__annotations__.keys() & options}
    if options.get("method") is None:
        options["method"] = default_method
    siting = {name: options.pop(name) for name in SitingKeywords.__annotations__.keys() & options}
    return Variant(**variant, siting=Siting(**siting)), Options(**options)
