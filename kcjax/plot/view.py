"""From rows to the plane of a picture."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np

from kcref import Network, Result
from kcref.distances.metrics import EARTH_RADIUS_KM
from kcref.model.result import is_anywhere, k_of, metric_of
from kcref.rows.arrays import Array


class View:
    """From rows to the two coordinates of the picture."""

    def __init__(self, sample: Array, result: Result, names: Sequence[str] | None) -> None:
        self._result = result
        columns = sample.shape[1]
        self._far = 2 * np.max(sample, where=np.isfinite(sample), initial=1.0)
        self._origin = np.zeros(columns)
        self._basis = np.eye(columns, 2)
        self.names = [*(names or [f"attribute {a}" for a in range(columns)]), ""][:2]
        self.aspect = 1.0
        self._is_map = result.metric in ("haversine", "network")
        if self._is_map:
            self._basis = self._basis[::-1]
            self.names = ["longitude", "latitude"]
            self.aspect = 1 / max(0.2, np.cos(np.radians(sample[:, 0].mean())))
            longitudes = np.radians(sample[:, 1])
            self._meridian = np.degrees(np.angle(np.exp(1j * longitudes).sum()))
        elif columns > 2:
            finite = np.nan_to_num(sample[:: 1 + sample.size // 2**21], posinf=self._far)
            self._origin = finite.mean(axis=0)
            axes = np.linalg.svd(finite - self._origin, full_matrices=False)[2][:2]
            self._basis[:, : len(axes)] = axes.T
            self.names = [f"principal component {n} of {columns}" for n in (1, 2)]

    def __call__(self, rows: Array) -> tuple[Array, Array]:
        x, y = ((np.nan_to_num(rows, posinf=self._far) - self._origin) @ self._basis).T
        if self._is_map:  # Keeps data across the date line in one piece.
            x = (x - self._meridian + 180) % 360 + self._meridian - 180
        return x, y

    def outline(self, center: Array) -> tuple[Array, Array]:
        """The border of what `center` covers; nothing where that has no single shape."""
        result = self._result
        angles = np.linspace(0, 2 * np.pi, 241)
        ring = np.array([np.cos(angles), np.sin(angles)])
        (x, y) = self(center[None])
        order = {"sqeuclidean": 2, "euclidean": 2, "manhattan": 1, "chebyshev": np.inf}
        if "weights" in result.inputs:
            return x[:0], y[:0]
        if result.metric == "haversine":
            arc = result.radius / result.scale / EARTH_RADIUS_KM
            latitude = np.radians(y)
            sine = np.sin(latitude) * np.cos(arc) + np.cos(latitude) * np.sin(arc) * ring[0]
            east = ring[1] * np.sin(arc) * np.cos(latitude), np.cos(arc) - np.sin(latitude) * sine
            turn = np.arctan2(*east)
            turn[1:][np.abs(np.diff(turn)) > np.pi] = np.nan
            return x + np.degrees(turn), np.degrees(np.arcsin(sine.clip(-1, 1)))
        if result.metric not in order or (order[result.metric] != 2 and len(center) > 2):
            return x[:0], y[:0]
        ring *= result.radius / np.linalg.norm(ring, order[result.metric], axis=0)
        return x + ring[0], y + ring[1]


def checked_places(
    result: Result, n_rows: int | None, rows_at: Any, sites_at: Any
) -> tuple[Array, Array]:
    if is_anywhere(result):
        raise ValueError("centers anywhere have no place in sites_at; draw them with clusters")
    rows, sites = np.asarray(rows_at, float), np.asarray(sites_at, float)
    are_pairs = rows.shape == (n_rows, 2) and sites.shape[1:] == (2,)
    if not are_pairs or len(sites) <= result.center_indices.max():
        raise ValueError("rows_at and sites_at need an x and a y for each row and for each site")
    return rows, sites


def places_of_nodes(network: Network) -> Array:
    """Longitudes and latitudes."""
    if network.coordinates is None:
        raise ValueError("a picture needs a network with coordinates")
    return network.coordinates[:, ::-1]


def colors_for(count: int) -> Array:
    palette = matplotlib.colormaps["tab10" if count <= 10 else "tab20"]
    colors = np.array(palette(np.arange(count) % palette.N))
    # Grey is for the rows that are not served.
    colors[np.ptp(colors[:, :3], axis=1) < 0.01, :3] *= [0.0, 0.45, 0.8]
    return colors


def curve(results: Sequence[Result]) -> tuple[str, list[int], list[float], list[float]]:
    """Of a sweep: the quantity's name, each K, what was found, and its bound."""
    ordered = sorted(results, key=k_of)
    ks = [*map(k_of, ordered)]
    if ordered and ordered[0].upper_bound is not None:
        bounds = [result.upper_bound or 0 for result in ordered]
        return "demand served", ks, [result.objective for result in ordered], bounds
    bounds = [metric_of(result).radius(result.lower_bound) for result in ordered]
    return "radius", ks, [result.radius for result in ordered], bounds
