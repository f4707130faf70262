"""Making good centers better, by moving each to the best site for its cluster."""

import math

import numpy as np

from kcjax.parallel.meter import phase, spend
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Space
from kcjax.tuning import tuning
from kcref.distances.metrics import Formula
from kcref.model.points import Points
from kcref.model.solution import Solution
from kcref.rows.arrays import Array, largest


def slots_near(plan: Plan, sites: Space, centers: Points) -> Array:
    """The free centers among `sites`. One that is not there gives way to the nearest."""
    free = centers.without(plan.problem.fixed)
    slots = sites.slots_of(free)
    if len(slots) < len(free) and isinstance(plan.problem.metric, Formula):
        absent = free.without(sites.at(slots))
        labels = np.arange(len(absent))
        # They stand in as rows, so they must not have the number of any row.
        rows = Points.of(-1 - absent.ids, absent.values)
        slots = np.append(slots, sites.recentered(rows, labels, 0 * labels, math.inf))
    return np.unique(slots)


@phase("recentering")
def recentered(plan: Plan, sites: Space, witnesses: Points, chosen: Array, radius: float) -> Array:
    """Move each of the slots `chosen`, which cover the witnesses, to the best one for its own."""
    spare = plan.problem.outliers
    t = tuning()
    if len(witnesses) <= spare or not len(chosen):
        return chosen
    held = hold(plan, witnesses)
    for _ in range(min(t.recenterings, 1) if len(chosen) >= t.many_centers else t.recenterings):
        far = held.far(sites.at(chosen))
        far = far.at(
            np.delete(np.arange(len(far.costs)), largest(far.costs, spare) if spare else [])
        )
        before = chosen
        chosen = sites.recentered(witnesses[far.positions], far.labels, chosen, radius)
        spend(1000 * len(witnesses) + 10_000 * len(chosen))
        if np.array_equal(before, chosen):
            break
    return chosen


@phase("polishing")
def polished(plan: Plan, rows: Space, sites: Space, solution: Solution, cancel: Array) -> Solution:
    """Move each center to the best site for all of its rows, for as long as that helps."""
    problem = plan.problem
    t = tuning()
    # On roads, each far row that it tries is a search of its own.
    is_cheap = problem.terms <= t.polished_columns and plan.space != "roads"
    for _ in range(t.polishing_moves * is_cheap):
        slots = sites.slots_of(solution.centers.without(problem.fixed))
        centers = Points.join(sites.at(slots), problem.fixed)
        if len(centers) < len(solution.centers) or cancel[0]:
            break
        members, labels = outer_rows(plan, rows, centers, solution.cost)
        slots = sites.recentered(members, labels, slots, solution.cost)
        moved, _ = rows.worst(problem.complete(sites.at(slots)), solution.cost)
        spend(t.round_work + 300 * len(members))
        if moved.cost >= solution.cost:
            break
        solution = moved
    return solution


def outer_rows(plan: Plan, rows: Space, centers: Points, cost: float) -> tuple[Points, Array]:
    """Of each free center's cluster, with its label. The fixed centers come last."""
    problem = plan.problem
    far = rows.far(centers, cost * tuning().outer_share ** problem.metric.degree)
    far = far.at((far.labels < len(centers) - len(problem.fixed)) & (far.costs <= cost))
    return rows.points[far.positions], far.labels
