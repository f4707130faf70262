"""`Samples` in JAX. Section 4.3: each rank works on its own samples, and the ranks reduce."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from kcjax.kernels.device import Device
from kcjax.tree.dealing import Selection
from kcjax.tree.resident import ResidentRows
from kcjax.tree.shard_kernels import ShardKernels
from kcref.driver.protocols import Node
from kcref.driver.traversal import Greedy
from kcref.model.options import Accelerations
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.paper.alg4_bounds_tightening import box_tightening, order_centers, shrink_to_samples
from kcref.paper.bounds import midpoints, squared_norms
from kcref.rows.arrays import Array

BATCH_WORK = 2**24
MAX_BATCH = 64

Assigned = tuple[Array, Array]
"""A node's balls (K, m, A), padded with NaN, and the extents (2, K, A) of its assigned samples."""


class JaxSamples:
    def __init__(
        self, problem: Problem, points: Points, use: Accelerations, device: Device
    ) -> None:
        self._problem = problem
        self._points = points
        self._use = use
        self._ranks = problem.ranks
        self._local = ShardKernels(device, points.values)
        self._device = device
        node_work = problem.n_rows // problem.ranks.size * problem.k * problem.n_columns
        self.nodes_at_once = min(max(1, BATCH_WORK // max(1, node_work)), MAX_BATCH)
        self.kept: Selection = None

    def bounding_box(self) -> Array:
        columns = self._points.values.shape[1]
        everywhere = np.array([[np.full(columns, -np.inf), np.full(columns, np.inf)]])
        extents, _ = self._local.tighten(everywhere, np.empty((1, 0, columns)), [None], math.inf)
        return self._union(extents)[0]

    def farthest_first(self, starts: Iterable[Points]) -> list[Greedy]:
        return [*map(ResidentRows(self._problem, self._device, self._points).traverse, starts)]

    def cluster_assignment(self, nodes: list[Node], alpha: float) -> list[Assigned]:
        use = self._use
        rows = self._rows(nodes)
        anchors = _anchors(nodes)
        alphas = (
            alpha if on else math.inf for on in (use.center_assignment, use.sample_assignment)
        )
        center_alpha, sample_alpha = alphas
        found = self._local.assign(
            _regions(nodes),
            anchors,
            rows,
            _bounds(nodes),
            center_alpha,
            sample_alpha,
            use.max_balls,
        )
        scores, points = self._ranks.best(found.ball_scores, self._values(found.ball_positions))
        balls = np.where(scores[..., None] >= 0, points, np.nan)
        bounds = self._ranks.maximum(found.bounds)
        extents = self._union(found.extents)
        seeds = anchors[:, :, :1]
        extents[:, 0] = np.fmin(extents[:, 0], seeds[:, :, 0])
        extents[:, 1] = np.fmax(extents[:, 1], seeds[:, :, 0])
        farthest = balls[:, :, : anchors.shape[2] - 1]
        np.copyto(anchors[:, :, 1 : 1 + use.max_balls], farthest, where=~np.isnan(farthest))
        for number, (node, keep) in enumerate(zip(nodes, found.needed, strict=True)):
            node.bound = max(node.bound, bounds[number])
            node.anchors = anchors[number].copy()
            # A shorter list pays for its memory only if it is much shorter.
            if use.inherited_reduction and 2 * np.count_nonzero(keep) <= len(keep):
                node.rows = _select(rows[number], keep)
        return list(zip(np.concatenate([seeds, balls], axis=2), extents, strict=True))

    def bounds_tightening(
        self, nodes: list[Node], assigned: list[Assigned], alpha: float, is_ordered: bool
    ) -> None:
        assigned = [
            assignment
            for node, assignment in zip(nodes, assigned, strict=True)
            if node.bound <= alpha
        ]
        if not (nodes := [node for node in nodes if node.bound <= alpha]):
            return
        for node, (_, extent) in zip(nodes, assigned, strict=True):
            if self._use.box_tightening:
                node.region = box_tightening(node.region, extent, alpha)
            if is_ordered:
                node.region = order_centers(node.region)
        balls = np.concatenate(
            [points if self._use.ball_tightening else points[:, :0] for points, _ in assigned]
        )
        extents, left = self._local.tighten(
            _single_boxes(nodes), balls, self._candidates(nodes), alpha
        )
        k = self._problem.k
        regions = self._union(extents).reshape(len(nodes), k, 2, -1).swapaxes(1, 2)
        for number, node in enumerate(nodes):
            shrink_to_samples(node, left[number * k : number * k + k], regions[number], self._use)

    def sample_reduction(
        self, nodes: list[Node], alpha: float, stopped: Callable[[], bool]
    ) -> None:
        """Each rank deletes for itself, with no communication."""
        keep = np.zeros(len(self._points), bool)
        for start in range(0, len(nodes), self.nodes_at_once):
            if stopped() or keep.all():
                return
            batch = nodes[start : start + self.nodes_at_once]
            rows = self._rows(batch)
            anchors = _anchors(batch)
            found = self._local.assign(
                _regions(batch), anchors, rows, _bounds(batch), math.inf, math.inf, 1
            )
            boxes = _single_boxes(batch)
            balls = np.concatenate(anchors)
            _, centers = self._local.tighten(boxes, balls, self._candidates(batch), alpha)
            keep[np.concatenate([*map(_select, rows, found.needed), *centers])] = True
        self.kept = None if keep.all() else np.flatnonzero(keep)

    def lower_bounds(self, nodes: list[Node]) -> list[float]:
        return self._bounds_of(_regions(nodes), self._rows(nodes)).tolist() if nodes else []

    def upper_bound(self, nodes: list[Node], alpha: float) -> tuple[Points, float] | None:
        if not nodes:
            return None
        ids, points = self._nearest_to_midpoints(nodes)
        # A region that is a point has the objective as its bound. On reduced samples that can
        # only be too low, so it screens safely.
        estimates = self._bounds_of(np.stack([points, points], axis=1), self._rows(nodes))
        best = None
        for number in np.argsort(estimates, kind="stable"):
            if estimates[number] > alpha or (best and estimates[number] >= best[1]):
                break
            centers = self._problem.complete(Points.of(ids[number], points[number]))
            objective = float(self._bounds_of(np.stack([centers.values] * 2)[None], [None])[0])
            if best is None or objective < best[1]:
                best = centers, objective
        return best

    def _bounds_of(self, regions: Array, rows: Sequence[Selection]) -> Array:
        return self._ranks.maximum(self._local.lower_bounds(regions, rows))

    def _nearest_to_midpoints(self, nodes: Sequence[Node]) -> tuple[Array, Array]:
        """Row numbers (B, K) and points (B, K, A) of the centers to try in tightened nodes."""
        boxes = _single_boxes(nodes)
        candidates = [listed for node in nodes for listed in node.candidates or ()]
        positions = self._local.nearest_to_midpoints(boxes, candidates)
        points = self._values(positions)
        distances = squared_norms(points - midpoints(boxes.swapaxes(0, 1)))
        ids = positions + (self._points.ids[0] if len(self._points) else 0)
        _, best = self._ranks.best(
            np.where(positions >= 0, -distances, -np.inf), np.column_stack([ids, points])
        )
        best = best.reshape(len(nodes), -1, best.shape[-1])
        return best[..., 0].astype(np.int64), best[..., 1:]

    def _rows(self, nodes: Sequence[Node]) -> list[Selection]:
        return [self.kept if node.rows is None else node.rows for node in nodes]

    def _candidates(self, nodes: Sequence[Node]) -> list[Selection]:
        k = nodes[0].region.shape[1]
        everything: Sequence[Selection] = [self.kept] * k
        return [listed for node in nodes for listed in node.candidates or everything]

    def _values(self, positions: Array) -> Array:
        values = self._points.values
        if not len(values):
            return np.zeros((*positions.shape, values.shape[1]))
        return values[positions].astype(np.float64)

    def _union(self, boxes: Array) -> Array:
        """The least boxes (n, 2, ...) around every rank's, in one reduction."""
        signs = np.array([-1.0, 1.0]).reshape(2, *[1] * (boxes.ndim - 2))
        return self._ranks.maximum(boxes * signs) * signs


def _select(selection: Selection, keep: Array) -> Array:
    return np.flatnonzero(keep) if selection is None else selection[keep]


def _regions(nodes: Sequence[Node]) -> Array:
    return np.array([node.region for node in nodes])


def _single_boxes(nodes: Sequence[Node]) -> Array:
    return np.concatenate(_regions(nodes).swapaxes(1, 2))


def _anchors(nodes: Sequence[Node]) -> Array:
    return np.array([node.anchors for node in nodes])


def _bounds(nodes: Sequence[Node]) -> Array:
    return np.array([node.bound for node in nodes])
