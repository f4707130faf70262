"""Exact K-center in plain NumPy, written to be read beside the paper. For speed, use kcjax."""

from kcref.api import farthest_first, max_coverage, min_centers, solve, steps, sweep, verify
from kcref.check.claims import CertificateError, UnprovenError
from kcref.distances.network import Network
from kcref.driver.driving import Step
from kcref.model.options import Accelerations
from kcref.model.result import Bounds, Result, Status

__all__ = [
    "Accelerations",
    "Bounds",
    "CertificateError",
    "Network",
    "Result",
    "Status",
    "Step",
    "UnprovenError",
    "farthest_first",
    "max_coverage",
    "min_centers",
    "solve",
    "steps",
    "sweep",
    "verify",
]
