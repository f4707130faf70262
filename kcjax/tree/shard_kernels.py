"""The kernels of `kernels.boxes`, reduced from shards to nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kcjax.kernels import boxes as kernels
from kcjax.kernels.device import Device
from kcjax.tree.dealing import LARGE_SELECTION, Dealer, Dealt, Selection
from kcref.rows.arrays import Array

BALL_GROUP = 4
LANES = 64
POSITION_MASK = 2**kernels.POSITION_BITS - 1
INDEX_MASK = 2**32 - 1


class Assignments(NamedTuple):
    """For B nodes, what assigning their samples to clusters revealed."""

    bounds: Array
    """(B,) lower bounds over the clusters that each sample may still join; inf if it has none."""
    extents: Array
    """(B, 2, K, A) bounding boxes of the assigned samples; inverted where there are none."""
    ball_scores: Array
    """(B, K, balls) how far chosen assigned samples are from their box's midpoint; -1 for none."""
    ball_positions: Array
    needed: list[Array]
    """For each node, which selected samples are not redundant for its lower bound."""


class ShardKernels:
    """One rank's samples. `boxes` is (B, 2, K, A), or (C, 2, A) for single boxes."""

    def __init__(self, device: Device, points: Array) -> None:
        self._shards = Dealer(device, points)
        self._ball_groups = 16

    def lower_bounds(self, boxes: Array, rows: Sequence[Selection]) -> Array:
        dealt = self._shards.run(kernels.lower_bound, rows, [boxes])
        return dealt.reduce(np.maximum, dealt.outputs[0], 0.0)

    def assign(
        self,
        boxes: Array,
        anchors: Array,
        rows: Sequence[Selection],
        betas: Array,
        center_alpha: float,
        sample_alpha: float,
        balls: int,
    ) -> Assignments:
        """Algorithm 3, and Section 4.2.1 against `betas`. An alpha of inf turns its kind off."""
        alphas = np.array([center_alpha, sample_alpha])
        lanes = np.empty(LANES, bool)
        dealt = self._shards.run(kernels.assign, rows, [boxes, anchors, betas], alphas, lanes)
        bounds, extents, keys, needed = dealt.outputs
        keys = np.where(keys < 0, -1, _rekeyed(keys, dealt))
        if balls > LANES:
            keys = _in_more_lanes(keys, -(-balls // LANES))
        keys = -np.sort(-dealt.reduce(np.maximum, keys, -1), axis=-1)[..., :balls]
        return Assignments(
            bounds=dealt.reduce(np.maximum, bounds, 0.0),
            extents=_union(dealt, extents.swapaxes(1, 2)),
            ball_scores=np.where(keys < 0, -1.0, (keys & ~INDEX_MASK).view(np.float64)),
            ball_positions=dealt.positions(keys & INDEX_MASK),
            needed=dealt.masks(needed),
        )

    def tighten(
        self, boxes: Array, balls: Array, candidates: Sequence[Selection], alpha: float
    ) -> tuple[Array, list[Array]]:
        """The extents and positions of the candidates in each box and in all its `balls`."""
        # Padding goes last, so that the kernel's loop can stop before it.
        order = np.argsort(np.isnan(balls[..., 0]), axis=1, kind="stable")
        balls = np.take_along_axis(balls, order[..., None], axis=1)
        balls = balls[:, : (~np.isnan(balls[..., 0])).sum(axis=1).max()]
        longest = max(
            self._shards.count if candidate is None else len(candidate) for candidate in candidates
        )
        if longest >= LARGE_SELECTION and balls.shape[1] > BALL_GROUP:
            # The box and a few balls remove most candidates, and spare them the other balls.
            _, candidates = self._filter(boxes, balls[:, :BALL_GROUP], candidates, alpha)
            balls = balls[:, BALL_GROUP:]
        return self._filter(boxes, balls, candidates, alpha)

    def nearest_to_midpoints(self, boxes: Array, candidates: Sequence[Array]) -> Array:
        dealt = self._shards.run(kernels.nearest_to_midpoint, candidates, [boxes])
        keys = dealt.reduce(np.minimum, _rekeyed(dealt.outputs[0], dealt), 0)
        return np.where(dealt.lengths > 0, dealt.positions(keys & INDEX_MASK), -1)

    def _filter(
        self, boxes: Array, balls: Array, candidates: Sequence[Selection], alpha: float
    ) -> tuple[Array, list[Array]]:
        n_groups = -(-balls.shape[1] // BALL_GROUP)
        while self._ball_groups < n_groups:
            self._ball_groups *= 4
        table = np.full((len(boxes), self._ball_groups * BALL_GROUP, boxes.shape[-1]), np.nan)
        table[:, : balls.shape[1]] = balls
        groups = table.reshape(len(boxes), self._ball_groups, BALL_GROUP, -1)
        shared = (np.int64(n_groups), np.float64(alpha))
        dealt = self._shards.run(kernels.tighten, candidates, [boxes, groups], *shared)
        extents, inside = dealt.outputs
        survivors = [
            np.flatnonzero(mask) if listed is None else listed[mask]
            for listed, mask in zip(candidates, dealt.masks(inside), strict=True)
        ]
        return _union(dealt, extents), survivors


def _union(dealt: Dealt, extents: Array) -> Array:
    lower = dealt.reduce(np.minimum, extents[:, 0], np.inf)
    return np.stack([lower, dealt.reduce(np.maximum, extents[:, 1], -np.inf)], axis=1)


def _rekeyed(keys: Array, dealt: Dealt) -> Array:
    """From positions within a shard to indices into the node's whole selection."""
    return (keys & ~INDEX_MASK) | ((keys & POSITION_MASK).T + dealt.offsets()).T


def _in_more_lanes(keys: Array, copies: int) -> Array:
    """Gives neighbouring shards lanes of their own, when more balls are wanted than lanes."""
    turn = np.arange(len(keys))[:, None, None] % copies
    return np.concatenate([np.where(turn == copy, keys, -1) for copy in range(copies)], axis=-1)
