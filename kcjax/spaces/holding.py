"""Building the `Space` and the `Screen` that a plan names. Most need Numba, so they load late."""

from functools import partial
from typing import TYPE_CHECKING

from kcjax.plan import Plan
from kcjax.spaces.screens.screen import Screen
from kcref.model.points import Points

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


def shard(plan: Plan, points: Points, sorting: "Sorting") -> "Shard":
    """For passes."""
    if plan.device != "host":
        from kcjax.spaces.on_device import OnDevice, scanner_for

        scanner = scanner_for(plan, plan.problem.embed(points))
        return OnDevice(plan, points, partial(hold, plan, sorting="none"), scanner)
    if plan.space == "screened":
        from kcjax.spaces.screens.screened_shard import ScreenedShard

        return ScreenedShard(screen_for(plan, points), points, partial(hold, plan))
    return hold(plan, points, sorting)
