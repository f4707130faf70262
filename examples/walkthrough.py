"""Step through the paper's method on a small 2-D set, and draw the first steps of each kind.

python examples/walkthrough.py [OUT.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import kcref
from kcjax import plot

K = 3
MEANS = np.array([[0, 0], [9.5, 1], [4, 9]])
X = np.repeat(MEANS, 70, axis=0) + np.random.default_rng(1).normal(size=(210, 2)) * 1.25


def main(path: str) -> None:
    steps = list(kcref.steps(X, K, method="bb"))
    branchings = [step for step in steps[5:] if step.kind == "branched"]
    *_, last_cover_step = kcref.steps(X, K, method="cover")
    shown = [*steps[:5], *branchings[:-1][:1], *steps[5:][-1:], last_cover_step]

    figure = Figure((18, 10), dpi=70, layout="constrained")
    for number, step in enumerate(shown, 1):
        plot.step(X, step, figure.add_subplot(2, 4, number))
    figure.savefig(path)
    print(f"The optimum is {steps[-1].objective:.4f}, after {steps[-1].nodes} nodes. See {path}.")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "walkthrough.png")
