"""Section 4.3: each rank works on its own samples, and the team reduces the results.

The operations take a batch of B nodes. A serial run is the team of one.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from kcref.arrays import Array
from kcref.backend import Backend, Selection
from kcref.paper.lower_bound import squared_norms
from kcref.paper.nodes import Node
from kcref.paper.reduction import samples_to_keep
from kcref.paper.upper_bound import midpoints, point_region
from kcref.points import Points
from kcref.team import Team


class SharedSamples:
    def __init__(self, backend: Backend, points: Points, team: Team) -> None:
        self._points, self._team = points, team
        self._local = backend.samples(points.values)
        self.kept: Selection = None
        """This rank's samples that deletion has left."""

    def bounding_box(self) -> Array:
        columns = self._points.values.shape[1]
        everywhere = np.array([[np.full(columns, -np.inf), np.full(columns, np.inf)]])
        extents, _ = self._local.tighten(everywhere, np.empty((1, 0, columns)), [None], math.inf)
        return self._union(extents)[0]

    def lower_bounds(self, nodes: Sequence[Node], regions: Array | None = None) -> Array:
        """(B,) beta(M) over each node's samples, for its own region or for `regions`."""
        regions = _regions(nodes) if regions is None else regions
        return self._team.maximum(self._local.lower_bounds(regions, self._rows(nodes)))

    def objective(self, centers: Array) -> float:
        """alpha for `centers` (K, A), on all samples, deleted ones too."""
        local = self._local.lower_bounds(point_region(centers)[None], [None])
        return float(self._team.maximum(local)[0])

    def assign(
        self, nodes: Sequence[Node], center_alpha: float, sample_alpha: float, balls: int
    ) -> tuple[Array, Array, Array, list[Selection]]:
        """Bounds (B,), assigned extents (B, 2, K, A), balls (B, K, balls, A) and needed rows."""
        rows = self._rows(nodes)
        found = self._local.assign(
            _regions(nodes),
            _anchors(nodes),
            rows,
            _bounds(nodes),
            center_alpha,
            sample_alpha,
            balls,
        )
        scores, points = self._team.best(found.ball_scores, self._values(found.ball_positions))
        points = np.where(scores[..., None] >= 0, points, np.nan)
        needed = [
            # A shorter list pays for its memory only if it is much shorter.
            _select(own, keep) if 2 * np.count_nonzero(keep) <= len(keep) else node.rows
            for node, own, keep in zip(nodes, rows, found.needed, strict=True)
        ]
        return self._team.maximum(found.bounds), self._union(found.extents), points, needed

    def tighten(
        self, nodes: Sequence[Node], balls: Array, alpha: float
    ) -> tuple[Array, list[list[Array]]]:
        """The extents (B, 2, K, A) of the samples that can still be centers, and those samples."""
        count, k, _, columns = balls.shape
        extents, survivors = self._local.tighten(
            _single_boxes(nodes), np.concatenate(balls), self._candidates(nodes), alpha
        )
        regions = self._union(extents).reshape(count, k, 2, columns).swapaxes(1, 2)
        return regions, [survivors[start : start + k] for start in range(0, count * k, k)]

    def nearest_to_midpoints(self, nodes: Sequence[Node]) -> tuple[Array, Array]:
        """Row numbers (B, K) and points (B, K, A) of the centers to try in tightened nodes."""
        boxes = _single_boxes(nodes)
        candidates = [own for node in nodes for own in node.candidates or ()]
        positions = self._local.nearest_to_midpoints(boxes, candidates)
        points = self._values(positions)
        distances = squared_norms(points - midpoints(boxes.swapaxes(0, 1)))
        ids = positions + (self._points.ids[0] if len(self._points) else 0)
        _, best = self._team.best(
            np.where(positions >= 0, -distances, -np.inf), np.column_stack([ids, points])
        )
        best = best.reshape(len(nodes), -1, best.shape[-1])
        return best[..., 0].astype(np.int64), best[..., 1:]

    def delete_redundant(
        self, nodes: Sequence[Node], alpha: float, batch_size: int, stopped: Callable[[], bool]
    ) -> None:
        """Algorithm 5. Each rank deletes for itself, with no communication."""
        kept = samples_to_keep(len(self._points), self._needed(nodes, alpha, batch_size, stopped))
        self.kept = kept if len(kept) < len(self._points) else None

    def _needed(
        self, nodes: Sequence[Node], alpha: float, batch_size: int, stopped: Callable[[], bool]
    ) -> Iterator[Array]:
        for start in range(0, len(nodes), batch_size):
            if stopped():
                yield np.arange(len(self._points))
            batch = nodes[start : start + batch_size]
            rows, anchors = self._rows(batch), _anchors(batch)
            found = self._local.assign(
                _regions(batch), anchors, rows, _bounds(batch), math.inf, math.inf, 1
            )
            yield np.concatenate(list(map(_select, rows, found.needed)))
            boxes, balls = _single_boxes(batch), np.concatenate(anchors)
            _, centers = self._local.tighten(boxes, balls, self._candidates(batch), alpha)
            yield np.concatenate(centers)

    def _rows(self, nodes: Sequence[Node]) -> list[Selection]:
        return [self.kept if node.rows is None else node.rows for node in nodes]

    def _candidates(self, nodes: Sequence[Node]) -> list[Selection]:
        k = nodes[0].region.shape[1]
        everything: Sequence[Selection] = [self.kept] * k
        return [own for node in nodes for own in node.candidates or everything]

    def _values(self, positions: Array) -> Array:
        values = self._points.values
        if not len(values):
            return np.zeros((*positions.shape, values.shape[1]))
        return values[positions].astype(np.float64)

    def _union(self, boxes: Array) -> Array:
        """The least boxes (n, 2, ...) around every rank's, in one reduction."""
        signs = np.array([-1.0, 1.0]).reshape(2, *[1] * (boxes.ndim - 2))
        return self._team.maximum(boxes * signs) * signs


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
