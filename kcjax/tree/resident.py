"""This rank's rows on the device, for the traversals with which the tree starts."""

import numpy as np

from kcjax.kernels import traversal
from kcjax.kernels.device import Device
from kcjax.kernels.padding import bucket, padded
from kcref.driver.traversal import Greedy
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.solution import Solution

SHARD_ROWS = 256


class ResidentRows:
    def __init__(self, problem: Problem, device: Device, points: Points) -> None:
        self._problem = problem
        self._device = device
        # Few sizes mean few compilations.
        grain = max(2**14, 1 << max(0, len(points).bit_length() - 3))
        size = min(-(-max(1, len(points)) // grain) * grain, bucket(len(points), 4 * SHARD_ROWS))
        values = padded(points.values, size, 0.0, np.float64)
        self._shards = device.put(values.reshape(-1, SHARD_ROWS, problem.n_columns))

    def traverse(self, start: Points) -> Greedy:
        problem, ranks = self._problem, self._problem.ranks
        picks = padded(
            np.column_stack([start.ids, start.values]), bucket(problem.k + 1, 16), 0, float
        )
        best = ranks.compiled_best() if hasattr(ranks, "compiled_best") else traversal.alone
        given = best, self._shards, problem.first_row, problem.n_local, picks, problem.k
        run = self._device.run_kept if best is traversal.alone else self._device.run
        picks, gaps = map(np.asarray, run(traversal.farthest_first, *given, static=1))
        # Once every row lies on a center, further picks are repeats.
        last = 1 + int(np.count_nonzero(gaps[1 : problem.k] > 0))
        visited = Points.of(picks[: last + 1, 0], picks[: last + 1, 1:])
        separation, cost = gaps[last - 1 : last + 1] ** (problem.metric.power / 2)
        return Greedy(
            Solution(problem.complete(visited[:-1]), float(cost)), visited.distinct(), separation
        )
