"""Under capacities: the assignment of least travel, by moves around cycles of centers.

Where all demands are equal, no cycle being left means that none is shorter.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kcref.rows.arrays import Array

WORK = 40_000_000
"""Routes looked at in all."""


@dataclass(frozen=True)
class Choices:
    """Row rows[r] may go to centers[r], at travel[r]. They ascend by row, then center."""

    rows: Array
    centers: Array
    travel: Array
    units: Array
    rooms: Array

    def loads(self, labels: Array) -> Array:
        loads = np.zeros(len(self.rooms), self.units.dtype)
        np.add.at(loads, labels, self.units)
        return loads

    def taken(self, labels: Array) -> Array:
        return self.travel[self.centers == labels[self.rows]]


def least_travel(choices: Choices, labels: Array, stopped: Callable[[], bool]) -> Array:
    c = choices
    labels = labels.copy()
    k = len(choices.rooms)
    # Large rows may fit nowhere, so they are left where they are, from turn to turn.
    sizes = np.unique(c.units)[::-1]
    turn = 0
    classes = sizes[np.linspace(0, len(sizes) - 1, min(len(sizes), 12)).astype(int)]
    for _ in range(WORK // (len(c.rows) + k**3 // 8 + 5000)):
        if stopped() or turn == len(classes):
            break
        left = c.rooms - c.loads(labels)
        homes = labels[c.rows]
        changes = c.travel - c.taken(labels)[c.rows]
        moves = np.where((c.units[c.rows] <= classes[turn]) & (homes != c.centers), changes, np.inf)
        if _shift(c, labels, left, changes) or _rotate(c, labels, left, moves):
            turn = 0
        else:
            turn += 1
    return labels


def _shift(c: Choices, labels: Array, left: Array, changes: Array) -> bool:
    """Rows go to nearer centers that have room."""
    routes = np.flatnonzero((changes < 0) & (c.units[c.rows] <= left[c.centers]))
    moved = set()
    for route in routes[np.argsort(changes[routes], kind="stable")]:
        row, center = c.rows[route], c.centers[route]
        if row not in moved and c.units[row] <= left[center]:
            left[[center, labels[row]]] += [-c.units[row], c.units[row]]
            labels[row] = center
            moved.add(row)
    return bool(moved)


def _rotate(c: Choices, labels: Array, left: Array, changes: Array) -> bool:
    """Each center of a cycle passes a row to the next. Node k leads from one with room to any."""
    k = len(left)
    table = np.full((len(left) + 1,) * 2, np.inf)
    np.minimum.at(table, (labels[c.rows], c.centers), changes)
    is_best = np.isfinite(changes) & (changes == table[labels[c.rows], c.centers])
    movers = np.full(table.shape, -1)
    movers[labels[c.rows[is_best]], c.centers[is_best]] = c.rows[is_best]
    table[k, :k], table[:k, k] = 0, np.where(left > 0, 0, np.inf)
    for _ in range(2 * k):
        if not len(cycle := _negative_cycle(table, 1e-12 * c.travel.max())):
            break
        targets = np.roll(cycle, -1)
        trial = labels.copy()
        rows = movers[cycle, targets]
        trial[rows[rows >= 0]] = targets[rows >= 0]
        if not (is_over := c.loads(trial) > c.rooms).any():
            labels[:] = trial
            return True
        table[cycle[targets == is_over.argmax()], is_over.argmax()] = np.inf
    return False


def _negative_cycle(table: Array, tolerance: float) -> Array:
    """By Bellman and Ford; empty if there is none."""
    reach = np.zeros(len(table))
    before = np.full(len(table), -1)
    for _ in range(2 * len(table)):
        ways = reach[:, None] + table
        if not (is_better := ways.min(axis=0) < reach - tolerance).any():
            break
        before[is_better] = ways.argmin(axis=0)[is_better]
        reach[is_better] = ways.min(axis=0)[is_better]
        path = [int(is_better.argmax())]
        while before[path[-1]] >= 0 and before[path[-1]] not in path:
            path.append(int(before[path[-1]]))
        if before[path[-1]] >= 0:
            return np.array(path[path.index(before[path[-1]]) :][::-1])
    return np.empty(0, np.int64)
