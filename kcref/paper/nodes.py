"""The nodes of the tree, and the set of open ones."""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from kcref.arrays import Array
from kcref.backend import Selection

INHERITED_BYTES = 2**28
"""All open nodes together hold at most this much in lists of samples."""


@dataclass
class Node:
    region: Array
    """(2, K, A) lower and upper corners of the centers' boxes."""
    bound: float
    anchors: Array
    """(K, m, A) samples known to be in each cluster, padded with NaN."""
    rows: Selection = None
    """This rank's samples that the lower bound needs; None for all that are not deleted."""
    candidates: list[Array] | None = None
    """For each cluster, this rank's samples that may be its center; None likewise."""

    @property
    def inherited_bytes(self) -> int:
        return sum(own.nbytes for own in [self.rows, *(self.candidates or ())] if own is not None)


class OpenNodes:
    """A best-first queue."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._arrival = itertools.count()
        self._inherited_bytes = 0

    def __len__(self) -> int:
        return len(self._heap)

    def __iter__(self) -> Iterator[Node]:
        return (node for _, _, node in self._heap)

    @property
    def least_bound(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def push(self, node: Node) -> None:
        if self._inherited_bytes + node.inherited_bytes > INHERITED_BYTES:
            node.rows = node.candidates = None
        self._inherited_bytes += node.inherited_bytes
        # Of equal bounds the newest goes first: it is the deepest, and nearest to a solution.
        heapq.heappush(self._heap, (node.bound, -next(self._arrival), node))

    def pop(self) -> Node:
        node = heapq.heappop(self._heap)[2]
        self._inherited_bytes -= node.inherited_bytes
        return node
