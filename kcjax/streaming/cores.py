"""Besides the far rows, few centers need the sites at their clusters' cores."""

from collections.abc import Callable

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Shard
from kcjax.streaming.far_rows import FarRows
from kcjax.tuning import tuning
from kcref.model.points import Points
from kcref.rows.arrays import Array


def around_centroids(plan: Plan, centers: Points) -> tuple[FarRows, "NearSites"]:
    """Collectors of the rows farthest from the centroids of these clusters, and nearest to them.

    Centers from a sample lie off the middle, so their own far rows would all be on one side.
    """
    problem, sample = plan.problem, plan.problem.sample
    rows = hold(plan, sample, "none")
    far = rows.far(centers)
    clusters = (far.positions[far.labels == label] for label in np.unique(far.labels))
    means = [sample.values[members].mean(axis=0) for members in clusters]
    centroids = Points.of(np.arange(len(means)), np.array(means, np.float64))
    costs = np.sort(rows.costs(centroids))
    count = tuning().far_rows
    rim, core = (n * len(costs) // problem.n_rows for n in (count + problem.outliers, count))
    floor, radius = costs.take([len(costs) - 1 - rim, core], mode="clip").tolist()
    return FarRows(plan, centroids, count, floor), NearSites(plan, centroids, radius)


class NearSites:
    """Collects sites within `radius` of the `pivots`."""

    def __init__(self, plan: Plan, pivots: Points, radius: float) -> None:
        self._problem = plan.problem
        self._question = pivots, radius
        self._most = 1 + 2 * tuning().far_rows // plan.problem.ranks.size
        self._sites = plan.problem.spares[:0]

    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        return net.near(self._question[0], widened(self._question[1]))

    @phase("site pass for clusters")
    def look(self, shard: Shard) -> Points:
        return shard.points[shard.near(*self._question)[: self._most]]

    def keep(self, found: Points) -> None:
        self._sites = Points.join(self._sites, found)
        self._sites = self._sites[:: 1 + len(self._sites) // (2 * self._most)]

    def result(self) -> Points:
        return self._problem.gather(self._sites)
