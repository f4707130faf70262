"""Sections 4.2 and 4.3 for rows that are not held: each rank reads its own, and keeps few."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from kcjax.kernels.jax_scanner import JaxScanner
from kcjax.kernels.scanner import SHARD_ROWS, Scanner
from kcjax.parallel.threads import ordered_map
from kcjax.plan import Plan, is_in_memory
from kcjax.tuning import tuning
from kcref.driver.monitor import Monitor
from kcref.model.points import Block, Points
from kcref.model.tolerance import ROUNDING, TRIANGLE_MARGIN
from kcref.paper.alg4_bounds_tightening import in_balls, in_box
from kcref.paper.bounds import midpoints, squared_distances, squared_norms
from kcref.rows.arrays import Array, as_floats, largest

MARK_BITS = 32


class TreePasses:
    """Distances are squared."""

    def __init__(self, plan: Plan, monitor: Monitor) -> None:
        self._plan = plan
        self._problem = plan.problem
        self._monitor = monitor
        self._served: list[tuple[Array, float]] = []
        """Centers, and a length within which they serve every row that no pass has returned."""

    def rules_out(self, centers: Array, cost: float) -> bool:
        """Whether no row that is still unseen costs more, by the triangle inequality."""
        return any(
            length + np.sqrt(squared_distances(earlier, centers).min(axis=1).max())
            <= np.sqrt(cost) * (1 - TRIANGLE_MARGIN)
            for earlier, length in self._served
        )

    def far_rows(self, centers: Array) -> Points:
        """The rows that these centers leave farthest, the worst of all among them."""
        problem, most = self._problem, -(-tuning().tree_far_rows // self._problem.ranks.size)
        known = np.sort(squared_distances(problem.sample.values, centers).min(axis=1))[::-1]
        floor = known.take(tuning().tree_far_rows * len(known) // problem.n_rows, mode="clip")

        def look(block: Block, scanner: Scanner) -> tuple[Points, Array]:
            rows = block[scanner.rows(scanner.extents(centers).beyond(np.sqrt(floor)))]
            costs = squared_distances(rows.values, centers).min(axis=1)
            return rows[costs > floor], costs[costs > floor]

        far, costs = problem.sample[:0], np.empty(0)
        for rows, found in self._scan(look, SHARD_ROWS):
            far, costs = Points.join(far, rows), np.append(costs, found)
            if len(costs) > 2 * most:
                kept = largest(costs, most)
                far, costs, floor = far[kept], costs[kept], costs[kept[-1]]
        self._served.append((centers, np.sqrt(problem.ranks.maximum(np.array([floor]))[0])))
        return problem.gather(far)

    def candidates(
        self, boxes: Array, members: list[Array], alpha: float, may_stop: bool
    ) -> list[Points] | None:
        """For each box (2, A), at least the rows that are in it and in its members' balls.

        Of equal rows one may stand for all. None if a limit cut the pass short.
        """
        alpha *= 1 + ROUNDING
        balls = [
            own[largest(squared_norms(own - midpoints(box)), len(own))]
            for box, own in zip(boxes, members, strict=True)
        ]
        screens = [
            _screen(boxes[at : at + MARK_BITS], balls[at : at + MARK_BITS], alpha)
            for at in range(0, len(boxes), MARK_BITS)
        ]

        def look(block: Block, scanner: Scanner) -> list[Points]:
            flagged = [scanner.flagged("miss_pass", *screen) for screen in screens]
            rows = block[scanner.rows(np.unique(np.concatenate(flagged)))]
            return [_inside(rows, box, own, alpha) for box, own in zip(boxes, balls, strict=True)]

        problem, found, is_cut = self._problem, [[self._problem.sample[:0]] * len(boxes)], False
        for parts in self._scan(look, 1):
            found.append(parts)
            if is_cut := may_stop and self._monitor.stopped():
                break
        if problem.ranks.agree(int(is_cut)):
            return None
        return [problem.gather(Points.join(*parts)) for parts in zip(*found, strict=True)]

    def bounding_box(self) -> Array:
        ends = [self._problem.sample.values[:1]]
        ends += ordered_map(lambda block: block.corners(), self._blocks())
        values = np.concatenate(ends, dtype=np.float64)
        signs = np.array([[-1.0], [1.0]])
        own = np.stack([values.min(axis=0), values.max(axis=0)])
        return self._problem.ranks.maximum(own * signs) * signs

    def _scan(self, look: Callable[[Block, Scanner], Any], shard_rows: int) -> Iterator[Any]:
        def scan(block: Block) -> Any:
            values = as_floats(block.values)
            return look(block, JaxScanner(self._plan.jax_device, "squares", values, shard_rows))

        with self._monitor.statistics.timing("scanning on JAX"):
            yield from ordered_map(scan, self._blocks(), self._monitor.show)

    def _blocks(self) -> Iterable[Block]:
        problem = self._problem
        if not is_in_memory(problem.rows):
            return problem.blocks()
        return problem.whole_block().split(tuning().shard_values)


def _screen(boxes: Array, balls: list[Array], alpha: float) -> tuple[Array, Array, Array]:
    """For `miss_pass`: a bit for each box, on the ball around it and on its outermost members'."""
    count = max(1, tuning().screened_balls // len(boxes) - 1)
    points, reaches, marks = [], [], []
    for number, (box, own) in enumerate(zip(boxes, balls, strict=True)):
        middle = midpoints(box)
        around = np.sqrt(squared_norms(np.maximum(middle - box[0], box[1] - middle)))
        points += [middle, *own[:count]]
        reaches += [around * (1 + TRIANGLE_MARGIN), *[np.sqrt(alpha)] * len(own[:count])]
        marks += [1 << number | -(1 << len(boxes))] * (1 + len(own[:count]))
    return np.array(points), np.array(reaches), np.array(marks).astype(np.int32)


def _inside(rows: Points, box: Array, balls: Array, alpha: float) -> Points:
    rows = rows[in_box(rows.values, box)]
    # The first few balls leave few rows for the others.
    for at in range(0, len(balls), 8):
        rows = rows[in_balls(rows.values, balls[at : at + 8], alpha)] if len(rows) else rows
    return rows[np.sort(np.unique(rows.values, axis=0, return_index=True)[1])]
