"""Sites for one question, in the plane or on the sphere.

A ball can slide until a witness, the *pivot*, is on its rim, and lose no other. Its center then
lies on a circle around the pivot, where each witness is served along one arc. So the only sites
needed are those where an arc has just begun, and another is about to end. A square slides along
a line instead, with the pivot on its left side.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kcref.formulations.anywhere.shapes import SLACK, Shapes
from kcref.model.points import Points
from kcref.rows.arrays import Array

TURN, TICKS = 2 * np.pi, 2**44
"""Angles are sorted as whole numbers, far finer than the slack."""
PAIRS_AT_ONCE = 2**19


def has_rims(shapes: Shapes, witnesses: Points, cost: float) -> bool:
    """Whether sites can be placed finely enough. Floats are coarse far from the origin."""
    size = 1.0 if shapes.is_sphere else float(np.abs(shapes.embed(witnesses)).max(initial=0))
    return shapes.is_flat and shapes.length(cost) * SLACK > 4e-15 * size


class Arcs(NamedTuple):
    """One for each pivot and each witness near it."""

    middles: Array
    halves: Array
    """Of their widths: NaN for none, and inf for the whole circle."""
    site_at: Callable[[Array, Array], Array]
    """From pivots and angles."""


def rim_sites(
    shapes: Shapes, witnesses: Points, cost: float, weights: Array | None = None, bar: int = -1
) -> Iterator[Points]:
    """Whatever any point serves at `cost`, one of these serves at `shapes.widened(cost, 3)`.

    Given whole `weights`, that holds for the points that serve more than `bar` of them.
    """
    points = shapes.embed(witnesses)
    points = np.pad(points, [(0, 0), (0, int(points.shape[1] == 1))])
    weights = np.zeros(len(points), np.int64) if weights is None else weights
    radius, reach = (shapes.length(shapes.widened(cost, times)) for times in (1, 2))
    if shapes.is_sphere:
        radius = min(radius, np.pi * (1 - SLACK))
        reach = min(reach, np.pi)
    around = _squares if shapes.is_box else _caps if shapes.is_sphere else _discs
    order = np.argsort(points[:, 0])
    step = max(1, PAIRS_AT_ONCE // max(1, len(points)))
    points, weights = points[order], weights[order]
    for first in range(0, len(points), step):
        pivots = points[first : first + step]
        low, high = points[:, 0].searchsorted(pivots[[0, -1], 0] + [-2.1 * reach, 2.1 * reach])
        pivot_of, others = np.nonzero(shapes.gaps(pivots, points[low:high]) <= 2 * reach)
        arcs = around(pivots, pivot_of, points[low + others], radius, reach)
        pivot_of, angles, loads = _best_angles(pivot_of, arcs, weights[low + others])
        if len(sites := arcs.site_at(pivot_of[loads > bar], angles[loads > bar])):
            yield shapes.located(
                sites if shapes.is_sphere else sites[:, : witnesses.values.shape[1]]
            )


def _discs(pivots: Array, pivot_of: Array, others: Array, radius: float, reach: float) -> Arcs:
    x, y = (others - pivots[pivot_of]).T / radius
    apart = np.hypot(x, y)
    reach = reach / radius
    return Arcs(
        np.arctan2(y, x),
        _half_widths((reach + apart - 1) * (reach - apart + 1), 4 * apart),
        lambda pivot_of, at: pivots[pivot_of] + radius * np.column_stack([np.cos(at), np.sin(at)]),
    )


def _caps(pivots: Array, pivot_of: Array, others: Array, radius: float, reach: float) -> Arcs:
    east = np.cross(np.eye(3)[np.abs(pivots).argmin(axis=1)], pivots)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    north = np.cross(pivots, east)
    x, y, z = (np.einsum("pa,pa->p", others, axis[pivot_of]) for axis in (east, north, pivots))
    apart = np.arctan2(np.hypot(x, y), z)
    sines = np.sin((reach + apart - radius) / 2) * np.sin((reach - apart + radius) / 2)

    def site_at(pivot_of: Array, at: Array) -> Array:
        ways = np.cos(at)[:, None] * east[pivot_of] + np.sin(at)[:, None] * north[pivot_of]
        return np.cos(radius) * pivots[pivot_of] + np.sin(radius) * ways

    return Arcs(np.arctan2(y, x), _half_widths(sines, np.sin(apart) * np.sin(radius)), site_at)


def _squares(pivots: Array, pivot_of: Array, others: Array, radius: float, reach: float) -> Arcs:
    """The line is shorter than a turn, so it can stand for an arc."""
    x, y = (others - pivots[pivot_of]).T / radius
    return Arcs(
        y + np.pi,
        np.where(np.abs(x - 1) <= reach / radius, reach / radius, np.nan),
        lambda pivot_of, at: (
            pivots[pivot_of] + radius * np.column_stack([np.ones(len(pivot_of)), at - np.pi])
        ),
    )


def _half_widths(above: Array, below: Array) -> Array:
    """By the law of cosines, above / below is the squared sine of a quarter of the arc."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        return np.where(above >= below, np.inf, 2 * np.arcsin(np.sqrt(above / below)))


def _best_angles(pivot_of: Array, arcs: Arcs, weights: Array) -> tuple[Array, Array, Array]:
    """The pivot, angle and weight of each stretch from the start of an arc to the next end."""
    is_arc = ~np.isnan(arcs.halves)
    pivot_of, middles, halves, weights = (part[is_arc] for part in (pivot_of, *arcs[:2], weights))
    # A whole circle gets ends that meet, so that each pivot has a site.
    starts = (
        np.rint((middles - np.minimum(halves, np.pi)) * (TICKS / TURN)).astype(np.int64) % TICKS
    )
    widths = np.rint(np.minimum(halves, np.pi) * (2 * TICKS / TURN)).astype(np.int64)
    ticks = np.append(starts, (starts + widths) % TICKS)
    changes = weights * (widths < TICKS)
    at_zero = np.bincount(pivot_of, weights * (starts + widths >= TICKS))
    is_end = np.arange(len(ticks)) >= len(pivot_of)
    order = np.argsort((np.tile(pivot_of, 2) * TICKS + ticks) * 2 + is_end)
    pivot_of = np.tile(pivot_of, 2)[order]
    ticks = ticks[order]
    is_end = is_end[order]
    following = np.arange(1, len(pivot_of) + 1)
    following[np.flatnonzero(np.diff(pivot_of, append=-1))] = np.flatnonzero(
        np.diff(pivot_of, prepend=-1)
    )
    best = np.flatnonzero(~is_end & is_end[following])
    loads = at_zero[pivot_of[best]] + np.append(changes, -changes)[order].cumsum()[best]
    middles = ticks[best] + (ticks[following[best]] - ticks[best]) % TICKS / 2
    return pivot_of[best], middles * (TURN / TICKS), loads
