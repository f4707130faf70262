"""Bounds that need no pass over the sites, by the triangle inequality.

A center's witnesses are within twice its radius of any one of them. So dual weights that hold with
their own witnesses as the sites hold for all sites at half the radius.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.streaming.heavy_sites import HeavySites
from kcjax.streaming.packing import Packing
from kcref.driver.ledger import Ledger
from kcref.model.points import Points
from kcref.model.ranks import Ranks
from kcref.model.tolerance import TRIANGLE_MARGIN
from kcref.search.findings import Bounded

FIRST_SHARES = 1 / 3, 1 / 100, 1e-4, 1e-8
"""Of the best radius. With many rows, too many pairs are within the first."""
MANY_ROWS = 4096


def at_half_radius(plan: Plan, packing: Packing, ledger: Ledger) -> Iterator[Bounded]:
    problem, ratio = plan.problem, plan.problem.metric.greedy_ratio
    is_apt = problem.weights is None and problem.goal.seeks_radius and not packing.prices
    if not (ratio and is_apt and packing.radius > ratio * ledger.lower):
        return
    with phase("half the radius"):
        alone = replace(plan, problem=replace(problem, ranks=Ranks()))
        test = HeavySites(alone, packing, 1)
        test.test(hold(plan, packing.witnesses))
        shrunk = test.result()[0]
    if shrunk.refutation(problem).level > 0:
        yield Bounded(shrunk.radius / ratio * (1 - TRIANGLE_MARGIN), shrunk.proof)


def first_bound(plan: Plan, rows: Points, ledger: Ledger) -> Iterator[Bounded]:
    """Where rows may be left out, farthest-first gives none. Equal weights on some rows do."""
    problem = plan.problem
    if not problem.is_partial or problem.need > 1:
        return
    rows = rows[:: max(1, len(rows) // (2 * (problem.k + plan.left_out + 1)))]
    for share in FIRST_SHARES[1:] if len(rows) > MANY_ROWS else FIRST_SHARES:
        radius = problem.goal.scaled(ledger.upper, share)
        if ledger.lower or not 0 < radius < np.inf:
            return
        far = rows[problem.fixed_costs(rows)[:, 0] > radius]
        ones, unit = np.ones(len(far), np.int64), 2**30 // (len(far) + 1)
        if len(far):
            yield from at_half_radius(plan, Packing(far, unit * ones, radius, unit, ones), ledger)
