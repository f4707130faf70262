"""Draw a proof that is small enough to check by hand.

python examples/proof.py [OUT.png]
"""

import sys
from collections.abc import Sequence
from string import ascii_uppercase as LETTERS

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

import kcref
from kcref.model.proof import Inference, Rule

K = 3
X = np.array(
    [
        [0, 0],
        [4, 0],
        [2, 3],
        [9, 0],
        [13, 0],
        [11, 3],
        [2, 0],
        [1, 2],
        [3, 2],
        [11, 0],
        [10, 2],
        [12, 2],
    ]
)


def main(path: str) -> None:
    result = kcref.solve(X, K, method="cover", metric="euclidean")
    kcref.verify(X, result)
    proof = result.proof
    assert proof is not None and proof.sets is not None
    figure = Figure((12, 3.7), dpi=80, layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(5, 4))
    places = X[proof.witnesses]
    for number, members in enumerate(proof.sets):
        own = places[members]
        corners = own[np.argsort(np.arctan2(*(own - own.mean(axis=0)).T))]
        left.add_patch(
            Polygon(corners, fc=f"C{number}", ec=f"C{number}", alpha=0.3, lw=14, joinstyle="round")
        )
        left.annotate(
            LETTERS[number],
            own.mean(axis=0),
            color=f"C{number}",
            size=15,
            weight="bold",
            ha="center",
        )
    left.scatter(*X.T, c="0.6", s=14)
    left.scatter(*places.T, c="black", zorder=3)
    for number, place in enumerate(places):
        left.annotate(str(number), place, (6, -13), textcoords="offset points", size=12)
    title = f"What one center serves within less than {proof.bound:.4g}"
    left.set(title=title, aspect=1, xlim=(-1, 14), ylim=(-1.5, 4), xticks=[], yticks=[])
    sets = [f"{LETTERS[n]} = {np.flatnonzero(own).tolist()}" for n, own in enumerate(proof.sets)]
    right.text(0, 1, "\n".join([*sets, "", *outline(proof.steps)]), family="monospace", va="top")
    right.set_title(f"No {K} of these sets hold all the witnesses")
    right.axis("off")
    figure.savefig(path)


def outline(steps: Sequence[Inference]) -> list[str]:
    """The plain search's steps in words, indented by how many sets are taken."""
    lines, waiting = [], [(0, "")]
    for rule, items, values, _ in steps:
        depth, start = waiting.pop()
        names = ", ".join(LETTERS[own] for own in items) if rule is not Rule.WEIGH else ""
        if rule is Rule.TAKE:
            words = f"take {names}:"
            waiting += [(depth, f"without {names}, "), (depth + 1, "")]
        elif rule is Rule.DROP:
            words = f"drop {names} for {', '.join(LETTERS[own] for own in values)}"
            waiting.append((depth, ""))
        else:
            words = f"{K - depth} more cannot hold {items.tolist()}"
        lines.append("    " * depth + start + words)
    return lines


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "proof.png")
