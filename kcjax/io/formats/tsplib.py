"""TSPLIB: coordinates or an explicit matrix. Distances are not rounded, as TSPLIB's own are."""

import math
import re

import numpy as np
import pyarrow as pa

from kcjax.io.formats.text import TextFile, numbers_on
from kcjax.io.tables.columns import choose_columns
from kcjax.io.tables.reading import MAX_GRAPH_NODES, Reading, Source
from kcref.rows.arrays import Array
from kcref.rows.table import ArrayRows

_MARK = re.compile(r"^\s*(NODE_COORD_SECTION|EDGE_WEIGHT_TYPE\s*:)", re.MULTILINE | re.IGNORECASE)
_METRICS = {
    **dict.fromkeys(["", "EUC_2D", "EUC_3D", "CEIL_2D", "ATT"]),
    **dict.fromkeys(["MAN_2D", "MAN_3D"], "manhattan"),
    **dict.fromkeys(["MAX_2D", "MAX_3D"], "chebyshev"),
    **dict.fromkeys(["GEO", "GEOM"], "haversine"),
}
_LAYOUT = re.compile(r"(UPPER|LOWER)(_DIAG)?_(ROW|COL)")

Lines = list[tuple[int, str]]


def is_tsplib(head: str) -> bool:
    return bool(_MARK.search(head[:20_000]))


def read_tsplib(text: TextFile, reading: Reading, metric: str | None) -> Source:
    facts = {}
    sections = dict[str, Lines]()
    section = None
    for number, line in text.lines():
        key, _, value = (part.strip().upper() for part in line.partition(":"))
        if key == "EOF":
            break
        if key.endswith("_SECTION"):
            section = sections.setdefault(key, [])
        elif key[:1].isalpha() or section is None:
            facts[key] = value
            section = None
        else:
            section.append((number, line))
    kind = facts.get("EDGE_WEIGHT_TYPE", "")
    if kind == "EXPLICIT" and (
        metric in (None, "precomputed") or "NODE_COORD_SECTION" not in sections
    ):
        return _explicit(sections.get("EDGE_WEIGHT_SECTION", []), facts)
    if kind not in _METRICS and metric is None:
        raise ValueError(
            f"the EDGE_WEIGHT_TYPE {kind[:40]} is defined by a program, not by TSPLIB's formulas. "
            "Save its distances as a matrix, or choose a --metric for its coordinates"
        )
    return _coordinates(sections.get("NODE_COORD_SECTION", []), facts, reading)


def _coordinates(lines: Lines, facts: dict[str, str], reading: Reading) -> Source:
    if not lines or facts.get("DIMENSION", str(len(lines))) != str(len(lines)):
        raise ValueError(
            f"DIMENSION is {facts.get('DIMENSION')}, but NODE_COORD_SECTION has {len(lines)} nodes"
        )
    width = len(numbers_on(*lines[0], (3, 4)))
    kind = facts.get("EDGE_WEIGHT_TYPE", "")
    values = np.array([numbers_on(number, line, (width,))[1:] for number, line in lines])
    names = ["x", "y", "z"][: width - 1]
    notes = []
    if _METRICS.get(kind) == "haversine":
        values = _degrees(values) if kind == "GEO" else values
        names = ["latitude", "longitude"]
    elif kind == "ATT":
        values = values / math.sqrt(10)
        notes = ["ATT distances: the coordinates are divided by the root of 10."]
    choice = choose_columns(names, len(names), range(len(names)), [], [], reading, None)
    ids = pa.array([line.split()[0] for _, line in lines])
    return Source(
        ArrayRows(values[:, choice.used]),
        [names[column] for column in choice.attributes],
        has_weights=choice.weights is not None,
        id_name="node",
        captions=lambda: iter([(np.array([number for number, _ in lines]), ids)]),
        notes=notes,
        metric=_METRICS.get(kind),
    )


def _explicit(lines: Lines, facts: dict[str, str]) -> Source:
    layout, size = facts.get("EDGE_WEIGHT_FORMAT", ""), facts.get("DIMENSION", "")
    if not (size.isdecimal() and 1 <= int(size[:9]) <= MAX_GRAPH_NODES):
        raise ValueError(f"DIMENSION must be from 1 to {MAX_GRAPH_NODES:,}, got {size[:20]!r}")
    if not (triangle := _LAYOUT.fullmatch(layout)) and layout != "FULL_MATRIX":
        raise ValueError(f"the EDGE_WEIGHT_FORMAT {layout[:40]!r} is not one of TSPLIB's")
    count = int(size)
    values = np.concatenate([[], *(numbers_on(*line) for line in lines)])
    expected = count * (count + (1 if triangle[2] else -1)) // 2 if triangle else count**2
    if len(values) != expected:
        raise ValueError(
            f"{layout} with DIMENSION {count} needs {expected:,} numbers, but has {len(values):,}"
        )
    matrix = np.zeros((count, count)) if triangle else values.reshape(count, count)
    if triangle:
        # One triangle by columns is the other by rows.
        cells = np.tri(count, k=0 if triangle[2] else -1, dtype=bool)
        cells = cells if (triangle[1] == "LOWER") == (triangle[3] == "ROW") else cells.T
        matrix[cells] = matrix.T[cells] = values
    # Asymmetric instances put a huge number there, to keep a tour from staying put.
    np.fill_diagonal(matrix, 0)
    return node_matrix(matrix, "Read TSPLIB's matrix, with 0 from a node to itself.")


def node_matrix(matrix: Array, note: str, k: int | None = None) -> Source:
    """Distances among nodes that are numbered from 1."""
    names = [str(node + 1) for node in range(len(matrix))]
    ids = pa.array(names)
    return Source(
        ArrayRows(matrix),
        names,
        id_name="node",
        captions=lambda: iter([(None, ids)]),
        notes=[note],
        metric="precomputed",
        k=k,
    )


def _degrees(degrees_and_minutes: Array) -> Array:
    whole = np.trunc(degrees_and_minutes)
    return whole + (degrees_and_minutes - whole) * 100 / 60
