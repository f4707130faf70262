"""Sites for one question, in the plane or on the sphere.

A ball can slide until a witness, the *pivot*, is on its rim, and lose no other. Its center then
lies on a circle around the pivot, where each witness is served along one arc. So the only sites
needed are those where an arc has just begun, and another is about to end. A square slides along
a line instead, with the pivot on its left side.
"""

from collections.abc import Iterator

import numpy as np

from kcref.anywhere.shapes import SLACK, Shapes
from kcref.model.points import Points
from kcref.rows.arrays import Array

TURN = 2 * np.pi
PAIRS_AT_ONCE = 2**19


def has_rims(shapes: Shapes, witnesses: Points, cost: float) -> bool:
    """Whether sites can be placed finely enough. Floats are coarse far from the origin."""
    size = 1.0 if shapes.is_sphere else float(np.abs(shapes.embed(witnesses)).max(initial=0))
    return shapes.is_flat and shapes.length(cost) * SLACK > 4e-15 * size


def rim_sites(shapes: Shapes, witnesses: Points, cost: float) -> Iterator[Points]:
    """Whatever any point serves at `cost`, one of these serves at `shapes.widened(cost, 3)`."""
    points = shapes.embed(witnesses)
    points = np.pad(points, [(0, 0), (0, int(points.shape[1] == 1))])
    radius, reach = (shapes.length(shapes.widened(cost, times)) for times in (1, 2))
    if shapes.is_sphere:
        radius, reach = min(radius, np.pi * (1 - SLACK)), min(reach, np.pi)
    step = max(1, PAIRS_AT_ONCE // max(1, len(points)))
    for first in range(0, len(points), step):
        pivots = points[first : first + step]
        is_near = shapes.gaps(pivots, points) <= 2 * reach
        own, others = np.nonzero(is_near)
        around = _squares if shapes.is_box else _caps if shapes.is_sphere else _discs
        sites = around(pivots, own, points[others], radius, reach)
        yield shapes.located(sites if shapes.is_sphere else sites[:, : witnesses.values.shape[1]])


def _discs(pivots: Array, own: Array, others: Array, radius: float, reach: float) -> Array:
    x, y = (others - pivots[own]).T / radius
    apart, reach = np.hypot(x, y), reach / radius
    sines = (reach + apart - 1) * (reach - apart + 1)
    own, angles = _best_angles(own, np.arctan2(y, x), _half_widths(sines, 4 * apart))
    return pivots[own] + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _caps(pivots: Array, own: Array, others: Array, radius: float, reach: float) -> Array:
    east = np.cross(np.eye(3)[np.abs(pivots).argmin(axis=1)], pivots)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    north = np.cross(pivots, east)
    x, y, z = ((others * axis[own]).sum(axis=1) for axis in (east, north, pivots))
    apart = np.arctan2(np.hypot(x, y), z)
    sines = np.sin((reach + apart - radius) / 2) * np.sin((reach - apart + radius) / 2)
    halves = _half_widths(sines, np.sin(apart) * np.sin(radius))
    own, angles = _best_angles(own, np.arctan2(y, x), halves)
    ways = np.cos(angles)[:, None] * east[own] + np.sin(angles)[:, None] * north[own]
    return np.cos(radius) * pivots[own] + np.sin(radius) * ways


def _squares(pivots: Array, own: Array, others: Array, radius: float, reach: float) -> Array:
    x, y = (others - pivots[own]).T / radius
    halves = np.where(np.abs(x - 1) <= reach / radius, reach / radius, np.nan)
    # The line is shorter than a turn, so it can stand for an arc.
    own, angles = _best_angles(own, y + np.pi, halves)
    return pivots[own] + radius * np.column_stack([np.ones(len(own)), angles - np.pi])


def _half_widths(above: Array, below: Array) -> Array:
    """From the squared sine of a quarter of each arc. NaN for none; 0 for the whole circle."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        # An arc without ends marks no site, but each pivot needs one.
        return np.where(above >= below, 0.0, 2 * np.arcsin(np.sqrt(above / below)))


def _best_angles(own: Array, middles: Array, halves: Array) -> tuple[Array, Array]:
    """The pivot and the angle of each stretch from the start of an arc to the next end."""
    own, middles, halves = (part[~np.isnan(halves)] for part in (own, middles, halves))
    angles = np.append(middles - halves, middles + halves) % TURN
    order = np.lexsort((angles, np.tile(own, 2)))
    own, angles, is_start = np.tile(own, 2)[order], angles[order], order < len(halves)
    following = np.arange(1, len(own) + 1)
    following[np.flatnonzero(np.diff(own, append=-1))] = np.flatnonzero(np.diff(own, prepend=-1))
    best = np.flatnonzero(is_start & ~is_start[following])
    return own[best], angles[best] + (angles[following[best]] - angles[best]) % TURN / 2
