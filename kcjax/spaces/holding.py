"""Building the `Space` and the `Screen` that a plan names. Most need Numba, so they load late."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kcjax.plan import Plan
from kcjax.spaces.screens.screen import Screen
from kcref.intake.doubts import PLANAR
from kcref.model.points import Block, Points

if TYPE_CHECKING:
    from kcjax.spaces.index import Sorting
    from kcjax.spaces.space import Shard, Space


def screen_for(plan: Plan, typical: Points) -> Screen:
    if plan.screen == "bits":
        from kcjax.spaces.screens.bits import Bits

        return Bits(plan)
    if plan.screen == "differences":
        from kcjax.spaces.screens.differences import Differences

        return Differences(plan, typical)
    from kcjax.spaces.screens.products import Products

    return Products(plan, typical)


def hold(plan: Plan, points: Points, sorting: "Sorting" = "tree") -> "Space":
    from kcjax.spaces import dense, indexed, roads, screened, sparse

    if plan.space == "roads":
        return roads.OnRoads(plan, points)
    if plan.space == "screened":
        return screened.Screened(plan, points, screen_for(plan, points))
    if plan.space == "indexed":
        return indexed.Indexed(plan, points, sorting)
    return sparse.Sparse(plan, points) if plan.space == "sparse" else dense.Dense(plan, points)


def shard(plan: Plan, points: Points | Block) -> "Shard":
    """For passes, with nothing sorted."""
    if plan.scans_first:
        from kcjax.spaces.scanned import Scanned, scanner_for

        values = points.values
        if isinstance(values, np.ndarray):
            is_short = values.itemsize < 4 and plan.problem.metric.name in PLANAR
            values = plan.problem.metric.embed(values.astype(np.float32) if is_short else values)
        else:
            values = values.array
        return Scanned(plan, points, scanner_for(plan, values))
    if plan.space == "screened":
        from kcjax.spaces.screens.screened_shard import ScreenedShard

        return ScreenedShard(screen_for(plan, whole := points.points()), whole, partial(hold, plan))
    return hold(plan, points.points())
