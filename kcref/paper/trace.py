"""The steps of Algorithm 1 as `kcref.steps` shows them, each with its reason in the paper.

Nodes are copied, so that a step still shows its own moment when the search has gone on.
"""

import math
from collections.abc import Sequence

from kcref.driver.protocols import Event, Node
from kcref.model.options import Accelerations
from kcref.model.points import Points
from kcref.rows.arrays import Array

TECHNIQUES = {
    "center_assignment": "center-based assignment (Lemma 1)",
    "sample_assignment": "sample-based assignment (Lemma 2)",
    "ball_tightening": "ball-based tightening (Section 4.1.2)",
    "box_tightening": "box-based tightening (Section 4.1.2)",
    "shrink_to_samples": "centers on samples (Section 4.1.2)",
    "symmetry_breaking": "symmetry breaking (Section 4.1.3)",
}


def techniques_of(use: Accelerations) -> list[str]:
    return [name for switch, name in TECHNIQUES.items() if getattr(use, switch)]


def started(root: Node, centers: Points, seeds: Array, alpha: float) -> Event:
    why = f"Farthest-first (Algorithm 2) picks rows {centers.ids.tolist()}, so α = {alpha:.12g}."
    if len(seeds):
        why += f" Rows {seeds.tolist()} are over 4α apart, and so initial seeds (Lemma 2)."
    detail = {"region": root.region, "seeds": seeds, "centers": centers.ids}
    return "started", detail | {"alpha": alpha, "why": why}


def tightened(before: list[Node], after: list[Node], techniques: list[str], alpha: float) -> Event:
    why = f"Algorithms 3 and 4, with α = {alpha:.12g}: {', '.join(techniques)}."
    return "tightened", {"before": before, "after": _copies(after), "alpha": alpha, "why": why}


def evaluated(nodes: list[Node], centers: Points, objective: float, alpha: float) -> Event:
    why = "The rows nearest the boxes' middles are tried, and the first unused row for a repeat. "
    why += f"Rows {centers.ids.tolist()} have objective {objective:.12g} (Equation 12), "
    why += f"so α = {alpha:.12g}."
    detail = {"nodes": _copies(nodes), "centers": centers.ids, "objective": objective}
    return "evaluated", detail | {"alpha": alpha, "why": why}


def branched(parents: list[Node], children: list[Node], removed: list[Node], alpha: float) -> Event:
    """`removed` are the children, and the older open nodes, that cannot beat alpha."""
    split = {child.parent for child in children}
    gone = {M.number for M in removed}
    closed = [(M.copy(), _why_not_split(M, alpha)) for M in parents if M.number not in split]
    closed += [(M.copy(), _why_pruned(M, alpha)) for M in removed]
    sentences = [
        f"Node {left.parent} is cut at the middle of its widest side (Section 3.3): node "
        f"{left.number} has β = {left.bound:.12g}, and node {right.number} has "
        f"β = {right.bound:.12g} (Equation 11)."
        for left, right in zip(children[::2], children[1::2], strict=True)
    ]
    sentences += [f"Node {M.number} is closed: {reason}." for M, reason in closed]
    return "branched", {
        "parents": _copies(parents),
        "children": _copies([M for M in children if M.number not in gone]),
        "closed": closed,
        "alpha": alpha,
        "why": " ".join(sentences),
    }


def deleted(kept: Array | None) -> Event:
    why = "Samples that are redundant in every open node are deleted (Algorithm 5, Equation 13)."
    return "deleted", {"kept": kept, "why": why}


def _why_not_split(M: Node, alpha: float) -> str:
    if M.bound == math.inf:
        return "a box has no sample left for its center, or a sample no cluster (Section 4.1)"
    if M.bound >= alpha:
        return _why_pruned(M, alpha)
    return "each box holds one sample, and those centers have been tried (Algorithm 1)"


def _why_pruned(M: Node, alpha: float) -> str:
    return f"β = {M.bound:.12g} is not below α = {alpha:.12g} (Algorithm 1)"


def _copies(nodes: Sequence[Node]) -> list[Node]:
    return [M.copy() for M in nodes]
