"""Exact K-center in plain NumPy, written to be read beside the paper. For speed, use kcjax."""

import sys

from kcref.api import farthest_first, max_coverage, min_centers, solve, steps, sweep
from kcref.check.claims import CertificateError
from kcref.check.verify import verify
from kcref.distances.network import Network
from kcref.driver.driving import Step
from kcref.model import options, result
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
    "farthest_first",
    "max_coverage",
    "min_centers",
    "solve",
    "steps",
    "sweep",
    "verify",
]

# Pickles, such as a fitted estimator's, may name these classes by their earlier modules.
sys.modules.update({"kcref.options": options, "kcref.result": result})
