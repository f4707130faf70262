"""Step through kcref on a small 2-D set, and draw what it really did.

    python examples/walkthrough.py [OUT.png]

Each panel is one event of `kcref.steps`. The equations of `kcref.paper` are applied to that
event's node, to show what each technique contributed.
"""

import sys
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

import kcref
from kcref.driver.protocols import Node
from kcref.paper import alg3_cluster_assignment as assignment
from kcref.paper import alg4_bounds_tightening as tightening
from kcref.paper import alg5_sample_reduction as reduction
from kcref.paper.bounds import box_distances
from kcref.rows.arrays import Array

K = 3
COLORS = np.array(["C0", "C1", "C2", "0.75"])
"""A color for each cluster. Label -1, for unassigned, picks the gray."""

MEANS = np.array([[0, 0], [9.5, 1], [4, 9]])
X = np.repeat(MEANS, 70, axis=0) + np.random.default_rng(1).normal(size=(210, 2)) * 1.25


def main(path: str) -> None:
    steps = list(kcref.steps(X, K, method="bb"))
    tightened = [step for step in steps if step.kind == "tightened" and step.detail["after"]]
    alpha, [node] = tightened[0].detail["alpha"], tightened[0].detail["before"]
    by_samples = assignment.sample_based_exclusion(X, node.anchors, alpha)
    labels = assignment.assigned_clusters(by_samples)
    [shrunk] = tightened[1].detail["before"]

    figure = Figure((15, 8), dpi=80, layout="constrained")
    axes = figure.subplots(2, 4).ravel()
    draw_seeds(axes[0], steps[0].detail["seeds"], alpha)
    draw_samples(axes[1], "2. Sample-based assignment\nover 2√α from the other seeds", labels)
    draw_box_tightening(axes[2], node, labels, alpha)
    draw_ball_tightening(axes[3], shrunk, alpha)
    draw_center_assignment(axes[4], shrunk, tightened[1].detail["alpha"])
    draw_reduction(axes[5], tightened[-1].detail["after"][0])
    draw_tree(axes[6], [step for step in steps if step.kind == "branched"])
    draw_witnesses(axes[7], list(kcref.steps(X, K, method="cover")))
    figure.savefig(path)
    print(f"The optimum is {steps[-1].objective:.4f}, after {steps[-1].nodes} nodes. See {path}.")


def draw_samples(ax: Axes, title: str, labels: Array | None = None) -> None:
    ax.scatter(*X.T, s=12, c=COLORS[-1 if labels is None else labels])
    low, high = X.min() - 2, X.max() + 2
    ax.set(title=title, aspect=1, xlim=(low, high), ylim=(low, high), xticks=[], yticks=[])


def draw_boxes(ax: Axes, region: Array) -> None:
    for lower, upper, color in zip(*region, COLORS, strict=False):
        ax.add_patch(Rectangle(lower, *(upper - lower), fill=False, ec=color, lw=2))


def draw_seeds(ax: Axes, seeds: Array, alpha: float) -> None:
    draw_samples(ax, "1. K initial seeds\nballs of radius √α that do not meet")
    for seed, color in zip(X[seeds], COLORS, strict=False):
        ax.scatter(*seed, s=70, c=color, ec="black")
        ax.add_patch(Circle(seed, np.sqrt(alpha), fill=False, ec=color))


def draw_box_tightening(ax: Axes, node: Node, labels: Array, alpha: float) -> None:
    draw_samples(ax, "3. Box tightening\nwithin √α of the assigned, on each axis", labels)
    extents = np.stack([tightening.bounding_box(X[labels == k]) for k in range(K)], axis=1)
    draw_boxes(ax, tightening.box_tightening(node.region, extents, alpha))


def draw_ball_tightening(ax: Axes, node: Node, alpha: float) -> None:
    candidates = np.full(len(X), -1)
    for k, (anchors, rows) in enumerate(zip(node.anchors, node.candidates or [], strict=True)):
        candidates[rows] = k
        for anchor in assignment.present(anchors):
            ax.add_patch(Circle(anchor, np.sqrt(alpha), fill=False, ec=COLORS[k], alpha=0.4))
    draw_samples(
        ax, "4. Ball tightening, and shrinking\nto the samples inside all balls", candidates
    )
    draw_boxes(ax, node.region)


def draw_center_assignment(ax: Axes, node: Node, alpha: float) -> None:
    excluded = assignment.center_based_exclusion(box_distances(X, node.region), alpha)
    title = "5. Center-based assignment\nover √α from the other boxes"
    draw_samples(ax, title, assignment.assigned_clusters(excluded))
    draw_boxes(ax, node.region)


def draw_reduction(ax: Axes, node: Node) -> None:
    needed = ~reduction.redundant_for_lower_bound(X, node.region, node.bound)
    needed[np.concatenate(node.candidates or [])] = True
    draw_samples(
        ax, f"6. Sample reduction, late in the search\n{needed.sum()} of {len(X)} still matter"
    )
    ax.scatter(*X[needed].T, s=16, c="black")
    draw_boxes(ax, node.region)


def draw_tree(ax: Axes, branchings: Sequence[kcref.Step]) -> None:
    """Left to right in the order of processing; depth goes down."""
    places: dict[int, tuple[int, int]] = {}
    for turn, step in enumerate(branchings):
        [node] = step.detail["parents"]
        parent_turn, parent_depth = places.get(id(node), (0, 1))
        depth = parent_depth - 1
        if turn:
            ax.plot([parent_turn, turn], [parent_depth, depth], c="0.6", zorder=1)
        ax.scatter(turn, depth, s=60, c="C0" if step.detail["children"] else "C3")
        places |= {id(child): (turn, depth) for child in step.detail["children"]}
    ax.set(title="7. The tree\nblue nodes branch, red ones close", xlabel="order", yticks=[])


def draw_witnesses(ax: Axes, steps: Sequence[kcref.Step]) -> None:
    witnesses = X[steps[-1].detail["witnesses"]]
    title = f"8. The cover method\nno {K} centers serve these {len(witnesses)} rows better"
    draw_samples(ax, title)
    ax.scatter(*witnesses.T, s=40, c="black")
    radius = np.sqrt(steps[-1].objective)
    for center, color in zip(kcref.solve(X, K, method="cover").centers, COLORS, strict=False):
        ax.scatter(*center, s=120, c=color, marker="*")
        ax.add_patch(Circle(center, radius, fill=False, ec=color))


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "walkthrough.png")
