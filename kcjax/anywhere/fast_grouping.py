"""`Grouping` in machine code, from the table of squared gaps, whatever the number of columns.

With weights w on a group, its squared radius is w'Dw / 2, and a witness's squared gap to its
center is (Dw) less that. The tree is kept as its present path: move d puts `witnesses[d]` in a
group, and *record* d holds that group's ball afterwards.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import inner, native
from kcref.formulations.anywhere.balls import RIDGE
from kcref.formulations.anywhere.grouping import LEFT_OUT, Grouping
from kcref.formulations.anywhere.shapes import Shapes
from kcref.formulations.cover.set_cover import Verdict
from kcref.model.proof import MOST_NUMBERS, STEP_OVERHEAD, Inference, Proof, Rule
from kcref.rows.arrays import Array
from kcref.search.subgradient import TOTAL_WEIGHT

DEPTH, WORK, LOGGED, SIZE = range(4)
UNKNOWN, COVERED, REFUTED = range(3)
JOIN, SPREAD = range(2)
SLICE_WORK, LOG_NUMBERS = 20_000_000, 2**18


class _Path(NamedTuple):
    witnesses: Array
    places: Array
    """For each move, the groups to try; the first number is their count."""
    tried: Array


class _Tree(NamedTuple):
    squares: Array
    is_open: Array
    path: _Path
    groups: Array
    """The one that each move chose."""
    records: Array
    """After so many moves, each group's record; -1 for none. Group 0 counts the outliers."""
    supports: Array
    """The first number is their count."""
    weights: Array
    variances: Array
    gaps: Array
    farthest: Array
    barred: Array
    nearest: Array
    system: Array
    counters: Array
    log: Array


class FastGrouping(Grouping):
    def __init__(self, shapes: Shapes, k: int, cost: float) -> None:
        super().__init__(shapes, k, cost)
        whole = np.zeros(0, np.int64)
        self._path = _Path(whole, whole.reshape(0, k + 2), whole)
        self._counters = np.zeros(4, np.int64)
        self._logs = list[Array]()
        self._squares = np.zeros((0, 0))

    @property
    def groups(self) -> list[list[int]]:
        witnesses, places, tried = (moves[: self._counters[DEPTH]] for moves in self._path)
        chosen = places[np.arange(len(tried)), tried]
        return [
            witnesses[chosen == group].tolist() for group in np.unique(chosen[chosen != LEFT_OUT])
        ]

    def proof(self, ids: Array) -> Proof | None:
        if self._counters[SIZE] > MOST_NUMBERS:
            return None
        log = np.concatenate(self._logs)
        at = 0
        steps = []
        while at < len(log):
            kind, items, values = log[at : at + 3].tolist()
            middle = at + 3 + items
            at = at + 3 + items + values
            rule = Rule.JOIN if kind == JOIN else Rule.SPREAD
            steps.append(Inference(rule, log[middle - items : middle], log[middle:at], 0))
        return Proof(0.0, ids, tuple(steps))

    def run(
        self, points: Array, is_needed: Array, budget: float, stopped: Callable[[], bool]
    ) -> Verdict:
        state = self._state(points, is_needed)
        shapes = self._shapes
        counters = self._counters
        end = self.work + budget
        limit = shapes.ball_radius(shapes.widened(self.cost)) ** 2
        verdict = UNKNOWN
        while verdict == UNKNOWN and self.work <= end and not stopped():
            counters[WORK] = counters[LOGGED] = 0
            verdict = _search(state, limit, shapes.problem.outliers, min(SLICE_WORK, int(budget)))
            is_kept = counters[SIZE] <= MOST_NUMBERS
            self._logs = [*self._logs, state.log[: counters[LOGGED]].copy()] if is_kept else []
            self.work += int(counters[WORK])
        return (Verdict.UNKNOWN, Verdict.COVERED, Verdict.REFUTED)[verdict]

    def _state(self, points: Array, is_needed: Array) -> _Tree:
        count = len(points)
        known = len(self._squares)
        most = min(points.shape) + 3
        if count > known:
            self._squares = np.pad(self._squares, (0, count - known))
            self._squares[known:] = np.square(self._shapes.gaps(points[known:], points))
            self._squares[:, known:] = self._squares[known:].T
            self._path = _Path(
                *(np.resize(moves, (count, *moves.shape[1:])) for moves in self._path)
            )
            self.work += 2 * (count - known) * points.size + 2 * count * count
        return _Tree(
            self._squares,
            is_needed.copy(),
            self._path,
            np.empty(count, np.int64),
            np.empty((count + 1, self.k + 1), np.int64),
            np.empty((count, most), np.int64),
            np.empty((count, most)),
            np.empty(count),
            np.empty((count, count)),
            np.empty((count, count)),
            np.empty(count, np.int64),
            np.empty(count),
            np.empty((most, most)),
            self._counters,
            np.empty(LOG_NUMBERS + 2 * most + self.k + 8, np.int32),
        )


@native
def _search(s: _Tree, limit: float, spare: int, work: int) -> int:
    """At each return but the last, the path ends at a branch that has had no step."""
    path = s.path
    counters = s.counters
    depth = s.counters[DEPTH]
    for group in range(s.records.shape[1]):
        s.records[0, group] = -1 if group else 0
    for move in range(depth):
        _move(s, move, math.inf)
    work += counters[WORK]
    while counters[WORK] <= work and counters[LOGGED] < LOG_NUMBERS:
        if not _closes(s, depth, limit):
            if not _splits(s, depth, limit, spare):
                return COVERED
            depth += 1
        while depth and path.tried[depth - 1] == path.places[depth - 1, 0]:
            depth -= 1
            s.is_open[path.witnesses[depth]] = True
        if not depth:
            return REFUTED
        path.tried[depth - 1] += 1
        counters[DEPTH] = depth
        _move(s, depth - 1, limit)
    return UNKNOWN


@inner
def _move(s: _Tree, move: int, limit: float) -> None:
    witness = s.path.witnesses[move]
    group = s.path.places[move, s.path.tried[move]]
    s.groups[move] = group
    s.is_open[witness] = False
    for number in range(s.records.shape[1]):
        s.records[move + 1, number] = s.records[move, number]
    if group == LEFT_OUT:
        s.records[move + 1, LEFT_OUT] += 1
        return
    old = s.records[move, group]
    support = s.supports[move]
    weights = s.weights[move]
    s.records[move + 1, group] = move
    support[0], support[1], weights[1], s.variances[move] = 1, witness, 1.0, 0.0
    if old >= 0:
        for place in range(s.supports[old, 0] + 1):
            support[place], weights[place] = s.supports[old, place], s.weights[old, place]
        s.variances[move] = s.variances[old]
        _enclose(s, move, limit)
    if s.variances[move] <= limit:
        gaps = s.gaps[move]
        farthest = s.farthest[move]
        count = len(s.squares)
        for other in range(count):
            gaps[other], farthest[other] = -s.variances[move], s.squares[witness, other]
        for other in range(count if old >= 0 else 0):
            farthest[other] = max(farthest[other], s.farthest[old, other])
        for place in range(1, support[0] + 1):
            row = s.squares[support[place]]
            weight = weights[place]
            for other in range(count):
                gaps[other] += weight * row[other]
        s.counters[WORK] += 100 + count * (support[0] + 8) // 4


@inner
def _enclose(s: _Tree, move: int, limit: float) -> None:
    """As `smallest_ball`."""
    support = s.supports[move]
    weights = s.weights[move]
    best = s.variances[move]
    idle = 0
    while s.variances[move] <= limit and idle < 3 and support[0] + 1 < len(support):
        farthest = -1
        most = s.variances[move] * (2 + 1e-12)
        for earlier in range(move + 1):
            if s.groups[earlier] == s.groups[move]:
                row = s.squares[s.path.witnesses[earlier]]
                total = 0.0
                for place in range(1, support[0] + 1):
                    total += weights[place] * row[support[place]]
                if total > most:
                    farthest = s.path.witnesses[earlier]
                    most = total
        if farthest < 0:
            return
        support[0] += 1
        support[support[0]], weights[support[0]] = farthest, 0.0
        while not _steps_to_the_ball(s, support, weights):
            pass
        variance = 0.0
        for a in range(1, support[0] + 1):
            for b in range(1, a):
                variance += weights[a] * weights[b] * s.squares[support[a], support[b]]
        s.variances[move] = variance
        idle = 0 if variance > best else idle + 1
        best = max(best, variance)
        s.counters[WORK] += 2 * move + 8 * support[0] ** 2


@inner
def _steps_to_the_ball(s: _Tree, support: Array, weights: Array) -> bool:
    """Toward the ball through all of `support`. False if a point left it on the way."""
    size = support[0] - 1
    system = s.system
    last = s.squares[support[support[0]]]
    wanted = system[size]
    scale = 1e-300
    for a in range(size):
        scale = max(scale, last[support[a + 1]])
    for a in range(size):
        square = last[support[a + 1]]
        row = s.squares[support[a + 1]]
        for b in range(a + 1):
            system[a, b] = (square + last[support[b + 1]] - row[support[b + 1]]) / scale
        wanted[a] = square / scale
    # Cholesky. The right side is one more row, so it is substituted on the way.
    for a in range(size + 1):
        for b in range(min(a + 1, size)):
            total = system[a, b]
            for c in range(b):
                total -= system[a, c] * system[b, c]
            system[a, b] = math.sqrt(max(total, RIDGE)) if a == b else total / system[b, b]
    wanted[size] = 1.0
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            wanted[a] -= system[b, a] * wanted[b]
        wanted[a] /= system[a, a]
        wanted[size] -= wanted[a]
    share = 1.0
    leaving = -1
    total = 0.0
    for a in range(size + 1):
        if wanted[a] < 0 and weights[a + 1] <= share * (weights[a + 1] - wanted[a]):
            share = weights[a + 1] / (weights[a + 1] - wanted[a])
            leaving = a
    for a in range(size + 1):
        weights[a + 1] = max(0.0, weights[a + 1] + share * (wanted[a] - weights[a + 1]))
        total += weights[a + 1]
    for a in range(size + 1):
        weights[a + 1] /= total
    if leaving >= 0:
        for a in range(leaving + 1, size + 1):
            support[a], weights[a] = support[a + 1], weights[a + 1]
        support[0] -= 1
    s.counters[WORK] += 100 + size * size * (size + 20) // 5
    return leaving < 0


@inner
def _closes(s: _Tree, depth: int, limit: float) -> bool:
    for group in range(1, s.records.shape[1]):
        record = s.records[depth, group]
        if record >= 0 and s.variances[record] > limit:
            size = s.supports[record, 0]
            at = _logged(s, SPREAD, size, size)
            for place in range(size):
                s.log[at + place] = s.supports[record, place + 1]
                s.log[at + size + place] = int(s.weights[record, place + 1] * TOTAL_WEIGHT + 0.5)
            return True
    return False


@inner
def _splits(s: _Tree, depth: int, limit: float, spare: int) -> bool:
    records = s.records[depth]
    count = len(s.squares)
    opened = 0
    for other in range(count):
        s.barred[other] = 0
        s.nearest[other] = math.inf
    while opened + 1 < len(records) and records[opened + 1] >= 0:
        opened += 1
        gaps, farthest = s.gaps[records[opened]], s.farthest[records[opened]]
        # Beyond this, a weight on the new point alone makes the group too wide.
        edge = (math.sqrt(limit) + math.sqrt(limit - s.variances[records[opened]])) ** 2
        for other in range(count):
            s.barred[other] += (gaps[other] > edge) | (farthest[other] > 4 * limit)
            s.nearest[other] = min(s.nearest[other], gaps[other])
    witness = -1
    unserved = 0
    spare = spare - records[LEFT_OUT]
    for other in range(count):
        if s.is_open[other] and s.nearest[other] > limit:
            unserved += 1
            lead = 1 if witness < 0 else s.barred[other] - s.barred[witness]
            if lead > 0 or (lead == 0 and s.nearest[other] > s.nearest[witness]):
                witness = other
    s.counters[WORK] += 100 + count * (opened + 4)
    if unserved <= spare:
        return False
    places = s.path.places[depth]
    places[1], size = opened + 1, int(opened + 1 < len(records))
    first = size
    for group in range(1, opened + 1):
        if s.farthest[records[group], witness] <= 4 * limit:
            at = size + 1
            gap = s.gaps[records[group], witness]
            size = size + 1
            while at > first + 1 and s.gaps[records[places[at - 1]], witness] > gap:
                places[at], at = places[at - 1], at - 1
            places[at] = group
    if spare > 0:
        size += 1
        places[size] = LEFT_OUT
    places[0] = size
    s.path.witnesses[depth] = witness
    s.path.tried[depth] = 0
    at = _logged(s, JOIN, 1, size)
    for place in range(size + 1):
        s.log[at + place] = places[place] if place else witness
    return True


@inner
def _logged(s: _Tree, kind: int, items: int, values: int) -> int:
    """Where the numbers of a new step go."""
    at = s.counters[LOGGED] + 3
    s.log[at - 3], s.log[at - 2], s.log[at - 1] = kind, items, values
    s.counters[LOGGED] = at + items + values
    s.counters[SIZE] += STEP_OVERHEAD + items + values
    return at
