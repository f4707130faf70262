"""Distance matrices as people save them: with cells left empty, or as one triangle."""

from collections.abc import Iterable

import numpy as np

from kcjax.io.tables.reading import MAX_GRAPH_NODES, Reading, Source
from kcref.rows.arrays import Array
from kcref.rows.numbers import exact_floats
from kcref.rows.table import ArrayRows, MappedRows


def complete_matrix(source: Source, reading: Reading) -> None:
    """Say what the missing cells of a precomputed matrix mean, where that is known."""
    count = len(source.names)
    if reading.unreachable:
        is_cost = np.arange(count + source.has_weights) < count
        source.rows = MappedRows(
            source.rows,
            lambda block: np.where(np.isnan(block) & is_cost, np.inf, exact_floats(block, "X")),
        )
    elif _is_square(source) and _starts_like_a_triangle(source):
        table = np.array(exact_floats(source.rows.load(count + source.has_weights), "X"))
        square = table[:, :count]
        is_above = ~np.tri(count, dtype=bool)
        for empty in (is_above, is_above.T):
            if np.isnan(square[empty]).all() and not np.isnan(square[empty.T]).any():
                square[empty] = square.T[empty]
                np.fill_diagonal(square, np.nan_to_num(square.diagonal()))
                source.rows = ArrayRows(table)
                source.notes.append("Read one triangle of a symmetric matrix.")


def read_phylip(lines: Iterable[tuple[int, str]], metric: str | None) -> Source | None:
    """Each line has a name and its distances: to the earlier names, or after a count to all."""
    names, rows, count = list[str](), list[list[float]](), None
    for _, line in lines if metric in (None, "precomputed") else ():
        name, *cells = line.split()
        if count is None and not names and not cells and name.isdecimal():
            count = int(name)
            continue
        try:
            rows.append([*map(float, cells)])
        except ValueError:
            return None
        if len(cells) not in (len(names), count) or len(names) > MAX_GRAPH_NODES:
            return None
        names.append(name)
    if len(names) < 3 or count not in (None, len(names)):
        return None
    if set(map(len, rows)) == {count}:
        table = np.array(rows)
        # Without its zeros, this could be any table below a title.
        if table.diagonal().any():
            return None
    elif [*map(len, rows)] == list(range(len(names))):
        table = np.zeros((len(names), len(names)))
        table[np.tril_indices(len(names), -1)] = [cell for row in rows for cell in row]
        table += table.T
    else:
        return None
    import pyarrow as pa

    return Source(
        ArrayRows(table),
        names,
        has_header=True,
        id_name="name",
        captions=lambda: iter([(None, pa.array(names))]),
        notes=["Read a PHYLIP distance matrix."],
        metric="precomputed",
    )


def doubt_points(source: Source) -> None:
    """A square table with a zero diagonal is more likely distances than coordinates."""
    if not _is_square(source) or len(source.names) < 3:
        return
    start = 0
    for block in source.rows.blocks():
        costs = block[:, : len(source.names)]
        if (
            costs.diagonal(start).any()
            or (costs < 0).any()
            or 2 * np.count_nonzero(costs) < costs.size
        ):
            return
        start += len(block)
    source.doubts.append(
        "The table is square with a zero diagonal, and was taken as coordinates. If it holds "
        "distances, say --metric precomputed."
    )


def _is_square(source: Source) -> bool:
    return len(source.names) == source.rows.length and 1 < len(source.names) <= MAX_GRAPH_NODES


def _starts_like_a_triangle(source: Source) -> bool:
    first: Array = next(source.rows.blocks())
    return bool(np.isnan([first[0, 1], first[1, 0]]).any())
