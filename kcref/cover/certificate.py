"""Checking a result from scratch: with the data, NumPy and a set-cover solver, and nothing else."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kcref.arrays import Array
from kcref.collectors import UsefulSites
from kcref.cover.masks import unpack
from kcref.cover.set_cover import Verdict, depth_first
from kcref.numpy_backend import NumpyBackend
from kcref.passes import StreamedRows
from kcref.problem import Problem
from kcref.result import Result, Status
from kcref.team import Team
from kcref.tolerance import PROMISE, relative_gap
from kcref.validation import Variant, build_problem

CoverSolver = Callable[[Array, int, int], bool | None]
"""(covers, k, spare): can k rows of the boolean matrix cover all but `spare` of its columns?
None means that the solver gave up."""


class CertificateError(Exception):
    """The result's claims do not hold on this data, or it carries no proof of them."""


def verify(
    X: Any,
    result: Result,
    *,
    sites: Any = None,
    weights: Any = None,
    cover_solver: CoverSolver | None = None,
) -> None:
    """Raise CertificateError unless both bounds of `result` hold on X.

    Measures the centers on all rows, and proves the lower bound again from the witnesses.
    A loaded result needs the `sites` and `weights` that it was solved with. Hard certificates
    need a stronger `cover_solver` than the plain one; `kcjax.verify` brings its own.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be a Result, got {type(result).__name__}")
    given = {
        "sites": result.sites if sites is None else sites,
        "weights": result.weights if weights is None else weights,
    }
    for name in result.inputs:
        if given.get(name) is None:
            raise ValueError(f"this result was solved with {name}; pass them as {name}=")
    variant = Variant(result.metric, given["sites"], None, given["weights"])
    problem = _with_claims(build_problem(X, 1, variant, 0, Team()), result)
    _check_upper_bound(problem, result)
    _check_summary(result)
    _check_lower_bound(problem, result, cover_solver or _plain_solver)


def _require(holds: Any, message: str) -> None:
    if not holds:
        raise CertificateError(message)


def _close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=PROMISE)


def _with_claims(problem: Problem, result: Result) -> Problem:
    for name, count in [
        ("center_indices", problem.n_sites),
        ("witnesses", problem.n_rows),
        ("outliers", problem.n_rows),
    ]:
        ids = getattr(result, name)
        _require(((ids >= 0) & (ids < count)).all(), f"{name} names a row that the data lacks")
        _require(len(np.unique(ids)) == len(ids), f"{name} names a row twice")
    _require(len(result.center_indices), "the result has no centers")
    _require(len(result.outliers) < problem.n_rows, "every row is an outlier")
    _require(np.isin(result.fixed, result.center_indices).all(), "a fixed row is not a center")
    fixed = problem.fetch_sites(np.unique(result.fixed))
    return replace(
        problem, fixed=fixed, outliers=len(result.outliers), k=len(result.center_indices)
    )


def _check_upper_bound(problem: Problem, result: Result) -> None:
    centers = problem.fetch_sites(result.center_indices)
    expected = centers.values if problem.metric.formula else centers.values[:, :0]
    _require(
        np.array_equal(expected, result.centers),
        "the centers are not the rows that center_indices names in this data",
    )
    measured = StreamedRows(problem, NumpyBackend()).measure(centers)
    radius = problem.metric.radius(measured.cost)
    _require(
        _close(radius, result.radius),
        f"the centers have radius {radius!r} on this data, not {result.radius!r}",
    )
    objective = measured.cost if result.radius_limit is None else len(centers)
    _require(
        _close(objective, result.objective),
        f"the objective is {objective!r} on this data, not {result.objective!r}",
    )
    if result.radius_limit is not None:
        _require(radius <= result.radius_limit * (1 + 2 * PROMISE), "the radius exceeds its limit")
    # The two lists of outliers may differ only by rows tied with the radius.
    disputed = problem.fetch(np.setxor1d(result.outliers, measured.outliers))
    _require(
        all(_close(cost, measured.cost) for cost in problem.costs(disputed, centers).min(axis=1)),
        "the outliers are not the worst rows",
    )


def _check_summary(result: Result) -> None:
    _require(
        0 <= result.lower_bound <= result.objective,
        f"the lower bound {result.lower_bound!r} is not between 0 and the objective",
    )
    gap = relative_gap(result.lower_bound, result.objective)
    _require(abs(gap - result.gap) <= PROMISE, f"the bounds give gap {gap!r}, not {result.gap!r}")
    _require(
        result.status != Status.OPTIMAL or gap == 0, "the status is optimal, but a gap is left"
    )


def _check_lower_bound(problem: Problem, result: Result, can_cover: CoverSolver) -> None:
    """No solution beats the bound if none serves even the witnesses better."""
    if result.radius_limit is None:
        k, radius = problem.k, result.lower_bound * (1 - PROMISE)
    else:
        k = math.ceil(result.lower_bound) - 1
        radius = math.prod([result.radius_limit] * problem.metric.power)
    if result.lower_bound == 0 or k < max(1, len(problem.fixed)):
        return
    _require(
        len(result.witnesses),
        "the result carries no certificate: its objective holds, but it has no witnesses for its "
        'lower bound. The tree of method="bb" leaves none; solve with method="cover"',
    )
    witnesses = problem.fetch(result.witnesses)
    witnesses = witnesses[problem.fixed_costs(witnesses) > radius]
    covered: bool | None = len(witnesses) <= problem.outliers
    if not covered and k > len(problem.fixed):
        backend = NumpyBackend()
        useful = UsefulSites(problem, backend, witnesses, radius)
        StreamedRows(problem, backend).scan(None, useful)
        covers = unpack(useful.result()[1], len(witnesses))
        covered = can_cover(covers, k - len(problem.fixed), problem.outliers)
    _require(covered is not None, "the set-cover solver gave up, so the lower bound is unproved")
    _require(
        not covered,
        f"the witnesses do not prove the lower bound {result.lower_bound!r}: "
        f"{k} centers can serve them better",
    )


def _plain_solver(covers: Array, k: int, spare: int) -> bool:
    return depth_first(covers, k, spare).verdict is Verdict.COVERED
