"""Points on a network. Each joins it at the nearest place on an arc, and the way there counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kcref.distances.metrics import EARTH_RADIUS_KM, METRICS
from kcref.distances.network import Adjacency, Network, checked_degrees
from kcref.distances.shortest_paths import PlacedGraph, dijkstra
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.names import warn
from kcref.rows.table import ArrayRows, Rows

SNAP_KM = 2.0
ISLAND_KM = 0.25
"""A point is on an island of the graph if that is so much nearer than the largest part."""
TIE_KM = 1e-9
GROUP_PIECES = 64


class Snap(NamedTuple):
    km: float
    arcs: Array
    """Those between one pair of nodes, which run together here."""
    shares: Array


class NodeRows(ArrayRows):
    """X as a network: each node is a row, and a site."""

    def __init__(self, network: Network) -> None:
        super().__init__(np.arange(network.n_nodes, dtype=np.float64)[:, None])
        self.network = network
        self.labels = self.site_labels = network.labels


def lay_out(network: Network, rows: Rows, sites: Array | None) -> PlacedGraph:
    """`sites` are latitudes and longitudes, or None where they are the rows."""
    if isinstance(rows, NodeRows):
        return PlacedGraph.of_nodes(network)
    if not (blocks := list(rows.blocks())):
        raise BadValue("X", "{X} has no rows")
    given = {"X": checked_degrees(np.concatenate(blocks), "X")}
    given |= {} if sites is None else {"sites": sites}
    places, numbers = np.unique(np.concatenate([*given.values()]), axis=0, return_inverse=True)
    of_rows, of_sites = np.split(numbers.reshape(-1), [len(given["X"])])
    is_main = largest_part(network)
    is_main = is_main[network.tails] & is_main[network.heads]
    snaps = list(_snaps(network, is_main, places))
    far = np.array([snap.km for snap in snaps])
    near = np.fmin(far, [snap.km for snap in _snaps(network, ~is_main, places)])
    for name, of_points in zip(given, (of_rows, of_sites), strict=False):
        _require_near(network, name, far[of_points], near[of_points])
    tails, heads, lengths, n_nodes = _joined(network, snaps)
    first = n_nodes - len(places)
    site_nodes = first + (of_rows if sites is None else of_sites)
    site_places = given.get("sites", given["X"])
    return PlacedGraph(
        tails, heads, lengths, n_nodes, first + of_rows, site_nodes, network, site_places
    )


def largest_part(network: Network) -> Array:
    """Whether each node is in the largest strongly connected component, by forward and backward
    search (Fleischer, Hendrickson and Pinar, 2000)."""
    count = network.n_nodes
    ends = network.tails, network.heads
    directions = [Adjacency.of(*pair, 0 * network.lengths, count) for pair in (ends, ends[::-1])]
    best, is_left = np.empty(0, np.int64), np.ones(count, bool)
    for node in np.argsort(-np.diff(directions[0].starts), kind="stable"):
        if is_left[node]:
            onward, back = (dijkstra(arcs, node[None]).nodes for arcs in directions)
            part = np.intersect1d(onward, back)
            best = part if len(part) > len(best) else best
            is_left[part] = False
            if len(best) >= is_left.sum():
                break
    return np.isin(np.arange(count), best)


def _snaps(network: Network, is_usable: Array, places: Array) -> Iterator[Snap]:
    """Pieces are chords. A ball around each group of them rules most groups out."""
    courses = network.courses
    pieces: Array = np.flatnonzero(is_usable[courses.arcs])
    if not len(pieces):
        yield from [Snap(np.inf, pieces, np.empty(0))] * len(places)
        return
    pieces = pieces[_strip_order(courses.ends[pieces, 0])]
    pieces = np.pad(pieces, (0, -len(pieces) % GROUP_PIECES), "edge").reshape(-1, GROUP_PIECES)
    ends = _in_space(courses.ends[pieces])
    middles = ends.mean(axis=(1, 2))
    spreads = np.linalg.norm(ends - middles[:, None, None], axis=3).max(axis=(1, 2))
    for point in _in_space(places):
        to_middles = np.linalg.norm(middles - point, axis=1)
        groups = np.flatnonzero(to_middles - spreads <= (to_middles + spreads).min() + TIE_KM)
        first, last = ends[groups].reshape(-1, 2, 3).swapaxes(0, 1)
        way = last - first
        along = (np.vecdot(point - first, way) / np.maximum(np.vecdot(way, way), 1e-300)).clip(0, 1)
        feet = first + along[:, None] * way
        feet *= EARTH_RADIUS_KM / np.linalg.norm(feet, axis=1, keepdims=True)
        gaps = np.linalg.norm(feet - point, axis=1)
        tied = np.flatnonzero(gaps <= gaps.min() + TIE_KM)
        arcs = courses.arcs[chosen := pieces[groups].reshape(-1)[tied]]
        low, high = courses.shares[chosen].T
        pairs = np.sort([network.tails[arcs], network.heads[arcs]], axis=0)
        is_same = (pairs == pairs[:, :1]).all(axis=0)
        shares = (low + along[tied] * (high - low)).round(10)
        km = 2 * EARTH_RADIUS_KM * np.arcsin(min(1, gaps.min() / (2 * EARTH_RADIUS_KM)))
        yield Snap(float(km) * (km > TIE_KM), arcs[is_same], shares[is_same])


def _strip_order(places: Array) -> Array:
    """Sort-tile-recursive packing (Leutenegger, Lopez and Edgington, 1997)."""
    ranks = places[:, 0].argsort(kind="stable").argsort()
    return np.lexsort((places[:, 1], ranks // int((len(places) * GROUP_PIECES) ** 0.5)))


def _in_space(degrees: Array) -> Array:
    points = METRICS["haversine"].embed(degrees.reshape(-1, 2))
    return EARTH_RADIUS_KM * points.reshape(*degrees.shape[:-1], 3)


def _require_near(network: Network, name: str, far: Array, near: Array) -> None:
    """`far` is each point's distance from the largest part, and `near` that from any arc."""
    limit = network.snap_limit
    is_too_far = far > (SNAP_KM if limit is None else limit)
    is_at_fault = is_too_far | ((far > near + ISLAND_KM) & (limit is None))
    if len(rows := np.flatnonzero(is_at_fault)):
        is_on_island = near[rows[0]] < far[rows[0]] and near[rows[0]] <= SNAP_KM
        template = "{place} of {argument} is "
        template += "on an island of the network, " * bool(is_on_island)
        template += "{km:,.2f} km from the nearest road that joins the rest"
        template += ". These are too far as well: {others}" * (len(rows) > 1)
        template += ". Check that latitude comes first, leave such points out, or allow the way "
        template += "there with {snapping}{most:g}{closing}"
        most = float(np.ceil(far[rows].max() * 10) / 10)
        raise BadValue(name, template, rows[0], km=far[rows[0]], most=most, more=rows[1:].tolist())
    if count := int((far > near + TIE_KM).sum()):
        warn(
            f"{count:,} of the points of {name} are nearest to a road that is cut off from the "
            "rest, so they were snapped to the nearest one that is not"
        )


def _joined(network: Network, snaps: list[Snap]) -> tuple[Array, Array, Array, int]:
    """The arcs, and new ones to a node at each foot and each point. The points come last."""
    feet: dict[tuple[int, float], int] = {}
    n_nodes = network.n_nodes
    entries = []
    for _, arcs, shares in snaps:
        stops = list(zip(arcs.tolist(), shares.tolist(), strict=True))
        if shares[0] in (0, 1):
            entries.append((network.heads if shares[0] else network.tails)[arcs[0]])
            continue
        entries.append(next((feet[stop] for stop in stops if stop in feet), n_nodes))
        n_nodes += entries[-1] == n_nodes
        feet |= {stop: feet.get(stop, entries[-1]) for stop in stops}
    added = []
    before = -1, 0.0, -1
    for (arc, share), node in sorted(feet.items()):
        _, earlier, tail = before if before[0] == arc else (arc, 0.0, network.tails[arc])
        length = network.lengths[arc]
        added += [(tail, node, (share - earlier) * length)]
        added += [(node, network.heads[arc], (1 - share) * length)]
        before = arc, share, node
    rate = _rate(network)
    for point, (snap, entry) in enumerate(zip(snaps, entries, strict=True), n_nodes):
        added += [(entry, point, snap.km * rate), (point, entry, snap.km * rate)]
    tails, heads, lengths = np.array(added).T
    return (
        np.append(network.tails, tails.astype(np.int64)),
        np.append(network.heads, heads.astype(np.int64)),
        np.append(network.lengths, lengths),
        n_nodes + len(snaps),
    )


def _rate(network: Network) -> float:
    if network.per_km is not None:
        return network.per_km
    assert network.coordinates is not None
    places = METRICS["haversine"].embed(network.coordinates)
    km = METRICS["haversine"].paired(places, network.tails, places, network.heads)
    return float(np.median(network.lengths[km > 0] / km[km > 0])) if km.any() else 1.0
