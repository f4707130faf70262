"""The tie-break's quicker ways: unit vectors rule out far pairs on the globe, and HiGHS assigns."""

import math
from collections.abc import Callable

import numpy as np

from kcjax.tuning import tuning
from kcref.distances.metrics import EARTH_RADIUS_KM
from kcref.model.points import Points
from kcref.plans.least_travel import Choices
from kcref.plans.travel import Travel
from kcref.rows.arrays import Array

MARGIN = 1e-12
"""Far more than a product of unit vectors is off by."""


class FastTravel(Travel):
    def within(self, rows: Points, cost: float) -> Callable[[Points], Array]:
        problem, plainly = self.problem, super().within
        if problem.metric.name != "haversine" or problem.weights is not None:
            return plainly(rows, cost)
        points = problem.embed(rows)
        least = math.cos(min(cost / EARTH_RADIUS_KM, math.pi))

        def served(site: Points) -> Array:
            near = np.flatnonzero(points @ problem.embed(site)[0] >= least - MARGIN)
            return near[plainly(rows[near], cost)(site)]

        return served

    def assign(self, choices: Choices, labels: Array) -> Array:
        """Cycles of centers leave travel to save only where demands differ, and some row is not at
        its nearest. HiGHS's answer is only a proposal: the loads are summed again, exactly."""
        c = choices
        labels = super().assign(choices, labels)
        if self.stopped() or len(c.rows) > tuning().transport_routes:
            return labels
        nearest = np.minimum.reduceat(c.travel, c.rows.searchsorted(np.arange(len(labels))))
        if c.units.min() == c.units.max() or np.array_equal(c.taken(labels), nearest):
            return labels
        if len(proposed := _proposal(c)) != len(labels):
            return labels
        is_better = c.taken(proposed).sum() < c.taken(labels).sum()
        return proposed if is_better and (c.loads(proposed) <= c.rooms).all() else labels


def _proposal(c: Choices) -> Array:
    from scipy import optimize, sparse

    routes = np.arange(len(c.rows))
    largest = float(c.units.max())
    shares = c.units[c.rows].astype(float) / largest
    shape = (len(c.rooms), len(routes))
    sizes = sparse.csr_array((shares, (c.centers, routes)), shape)
    once = sparse.csr_array((np.ones(len(routes)), (c.rows, routes)))
    limits = [(once, 1, 1), (sizes, 0, c.rooms.astype(float) / largest)]
    options = {"node_limit": 200, "mip_rel_gap": 1e-6}
    found = optimize.milp(
        c.travel / c.travel.max(), integrality=1, bounds=(0, 1), constraints=limits, options=options
    )
    return c.centers[:0] if found.x is None else c.centers[found.x > 0.5]
