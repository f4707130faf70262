"""`kcref.steps` as a class would follow it."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import kcref
from kcjax import plot

MANUAL = Path(__file__).parents[2] / "docs" / "algorithms.md"
ROWS = [(0, 0), (1, 0), (0, 2), (5, 5), (6, 5), (7, 7), (3, 2), (9, 0)]
NONE = kcref.Accelerations.none()


def test_the_trace_is_the_one_that_the_manual_works_by_hand():
    steps = list(kcref.steps([(0, 0), (2, 0), (4, 0), (8, 2)], 2, accelerations=NONE))
    lines = []
    for tried, cut in zip(steps[1::2], steps[2::2], strict=True):
        [node] = tried.detail["nodes"]
        boxes = [
            " \N{MULTIPLICATION SIGN} ".join(f"[{a:g}, {b:g}]" for a, b in box)
            for box in node.region.transpose(1, 2, 0)
        ]
        children = cut.detail["children"] + [child for child, _ in cut.detail["closed"]]
        bounds = sorted((child.number, child.bound) for child in children)
        cells = [node.number, *boxes, f"{tried.detail['objective']:g}"]
        cells.append(", ".join(f"{number}: {bound:g}" for number, bound in bounds))
        lines.append(f"| {' | '.join(map(str, cells))} |")
    assert "--- |\n" + "\n".join(lines) + "\n\n" in MANUAL.read_text()


def test_without_accelerations_the_trace_is_algorithm_1():
    steps = list(kcref.steps(ROWS, 2, accelerations=NONE))
    assert (steps[0].lower_bound, steps[0].detail["alpha"]) == (0, 34)
    assert {step.kind for step in steps} == {"started", "evaluated", "branched"}
    assert all(step.detail["alpha"] == step.objective and step.detail["why"] for step in steps)


@pytest.mark.parametrize("use", [NONE, kcref.Accelerations()])
def test_every_node_is_split_or_closed_with_a_reason(use):
    waiting = {0}
    for step in kcref.steps(ROWS, 2, accelerations=use):
        if step.kind == "branched":
            waiting -= {node.number for node in step.detail["parents"]}
            waiting |= {node.number for node in step.detail["children"]}
            waiting -= {node.number for node, reason in step.detail["closed"] if reason}
    assert not waiting


@pytest.mark.parametrize("method", ["bb", "cover"])
@pytest.mark.parametrize(
    ("X", "k"), [(ROWS, 3), (ROWS, 8), ([1, 2, 4, 9], 2), (np.ones((3, 2)), 1)]
)
def test_any_step_can_be_drawn(method, X, k):
    for step in kcref.steps(X, k, method=method, node_limit=3):
        assert step.kind in plot.step(X, step, Figure().subplots()).get_title()
