"""The field's own formats: TSPLIB coordinates and OR-Library pmed graphs."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from kcjax.io.columns import choose_columns
from kcjax.io.reading import MAX_GRAPH_NODES, Reading, Source
from kcjax.io.text import TextFile
from kcref.model.arrays import Array
from kcref.model.rows import ArrayRows

_TSPLIB_MARK = re.compile(r"^\s*(NODE_COORD_SECTION|EDGE_WEIGHT_TYPE\s*:)", re.MULTILINE)
_TRIPLE = re.compile(r"\s*[0-9]{1,9}[ \t]+[0-9]{1,9}[ \t]+[0-9]{1,9}\s*")
_NOT_EUCLIDEAN = {"GEO": "haversine", "MAN": "manhattan", "MAX": "chebyshev"}


def is_tsplib(head: str) -> bool:
    return bool(_TSPLIB_MARK.search(head[:20_000]))


def is_pmed(text: TextFile, head: str) -> bool:
    """Whether a first line `nodes edges k` describes the lines that follow."""
    first, *rest = [line for line in head.split("\n", 500)[:500] if line.strip()] or [""]
    if not rest or not all(map(_TRIPLE.fullmatch, [first, *rest])):
        return False
    nodes, edges, k = map(int, first.split())
    ends = np.array([line.split()[:2] for line in rest], np.int64)
    if not (1 <= k <= nodes <= edges + 1 and ends.min() >= 1 and ends.max() <= nodes):
        return False
    found = sum(1 for _ in _lines(text)) - 1
    if found != edges and len(rest) > 20 and (ends[:20, 1] == ends[1:21, 0]).all():
        raise ValueError(
            f"line 1, column 2 announces a pmed graph of {edges} edges, but {found} follow. "
            "If this is a table of points, say --format text"
        )
    return found == edges


def read_pmed(text: TextFile) -> Source:
    """Distances are shortest paths. Where an edge repeats, the last length holds."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path

    lines = _lines(text)
    nodes, edges, k = map(int, _numbers(*next(lines, (1, "")), 3))
    if not 1 <= nodes <= MAX_GRAPH_NODES:
        raise ValueError(f"the graph has {nodes:,} nodes; the limit is {MAX_GRAPH_NODES:,}")
    lengths, count = {}, 0
    for number, line in lines:
        i, j, length = _numbers(number, line, 3)
        if not (i.is_integer() and j.is_integer() and 1 <= i <= nodes >= j >= 1 and length >= 0):
            raise ValueError(f"line {number} is not an edge between nodes 1 to {nodes}")
        lengths[int(min(i, j)) - 1, int(max(i, j)) - 1] = length
        count += 1
    if count != edges:
        raise ValueError(f"line 1 announces {edges} edges, but {count} follow")
    ends = np.array(list(lengths), np.int32).reshape(-1, 2).T
    graph = coo_array((list(lengths.values()), tuple(ends)), shape=(nodes, nodes), dtype=float)
    names = [str(node + 1) for node in range(nodes)]
    return Source(
        ArrayRows(shortest_path(graph.tocsr(), directed=False)),
        names,
        id_name="node",
        captions=lambda: iter([(None, pa.array(names))]),
        notes=["Read as a pmed graph: distances are shortest paths."],
        metric="precomputed",
        k=k,
    )


def read_tsplib(text: TextFile, reading: Reading) -> Source:
    """Distances are not rounded to whole numbers, as TSPLIB's own are."""
    lines, facts = _lines(text), {}
    for _, line in lines:
        key, _, value = (part.strip() for part in line.partition(":"))
        if key == "NODE_COORD_SECTION":
            break
        facts[key] = value
    else:
        raise ValueError("this TSPLIB file has no NODE_COORD_SECTION; only coordinates are read")
    points: list[list[float]] = []
    numbers, ids = [], []
    for number, line in lines:
        if line.strip()[0].isalpha():
            break
        points.append(_numbers(number, line, 1 + len(points[0]) if points else None)[1:])
        numbers.append(number)
        ids.append(line.split()[0])
    if not points or facts.get("DIMENSION", str(len(points))) != str(len(points)):
        raise ValueError(f"DIMENSION is {facts.get('DIMENSION')}, but {len(points)} nodes follow")
    values, names = np.array(points), ["x", "y", "z"][: len(points[0])]
    metric = _NOT_EUCLIDEAN.get(facts.get("EDGE_WEIGHT_TYPE", "")[:3])
    if metric == "haversine":
        values, names = _degrees(values), ["latitude", "longitude"]
    choice = choose_columns(names, len(names), range(len(names)), [], [], reading, None)
    return Source(
        ArrayRows(values[:, choice.used]),
        [names[column] for column in choice.attributes],
        has_weights=choice.weights is not None,
        id_name="node",
        captions=lambda: iter([(np.array(numbers), pa.array(ids))]),
        metric=metric,
    )


def _degrees(degrees_and_minutes: Array) -> Array:
    whole = np.trunc(degrees_and_minutes)
    return whole + (degrees_and_minutes - whole) * 100 / 60


def _lines(text: TextFile) -> Iterator[tuple[int, str]]:
    every = (line for chunk in text.chunks() for line in chunk.split("\n")[:-1])
    return ((number, line) for number, line in enumerate(every, 1) if line.strip())


def _numbers(number: int, line: str, count: int | None) -> list[float]:
    try:
        values = [float(word) for word in line.split()]
    except ValueError:
        values = []
    if len(values) not in ([count] if count else [3, 4]) or not np.isfinite(values).all():
        raise ValueError(f"line {number} should hold {count or 3} numbers, but reads {line[:60]!r}")
    return values
