"""OpenStreetMap files, through osmium. The nodes are the junctions and the ends of the ways."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from kcjax.io.roads import profiles
from kcjax.io.roads.lines import in_units, numbered, pieces_of
from kcref.distances.network import Network
from kcref.rows.names import warn

Way = tuple[dict[str, str], list[int], list[tuple[float, float]]]


def read_osm(path: Path, kind: str, mode: str, cost: str) -> Network:
    """`kind` is osmium's name for the format."""
    ways = list(_usable_ways(path, kind, mode))
    uses = Counter(node for _, nodes, _ in ways for node in nodes)
    tails, heads, lines, factors = [], [], [], []
    for tags, nodes, places in ways:
        last = len(nodes) - 1
        stops = [n for n, node in enumerate(nodes) if uses[node] > 1 or n in (0, last)]
        allowed = zip(
            ("forward", "backward"), (1, -1), profiles.directions(tags, mode), strict=True
        )
        for direction, step, is_allowed in allowed:
            for first, end in pairwise(stops) if is_allowed else ():
                tail, head = (nodes[first], nodes[end])[::step]
                tails.append(tail)
                heads.append(head)
                lines.append(places[first : end + 1][::step])
                factors.append(60 / profiles.speed(tags, mode, direction) if cost == "time" else 1)
    if not lines:
        raise ValueError(f"{path} has no ways for mode={mode!r}")
    courses, km = pieces_of(lines)
    labels, starts, ends = numbered(tails, heads)
    coordinates = np.empty((len(labels), 2))
    coordinates[starts], coordinates[ends] = ([line[at] for line in lines] for at in (0, -1))
    network = Network(starts, ends, km * factors, coordinates=coordinates)
    network.courses, network.labels = courses, labels
    return in_units(network, cost)


def _usable_ways(path: Path, kind: str, mode: str) -> Iterator[Way]:
    try:
        import osmium
    except ImportError as error:
        advice = '`pip install ".[osm]"` in the checkout'
        raise ImportError(f"an OpenStreetMap file needs osmium: {advice}") from error

    cut = 0
    file = osmium.FileProcessor(osmium.io.File(str(path), kind), osmium.osm.NODE | osmium.osm.WAY)
    file.with_locations().with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
    try:
        for way in file.with_filter(osmium.filter.KeyFilter("highway")):
            assert isinstance(way, osmium.osm.Way)
            if not profiles.is_usable(tags := dict(way.tags), mode):
                continue
            points = [(n.ref, (n.lat, n.lon) if n.location.valid() else None) for n in way.nodes]
            cut += any(place is None for _, place in points)
            for is_known, run in groupby(points, lambda point: point[1] is not None):
                nodes, places = map(list, zip(*run, strict=True))
                if is_known and len(nodes) > 1:
                    yield tags, nodes, places
    except RuntimeError as error:
        raise ValueError(f"{path} cannot be read as OpenStreetMap data: {error}") from error
    if cut:
        warn(f"{cut:,} ways of {path.name} have nodes that it lacks, so they end at those")
