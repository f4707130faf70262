"""From the ledger to the `Result`."""

import math
from dataclasses import replace

import numpy as np

from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.model.problem import Problem
from kcref.model.result import Result, Status
from kcref.rows.errors import BadValue


def result_of(problem: Problem, ledger: Ledger, status: Status, monitor: Monitor) -> Result:
    # A stop can catch the ranks at different points of one step, so the furthest speaks for all.
    speaker = int(np.argmin(problem.ranks.exchange(ledger.gap)))
    seconds = ledger.earlier_seconds + monitor.seconds
    told = ledger, status, seconds, monitor.statistics.summary()
    ledger, status, seconds, statistics = problem.ranks.broadcast(told, speaker)
    assert ledger.incumbent is not None
    if math.isinf(ledger.lower):
        raise _unreachable(problem, ledger)
    solution, has_coordinates = ledger.incumbent, problem.metric.has_coordinates
    centers = solution.centers[np.argsort(solution.centers.ids)]
    radius = problem.metric.radius(solution.cost)
    sites = problem.sites.values if problem.sites and problem.has_given_sites else None
    given = {"sites": sites, "weights": problem.weights}
    proof = ledger.proof
    if proof and proof.bound == ledger.lower:
        # Bounds that differ only by rounding are reported as one.
        proof = replace(proof, bound=ledger.reported_lower)
    return Result(
        center_indices=centers.ids[:0] if problem.is_anywhere else centers.ids,
        centers=centers.values if has_coordinates else centers.values[:, :0],
        objective=ledger.upper,
        lower_bound=ledger.reported_lower,
        gap=ledger.gap,
        radius=radius,
        status=status,
        witnesses=np.unique(ledger.witnesses),
        proof=proof,
        nodes=ledger.nodes,
        seconds=seconds,
        statistics=statistics,
        history=tuple(ledger.history),
        metric=problem.metric.name,
        fixed=problem.fixed.ids,
        order=np.append(problem.fixed_order, centers.without(problem.fixed).ids),
        outliers=solution.outliers,
        radius_limit=problem.radius_limit,
        inputs=tuple(name for name, value in given.items() if value is not None),
        sites=sites,
        demand=problem.demand,
        column_names=problem.column_names,
        function=problem.metric.function.given if problem.metric.function else None,
        weights=problem.weights if problem.ranks.size == 1 else None,
    )


def _unreachable(problem: Problem, ledger: Ledger) -> BadValue:
    assert problem.sites is not None
    blocks = (block.points() for block in problem.blocks())
    found = (own.ids[np.isinf(problem.nearest_costs(own, problem.sites))] for own in blocks)
    cut_off = np.concatenate(
        problem.ranks.exchange(np.concatenate([np.empty(0, np.int64), *found]))
    )
    if len(cut_off) > problem.outliers:
        template = "{place} of {X} is unreachable: its distance to every site is inf"
        template += ". So {verb} {others}" * (len(cut_off) > 1)
        template += f". To leave out such rows, say {{outliers}}{len(cut_off)}"
        verb = "are" if len(cut_off) > 2 else "is"
        return BadValue("X", template, cut_off[0], verb=verb, more=cut_off[1:].tolist())
    return BadValue(
        "k",
        f"no k={problem.k} sites reach every row of {{X}}: some row is always at distance inf, "
        "so unreachable. Raise k, or allow outliers",
    )
