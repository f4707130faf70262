"""Exact K-center in plain NumPy, written to be read beside the paper. For speed, use kcjax."""

from kcref.api import farthest_first, min_centers, solve, steps, sweep
from kcref.cover.certificate import CertificateError, verify
from kcref.driver import Step
from kcref.options import Accelerations
from kcref.result import Bounds, Result, Status

__all__ = [
    "Accelerations",
    "Bounds",
    "CertificateError",
    "Result",
    "Status",
    "Step",
    "farthest_first",
    "min_centers",
    "solve",
    "steps",
    "sweep",
    "verify",
]
