"""The backend protocol in JAX."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from kcjax.data.held import JaxHeld
from kcjax.data.masks import maximal
from kcjax.data.protocols import Held, T, U
from kcjax.kernels.costs import mask_word
from kcjax.kernels.device import Device
from kcjax.parallel.threads import ordered_map
from kcref.model.arrays import Array, aligned_empty
from kcref.model.metrics import Metric

MASK_BLOCK, MASK_GROUP = 4096, 8


class JaxBackend:
    def __init__(self, local_rank: int | None = None) -> None:
        self.device = Device(local_rank)

    def hold(self, metric: Metric, points: Array, scales: Array | None = None) -> Held:
        return JaxHeld(self.device, metric, points, scales)

    def masks(self, costs: Array, radius: float) -> Array:
        word, n_groups = np.empty(costs.shape[1], np.int64), -(-len(costs) // MASK_GROUP)
        block = aligned_empty((64, MASK_BLOCK), np.float64)
        block[len(costs) : n_groups * MASK_GROUP] = np.inf
        arguments = (block.reshape(-1, MASK_GROUP, MASK_BLOCK), np.float64(radius), n_groups)
        for start in range(0, len(word), MASK_BLOCK):
            part = costs[:, start : start + MASK_BLOCK]
            block[: len(part), : part.shape[1]] = part
            # Reading the result waits for the kernel, so the block is free to be filled again.
            found = np.asarray(self.device.run(mask_word, *arguments))
            word[start : start + MASK_BLOCK] = found[: part.shape[1]]
        return word.view(np.uint64)

    def maximal(self, masks: Array) -> Array:
        return maximal(masks)

    def map(self, work: Callable[[T], U], blocks: Iterable[T]) -> Iterator[U]:
        return ordered_map(work, blocks)
