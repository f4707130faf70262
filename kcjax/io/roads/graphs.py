"""Networks that are graphs already: NetworkX, DIMACS, a matrix, a table of edges, a line layer."""

import gzip
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kcjax.io.inputs import dimacs_coordinates
from kcjax.io.roads import profiles
from kcjax.io.roads.lines import in_units, numbered, pieces_of
from kcref.distances.network import Network
from kcref.rows.errors import a_few
from kcref.rows.names import warn

END_COLUMNS = [
    ("tail", "head"), ("source", "target"), ("from", "to"), ("u", "v"), ("from_id", "to_id"),
    ("from_node", "to_node"), ("start", "end"),
]  # fmt: skip
COST_COLUMNS = {
    "length": ("length", "weight", "distance", "cost"),
    "time": ("time", "travel_time", "minutes"),
}
OSMNX_COSTS = {"length": ("length", 1e-3), "time": ("travel_time", 1 / 60)}
"""From its metres and seconds."""


def from_networkx(graph: Any, cost: str) -> Network:
    """A graph with a `crs`, and `x` and `y` for each node, is taken for one of OSMnx's."""
    numbers = {node: n for n, node in enumerate(graph)}
    arcs = list(graph.edges(data=True))
    if not graph.is_directed():
        arcs += [(head, tail, data) for tail, head, data in arcs]
    is_map = "crs" in graph.graph and all(
        {"x", "y"} <= data.keys() for data in graph.nodes.values()
    )
    known = {name for _, _, data in arcs for name in data}
    is_osmnx = is_map and cost in OSMNX_COSTS and OSMNX_COSTS[cost][0] in known
    name, factor = OSMNX_COSTS[cost] if is_osmnx else (_cost_column(known, cost), 1)
    if lacking := [(tail, head) for tail, head, data in arcs if name not in data]:
        raise ValueError(f"these edges have no {name!r}: {a_few(lacking)}")
    lengths = _floats([data[name] for _, _, data in arcs], name) * factor
    tails, heads = ([numbers[arc[end]] for arc in arcs] for end in (0, 1))
    if is_map:
        flat = np.array([[data["x"], data["y"]] for data in graph.nodes.values()], float)
        to_degrees = _to_degrees(graph.graph["crs"])
        network = Network(tails, heads, lengths, coordinates=to_degrees(flat))
        lines = [
            _course(data.get("geometry"), flat[[t, h]])
            for (*_, data), t, h in zip(arcs, tails, heads, strict=True)
        ]
        network.courses = pieces_of([*map(to_degrees, lines)])[0]
    else:
        network = _with_nodes(tails, heads, lengths, len(numbers))
    network.labels = list(numbers)
    return in_units(network, cost) if is_osmnx else network


def from_matrix(matrix: Any) -> Network:
    """Entry (i, j) is an arc from i to j. A stored 0 is one too."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"the matrix of a network must be square, got shape {matrix.shape}")
    entries = matrix.tocoo()
    return _with_nodes(entries.row, entries.col, entries.data, matrix.shape[0])


def from_edges(columns: Mapping[str, Sequence[Any]], mode: str, cost: str) -> Network:
    """Each line is one arc. With a column `oneway`, it is a street, which may run both ways."""
    named = {str(name).lower(): values for name, values in columns.items()}
    ends = next((pair for pair in END_COLUMNS if set(pair) <= named.keys()), None)
    if ends is None:
        choices = "; ".join(map(" and ".join, END_COLUMNS))
        raise ValueError(f"a table of edges needs one of these pairs of columns: {choices}")
    lengths = _floats(named[name := _cost_column(named, cost.lower())], name)
    first, second = (list(named[end]) for end in ends)
    if blank := [
        n for n, pair in enumerate(zip(first, second, strict=True)) if any(map(_is_blank, pair))
    ]:
        raise ValueError(f"these edges lack an end: row {a_few(blank)}")
    if not first:
        raise ValueError("the table of edges has no rows")
    labels, tails, heads = numbered(first, second)
    if set(labels) == set(range(len(labels))):
        labels, tails, heads = sorted(labels), np.array(first, int), np.array(second, int)
    onward, back = _directions(
        named.get("oneway", ["yes"] * len(tails)), mode if "oneway" in named else "drive"
    )
    network = _with_nodes(
        np.append(tails[onward], heads[back]),
        np.append(heads[onward], tails[back]),
        np.append(lengths[onward], lengths[back]),
        len(labels),
    )
    network.labels = labels
    return network


def from_layer(layer: Mapping[str, Any], shapes: Any, crs: Any, mode: str, cost: str) -> Network:
    """Lines meet where they share a vertex. They run both ways, unless `oneway` says otherwise."""
    import shapely

    parts, owners = shapely.get_parts(np.asarray(shapes), return_index=True)
    is_line = (shapely.get_type_id(parts) == 1) & ~shapely.is_empty(parts)
    if not is_line.any() or crs is None:
        raise ValueError("a layer of roads needs lines, and a coordinate reference system")
    if others := len(shapes) - len(np.unique(owners[is_line])):
        warn(f"{others:,} features of the layer are no lines, and are not part of the network")
    points, lines = shapely.get_coordinates(parts[is_line], return_index=True)
    points = _to_degrees(crs)(points).round(9)
    places, vertices, uses = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    is_edge = np.diff(lines, prepend=-1, append=-1) != 0
    stops = np.flatnonzero((uses[vertices] > 1) | is_edge[:-1] | is_edge[1:])
    spans = np.column_stack([stops[:-1], stops[1:]])[lines[stops[:-1]] == lines[stops[1:]]]
    features = owners[is_line][lines[spans[:, 0]]]
    courses = [points[first : last + 1] for first, last in spans]
    lengths = pieces_of(courses)[1]
    named = {str(name).lower(): values for name, values in layer.items()}
    if cost != "length":
        totals = _floats(named[name := _cost_column(named, cost.lower())], name)
        lengths *= totals[features] / np.maximum(np.bincount(features, lengths), 1e-300)[features]
    onward, back = (
        np.flatnonzero(is_open[features])
        for is_open in _directions(named.get("oneway", ["no"] * len(shapes)), mode)
    )
    nodes, ends = np.unique(
        vertices[np.vstack([spans[onward], spans[back, ::-1]])], return_inverse=True
    )
    tails, heads = ends.reshape(-1, 2).T
    network = Network(tails, heads, lengths[np.append(onward, back)], coordinates=places[nodes])
    network.courses = pieces_of([courses[n] for n in onward] + [courses[n][::-1] for n in back])[0]
    return in_units(network, cost) if cost == "length" else network


def read_dimacs(path: Path) -> Network:
    """The coordinates are those of a file beside it, with `.co` in place of `.gr`."""
    arcs, sizes = _records(path, b"a", 3)
    if len(sizes) != 2 or len(arcs) != sizes[1]:
        raise ValueError(f"{path} has {len(arcs):,} arcs, which is not what its line 'p sp' says")
    if len(arcs) and not 1 <= arcs[:, :2].min() <= arcs[:, :2].max() <= sizes[0]:
        raise ValueError(f"{path} has an arc with a node that is not from 1 to {sizes[0]:,}")
    given = arcs[:, 0] - 1, arcs[:, 1] - 1, arcs[:, 2]
    beside = dimacs_coordinates(path)
    if beside == path or not beside.exists():
        return _with_nodes(*given, sizes[0])
    nodes = _records(beside, b"v", 3)[0]
    if not np.array_equal(np.sort(nodes[:, 0]), np.arange(1, sizes[0] + 1)):
        raise ValueError(
            f"{beside} does not list each of the {sizes[0]:,} nodes of {path.name} once"
        )
    return Network(*given, coordinates=nodes[nodes[:, 0].argsort()][:, [2, 1]] / 1e6)


def _records(path: Path, letter: bytes, width: int) -> tuple[Any, list[int]]:
    content = path.read_bytes()
    try:
        lines = (gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content).splitlines()
        header = next((line.split() for line in lines if line[:1] == b"p"), [])
        body = [line[1:] for line in lines if line[:1] == letter]
        table = np.loadtxt(body, ndmin=2) if body else np.empty((0, width))
        return table.reshape(len(body), width), [int(word) for word in header if word.isdigit()]
    except (ValueError, EOFError, OSError) as error:
        raise ValueError(f"{path} cannot be read as DIMACS: {error}") from error


def _with_nodes(tails: Any, heads: Any, lengths: Any, count: int) -> Network:
    """A loop keeps the last node, even if it has no other arc."""
    return Network(np.append(tails, count - 1), np.append(heads, count - 1), np.append(lengths, 0))


def _cost_column(known: Any, cost: str) -> str:
    if (
        name := next((name for name in COST_COLUMNS.get(cost, [cost]) if name in known), None)
    ) is None:
        raise ValueError(
            f"the edges have no {cost!r}. As the cost, name one of: {a_few(known, 20)}"
        )
    return name


def _floats(values: Any, name: str) -> Any:
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the edges' {name!r} must be numbers: {error}") from error


def _is_blank(value: Any) -> bool:
    return str(value) in ("", "None", "nan", "<NA>")


def _directions(values: Any, mode: str) -> Any:
    """Also knows the letters of Geofabrik's layers: F is as drawn, T against that, B both."""
    words = ["no" if _is_blank(v) else str(v).lower().removesuffix(".0") for v in values]
    words = [{"f": "yes", "t": "-1", "b": "no"}.get(word, word) for word in words]
    if unknown := set(words) - {
        "yes",
        "true",
        "1",
        "-1",
        "reverse",
        "reversible",
        "no",
        "false",
        "0",
    }:
        raise ValueError(f"the column oneway takes yes, no or -1; not {a_few(sorted(unknown))}")
    return np.array([profiles.directions({"oneway": word}, mode) for word in words]).T


def _course(geometry: Any, ends: Any) -> Any:
    """From the tail to the head."""
    if geometry is None:
        return ends
    import shapely

    points = shapely.get_coordinates(
        shapely.from_wkt(geometry) if isinstance(geometry, str) else geometry
    )
    return (
        points
        if abs(points[0] - ends[0]).sum() <= abs(points[-1] - ends[0]).sum()
        else points[::-1]
    )


def _to_degrees(crs: Any) -> Any:
    from pyproj import Transformer

    change = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    return lambda points: np.column_stack(change.transform(*points.T)[::-1])
