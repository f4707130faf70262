"""Choices that change no answer, but that can keep a search from ever getting on."""

import numpy as np
import pytest

from kcjax.plan import plan
from kcref.intake.validation import Variant, build_problem
from kcref.model.options import Options
from kcref.model.ranks import Ranks
from kcref.search.findings import Undecided
from kcref.search.levels import Bisection, LevelTuning


def attempts(k, gap):
    goal = build_problem(np.arange(99), k, Variant("euclidean"), 0, Ranks()).goal
    levels, found = Bisection(goal, gap, LevelTuning()), []
    for _ in range(20):
        found.append(levels.next(85.0, 100.0))
        levels.learn(Undecided(is_promising=True))
        levels.sites_changed(85.0, False)
    return found


def test_with_few_centers_the_effort_still_rises():
    assert attempts(3, 0.0)[-1].effort > 3


def test_a_gap_that_is_hard_to_prove_gives_way_to_better_centers():
    found = attempts(50, 0.1)
    assert found[0].level < 90.1 < found[-1].level


def test_the_fewest_centers_of_many_rows_are_not_planned_as_one_center():
    X = np.random.default_rng(0).random((20_000, 2))
    fewest, one = (build_problem(X, 1, Variant(radius=own), 0, Ranks()) for own in (0.01, None))
    assert plan(fewest, Options("auto")).plain_work == 0 < plan(one, Options("auto")).plain_work


@pytest.mark.parametrize(("outliers", "holds_sites"), [(10, True), (400, False)])
def test_many_outliers_among_wide_rows_leave_the_sites_to_passes(outliers, holds_sites):
    X = np.random.default_rng(0).random((6000, 70))
    problem = build_problem(X, 2, Variant(outliers=outliers), 0, Ranks())
    assert plan(problem).holds_sites == holds_sites
