"""Budgets and quotas: errors, labels, checkpoints and the estimator."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kcjax
import kcref

X = np.arange(6.0)[:, None]
SIDES = list("aaabbb")


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"budget": 3}, "budget needs opening_cost"),
        ({"opening_cost": np.ones(6)}, "needs a budget"),
        ({"opening_cost": np.full(6, 4), "budget": 3}, "cheapest site costs 4"),
        ({"opening_cost": np.arange(6), "budget": 3, "fixed": [5]}, "fixed centers cost 5"),
        ({"groups": SIDES, "quotas": {"c": 1}}, "names 'c'"),
        ({"groups": SIDES, "quotas": {"a": (4, 5)}}, "ask for 4 of group 'a', which has 3"),
        ({"groups": SIDES, "quotas": (2, 2)}, "need 4 centers"),
        ({"groups": SIDES, "quotas": 1}, "allow only 2"),
        ({"groups": SIDES, "quotas": {"a": 0}, "fixed": [0]}, "1 are fixed"),
        ({"groups": [*SIDES[:5], None], "quotas": 2}, "None at row 5"),
    ],
)
def test_a_rule_that_cannot_be_met_is_named(package, rules, cause):
    with pytest.raises(ValueError, match=cause):
        package.solve(X, 3, **rules)


def test_costs_and_groups_are_matched_by_label(package):
    frame = pd.DataFrame(X, list("uvwxyz"), ["at"])
    rules = {"opening_cost": pd.Series([1, 9, 9, 9, 9, 9], list("zyxwvu")), "budget": 5}
    assert package.solve(frame, 2, **rules).center_indices.tolist() == [5]
    rules = {"groups": dict(zip("zyxwvu", "abbbbb", strict=True)), "quotas": {"b": 0}}
    assert package.solve(frame, 1, **rules).center_indices.tolist() == [5]


@pytest.mark.parametrize("task", ["solve", "min_centers"])
def test_a_checkpoint_resumes_only_under_its_own_rules(tmp_path, task):
    rng = np.random.default_rng(0)
    rows, rules = rng.random((40, 2)), {"opening_cost": rng.random(40) + 1, "budget": 9}

    def run(**more):
        return getattr(kcjax, task)(rows, 8 if task == "solve" else 0.4, **rules | more)

    run(checkpoint=(path := tmp_path / "run.npz"), node_limit=2)
    assert run(checkpoint=path).objective == run().objective
    with pytest.raises(ValueError, match="another problem"):
        run(checkpoint=path, budget=8.5)


def test_the_estimator_may_have_fewer_clusters():
    model = kcjax.KCenter(3, budget=2).fit(X, opening_cost=np.ones(6))
    assert model.transform(X).shape == (6, 2)
    kcref.verify(X, model.result_)


def test_format_5_opens_with_its_budget():
    result = kcref.Result.load(Path(__file__).parent.parent / "stored" / "result-5.json")
    assert (result.budget, result.center_limit) == (2, 3)
    rules = {"opening_cost": np.ones(6), "groups": SIDES, "quotas": 2}
    assert kcref.verify(X, result, **rules) == 1


def test_a_stored_tree_over_sites_verifies():
    result = kcref.Result.load(Path(__file__).parent.parent / "stored" / "result-6.json")
    rows = np.column_stack([np.arange(40) * 7 % 31, np.arange(40) * 11 % 37])
    rules = {"opening_cost": 1 + np.arange(40) % 5, "groups": np.arange(40) % 2, "quotas": 3}
    assert result.proof.sites is not None
    assert kcref.verify(rows, result, time_limit=0, **rules) == result.objective
