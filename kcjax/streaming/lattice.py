"""An index over rows that stay on disk: a lattice of cells, and a box of cells for each block.

The `net` is the middles of the occupied cells. Every row is within `slack` of one, so a pass
decides on the net which cells can matter. It skips the blocks whose boxes hold none, and drops
the other rows before they are embedded, in whatever order they come.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import inline, native
from kcjax.parallel.threads import ordered_map
from kcjax.plan import LATTICE_COLUMNS, Plan
from kcjax.spaces.indexed import Indexed
from kcjax.tuning import tuning
from kcref.distances.metrics import EARTH_RADIUS_KM
from kcref.model.points import Block, Points
from kcref.model.problem import Problem
from kcref.rows.arrays import Array, as_floats

STRETCH_ROWS = 256
MARGIN = 0.1
"""How far the lattice reaches past the sample. Rows beyond share a cell that always matters."""


class Cells(NamedTuple):
    """Cubes. Cell numbers run through `shape` in C order, and one more is the outside."""

    origin: Array
    width: float
    shape: Array
    outside: int


def lattice_cells(problem: Problem) -> Cells | None:
    """None where the sample is too narrow for one."""
    values, most = problem.sample.values, tuning().lattice_cells
    # A stray row in the sample must not coarsen the whole lattice.
    low, high = np.quantile(values, [2e-4, 1 - 2e-4], axis=0)
    origin = low - MARGIN * (high - low)
    extent = (1 + 2 * MARGIN) * (high - low)
    width = float(extent.max()) / most
    if width < 1e-100 or extent.max() < 1e-6 * np.abs(origin).max():
        return None
    while np.prod(extent // width + 1) > most:
        width *= 1.1
    shape = (extent // width + 1).astype(np.int64)
    return Cells(origin, width, shape, int(shape.prod()))


class Lattice:
    """Of this rank's rows. Building it takes one pass."""

    def __init__(self, plan: Plan, cells: Cells, poll: Callable[[float], object]) -> None:
        self._problem, self._cells = (problem := plan.problem), cells
        self._signatures = problem.signatures or []
        unseen = np.ones(cells.outside + 1, bool)
        rows = [problem.sample[:0]]
        numbers = [np.empty(0, np.int64)]
        boxes = []

        def look(block: Block) -> tuple[Points, Array, Array]:
            positions, found = sift(cells, block.values, unseen.copy(), takes_first=True)
            corners = sift(cells, block.corners(), np.ones(1, bool))[1]
            box = np.full((2, problem.n_columns), -1)
            if corners.max() < cells.outside:
                box = np.column_stack(np.unravel_index(corners, cells.shape.tolist()))
            return block[positions], found, box

        for met, found, box in ordered_map(look, problem.blocks()):
            is_new = unseen[found] & (found < cells.outside)
            unseen[found[is_new]] = False
            rows.append(met[is_new])
            numbers.append(found[is_new])
            boxes.append(box)
            poll(len(boxes) / len(self._signatures))
        self._boxes = boxes
        self._rows = Points.join(*rows)
        self._occupied = np.concatenate(numbers)
        self._places = np.column_stack(np.unravel_index(self._occupied, cells.shape.tolist()))
        firsts, self._groups, merged = self._thinned(max(2**LATTICE_COLUMNS, tuning().net_rows))
        middles = cells.origin + (self._places[firsts] // merged + 0.5) * merged * cells.width
        self.net = Indexed(plan, Points.of(firsts, middles)) if len(firsts) else None
        self.slack = self._diameter(merged * cells.width * (1 + 1e-3)) / 2

    def shared_net(self) -> Points:
        """Rows that stand for those of all ranks."""
        most = tuning().net_rows // self._problem.ranks.size
        firsts = self._thinned(max(2**LATTICE_COLUMNS, most))[0]
        return self._problem.gather(self._rows[firsts])

    def widened(self, cost: float, sign: int = 1) -> float:
        """`cost`, for a distance that is longer by the slack, or shorter. -1 if none is left."""
        metric = self._problem.metric
        radius = metric.radius(max(cost, 0.0)) * (1 + sign * 1e-9) + sign * self.slack
        return metric.cost(radius) if radius > 0 else -1.0

    def flags(self, wanted: Array) -> Array:
        """From positions in `net` to booleans over the cells."""
        wanted = np.bincount(wanted, minlength=len(self._groups)) > 0
        flags = np.zeros(self._cells.outside + 1, bool)
        flags[self._occupied], flags[-1] = wanted[self._groups], True
        return flags

    def select(self, block: Block | Points, flags: Array) -> Points:
        return block[sift(self._cells, block.values, flags)[0]]

    def blocks(self, flags: Array) -> Iterator[Block]:
        """One pass, without the blocks that have no cell of `flags`, if the source can skip."""
        problem = self._problem
        if problem.rows.length is None:
            yield from problem.blocks()
            return
        places = self._places[flags[self._occupied]]
        is_needed = [
            low.min() < 0 or ((low <= places) & (places <= high)).all(axis=1).any()
            for low, high in self._boxes
        ]
        starts = np.cumsum([0, *(length for length, _ in self._signatures)]).tolist()
        for first, end in np.flatnonzero(np.diff([0, *is_needed, 0])).reshape(-1, 2):
            rows = problem.rows.between(starts[first], starts[end])
            signatures = self._signatures[first:end]
            first_row = problem.first_row + starts[first]
            yield from replace(
                problem, rows=rows, signatures=signatures, first_row=first_row
            ).blocks()

    def _thinned(self, most: int) -> tuple[Array, Array, int]:
        """Merge cells until at most `most` are occupied.

        Returns each one's first row, ascending; each old cell's new one; and the new side.
        """
        merged = 1
        while True:
            numbers = np.ravel_multi_index(
                tuple(self._places.T // merged), self._cells.shape.tolist()
            )
            _, firsts, groups = np.unique(numbers, return_index=True, return_inverse=True)
            if len(firsts) <= most:
                order = np.argsort(firsts)
                return firsts[order], np.argsort(order)[groups], merged
            merged = max(
                merged + 1, int(merged * (len(firsts) / most) ** (1 / self._places.shape[1]))
            )

    def _diameter(self, side: float) -> float:
        name, columns = self._problem.metric.name, self._problem.n_columns
        if name == "haversine":
            return EARTH_RADIUS_KM * math.radians(side) * math.sqrt(2)
        return side * {"manhattan": columns, "chebyshev": 1}.get(name, math.sqrt(columns))


def sift(
    cells: Cells, values: Array, flags: Array, takes_first: bool = False
) -> tuple[Array, Array]:
    """The positions and cells of the rows in flagged cells; a single flag stands for all.

    With `takes_first`, only the first row of each cell, whose flag is cleared.
    """
    # A caller's array may be read-only, and Numba would compile again for the other kind.
    values = as_floats(values).view()
    values.flags.writeable = False
    positions, numbers = np.empty((2, len(values)), np.uint32)
    count = _sift(cells, values.reshape(-1), flags, takes_first, positions, numbers)
    return positions[:count].astype(np.int64), numbers[:count].astype(np.int64)


@inline
def _number(cells: Cells, values: Array, start: np.uint64, width: int, rate: float) -> int:
    number, is_inside = 0, True
    for a in range(width):
        place = (values[start + np.uint64(a)] - cells.origin[a]) * rate
        is_inside &= (place >= 0) & (place < cells.shape[a])
        number = number * cells.shape[a] + int(place if is_inside else 0.0)
    return number if is_inside else cells.outside


@native
def _sift(
    cells: Cells, values: Array, flags: Array, takes_first: bool, positions: Array, numbers: Array
) -> int:
    """Cell numbers are found in a loop of their own for each width, which vectorises."""
    width = len(cells.shape)
    rate = 1 / cells.width
    count = 0
    last = len(flags) - 1
    for first in range(0, len(positions), STRETCH_ROWS):
        stop = min(first + STRETCH_ROWS, len(positions))
        stretch = values[first * width :]
        found = numbers[first:stop]
        if width == 1:
            for row in range(len(found)):
                found[row] = _number(cells, stretch, np.uint64(row), 1, rate)
        elif width == 2:
            for row in range(len(found)):
                found[row] = _number(cells, stretch, np.uint64(2 * row), 2, rate)
        else:
            for row in range(len(found)):
                found[row] = _number(cells, stretch, np.uint64(3 * row), 3, rate)
        for row in range(len(found)):
            number = found[row]
            if flags[np.uint64(min(number, last))]:
                positions[count] = first + row
                numbers[count] = number
                count += 1
                if takes_first:
                    flags[number] = False
    return count
