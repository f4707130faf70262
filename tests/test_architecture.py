"""One loop that takes new formulations, a paper that stands alone, and layers in order."""

import itertools
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from importlinter.cli import lint_imports

from kcref import run
from kcref.intake.validation import Variant
from kcref.model.options import Options
from kcref.search.findings import Feasible, Refuted
from kcref.search.levels import Bisection, LevelTuning
from kcref.search.loop import Formulation, Search, Task

ROOT = Path(__file__).parent.parent


class Spaced(Formulation, Task):
    """A variant that neither package has: any two centers are at least `spacing` apart."""

    def __init__(self, problem, spacing):
        self.problem, self.rows = problem, problem.load()
        self.costs = problem.costs(self.rows, self.rows)
        self.are_apart = self.costs >= spacing
        self.levels = Bisection(problem.goal, 0.0, LevelTuning())

    def start(self):
        yield Feasible(self.measured(self.cover([], self.problem.k, np.inf)))

    def tasks(self):
        return [self]

    def step(self, attempt):
        k, radius = self.problem.goal.question(attempt.level)
        if sites := self.cover([], k, radius):
            yield Feasible(self.measured(sites))
        else:
            yield Refuted(attempt.level, next_cost=self.costs[self.costs > radius].min())

    def cover(self, sites, k, radius):
        """Some center must serve the first row that is left."""
        left = np.flatnonzero(~(self.costs[:, sites] <= radius).any(axis=1))
        if len(sites) == k:
            return None if len(left) else sites
        options = self.are_apart[sites].all(axis=0) & (self.costs[left[:1]] <= radius).all(axis=0)
        found = (self.cover([*sites, site], k, radius) for site in np.flatnonzero(options))
        return next(filter(None, found), None)

    def measured(self, sites):
        return self.problem.solution(
            self.rows[sites], self.costs[:, sites].min(axis=1), self.rows.ids
        )


@dataclass(frozen=True)
class SpacedRuntime(run.Runtime):
    def search(self, problem, options, ledger, monitor):
        return Search(Spaced(problem, 0.7), ledger, problem.ranks)


@pytest.mark.parametrize("seed", [2, 3])
def test_the_loop_solves_a_formulation_from_outside(seed):
    X = np.random.default_rng(seed).random((25, 2))
    asked = X, 3, Variant("euclidean"), Options("cover")
    result = run.solve(*asked, SpacedRuntime())
    table = np.linalg.norm(X[:, None] - X, axis=2)
    choices = map(list, itertools.combinations(range(len(X)), 3))
    spaced = [sites for sites in choices if (table[np.ix_(sites, sites)] >= 0.7).sum() == 6]
    best = min(table[:, sites].min(axis=1).max() for sites in spaced)
    assert (result.status, result.radius) == ("optimal", pytest.approx(best))
    assert result.radius > run.solve(*asked, run.Runtime()).radius


def test_the_papers_method_loads_none_of_the_extensions():
    code = "import sys, kcref; kcref.solve(range(9), 2); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "kcref.paper.alg1_branch_and_bound" in loaded
    assert not [
        name for name in loaded if re.match(r"kcjax|kcref\.(search|formulations|plans)", name)
    ]


def test_the_layers_are_in_order(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert lint_imports(no_cache=True) == 0
