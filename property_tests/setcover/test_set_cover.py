"""Every set-cover tool against enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from kcjax.parallel.meter import Meter
from kcjax.setcover import branch_and_cut, exact, splitting
from kcjax.setcover.branch_and_cut import BranchAndCut
from kcjax.setcover.containment import Known
from kcjax.setcover.enumeration import enumerated
from kcjax.setcover.exact import ExactSearch
from kcjax.setcover.incidence import Entries, site_masks
from kcjax.setcover.portfolio import Portfolio, Question
from kcjax.setcover.reduction import maximal_sites, reduce_question
from kcjax.setcover.swap import swap_search
from kcref.check.enumeration import can_cover
from kcref.check.replay import replay
from kcref.formulations.cover.set_cover import Answer, Verdict, depth_first, maximal_sets
from kcref.model.cover import Cover
from property_tests.oracle import fewest_sets
from property_tests.strategies import cover_questions, generators

many = settings(max_examples=8 * settings.default.max_examples)
NO_HINT = np.empty(0, np.int64)


def never():
    return False


def plain(covers, k, spare=0):
    return Cover.plain(covers.shape[1], k, spare)


def tree_search(covers, k, spare):
    """Pauses at every turn, so that resuming is tested too."""
    sites, lists = maximal_sites(Entries.of_matrix(covers.T))
    assume(len(sites))
    tree = BranchAndCut(lists, plain(covers, k, spare))
    while (answer := tree.run(1, np.zeros(1, np.int64))).verdict is Verdict.UNKNOWN:
        pass
    proof = answer.proof and replace(answer.proof, sets=lists.matrix())
    return Answer(answer.verdict, tuple(sites[list(answer.sets)]), proof)


def assert_proved(proof, covers, k, spare):
    own = covers[:, proof.witnesses]
    sets = own if proof.sets is None else proof.sets
    assert ((own[:, None] <= sets).all(axis=2).any(axis=1) | ~own.any(axis=1)).all()
    replay(sets, np.ones(len(proof.witnesses), bool), k, spare, proof.steps)


def assert_right(answer, covers, k, spare):
    is_coverable = fewest_sets(covers, spare) <= k
    assert answer.verdict is (Verdict.COVERED if is_coverable else Verdict.REFUTED)
    if is_coverable:
        assert len(answer.sets) <= k
        assert (~covers[list(answer.sets)].any(axis=0)).sum() <= spare
    else:
        assert_proved(answer.proof, covers, k, spare)


@many
@given(cover_questions())
def test_plain_search(question):
    covers, k, spare = question
    assert can_cover(*question) == (fewest_sets(covers, spare) <= k)
    assert_right(depth_first(covers, plain(*question)), *question)


@many
@given(cover_questions())
def test_portfolio(question):
    covers, k, spare = question
    asked, weights = (
        Question(Entries.of_matrix(covers.T), plain(covers, k, spare)),
        np.ones(covers.shape[1], np.int64),
    )
    assert_right(Portfolio(0, np.zeros(1, np.int64)).solve(asked, NO_HINT, weights, 0), *question)


def test_a_refuted_question_is_not_asked_again():
    ring = np.eye(5, dtype=bool) | np.roll(np.eye(5, dtype=bool), 1, axis=1)
    portfolio, meter, spent = Portfolio(0, np.zeros(1, np.int64)), Meter(), []
    for _ in range(2):
        question = Question(Entries.of_matrix(ring), plain(ring, 2))
        assert_right(
            meter.run(portfolio.solve, question, NO_HINT, np.ones(5, np.int64), 0), ring.T, 2, 0
        )
        spent.append(meter.work)
    assert spent[0] == spent[1] > 0


@given(cover_questions(), cover_questions())
def test_components_are_settled_apart(first, second):
    covers = block_diag(first[0][:7, :14], second[0][:7, :14]).astype(bool)
    covers = covers[:, covers.any(axis=0)]
    assume(covers.size)
    k = first[1] + second[1] // 2
    reduced = reduce_question(Entries.of_matrix(covers.T), plain(covers, k))
    answer = ExactSearch(reduced).run(1, np.zeros(1, np.int64))
    assert_right(replace(answer, sets=tuple(reduced.sites[list(answer.sets)])), covers, k, 0)


def test_swap_search_returns_to_a_site_that_alone_reaches_a_witness():
    rows = Entries.of_matrix(np.eye(3, dtype=bool) | [[0, 0, 0], [0, 0, 0], [0, 1, 0]] > 0)
    for seed in range(20):
        start, weights = np.array([0, 2]), np.array([1, 9, 9])
        found = swap_search(
            rows, Cover.plain(3, 2, 0), start, weights, 0, 10**6, seed, np.zeros(1, np.int64)
        )
        assert found.sites.tolist() == [0, 1]


@given(generators)
def test_swap_search_keeps_its_books(rng):
    covers = rng.random((200, 90)) < 0.08
    covers[0] |= ~covers.any(axis=0)
    k, spare, start = rng.integers(1, 25), rng.choice([0, 3, 40]), rng.permutation(200)[:20]
    rows, weights = Entries.of_matrix(covers.T), np.ones(90, np.int64)
    asked = rows, plain(covers, k, spare), start, None if spare > 9 else weights
    found = swap_search(*asked, spare, 10**6, 1, np.zeros(1, np.int64))
    assert len(found.sites) <= k
    assert found.is_cover == ((~covers[found.sites].any(axis=0)).sum() <= spare)


@pytest.mark.parametrize("tool", ["splits", "cuts", "no pairs", "no LP"])
@given(generators)
def test_branch_and_cut_finds_the_fewest_sets_and_proves_it(monkeypatch, tune, tool, rng):
    tune(few_centers=0 if tool == "cuts" else 99)
    if tool == "no LP":
        monkeypatch.setattr(branch_and_cut.CoverNode, "improve", lambda *_: (2, 1))
    if tool == "no pairs":
        monkeypatch.setattr(splitting, "_best_partners", lambda *_: None)
    size = 14 if tool == "no LP" else 50
    covers, spare = rng.random((size + 9, size)) < 0.14, int(rng.choice([0, 2]))
    covers[0] |= ~covers.any(axis=0)
    for k in range(size):
        if (found := tree_search(covers, k, spare)).verdict is Verdict.COVERED:
            break
        assert_proved(found.proof, covers, k, spare)
    assert (~covers[list(found.sets)].any(axis=0)).sum() <= spare
    assert len(found.sets) == k


@many
@given(cover_questions())
def test_dominance_keeps_the_fewest_sets(question):
    covers, _, spare = question
    reduced = reduce_question(Entries.of_matrix(covers.T), plain(covers, 1, spare))
    assert fewest_sets(reduced.lists.matrix(), reduced.cover.spare) == fewest_sets(covers, spare)
    assert np.array_equal(reduced.lists.matrix(), covers[np.ix_(reduced.sites, reduced.witnesses)])
    for site, own in enumerate(covers[:, reduced.witnesses]):
        assert (own <= reduced.lists.matrix()[reduced.sets_for(np.array([site]))].any(axis=0)).all()


@given(generators)
def test_maximal_masks(rng):
    covers = rng.random((300, rng.choice([5, 12, 130]))) < rng.choice([0.03, 0.3])
    first = np.sort(np.unique(covers, axis=0, return_index=True)[1])
    inside = (covers[first, None] <= covers[first]).all(axis=2)
    assert sorted(maximal_sets(covers)) == first[inside.sum(axis=1) == 1].tolist()
    expected = first[inside.sum(axis=1) == 1]
    incidence = Entries.of_matrix(covers.T)
    sites, _ = maximal_sites(incidence)
    assert sorted(map(bytes, covers[sites])) == sorted(map(bytes, filter(any, covers[expected])))
    is_outside = ~(covers[:, None] <= covers[:70]).all(axis=2).any(axis=1) & covers.any(axis=1)
    known = Known.of(incidence.regrouped().site_lists(site_masks(np.arange(70), 5))[1])
    assert np.array_equal(known.outside(incidence.regrouped()), np.flatnonzero(is_outside))


def test_a_solver_that_gives_up_proves_nothing():
    covers = np.random.default_rng(0).random((400, 200)) < 0.06
    cancelled = np.ones(1, np.int64)
    assert depth_first(covers, plain(covers, 24), max_nodes=3).verdict is Verdict.UNKNOWN
    reduced = reduce_question(Entries.of_matrix(covers.T), plain(covers, 24))
    assert (
        BranchAndCut(reduced.lists, reduced.cover).run(1000, cancelled * 0).verdict
        is Verdict.UNKNOWN
    )
    assert (
        BranchAndCut(reduced.lists, reduced.cover).run(10**12, cancelled).verdict is Verdict.UNKNOWN
    )


@given(cover_questions(), cover_questions(), st.booleans())
def test_a_plain_proof_of_a_part_is_renumbered_or_dropped(first, second, is_too_long):
    covers, k = block_diag(first[0], second[0]), first[1] + second[1]
    assume(covers.any(axis=0).all())
    reduced = reduce_question(Entries.of_matrix(covers.T), plain(covers, k))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(branch_and_cut.CoverNode, "improve", lambda *_: (2, 1))
        for module in (branch_and_cut, exact) if is_too_long else ():
            patch.setattr(module, "MOST_NUMBERS", 0)
        answer = ExactSearch(reduced).run(3**9, np.zeros(1, np.int64))
    assert (answer.verdict is Verdict.COVERED) == can_cover(covers, k, 0)
    if answer.verdict is Verdict.REFUTED and not is_too_long:
        assert_proved(answer.proof, covers, k, 0)
    else:
        assert answer.proof is None


@many
@given(cover_questions(), st.sampled_from([2, 3]))
def test_enumeration(question, k):
    covers, _, spare = question
    lists = maximal_sites(Entries.of_matrix(covers.T))[1]
    assume(lists.n_groups)
    answer = enumerated(lists, plain(covers, k, spare))
    assert_right(answer, lists.matrix(), k, spare)
