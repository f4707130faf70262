"""The state of Algorithm 1: the set of open nodes, alpha_i and beta_i."""

import heapq
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from kcref.driver.ledger import Ledger
from kcref.driver.protocols import Event, Node
from kcref.driver.traversal import Greedy
from kcref.model.options import Accelerations, Options
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.solution import Solution
from kcref.model.tolerance import cutoff
from kcref.paper import trace
from kcref.paper.alg3_cluster_assignment import are_initial_seeds
from kcref.paper.branching import branch
from kcref.rows.arrays import Array

ANCHORS = 4
"""Assigned samples of each cluster, the seed first, that sample-based assignment compares with."""

INHERITED_BYTES = 2**28
"""All open nodes together hold at most this much in lists of samples."""


class Tree:
    def __init__(self, problem: Problem, options: Options, ledger: Ledger) -> None:
        self._problem = problem
        self._options = options
        self._ledger = ledger
        self._use = options.accelerations or Accelerations()
        # The tree works in squared distances; the ledger, in the metric's units.
        self._exponent = 2 // problem.metric.power
        self._open: list[tuple[float, int, Node]] = []
        self._selected: list[Node] = []
        self._numbers = itertools.count(1)
        self._pruned_at = math.inf
        self._inherited_bytes = 0
        self._next_reduction = self._use.deletion_interval
        self.is_ordered = False

    @cached_property
    def techniques(self) -> list[str]:
        """Those of Section 4.1 that are in use, once the root is known."""
        return trace.techniques_of(replace(self._use, symmetry_breaking=self.is_ordered))

    @property
    def best(self) -> float:
        """The paper's alpha_i."""
        return self._ledger.upper**self._exponent

    @property
    def alpha(self) -> float:
        """Just below `best`: only solutions with at most this objective are still of interest."""
        return cutoff(self.best)

    @property
    def has_open_nodes(self) -> bool:
        return bool(self._open)

    def initialize(self, traversals: list[Greedy], box: Array) -> Event:
        """alpha_0 = FFT(M_0), the K farthest initial seeds, and the open set {M_0}."""
        problem = self._problem
        for greedy in traversals:
            self._ledger.offer(greedy.solution)
            if self._use.initial_seeds:
                self._ledger.prove(*greedy.bound(problem))
        anchors = np.full((problem.k, ANCHORS, problem.n_columns), np.nan)
        seeds = max(traversals, key=lambda greedy: greedy.separation).solution.centers
        seeded = self._use.initial_seeds and are_initial_seeds(seeds.values, self.alpha)
        if seeded:
            anchors[:, 0] = seeds.values
        self.is_ordered = self._use.symmetry_breaking and not seeded
        region = np.repeat(box[:, None], problem.k, axis=1)
        self._push(root := Node(region, 0.0, anchors))
        first = min(traversals, key=lambda greedy: greedy.solution.cost).solution.centers
        return trace.started(root, first, seeds.ids if seeded else seeds.ids[:0], self.best)

    def select(self, most: int) -> list[Node]:
        """The open node of least bound, and up to `most` - 1 more that the gap requires."""
        if self._options.node_limit is not None:
            most = min(most, self._options.node_limit - self._ledger.nodes)
        worthwhile = self.alpha * (1 - self._options.gap) ** self._exponent
        self._selected = [self._pop()]
        while len(self._selected) < most and self._least_bound() < worthwhile:
            self._selected.append(self._pop())
        return self._selected

    def halves(self, M: Node) -> tuple[Array, Array]:
        # A sample on the cut would pull both halves back together, as they shrink to samples.
        return branch(M.region, shares_cut=not self._use.shrink_to_samples)

    def child(self, M: Node, region: Array) -> Node:
        return Node(region, M.bound, M.anchors, M.rows, M.candidates, next(self._numbers), M.number)

    def replace_selected(self, children: list[Node]) -> list[Node]:
        """Open the children, and let beta_i be the least open bound. Returns what was removed."""
        alpha = self.alpha
        removed = [child for child in children if child.bound > alpha]
        if alpha < self._pruned_at:
            self._pruned_at = alpha
            earlier = [self._pop() for _ in range(len(self._open))]
            removed += [M for M in earlier if M.bound > alpha]
            children = [*earlier, *children]
        for M in children:
            if M.bound <= alpha:
                self._push(M)
        self._ledger.nodes += len(self._selected)
        self._selected, beta = [], self._least_bound()
        # What was removed is no better than the incumbent.
        is_exhausted = beta > self.alpha
        self._ledger.prove(self._ledger.upper if is_exhausted else beta ** (1 / self._exponent))
        return removed

    def offer(self, centers: Points, objective: float) -> None:
        cost = objective ** (1 / self._exponent)
        self._ledger.offer(Solution(centers, cost))

    def open_nodes(self) -> list[Node]:
        nodes = (*self._selected, *(node for _, _, node in self._open))
        return [node for node in nodes if node.bound <= self.alpha]

    def reduction_is_due(self) -> bool:
        if not self._use.sample_deletion or self._ledger.nodes < self._next_reduction:
            return False
        # A reduction visits every open node, so a large tree spaces them out.
        interval = max(self._use.deletion_interval, 4 * len(self.open_nodes()))
        self._next_reduction = self._ledger.nodes + interval
        return True

    def snapshot(self) -> dict[str, Array]:
        nodes = self.open_nodes()
        return {
            "regions": np.array([node.region for node in nodes]),
            "bounds": np.array([node.bound for node in nodes]),
            "anchors": np.array([node.anchors for node in nodes]),
            "is_ordered": np.array(self.is_ordered),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self.is_ordered = bool(state["is_ordered"])
        saved = zip(state["regions"], state["bounds"], state["anchors"], strict=True)
        self.replace_selected([Node(*fields, number=next(self._numbers)) for fields in saved])

    def _least_bound(self) -> float:
        return self._open[0][0] if self._open else math.inf

    def _push(self, node: Node) -> None:
        has_room = self._inherited_bytes + _inherited_bytes(node) <= INHERITED_BYTES
        if not (has_room and self._use.inherited_reduction):
            node.rows = node.candidates = None
        self._inherited_bytes += _inherited_bytes(node)
        # Of equal bounds the newest goes first: it is the deepest, and nearest to a solution.
        heapq.heappush(self._open, (node.bound, -node.number, node))

    def _pop(self) -> Node:
        node = heapq.heappop(self._open)[2]
        self._inherited_bytes -= _inherited_bytes(node)
        return node


def _inherited_bytes(node: Node) -> int:
    return sum(
        listed.nbytes for listed in [node.rows, *(node.candidates or ())] if listed is not None
    )
