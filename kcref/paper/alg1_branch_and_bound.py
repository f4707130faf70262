"""Algorithm 1: the branch-and-bound scheme. Both packages run this code.

It departs from the paper's listing in these ways. docs/algorithms.md has the reasons.
1. Tightening is repeated while it shrinks a node well.
2. The upper bound is tried on the tightened parent, and not on its two children.
3. Sample reduction comes after branching, and not before it.
4. A child with no sample in some box is dropped when it is tightened, and not when it is made.
5. The gap that ends the search is relative, and a backend may select several nodes at once.
"""

from collections.abc import Callable, Generator, Iterator

from kcref.driver.protocols import Event, Node, Samples
from kcref.paper import trace
from kcref.paper.branching import is_point
from kcref.paper.tree import Tree

MAX_ROUNDS = 8
WORTH_ANOTHER_ROUND = 0.8


def branch_and_bound(tree: Tree, samples: Samples, stopped: Callable[[], bool]) -> Iterator[Event]:
    """The loop. `Tree.initialize` comes before it, and the driver makes the test to STOP."""
    while tree.has_open_nodes:
        # Node selection: M with beta(M) = beta_i.
        selected = tree.select(samples.nodes_at_once)

        # Bounds tightening, which also tries each node's upper bound alpha(M).
        tightened = yield from tighten(selected, tree, samples)

        # Branching.
        children = [tree.child(M, half) for M in tightened for half in tree.halves(M)]

        # Bounding: compute beta(M_1) and beta(M_2), remove what exceeds alpha, update beta_i.
        for M, beta in zip(children, samples.lower_bounds(children), strict=True):
            M.bound = max(M.bound, beta)
        removed = tree.replace_selected(children)
        yield trace.branched(selected, children, removed, tree.best)

        # Sample reduction (Algorithm 5), every i_sr nodes.
        if tree.reduction_is_due():
            samples.sample_reduction(tree.open_nodes(), tree.alpha, stopped)
            yield trace.deleted(samples.kept)


def tighten(nodes: list[Node], tree: Tree, samples: Samples) -> Generator[Event, None, list[Node]]:
    """Algorithms 3 and 4, again while they shrink a node well. Returns the nodes to branch."""
    settled: list[Node] = []
    for _ in range(MAX_ROUNDS):
        alpha = tree.alpha
        before = [M.copy() for M in nodes]
        assigned = samples.cluster_assignment(nodes, alpha)
        samples.bounds_tightening(nodes, assigned, alpha, tree.is_ordered)
        feasible = [M for M in nodes if M.bound <= alpha]
        if tree.techniques:
            yield trace.tightened(before, feasible, tree.techniques, tree.best)
        if found := samples.upper_bound(feasible, alpha):
            tree.offer(*found)
            yield trace.evaluated(feasible, *found, tree.best)

        alpha_fell = tree.alpha < WORTH_ANOTHER_ROUND * alpha
        again: list[Node] = []
        for M, earlier in zip(nodes, before, strict=True):
            if M.bound <= alpha and not is_point(M.region).all():
                shrank = _size(M) < WORTH_ANOTHER_ROUND * _size(earlier)
                (again if tree.techniques and (alpha_fell or shrank) else settled).append(M)
        if not (nodes := again):
            break
    return settled + nodes


def _size(node: Node) -> float:
    return float((node.region[1] - node.region[0]).sum())
