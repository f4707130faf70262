"""One question, in any dimension: branch on the group that a witness joins.

A group fits if its smallest ball does. More witnesses, or a smaller radius, reopen no branch that
is closed, so one tree serves while the witnesses grow and the incumbent falls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcref.formulations.anywhere.balls import Ball, smallest_ball
from kcref.formulations.anywhere.shapes import Shapes
from kcref.formulations.cover.set_cover import Verdict
from kcref.model.proof import MOST_NUMBERS, Inference, Proof, Rule
from kcref.rows.arrays import Array
from kcref.search.subgradient import TOTAL_WEIGHT

LEFT_OUT = 0
"""In a `join` step. The groups count from 1."""


@dataclass
class Group:
    members: list[int]
    ball: Ball
    measures: Array
    """For each witness: its gap to the center, its gap to the farthest member, and a radius that
    the group would reach with it."""


class Partition(NamedTuple):
    groups: tuple[Group, ...]
    left_out: tuple[int, ...]
    move: tuple[int, int] | None
    """A witness and where it goes, not yet carried out."""


class Grouping:
    def __init__(self, shapes: Shapes, k: int, cost: float) -> None:
        self._shapes = shapes
        self.k = k
        self.cost = cost
        self._open = [Partition((), (), None)]
        self._steps = list[Inference]()
        self._size = 0
        self.work = 0

    @property
    def groups(self) -> list[list[int]]:
        """After `COVERED`: the balls around these serve all witnesses but the outliers."""
        return [group.members for group in self._open[-1].groups]

    def proof(self, ids: Array) -> Proof | None:
        """After `REFUTED`."""
        return Proof(0.0, ids, tuple(self._steps)) if self._size <= MOST_NUMBERS else None

    def run(
        self, points: Array, is_needed: Array, budget: float, stopped: Callable[[], bool]
    ) -> Verdict:
        """`points` begin with those of earlier runs. A fixed center serves any not needed."""
        self._points = points
        end = self.work + budget
        self._radius = self._shapes.ball_radius(self._shapes.widened(self.cost))
        while self._open:
            if self.work > end or stopped():
                return Verdict.UNKNOWN
            self.work += 120_000
            branch = self._moved(self._open.pop())
            if branch and not self._split(branch, is_needed):
                self._open.append(branch)
                return Verdict.COVERED
        return Verdict.REFUTED

    def _moved(self, branch: Partition) -> Partition | None:
        """None if the move makes a group too wide."""
        groups, left_out, move = branch
        if move and move[1] == LEFT_OUT:
            left_out = (*left_out, move[0])
        elif move:
            groups = (*groups[: move[1] - 1], self._joined(groups, *move), *groups[move[1] :])
        for group in groups:
            if group.ball.radius > self._radius:
                rows = np.take(group.members, group.ball.support)
                self._note(
                    Inference.of(Rule.SPREAD, rows, np.rint(group.ball.weights * TOTAL_WEIGHT))
                )
                return None
        return Partition(groups, left_out, None)

    def _joined(self, groups: tuple[Group, ...], witness: int, number: int) -> Group:
        old = groups[number - 1] if number <= len(groups) else None
        members = [*(old.members if old else ()), witness]
        points = self._points[members]
        if self._shapes.is_box:
            points = points - points[0]
            low = points.min(axis=0)
            high = points.max(axis=0)
            ends = points[:, (high - low).argmax()].argsort()[[0, -1]]
            ball = Ball((low + high) / 2, (high - low).max() / 2, ends, np.full(2, 0.5))
        else:
            ball = smallest_ball(points, old.ball if old else None, self._radius)
        group = Group(members, ball, np.empty((3, 0)))
        if old and ball.radius <= self._radius and old.measures.shape[1] == len(self._points):
            group.measures = self._measured(group, self._points, [witness], old.measures[1])
        return group

    def _measures(self, group: Group) -> Array:
        if len(new := self._points[group.measures.shape[1] :]):
            group.measures = np.hstack([group.measures, self._measured(group, new, group.members)])
        return group.measures

    def _measured(
        self, group: Group, points: Array, members: list[int], others: Array | float = 0.0
    ) -> Array:
        """`others` are the gaps to the farthest of the group's members that are not listed."""
        origin = self._points[group.members[0]]
        radius = group.ball.radius
        sites = np.vstack([group.ball.center, self._points[members] - origin])
        gaps = self._shapes.gaps(sites, points - origin)
        self.work += 3 * len(sites) * points.size
        farthest = np.maximum(gaps[1:].max(axis=0), others)
        # The most variance that a weight on the new point alone can add.
        outside = np.maximum(gaps[0], radius or 1e-300)
        grown = radius if self._shapes.is_box else (outside + radius * (radius / outside)) / 2
        return np.array([gaps[0], farthest, np.maximum(grown, farthest / 2)])

    def _split(self, branch: Partition, is_needed: Array) -> bool:
        """On the farthest of the witnesses that fit the fewest groups. False if all are served."""
        groups, left_out, _ = branch
        table = np.array([*map(self._measures, groups)]).reshape(len(groups), 3, len(is_needed))
        gaps, farthest, grown = table.transpose(1, 0, 2)
        self.work += 3 * table.size
        is_open = is_needed & (gaps > self._radius).all(axis=0)
        is_open[[*left_out, *(member for group in groups for member in group.members)]] = False
        spare = self._shapes.problem.outliers - len(left_out)
        if is_open.sum() <= spare:
            return False
        barred = (grown > self._radius).sum(axis=0)
        is_open &= barred == barred[is_open].max()
        witness = int(np.where(is_open, gaps.min(axis=0, initial=np.inf), -1).argmax())
        order = np.argsort(grown[:, witness], kind="stable")
        places = [len(groups) + 1] * (len(groups) < self.k)
        places += (order[farthest[order, witness] <= 2 * self._radius] + 1).tolist()
        places += [LEFT_OUT] * (spare > 0)
        self._note(Inference.of(Rule.JOIN, [witness], places))
        self._open += [Partition(groups, left_out, (witness, place)) for place in reversed(places)]
        return True

    def _note(self, step: Inference) -> None:
        self._size += step.size
        if self._size <= MOST_NUMBERS:
            self._steps.append(step)
