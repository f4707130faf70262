"""The assignment of least travel, by HiGHS where demands differ and the problem is small."""

from collections.abc import Callable

import numpy as np

from kcjax.tuning import tuning
from kcref.plans.least_travel import Choices, least_travel
from kcref.rows.arrays import Array


def assign(choices: Choices, labels: Array, stopped: Callable[[], bool]) -> Array:
    """Its answer is only a proposal: the loads are summed again, exactly."""
    c, labels = choices, least_travel(choices, labels, stopped)
    is_nearest = np.array_equal(
        c.taken(labels), np.minimum.reduceat(c.travel, c.rows.searchsorted(np.arange(len(labels))))
    )
    if (
        is_nearest
        or stopped()
        or len(c.rows) > tuning().transport_routes
        or c.units.min() == c.units.max()
    ):
        return labels
    from scipy import optimize, sparse

    routes, largest = np.arange(len(c.rows)), float(c.units.max())
    sizes = sparse.csr_array(
        (c.units[c.rows].astype(float) / largest, (c.seats, routes)), (len(c.rooms), len(routes))
    )
    once = sparse.csr_array((np.ones(len(routes)), (c.rows, routes)))
    limits = [(once, 1, 1), (sizes, 0, c.rooms.astype(float) / largest)]
    options = {"node_limit": 200, "mip_rel_gap": 1e-6}
    found = optimize.milp(
        c.travel / c.travel.max(), integrality=1, bounds=(0, 1), constraints=limits, options=options
    )
    if found.x is None or len(proposed := c.seats[found.x > 0.5]) != len(labels):
        return labels
    is_better = c.taken(proposed).sum() < c.taken(labels).sum()
    return proposed if is_better and (c.loads(proposed) <= c.rooms).all() else labels
