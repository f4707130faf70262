"""The paper's equations applied to the samples of each node: `Samples` in NumPy."""

from collections.abc import Iterator, Sequence

import numpy as np

from kcref.arrays import Array, largest
from kcref.backend import Assignment, Selection
from kcref.paper import assignment, reduction, tightening, upper_bound
from kcref.paper.lower_bound import box_distances, lower_bound, squared_norms

SLICE_VALUES = 2**17
"""Temporary arrays of this size stay in cache."""


class NumpySamples:
    def __init__(self, points: Array) -> None:
        self._X = np.asarray(points, np.float64)

    def lower_bounds(self, boxes: Array, rows: Sequence[Selection]) -> Array:
        return np.array(
            [
                max(lower_bound(X, region) for X in self._slices(own, region.shape[1]))
                for region, own in zip(boxes, rows, strict=True)
            ]
        )

    def assign(
        self,
        boxes: Array,
        anchors: Array,
        rows: Sequence[Selection],
        betas: Array,
        center_alpha: float,
        sample_alpha: float,
        balls: int,
    ) -> Assignment:
        per_node = [
            self._assign(*node, center_alpha, sample_alpha, balls)
            for node in zip(boxes, anchors, rows, betas, strict=True)
        ]
        bounds, extents, scores, positions, needed = zip(*per_node, strict=True)
        return Assignment(
            np.array(bounds), np.array(extents), np.array(scores), np.array(positions), list(needed)
        )

    def tighten(
        self, boxes: Array, balls: Array, candidates: Sequence[Selection], alpha: float
    ) -> tuple[Array, list[Array]]:
        survivors = []
        for box, padded, own in zip(boxes, balls, candidates, strict=True):
            assigned = assignment.present(padded)
            inside = [tightening.in_box(X, box) for X in self._slices(own, 1)]
            own = self._positions(own)[np.concatenate(inside)]
            near = [
                tightening.in_balls(X, assigned, alpha) for X in self._slices(own, len(assigned))
            ]
            survivors.append(own[np.concatenate(near)])
        return np.array([tightening.bounding_box(self._X[own]) for own in survivors]), survivors

    def nearest_to_midpoints(self, boxes: Array, candidates: Sequence[Array]) -> Array:
        return np.array(
            [
                own[upper_bound.nearest_to_midpoint(self._X[own], box)] if len(own) else -1
                for box, own in zip(boxes, candidates, strict=True)
            ]
        )

    def _assign(
        self,
        region: Array,
        anchors: Array,
        rows: Selection,
        beta: float,
        center_alpha: float,
        sample_alpha: float,
        balls: int,
    ) -> tuple[float, Array, Array, Array, Array]:
        k = region.shape[1]
        bound, labels, needed = 0.0, [], []
        for X in self._slices(rows, k):
            distances = box_distances(X, region)
            excluded = assignment.center_based_exclusion(distances, center_alpha)
            excluded |= assignment.sample_based_exclusion(X, anchors, sample_alpha)
            bound = max(bound, assignment.bound_after_exclusion(distances, excluded))
            labels.append(assignment.assigned_clusters(excluded))
            needed.append(reduction.needed_for_lower_bound(X, region, beta))

        clusters, extent = np.concatenate(labels), np.empty_like(region)
        scores, positions = np.full((k, balls), -1.0), np.zeros((k, balls), np.int64)
        for cluster, midpoint in enumerate(upper_bound.midpoints(region)):
            members = self._positions(rows)[clusters == cluster]
            X = self._X[members]
            extent[:, cluster] = tightening.bounding_box(X)
            # The members farthest from the middle give the balls that cut most.
            distances = squared_norms(X - midpoint)
            far = largest(distances, balls)
            scores[cluster, : len(far)] = distances[far]
            positions[cluster, : len(far)] = members[far]
        return bound, extent, scores, positions, np.concatenate(needed)

    def _positions(self, selection: Selection) -> Array:
        return np.arange(len(self._X)) if selection is None else selection

    def _slices(self, selection: Selection, width: int) -> Iterator[Array]:
        """The selected samples, in at least one slice, to be compared with `width` points."""
        step = max(64, SLICE_VALUES // (max(1, width) * self._X.shape[1]))
        for start in range(0, max(1, len(self._X if selection is None else selection)), step):
            part = slice(start, start + step)
            yield self._X[part if selection is None else selection[part]]
