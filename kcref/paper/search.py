"""Algorithm 1: the branch-and-bound scheme, as a strategy for the driver."""

import math
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace

import numpy as np

from kcref.arrays import Array
from kcref.backend import Backend
from kcref.driver import Event, Ledger, Solution
from kcref.monitor import Monitor
from kcref.options import Accelerations, Options
from kcref.paper.assignment import are_initial_seeds
from kcref.paper.branching import branch, is_point
from kcref.paper.farthest_first import record, traversals
from kcref.paper.nodes import Node, OpenNodes
from kcref.paper.parallel import SharedSamples
from kcref.paper.symmetry import order_centers
from kcref.paper.tightening import box_tightening
from kcref.paper.upper_bound import point_region
from kcref.points import Points
from kcref.problem import Problem
from kcref.resident import ResidentRows
from kcref.tolerance import cutoff

ANCHORS = 4
"""Assigned samples of each cluster, the seed first, that sample-based assignment compares with."""

MAX_ROUNDS = 8
WORTH_ANOTHER_ROUND = 0.8
"""A node is tightened again while a round shrinks its boxes, or alpha, below this share."""


class BranchAndBound:
    def __init__(
        self, problem: Problem, backend: Backend, options: Options, ledger: Ledger, monitor: Monitor
    ) -> None:
        self._problem, self._backend, self._options = problem, backend, options
        self._ledger, self._monitor = ledger, monitor
        self._use = options.accelerations or Accelerations()
        self._points = problem.load()
        self._samples = SharedSamples(backend, self._points, problem.team)
        node_work = problem.n_rows // problem.team.size * problem.k * problem.n_columns
        self._batch_size = backend.batch_size(node_work)
        # The tree works in squared distances; the ledger, in the metric's units.
        self._exponent = 2 // problem.metric.power
        self._open = OpenNodes()
        self._in_hand: list[Node] = []
        self._is_ordered = False
        self._next_deletion = self._use.deletion_interval

    @property
    def _alpha(self) -> float:
        """Only solutions with at most this objective are still of interest."""
        return cutoff(self._ledger.upper**self._exponent)

    def events(self) -> Iterator[Event]:
        yield ("resumed", {}) if self._ledger.incumbent else self._start()
        while self._open:
            self._in_hand = self._select()
            survivors = yield from self._tighten_and_bound(self._in_hand)
            children = self._branch(survivors)
            parents, self._in_hand = self._in_hand, []
            self._ledger.nodes += len(parents)
            # What was discarded is no better than the incumbent.
            least = self._open.least_bound
            exhausted = least > self._alpha
            self._ledger.prove(self._ledger.upper if exhausted else least ** (1 / self._exponent))
            yield "branched", {"parents": parents, "children": children}
            if self._use.sample_deletion and self._ledger.nodes >= self._next_deletion:
                yield self._delete_samples()

    def _start(self) -> Event:
        problem = self._problem
        rows = ResidentRows(problem, self._backend, self._points, problem.team)
        greedy = list(traversals(problem, rows, self._monitor.overdue))
        for traversal in greedy:
            record(problem, self._ledger, traversal)

        anchors = np.full((problem.k, ANCHORS, problem.n_columns), np.nan)
        seeds = max(greedy, key=lambda traversal: traversal.separation).solution.centers
        seeded = self._use.initial_seeds and are_initial_seeds(seeds.values, self._alpha)
        if seeded:
            anchors[:, 0] = seeds.values
        self._is_ordered = self._use.symmetry_breaking and not seeded
        region = np.repeat(self._samples.bounding_box()[:, None], problem.k, axis=1)
        self._open.push(Node(region, 0.0, anchors))
        return "started", {"region": region, "seeds": seeds.ids if seeded else seeds.ids[:0]}

    def _select(self) -> list[Node]:
        """The open nodes of least bound. Those within the gap tolerance stay open."""
        room = self._batch_size
        if self._options.node_limit is not None:
            room = min(room, self._options.node_limit - self._ledger.nodes)
        worthwhile = self._alpha * (1 - self._options.gap) ** self._exponent
        batch = [self._open.pop()]
        while len(batch) < room and self._open.least_bound < worthwhile:
            batch.append(self._open.pop())
        return batch

    def _tighten_and_bound(self, nodes: list[Node]) -> Generator[Event, None, list[Node]]:
        """Returns the nodes that must be branched."""
        settled: list[Node] = []
        for _ in range(MAX_ROUNDS):
            alpha, before = self._alpha, {id(node): replace(node) for node in nodes}
            balls, extents = self._assign(nodes)
            nodes = self._tighten(nodes, balls, extents)
            self._try_midpoints(nodes)
            yield "tightened", {"alpha": alpha, "before": [*before.values()], "after": nodes}
            better = self._alpha < WORTH_ANOTHER_ROUND * alpha
            again: list[Node] = []
            for node in nodes:
                if not is_point(node.region).all():
                    shrunk = _size(node) < WORTH_ANOTHER_ROUND * _size(before[id(node)])
                    (again if better or shrunk else settled).append(node)
            if not (nodes := again):
                break
        return settled + nodes

    def _assign(self, nodes: list[Node]) -> tuple[Array, Array]:
        """Algorithm 3. Returns balls (B, K, m, A) and the assigned extents (B, 2, K, A)."""
        use = self._use
        center_alpha = self._alpha if use.center_assignment else math.inf
        sample_alpha = self._alpha if use.sample_assignment else math.inf
        bounds, extents, balls, needed = self._samples.assign(
            nodes, center_alpha, sample_alpha, use.max_balls
        )
        anchors = np.array([node.anchors for node in nodes])
        seeds = anchors[:, :, :1]
        extents[:, 0] = np.fmin(extents[:, 0], seeds[:, :, 0])
        extents[:, 1] = np.fmax(extents[:, 1], seeds[:, :, 0])
        farthest = balls[:, :, : ANCHORS - 1]
        np.copyto(anchors[:, :, 1 : 1 + use.max_balls], farthest, where=~np.isnan(farthest))
        for node, bound, own, rows in zip(nodes, bounds, anchors, needed, strict=True):
            node.bound, node.anchors = max(node.bound, bound), own.copy()
            if use.inherited_reduction:
                node.rows = rows
        return np.concatenate([seeds, balls], axis=2), extents

    def _tighten(self, nodes: list[Node], balls: Array, assigned: Array) -> list[Node]:
        """Algorithm 4. Returns the nodes that may still hold a better solution."""
        use, alpha = self._use, self._alpha
        alive = [number for number, node in enumerate(nodes) if node.bound <= alpha]
        nodes, balls, assigned = [nodes[number] for number in alive], balls[alive], assigned[alive]
        if not nodes:
            return []
        for node, extent in zip(nodes, assigned, strict=True):
            if use.box_tightening:
                node.region = box_tightening(node.region, extent, alpha)
            if self._is_ordered:
                node.region = order_centers(node.region)
        balls = balls if use.ball_tightening else balls[:, :, :0]
        extents, candidates = self._samples.tighten(nodes, balls, alpha)
        feasible = []
        for node, extent, own in zip(nodes, extents, candidates, strict=True):
            if np.isinf(extent).any():
                node.bound = math.inf
                continue
            # Even without shrinking, a box with one sample left must become a point to end.
            shrinks = use.shrink_to_samples | is_point(extent)
            node.region, node.candidates = np.where(shrinks[:, None], extent, node.region), own
            feasible.append(node)
        return feasible

    def _try_midpoints(self, nodes: list[Node]) -> None:
        """Section 3.2: offer each node's samples nearest to its midpoints as centers."""
        if not nodes:
            return
        ids, points = self._samples.nearest_to_midpoints(nodes)
        # On reduced samples the objective can only be too low, so it screens safely.
        estimates = self._samples.lower_bounds(nodes, point_region(points).swapaxes(0, 1))
        for number in np.argsort(estimates, kind="stable"):
            if estimates[number] > self._alpha:
                break
            centers = self._problem.complete(Points.of(ids[number], points[number]))
            cost = self._samples.objective(centers.values) ** (1 / self._exponent)
            self._ledger.offer(Solution(centers, cost), cost)

    def _branch(self, nodes: list[Node]) -> list[Node]:
        """Open the children that their lower bound does not rule out, and return those."""
        children = [replace(node, region=half) for node in nodes for half in branch(node.region)]
        if not children:
            return []
        for child, bound in zip(children, self._samples.lower_bounds(children), strict=True):
            child.bound = max(child.bound, bound)
            if not self._use.inherited_reduction:
                child.candidates = None
        children = [child for child in children if child.bound <= self._alpha]
        for child in children:
            self._open.push(child)
        return children

    def _delete_samples(self) -> Event:
        alive = [node for node in self._open if node.bound <= self._alpha]
        self._samples.delete_redundant(alive, self._alpha, self._batch_size, self._monitor.stopped)
        # A deletion visits every open node, so a large tree spaces them out.
        self._next_deletion = self._ledger.nodes + max(self._use.deletion_interval, 4 * len(alive))
        return "deleted", {"kept": self._samples.kept}

    def snapshot(self) -> dict[str, Array]:
        nodes = [node for node in (*self._in_hand, *self._open) if node.bound <= self._alpha]
        return {
            "regions": np.array([node.region for node in nodes]),
            "bounds": np.array([node.bound for node in nodes]),
            "anchors": np.array([node.anchors for node in nodes]),
            "is_ordered": np.array(self._is_ordered),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self._is_ordered = bool(state["is_ordered"])
        for fields in zip(state["regions"], state["bounds"], state["anchors"], strict=True):
            self._open.push(Node(*fields))
        if not self._open:
            self._ledger.prove(self._ledger.upper)


def _size(node: Node) -> float:
    return float((node.region[1] - node.region[0]).sum())
