"""From lines on a map to a `Network` that knows their courses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kcref.distances.metrics import METRICS
from kcref.distances.network import Courses, Network
from kcref.rows.arrays import Array

WALKING_MINUTES_PER_KM = 12.0


def pieces_of(lines: Sequence[Any]) -> tuple[Courses, Array]:
    """Each line is a list of latitudes and longitudes. Also returns their lengths in km."""
    sizes = np.array([len(line) for line in lines])
    points = np.array([point for line in lines for point in line], np.float64)
    firsts = np.delete(np.arange(len(points)), sizes.cumsum() - 1)
    arcs = np.repeat(np.arange(len(lines)), sizes - 1)
    globe = METRICS["haversine"]
    km = globe.paired(places := globe.embed(points), firsts, places, firsts + 1)
    totals = np.bincount(arcs, km, len(lines))
    before = km.cumsum() - km
    before -= before[arcs.searchsorted(arcs)]
    shares = np.column_stack([before, before + km]) / np.maximum(totals, 1e-300)[arcs, None]
    shares[np.append(arcs[1:] != arcs[:-1], True), 1] = 1
    return Courses(arcs, points[np.column_stack([firsts, firsts + 1])], shares.clip(0, 1)), totals


def in_units(network: Network, cost: str) -> Network:
    """For lengths in km, or times in minutes. The way to a road is then walked."""
    network.unit = {"length": "km", "time": "min"}[cost]
    network.per_km = 1.0 if cost == "length" else WALKING_MINUTES_PER_KM
    return network


def numbered(tails: Sequence[Any], heads: Sequence[Any]) -> tuple[list[Any], Array, Array]:
    """The nodes' names in order of first appearance, and the arcs' ends as numbers."""
    numbers: dict[Any, int] = {}
    ends = [
        [numbers.setdefault(name, len(numbers)) for name in pair]
        for pair in zip(tails, heads, strict=True)
    ]
    return list(numbers), np.array(ends)[:, 0], np.array(ends)[:, 1]
