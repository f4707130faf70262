"""Every numerical tolerance. With centers at sites, their sum and rounding stay below PROMISE."""

import math
import sys

PROMISE = 1e-12
"""No solution beats a reported lower bound by more than this share of it."""

IMPROVEMENT = 2e-13
"""The search looks only for solutions that are better by this share."""

ROUNDING = 2e-13
"""Two kernels' values for one distance differ by less than this share."""

CLOSED = 1e-13
"""Bounds this near each other are equal."""

FREE_GAP, FREE_KM = 3e-7, 1e-9
"""With centers anywhere, optima are irrational. Bounds so near, as a share or in km, have met."""

FREE_IMPROVEMENT, FREE_EXCESS = 2e-7, 1e-7
"""Such a search looks for what is better by this share, and may pass a given radius by that."""

POINT_WIDTH = 1e-300
"""A narrower box is a point: XLA cannot tell subnormal numbers apart."""

LARGEST_VALUE = 1e150
SMALLEST_VALUE = 1e-120
SMALLEST_SCALE = 1e-135
SMALLEST_RADIUS = 1e-140
"""Beyond these, squared distances overflow or underflow."""
TRIANGLE_MARGIN = 1e-9
"""Far more than the three lengths of a triangle, or a change of their units, are off by."""


def cutoff(upper: float) -> float:
    """The largest objective that counts as better than `upper`."""
    return min(upper * (1 - IMPROVEMENT), sys.float_info.max)


def closing_bound(upper: float, gap: float) -> float:
    """A lower bound that is within `gap` of `upper`, however that is rounded."""
    return upper * min(1.0, 1 - gap + CLOSED)


def relative_gap(lower: float, upper: float) -> float:
    """(upper - lower) / upper, as in the paper's Section 6.1; 0 once the bounds meet."""
    if lower >= upper * (1 - CLOSED):
        return 0.0
    return 1.0 if math.isinf(upper) else (upper - lower) / upper


def free_bounds_meet(lower: float, upper: float, is_in_km: bool) -> bool:
    return relative_gap(lower, upper) <= FREE_GAP or (is_in_km and upper - lower <= FREE_KM)


def most_free_radius(limit: float, metric: str) -> float:
    return limit * (1 + FREE_EXCESS) + FREE_KM * (metric == "haversine")
