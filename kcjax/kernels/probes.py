"""The centers or witnesses of a scan, in float32, with the margins that make the scan safe.

docs/algorithms.md derives the margins. A *length* is a true distance in the norm "squares", "sum"
or "max". A *gap* is what a kernel computes for it: scaled, and under "squares" squared.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kcjax.kernels.padding import padded
from kcref.rows.arrays import Array

UNIT_ROUNDOFF = 2.0**-24
SAFE_SIZES = 1e-25, 1e25
"""Where the probes and their reach are beyond these, every row is doubtful."""
FARTHEST_CODE = 2.0**40
"""For products, codes are clipped, so that none is inf or NaN."""
NORMS = {"squares": 2, "sum": 1, "max": np.inf}


class ScanLayout(NamedTuple):
    """How a kernel wants its probes."""

    norm: str
    """Or "products": squares, from a matrix product."""
    group: int
    n_groups: int
    """Padding fills them."""
    dtype: Any
    """In which a row is moved by the origin."""


class Probes(NamedTuple):
    """In groups (G, g). Only the first `n_groups` count."""

    origin: Any
    scale: Any
    codes: Any
    """For products, times -2."""
    sizes: Any
    """For products: each one's squared length, with its margin."""
    size_share: Any
    """For products: the factor that puts the margin on a row's squared length."""
    limits: Any
    marks: Any
    n_groups: Any


class ScanQuestion(NamedTuple):
    layout: ScanLayout
    probes: Probes
    slack: float
    """The part of a length's error that is not relative."""

    @classmethod
    def of(
        cls, layout: ScanLayout, points: Array, moved: float, reaches: Any, marks: Any, sign: int
    ) -> "ScanQuestion | None":
        """With a `sign` of 1 gaps come out high, and with -1 low. None if no margin is safe.

        A row may have `moved` so far on its way to the device.
        """
        count, columns = points.shape
        with np.errstate(over="ignore", invalid="ignore"):
            origin = points[0].astype(layout.dtype)
            spread = float(np.linalg.norm(points - origin, NORMS.get(layout.norm), axis=1).max())
            size = max(spread, float(np.max(reaches, where=np.isfinite(reaches), initial=0)))
            size = size or float(np.abs(origin).max().clip(1e-12, 1e12))
        if not (SAFE_SIZES[0] < size < SAFE_SIZES[1] and np.isfinite(origin).all()):
            return None
        scale = 2.0 ** -math.frexp(size)[1]
        slack = 4 * UNIT_ROUNDOFF * spread + moved + columns * (size * 2.0**-60 + 2.0**-124)
        share = 1 + sign * _margin(columns)

        def grouped(values: Array, fill: float | None = None, dtype: Any = np.float32) -> Array:
            whole = padded(values, layout.group * layout.n_groups, fill, dtype)
            return whole.reshape(-1, layout.group, *values.shape[1:])

        codes = ((points - origin) * scale).astype(np.float32)
        limits = (reaches + slack * (sign < 0)) * scale * (1 + _margin(columns))
        limits = np.broadcast_to(limits, count)
        probes = Probes(
            origin,
            layout.dtype(scale),
            grouped(codes * (-2 if layout.norm == "products" else 1)),
            grouped(np.vecdot(codes, codes, dtype=float) * share),
            np.float32(share),
            grouped(limits if layout.norm in ("sum", "max") else limits**2),
            grouped(np.broadcast_to(marks, count), 0, np.int32),
            -(-count // layout.group),
        )
        return cls(layout, probes, slack)

    @property
    def _longest_code(self) -> float:
        """Beyond it, a code may have been clipped or its gap have overflowed."""
        return 2.0**30 if self.layout.norm == "products" else 2.0**60

    def gap_below(self, length: Any) -> Array:
        """A row whose gap is at most this has at most that length. Negative if none has."""
        margin = _margin(len(self.probes.origin))
        with np.errstate(over="ignore"):
            code = (np.asarray(length) - self.slack) * (float(self.probes.scale) / (1 + margin))
            code = np.minimum(code, self._longest_code)
            gap = code if self.layout.norm in ("sum", "max") else code * abs(code)
            return np.nextafter(gap.astype(np.float32), np.float32(-np.inf))

    def lengths_above(self, gaps: Array) -> Array:
        codes = (
            gaps.astype(float) if self.layout.norm in ("sum", "max") else np.sqrt(gaps, dtype=float)
        )
        codes[codes > self._longest_code] = np.inf
        margin = _margin(len(self.probes.origin))
        return codes * ((1 + margin) / float(self.probes.scale)) + self.slack


def _margin(columns: int) -> float:
    return 1.25 * (2 * columns + 32) * UNIT_ROUNDOFF
