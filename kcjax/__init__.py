"""Exact K-center, fast. Names load on first use, and JAX only when a solve needs it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kcjax.parallel import host as _host  # noqa: F401

if TYPE_CHECKING:
    from kcjax import functional as functional
    from kcjax import plot as plot
    from kcjax.api import farthest_first, max_coverage, min_centers, solve, sweep, verify
    from kcjax.estimator import KCenter as KCenter
    from kcjax.io.paths import open_rows
    from kcjax.io.roads.read import read_network
    from kcjax.io.tables.pairs import from_pairs
    from kcref import (
        Accelerations,
        Bounds,
        CertificateError,
        Network,
        Result,
        Status,
        UnprovenError,
    )

# KCenter, functional and plot are public too, but a star import must work without what they need.
__all__ = [
    "Accelerations",
    "Bounds",
    "CertificateError",
    "Network",
    "Result",
    "Status",
    "UnprovenError",
    "farthest_first",
    "from_pairs",
    "max_coverage",
    "min_centers",
    "open_rows",
    "read_network",
    "solve",
    "sweep",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name in ("plot", "functional"):
        return import_module(f"kcjax.{name}")
    if name == "from_pairs":
        return import_module("kcjax.io.tables.pairs").from_pairs
    if name == "read_network":
        return import_module("kcjax.io.roads.read").read_network
    if name == "KCenter":
        return import_module("kcjax.estimator").KCenter
    if name in __all__:
        return getattr(import_module("kcref" if name[0].isupper() else "kcjax.api"), name)
    raise AttributeError(f"module 'kcjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__]
