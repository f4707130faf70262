"""OR-Library's pmed graphs."""

import re

import numpy as np

from kcjax.io.formats.text import TextFile, numbers_on
from kcjax.io.formats.tsplib import node_matrix
from kcjax.io.tables.reading import MAX_GRAPH_NODES, Source

_TRIPLE = re.compile(r"\s*[0-9]{1,9}[ \t]+[0-9]{1,9}[ \t]+[0-9]{1,9}\s*")


def is_pmed(text: TextFile, head: str) -> bool:
    """Whether a first line `nodes edges k` describes the lines that follow."""
    first, *rest = [line for line in head.split("\n", 500)[:500] if line.strip()] or [""]
    if not rest or not all(map(_TRIPLE.fullmatch, [first, *rest])):
        return False
    nodes, edges, k = map(int, first.split())
    ends = np.array([line.split()[:2] for line in rest], np.int64)
    if not (1 <= k <= nodes <= edges + 1 and ends.min() >= 1 and ends.max() <= nodes):
        return False
    found = sum(1 for _ in text.lines()) - 1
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

    lines = text.lines()
    nodes, edges, k = map(int, numbers_on(*next(lines, (1, "")), (3,)))
    if not 1 <= nodes <= MAX_GRAPH_NODES:
        raise ValueError(f"the graph has {nodes:,} nodes; the limit is {MAX_GRAPH_NODES:,}")
    lengths = {}
    count = 0
    for number, line in lines:
        i, j, length = numbers_on(number, line, (3,))
        if not (i.is_integer() and j.is_integer() and 1 <= i <= nodes >= j >= 1 and length >= 0):
            raise ValueError(f"line {number} is not an edge between nodes 1 to {nodes}")
        lengths[int(min(i, j)) - 1, int(max(i, j)) - 1] = length
        count += 1
    if count != edges:
        raise ValueError(f"line 1 announces {edges} edges, but {count} follow")
    ends = np.array(list(lengths), np.int32).reshape(-1, 2).T
    graph = coo_array((list(lengths.values()), tuple(ends)), shape=(nodes, nodes), dtype=float)
    distances = shortest_path(graph.tocsr(), directed=False)
    return node_matrix(distances, "Read as a pmed graph: distances are shortest paths.", k)
