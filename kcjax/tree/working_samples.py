"""The samples that bound the nodes. A bound or an assignment on some samples holds for all."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from kcjax.kernels import boxes
from kcjax.kernels.boxes import WORD
from kcjax.kernels.device import Device
from kcjax.kernels.padding import padded, power_of_two
from kcjax.tree.held_rows import in_shards
from kcref.rows.arrays import Array

LEAST_SAMPLES = 256
NODES_IN_A_CALL = 32


class WorkingSamples:
    """Up to `most` rows. A further one takes the place of the oldest."""

    def __init__(self, device: Device, values: Array, most: int) -> None:
        self._device = device
        self._most = most
        self._oldest = 0
        self._apart = BallTable(device)
        self._hold(values)

    def add(self, values: Array) -> None:
        room = self._most - len(self.values)
        held, rest = np.concatenate([self.values, values[:room]]), values[room:][: self._most]
        held[(self._oldest + np.arange(len(rest))) % self._most] = rest
        self._oldest += len(rest)
        self._hold(held)

    def keep(self, is_kept: Array) -> None:
        self._hold(self.values[is_kept])

    def lower_bounds(self, regions: Array) -> Array:
        return self._over_nodes(boxes.lower_bounds, [regions], self.columns)[0]

    def needed(self, regions: Array, betas: Array) -> Array:
        """Whether each sample can matter to one of these nodes' bounds."""
        [found] = self._over_nodes(boxes.needed_samples, [regions, betas], self.columns)
        return np.asarray(found.any(axis=0))[: len(self.values)]

    def assign(
        self, regions: Array, seeds: Array, center_alpha: float, sample_alpha: float
    ) -> list[Array]:
        """The bounds, and the sets of members (B, K, words). An alpha of inf turns its kind off."""
        apart = self._apart.of(self._rows, self, 4 * sample_alpha)
        shared = self.columns, seeds, apart, np.array([center_alpha, sample_alpha])
        return self._over_nodes(boxes.cluster_assignment, [regions], *shared)

    def extents(self, members: Array) -> Array:
        """(B, 2, K, A); inverted for a cluster with none."""
        return self._over_nodes(boxes.assigned_extents, [members], self.columns)[0].swapaxes(1, 2)

    def listed(self, members: Array) -> Array:
        """The samples of one set."""
        is_member = np.unpackbits(members.view(np.uint8), bitorder="little").view(bool)
        return self.values[is_member[: len(self.values)]]

    def _hold(self, values: Array) -> None:
        self.values = values
        # Repeats of the first row stay as they are when others are added.
        self.padded = padded(values, power_of_two(len(values), LEAST_SAMPLES), values[0], float)
        self._rows = self._device.put(in_shards(self.padded))
        self.columns = self._device.put(np.ascontiguousarray(self.padded.T))

    def _over_nodes(
        self, kernel: Callable[..., Any], per_node: list[Array], *shared: Any
    ) -> list[Array]:
        count, step = len(per_node[0]), NODES_IN_A_CALL
        calls = [
            self._device.run_kept(
                kernel, *(padded(array[at : at + step], step) for array in per_node), *shared
            )
            for at in range(0, count, step)
        ]
        outputs = zip(*map(jax.tree.leaves, calls), strict=True)
        return [np.concatenate([*map(np.asarray, parts)])[:count] for parts in outputs]


class BallTable:
    """For each of some points, the working samples beyond a limit. It stays on the device."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._known: tuple[Any, float, Array] = None, 0.0, np.empty(0)
        self._table: Any = None

    def of(self, points: jax.Array, samples: WorkingSamples, limit: float) -> jax.Array:
        """Only the words that have changed are computed again."""
        earlier_points, earlier_limit, earlier = self._known
        self._known = points, limit, samples.padded
        words = np.arange(len(samples.padded) // WORD)
        if points is not earlier_points or earlier.shape != samples.padded.shape:
            self._table = self._device.put(np.zeros((len(points), len(words), WORD), np.uint32))
        elif limit == earlier_limit:
            words = words[(earlier != samples.padded).reshape(len(words), -1).any(axis=1)]
        for word in words:
            given = self._table, points, samples.columns, word, np.float64(limit)
            self._table = self._device.run_kept(boxes.mark_beyond, *given, donated=1)
        return self._table
