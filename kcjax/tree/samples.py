"""`Samples` in JAX. Nodes are bounded on a working set, and only their centers meet all rows."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from kcjax.plan import Plan
from kcjax.tree.box_candidates import BoxCandidates
from kcjax.tree.first_centers import first_centers, recentered, rims
from kcjax.tree.held_rows import HeldRows
from kcjax.tree.resident import ResidentRows
from kcjax.tree.tree_passes import TreePasses
from kcjax.tree.working_samples import BallTable, WorkingSamples
from kcjax.tuning import tuning
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Node
from kcref.driver.traversal import Greedy
from kcref.model.options import Accelerations
from kcref.model.points import Points
from kcref.paper.alg2_farthest_first import farthest_first_traversal
from kcref.paper.alg4_bounds_tightening import bounding_box, box_tightening, order_centers
from kcref.paper.bounds import squared_distances
from kcref.paper.branching import is_point
from kcref.rows.arrays import Array, largest

FIRST_SAMPLES, FAR_ROWS = 64, 2**14


class JaxSamples:
    """Every rank works on the same nodes. They share out the passes over rows that are not held."""

    kept: Array | None = None

    def __init__(self, plan: Plan, use: Accelerations, monitor: Monitor) -> None:
        self._problem = problem = plan.problem
        self._use = use
        self._monitor = monitor
        self._device = device = plan.jax_device
        self._passes = None if plan.holds_rows else TreePasses(plan, monitor)
        rows = problem.gather(problem.load()) if plan.holds_rows else problem.sample
        self._held = HeldRows(device, rows)
        t, values = tuning(), self._held.points.values
        self._has_all_samples = plan.holds_rows and len(rows) <= t.tree_whole_samples
        if not self._has_all_samples:
            values = values[:: 1 + len(values) // FAR_ROWS]
            count = min(FIRST_SAMPLES, t.tree_samples - 1)
            values = values[farthest_first_traversal(values, count, 0)[0]]
        self._samples = WorkingSamples(device, values, max(t.tree_samples, len(values)))
        self._beyond = BallTable(device)
        self._has_new_rows = False
        self.nodes_at_once = min(1 + t.tree_candidates // (problem.k * len(rows)), t.tree_nodes)

    def bounding_box(self) -> Array:
        return (
            self._passes.bounding_box() if self._passes else bounding_box(self._held.points.values)
        )

    def farthest_first(self, starts: Iterable[Points]) -> list[Greedy]:
        problem = self._problem
        if self._passes:
            self._samples.add(rims(problem, self._held, self._passes, tuning().tree_samples // 3))
            found = first_centers(problem, self._held, self._measure, self._monitor.overdue)
        else:
            found = [*map(ResidentRows(problem, self._device, problem.load()).traverse, starts)]
        if not self._has_all_samples:
            self._samples.add(max(found, key=lambda greedy: greedy.separation).visited.values)
        return found

    def cluster_assignment(self, nodes: list[Node], alpha: float) -> list[Array]:
        """All nodes have the same seeds, and need no other anchors: every member counts as one."""
        use, seeds = self._use, nodes[0].anchors[:, 0]
        alphas = (
            alpha if on else math.inf for on in (use.center_assignment, use.sample_assignment)
        )
        bounds, members = self._samples.assign(_regions(nodes), seeds, *alphas)
        for node, bound in zip(nodes, bounds.tolist(), strict=True):
            node.bound = max(node.bound, bound)
        return list(members)

    def bounds_tightening(
        self, nodes: list[Node], assigned: list[Array], alpha: float, is_ordered: bool
    ) -> None:
        is_open = [node.bound <= alpha for node in nodes]
        members, nodes = np.array(assigned)[is_open], [n for n in nodes if n.bound <= alpha]
        if not nodes:
            return
        use, k, regions = self._use, self._problem.k, _regions(nodes)
        # Shrinking to the candidates within all balls does all that boxes could.
        is_implied = use.ball_tightening and use.shrink_to_samples and not self._passes
        if use.box_tightening and not is_implied:
            extents = self._samples.extents(members)
            regions = box_tightening(
                regions.swapaxes(0, 1), extents.swapaxes(0, 1), alpha
            ).swapaxes(0, 1)
        boxes = _single_boxes(order_centers(regions) if is_ordered else regions)
        balls = members.reshape(len(boxes), -1) * use.ball_tightening
        left, extents = self._tightened(self._candidates(nodes), boxes, balls, alpha)
        if listed := self._listed(left, extents, boxes, balls, alpha):
            left, extents = self._tightened(listed, boxes, balls, alpha)
        # Even without the switch, a box with one sample left must become a point.
        shrinks = left.is_complete & (use.shrink_to_samples | is_point(extents.swapaxes(0, 1)))
        boxes = np.where(shrinks[:, None, None], extents, boxes)
        is_empty = (left.is_complete & (left.sizes == 0)) | (boxes[:, 0] > boxes[:, 1]).any(axis=1)
        regions = boxes.reshape(len(nodes), k, 2, -1).swapaxes(1, 2)
        found = zip(regions, left.split(k), is_empty.reshape(-1, k).any(axis=1), strict=True)
        for node, (region, candidates, is_infeasible) in zip(nodes, found, strict=True):
            if is_infeasible:
                node.bound = math.inf
            else:
                node.region, node.candidates = region.copy(), candidates

    def sample_reduction(
        self, nodes: list[Node], alpha: float, stopped: Callable[[], bool]
    ) -> None:
        """From the working set. The nodes' lists of candidates already do the rest."""
        is_needed = np.zeros(len(self._samples.values), bool)
        for start in range(0, len(nodes), self.nodes_at_once):
            batch = nodes[start : start + self.nodes_at_once]
            is_needed |= self._samples.needed(_regions(batch), np.array([n.bound for n in batch]))
            if is_needed.all() or self._problem.ranks.agree(int(stopped())):
                return
        if is_needed.any():
            self._samples.keep(is_needed)

    def lower_bounds(self, nodes: list[Node]) -> list[float]:
        return self._samples.lower_bounds(_regions(nodes)).tolist() if nodes else []

    def upper_bound(self, nodes: list[Node], alpha: float) -> tuple[Points, float] | None:
        if not nodes:
            return None
        held, best = self._held, None
        tried = self._candidates(nodes).nearest_to_midpoints(
            self._device, _single_boxes(_regions(nodes)), held.on_device
        )
        tried = tried.reshape(len(nodes), -1)
        if self._has_new_rows:
            self._has_new_rows = False
            given = held.points[tried[0]], self._measure, self._monitor.overdue, alpha
            if (found := recentered(self._problem, held, *given))[1] <= alpha:
                best, alpha = found, math.nextafter(found[1], -1)
        # The first is measured in any case, so that the working set follows the open nodes.
        is_first = not self._has_all_samples
        while len(tried):
            # Boxes that are points have the objective as their bound, which is never too high.
            estimates = self._samples.lower_bounds(held.points.values[tried][:, None].repeat(2, 1))
            if estimates.min() > alpha and not is_first:
                break
            centers = self._problem.complete(held.points[tried[estimates.argmin()]])
            if (objective := self._measure(centers, alpha)) <= alpha:
                best, alpha = (centers, objective), math.nextafter(objective, -1)
            is_left = estimates <= alpha
            is_left[estimates.argmin()], is_first = False, False
            tried = tried[is_left]
        return best

    def _measure(self, centers: Points, alpha: float) -> float:
        """The objective, or some value above `alpha`. Far rows join the working set."""
        costs = self._held.costs(centers.values)
        passes = self._passes
        if passes and costs.max() <= alpha and not passes.rules_out(centers.values, costs.max()):
            self._held.add(passes.far_rows(centers.values))
            costs = self._held.costs(centers.values)
        objective = float(costs.max())
        far = np.flatnonzero(costs >= tuning().tree_far_share * min(alpha, objective))
        far = far[largest(costs[far], FAR_ROWS)]
        rows = self._held.points.values[far]
        # Each cluster's farthest row, unless it is known.
        labels = squared_distances(rows, centers.values).argmin(axis=1)
        rows = rows[np.unique(labels, return_index=True)[1]]
        if len(new := rows[squared_distances(self._samples.values, rows).min(axis=0) > 0]):
            self._samples.add(new)
        return objective

    def _tightened(
        self, candidates: BoxCandidates, boxes: Array, balls: Array, alpha: float
    ) -> tuple[BoxCandidates, Array]:
        sites = self._held.on_device
        beyond = self._beyond.of(sites, self._samples, alpha)
        return candidates.tightened(self._device, boxes, balls, sites, beyond)

    def _listed(
        self, left: BoxCandidates, extents: Array, boxes: Array, balls: Array, alpha: float
    ) -> BoxCandidates | None:
        """A pass completes the lists of the boxes in which the sample says that few rows are."""
        if not self._passes:
            return None
        problem = self._problem
        sampled = left.count_below(len(problem.sample))
        is_small = sampled * problem.n_rows <= tuning().tree_listed_rows * len(problem.sample)
        is_small |= is_point(extents.swapaxes(0, 1))
        is_empty = (left.is_complete & (left.sizes == 0)) | (boxes[:, 0] > boxes[:, 1]).any(axis=1)
        is_open = np.repeat(~is_empty.reshape(-1, problem.k).any(axis=1), problem.k)
        if not len(due := np.flatnonzero(is_small & is_open & ~left.is_complete)):
            return None
        members = [self._samples.listed(own) for own in balls[due]]
        # A box that is a point may end its node, so it must be known whether a row is there.
        may_stop = not is_point(boxes[due].swapaxes(0, 1)).any()
        if (found := self._passes.candidates(boxes[due], members, alpha, may_stop)) is None:
            return None
        self._has_new_rows = True
        positions = self._held.add(Points.join(*found))
        parts: list[Sequence[Array]] = [*left.split(1)]
        for box, own in zip(due, np.split(positions, np.cumsum([*map(len, found)])), strict=False):
            parts[box] = BoxCandidates.of(own, True)
        return BoxCandidates.join(parts)

    def _candidates(self, nodes: Sequence[Node]) -> BoxCandidates:
        everything: Sequence[Array] = []
        if not all(node.candidates for node in nodes):
            one = BoxCandidates.of(np.arange(len(self._held.points)), not self._passes)
            everything = BoxCandidates.join([one] * self._problem.k)
        return BoxCandidates.join([node.candidates or everything for node in nodes])


def _regions(nodes: Sequence[Node]) -> Array:
    return np.array([node.region for node in nodes])


def _single_boxes(regions: Array) -> Array:
    """(B, 2, K, A) -> (B K, 2, A)."""
    return regions.swapaxes(1, 2).reshape(-1, 2, regions.shape[-1])
