"""The packing bound against brute force, in both packages and in the checker."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.cover.packer import Packer
from kcjax.cover.working_set import WorkingSet
from kcjax.plan import plan
from kcjax.streaming.heavy_sites import HeavySites
from kcjax.streaming.packing import Packing
from kcjax.streaming.passes import Passes
from kcjax.tuning import overridden
from kcref.check import site_pass as checker
from kcref.check.costs import Instance
from kcref.driver.ledger import Ledger
from kcref.formulations.cover.packing import find_weights
from kcref.intake.validation import Variant, build_problem
from kcref.model.cover import Cover
from kcref.model.proof import Proof
from kcref.model.ranks import Ranks
from kcref.search.loop import advance
from property_tests import oracle
from property_tests.strategies import (
    between_costs,
    cover_questions,
    generators,
    held_problems,
    variants,
)

many = settings(max_examples=3 * settings.default.max_examples)


@many
@given(cover_questions())
def test_plain_weights_never_refute_a_cover(question):
    covers, k, spare = question
    weights = find_weights(covers, Cover.plain(covers.shape[1], k, spare), 200, lambda: False)
    assert weights is None or oracle.fewest_sets(covers, spare) > k


def test_plain_weights_see_what_counting_does_not():
    ring = np.eye(5, dtype=bool) | np.roll(np.eye(5, dtype=bool), 1, axis=1)
    covers = np.hstack([ring, ring[:, [0] * 9]])
    assert find_weights(covers, Cover.plain(14, 2, 0), 200, lambda: False) is not None


@many
@given(variants(), st.booleans())
def test_the_packers_bound_holds(variant, counts_centers):
    X, k, keywords = variant
    assume(1e-9 < (best := oracle.optimum(X, k, **keywords)) < np.inf)
    radius = (np.sqrt(best) if keywords["metric"] == "sqeuclidean" else best) * (1 + 1e-9)
    described = Variant(**keywords, radius=radius if counts_centers else None)
    problem = build_problem(X, k, described, 0, Ranks())
    packer = Packer(plan(problem), WorkingSet(plan(problem)), 0, np.zeros(1, np.int64))
    ledger = Ledger(problem.goal, upper=k + 1 if counts_centers else 2 * best)
    for _ in range(12):
        if not packer.levels.is_done:
            advance(packer, ledger)
    assert ledger.lower <= (k if counts_centers else best * (1 + 1e-12))


@many
@given(held_problems())
def test_passes_and_the_checker_find_the_heaviest_site(case):
    problem, rng = case
    rows = problem.load()
    witnesses = rows[np.flatnonzero(rng.random(len(rows)) < 0.3)]
    assume(len(witnesses))
    weights, costs = (
        rng.integers(1, 99, len(witnesses)),
        problem.costs(witnesses, problem.sites or rows),
    )
    radius = between_costs(rng, costs)
    loads = weights @ (costs <= radius)
    bar = max(1, int(rng.choice(loads)))
    heavy = HeavySites(
        plan(problem), Packing(witnesses, weights, radius, bar, 0 * weights + 1), 2000
    )
    Passes(plan(problem)).scan([], [heavy])
    shrunk, sites = heavy.result()
    assert (shrunk.weights @ (costs <= radius)).max() <= bar
    tops = np.where(costs <= radius, loads, bar).max(axis=1, initial=bar)
    assert np.array_equal(shrunk.weights, weights * bar // tops)
    assert (loads[sites.ids] > bar).all()
    assert loads[sites.ids].max(initial=bar) == max(bar, loads.max())

    data = Instance.of(problem)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checker, "FEW_PAIRS", 500)
        found = checker.heaviest_load(
            data, witnesses.ids, data.take_rows(witnesses.ids), weights, radius
        )
    assert found == (weights @ (costs <= radius)).max()


@many
@given(held_problems(sizes=(64, 300)), st.sampled_from([0, 12, 10**6]))
def test_weights_that_a_pass_undoes_hold_at_the_lower_radius_that_it_names(case, room):
    problem, rng = case
    rows = problem.load()
    witnesses = rows[np.sort(rng.permutation(len(rows))[:40])]
    weights, costs = rng.integers(50, 99, 40), problem.costs(witnesses, problem.sites or rows)
    bar = int(weights.sum()) // (problem.k + 1)
    radius = between_costs(rng, np.sort(costs, axis=0)[8])
    with overridden(retested_values=room):
        heavy = HeavySites(
            plan(problem), Packing(witnesses, weights, radius, bar, 0 * weights + 1), 2000
        )
    Passes(plan(problem)).scan([], [heavy])
    assume(lowered := heavy.lowered(0.0))
    assert (lowered.weights @ (costs <= lowered.radius * (1 - 1e-12))).max() <= bar
    assert lowered.weights.sum() > problem.k * bar


@given(generators, st.sampled_from(["euclidean", "sqeuclidean", "cosine", "manhattan"]))
def test_bounds_from_tests_before_a_pass_are_true(rng, metric):
    X, keywords = rng.normal(size=(60, 3)), {"metric": metric, "outliers": 3, "tie_break": "none"}
    best = kcjax.solve(X, 4, **keywords).objective
    early = {
        "head_start": 0,
        "few_centers_head_start": 0,
        "least_pass_spacing": 10**6,
        "plain_work": 0,
    }
    with overridden(
        held_sites=0, held_map_sites=0, sampled_sites=2, net_sites=1, many_outliers=0, **early
    ):
        result = kcjax.solve(X, 4, **keywords)
    assert result.objective == pytest.approx(best, 1e-12)
    assert max(bounds.lower_bound for bounds in result.history) <= best * (1 + 1e-12)
    kcref.verify(X, result)


MAP = np.random.default_rng(0).random((3000, 2)) * [30, 60] + [55, 150]


@pytest.mark.parametrize(
    "keywords",
    [
        {"metric": "haversine"},
        {"sites": MAP[::3] + 0.1, "fixed": [5, 9]},
        {"weights": np.linspace(0.5, 1, len(MAP)), "outliers": 50},
    ],
    ids=lambda keywords: "-".join(keywords),
)
@pytest.mark.parametrize("storage", ["memory", "passes"])
def test_weights_come_with_the_result_and_are_checked(
    keywords, storage, tune, monkeypatch, tmp_path
):
    tune(head_start=0, tree_work=1000, tested_witnesses=0)
    if storage == "passes":
        tune(held_rows=0, held_sites=0, sampled_sites=500, least_pass_spacing=10**6)
        monkeypatch.setattr("kcref.intake.validation.SAMPLE_ROWS", 500)
    seen = {"sites": keywords.get("sites"), "weights": keywords.get("weights")}
    kcjax.solve(MAP, 40, gap=0.25, **keywords).save(tmp_path / "result.json")
    result = kcref.Result.load(tmp_path / "result.json")
    assert result.proof.sets is None
    kcref.verify(MAP, result, **seen)

    proof, weights = result.proof, result.proof.steps[0].values
    lopsided = [weights * (np.arange(len(weights)) < 30), -weights]
    forgeries = [
        replace(proof, steps=Proof.packing(proof.witnesses, own).steps) for own in lopsided
    ]
    for forgery in [*forgeries, replace(proof, bound=result.objective)]:
        forged = replace(result, proof=forgery)
        with pytest.raises(kcref.CertificateError, match="packing"):
            kcref.verify(MAP, forged, **seen)


def test_weights_bound_the_number_of_centers():
    result = kcjax.min_centers(MAP, 3.0, gap=0.2)
    assert result.proof.bound == result.lower_bound
    kcref.verify(MAP, result)


def test_the_plain_loop_keeps_its_weights():
    result = kcref.solve(MAP[:400], 25, method="cover", gap=0.5, node_limit=60)
    kcref.verify(MAP[:400], result)
    assert result.lower_bound > kcref.farthest_first(MAP[:400], 25).lower_bound


def test_the_bound_on_a_count_passes_that_of_the_areas():
    X = np.random.default_rng(0).random((3000, 2))
    problem = build_problem(X, None, Variant("euclidean", radius=0.03), 0, Ranks())
    packer = Packer(plan(problem), WorkingSet(plan(problem)), 0, np.zeros(1, np.int64))
    ledger = Ledger(problem.goal, upper=3000, lower=1)
    while not packer.levels.is_done:
        advance(packer, ledger)
    assert packer.floor > 1 / (np.pi * 0.03**2)
