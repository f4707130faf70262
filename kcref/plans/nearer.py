"""Under capacities, a last step: no row passes a nearer center that has room for it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kcref.model.problem import Problem
from kcref.model.solution import Solution
from kcref.model.tolerance import ROUNDING
from kcref.rows.arrays import Array, admitted

LATE_TERMS = 2**25
"""The work that it may still take once time is up."""


def at_nearer_centers(problem: Problem, plan: Solution, is_late: Callable[[], bool]) -> Solution:
    if plan.servers is None or math.isinf(plan.cost):
        return plan
    assert problem.service is not None
    rows, metric = problem.load(), problem.metric
    centers = plan.centers[np.argsort(plan.centers.ids)]
    points, places = problem.embed(rows), problem.embed(centers)
    units, rooms = problem.service.amounts.units, problem.service.rooms[centers.ids]
    if is_late() and len(rows) * len(centers) * problem.terms > 2 * LATE_TERMS:
        return plan
    nearest = metric.nearest(points, places)[0][:, 0]
    labels = np.where(plan.servers < 0, -1, centers.ids.searchsorted(plan.servers))
    lengths = metric.paired(points, rows.ids, places, labels)
    work = 0
    while work < LATE_TERMS or not is_late():
        labels[plan.outliers] = -1
        left = rooms.copy()
        np.subtract.at(left, labels[labels >= 0], units[labels >= 0])
        before = labels.copy()
        waiting = np.flatnonzero((labels >= 0) & (lengths > nearest) & (units <= left.max()))
        for part in np.array_split(waiting, 1 + len(waiting) * len(centers) // 2**20):
            _move(metric.distances(points[part], places), part, units, left, labels, lengths)
        if np.array_equal(before, labels):
            break
        work += len(waiting) * len(centers) * problem.terms + 20 * len(rows)
        costs = np.where(labels < 0, np.inf, problem.weighed(lengths[:, None], rows)[:, 0])
        found = problem.solution(
            centers, costs, np.arange(len(costs)), np.append(centers.ids, -1)[labels]
        )
        is_same = math.isclose(found.cost, plan.cost, rel_tol=ROUNDING)
        plan = replace(found, cost=plan.cost) if is_same else found
    return plan


def _move(
    table: Array, rows: Array, units: Array, left: Array, labels: Array, lengths: Array
) -> None:
    """Each of `rows` asks for its nearest center with room. Those that fit there move."""
    own = table[np.arange(len(rows)), labels[rows]]
    table[units[rows, None] > left] = np.inf
    targets, distances = table.argmin(axis=1), table.min(axis=1)
    movers = np.flatnonzero(distances < own)
    movers = movers[admitted(targets[movers], units[rows[movers]], left)]
    np.add.at(left, labels[rows[movers]], units[rows[movers]])
    labels[rows[movers]], lengths[rows[movers]] = targets[movers], distances[movers]
