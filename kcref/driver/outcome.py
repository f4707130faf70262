"""From the ledger to the `Result`."""

import math
from dataclasses import replace

import numpy as np

from kcref.distances.functions import FunctionMetric
from kcref.distances.shortest_paths import ShortestPaths
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.model.goals import MostDemand
from kcref.model.problem import Problem
from kcref.model.result import Result, Status
from kcref.model.service import Service
from kcref.model.solution import Solution
from kcref.rows.errors import BadValue


def result_of(problem: Problem, ledger: Ledger, status: Status, monitor: Monitor) -> Result:
    # A stop can catch the ranks at different points of one step, so the furthest speaks for all.
    speaker = int(np.argmin(problem.ranks.exchange(ledger.gap)))
    seconds = ledger.earlier_seconds + monitor.seconds
    # A goal holds the metric, which may be large, or a function that cannot be sent.
    known = {name: value for name, value in vars(ledger).items() if name not in ("goal", "_held")}
    told = known, status, seconds, monitor.statistics.summary()
    known, status, seconds, statistics = problem.ranks.broadcast(told, speaker)
    ledger = Ledger(problem.goal, **known)
    assert ledger.incumbent is not None
    if math.isinf(ledger.lower):
        raise _unreachable(problem, ledger)
    solution, has_coordinates = ledger.incumbent, problem.metric.has_coordinates
    centers = solution.centers[np.argsort(solution.centers.ids)]
    radius = problem.metric.radius(solution.cost)
    sites = problem.sites.values if problem.sites and problem.has_given_sites else None
    given = {"sites": sites, "weights": problem.weights}
    (lower, upper), proof = ledger.reported, ledger.proof
    if (
        proof
        and proof.bound == problem.goal.shown_bound(ledger.lower)
        and not isinstance(problem.goal, MostDemand)
    ):
        proof = replace(proof, bound=lower)
    function = problem.metric.given if isinstance(problem.metric, FunctionMetric) else None
    result = Result(
        center_indices=centers.ids[:0] if problem.is_anywhere else centers.ids,
        centers=centers.values if has_coordinates else centers.values[:, :0],
        objective=upper,
        lower_bound=lower,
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
        order=np.append(problem.rules.fixed_order, centers.without(problem.fixed).ids),
        outliers=solution.outliers,
        radius_limit=problem.radius_limit,
        inputs=tuple(name for name, value in given.items() if value is not None),
        sites=sites,
        demand=problem.demand,
        column_names=problem.column_names,
        function=function,
        crs=problem.rows.crs,
        weights=problem.weights if problem.ranks.size == 1 else None,
    )
    if isinstance(problem.metric, ShortestPaths):
        layout = problem.metric.layout
        result = replace(
            result,
            centers=layout.site_places[centers.ids],
            sites=None if sites is None else layout.site_places,
            function=layout.network,
            unit=layout.network.unit,
        )
    if isinstance(problem.goal, MostDemand):
        given_radius = problem.goal.radius
        no_rows = result.witnesses[:0]
        result = replace(
            result, objective=lower, upper_bound=upper, radius=given_radius, witnesses=no_rows
        )
    if limits := problem.rules.limits:
        arrays = [
            name for name, value in limits.given.items() if value is not None and name != "budget"
        ]
        has_limit = problem.rules.has_budget and problem.radius_limit is None
        result = replace(
            result,
            **limits.given,
            center_limit=problem.k if has_limit else None,
            inputs=(*result.inputs, *arrays),
        )
    return _with_service(result, solution, problem.service) if problem.service else result


def _with_service(result: Result, solution: Solution, service: Service) -> Result:
    labels = np.empty(0)
    if (servers := solution.servers) is not None:
        labels = np.where(servers < 0, -1, result.center_indices.searchsorted(servers))
        labels[solution.outliers] = -1
    given = {"demand": service.has_demand, "capacity": isinstance(service.capacity, np.ndarray)}
    return replace(
        result,
        assignment=labels,
        demand=service.demand if service.has_demand else None,
        capacity=service.capacity,
        neighbors=service.neighbors,
        coverage=service.coverage,
        inputs=(*result.inputs, *(name for name, is_given in given.items() if is_given)),
    )


def impossible(problem: Problem) -> BadValue:
    """The error for a siting problem that has been proven to have no solution."""
    assert problem.service is not None
    cause = "too few sites are within reach"
    if problem.has_capacity:
        cause = "the rows do not fit into the sites within their reach"
    count = f"{problem.k} " if problem.radius_limit is None else ""
    return BadValue("k", f"no {count}centers meet {' and '.join(problem.service.names)}: {cause}")


def _unreachable(problem: Problem, ledger: Ledger) -> BadValue:
    assert problem.sites is not None
    blocks = (block.points() for block in problem.blocks())
    found = (block.ids[np.isinf(problem.nearest_costs(block, problem.sites))] for block in blocks)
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
