"""Every set-cover tool against enumeration."""

from dataclasses import replace

import numpy as np
from hypothesis import assume, given, settings
from scipy.linalg import block_diag

from kcjax.cover import cpsat
from kcjax.cover.exact import ExactSearch
from kcjax.cover.lagrangian import TreeSearch
from kcjax.cover.portfolio import Portfolio, Question
from kcjax.cover.probing import in_some_cover
from kcjax.cover.reduction import maximal_sites, reduce_question
from kcjax.cover.repair import repair
from kcjax.cover.swap import swap_search
from kcjax.data import dominance
from kcjax.data.incidence import Entries, site_masks
from kcjax.data.masks import pack
from kcref.check.enumeration import can_cover
from kcref.cover.set_cover import Verdict, depth_first, maximal_sets
from property_tests.oracle import fewest_sets
from property_tests.strategies import cover_questions, generators

many = settings(max_examples=8 * settings.default.max_examples)
NO_HINT = np.empty(0, np.int64)


def never():
    return False


def tree_search(covers, k, spare):
    """Pauses after every node, so that resuming is tested too."""
    tree = TreeSearch(covers, k, spare)
    while (answer := tree.run(1, np.zeros(1, np.int64))).verdict is Verdict.UNKNOWN:
        pass
    return answer


def assert_right(answer, covers, k, spare):
    is_coverable = fewest_sets(covers, spare) <= k
    assert answer.verdict is (Verdict.COVERED if is_coverable else Verdict.REFUTED)
    if is_coverable:
        assert len(answer.sets) <= k
        assert (~covers[list(answer.sets)].any(axis=0)).sum() <= spare


@many
@given(cover_questions())
def test_plain_search(question):
    covers, k, spare = question
    assert can_cover(*question) == (fewest_sets(covers, spare) <= k)
    assert_right(depth_first(*question), *question)


@many
@given(cover_questions())
def test_portfolio(question):
    covers, k, spare = question
    asked, weights = (
        Question(Entries.of_matrix(covers.T), k, spare),
        np.ones(covers.shape[1], np.int64),
    )
    assert_right(Portfolio(0, np.zeros(1, np.int64)).solve(asked, NO_HINT, weights, 0), *question)


@given(cover_questions(), cover_questions())
def test_components_are_settled_apart(first, second):
    covers = block_diag(first[0][:7, :14], second[0][:7, :14]).astype(bool)
    covers = covers[:, covers.any(axis=0)]
    assume(covers.size)
    reduced, k = reduce_question(Entries.of_matrix(covers.T), 0), first[1] + second[1] // 2
    answer, _ = ExactSearch(reduced, k).run(1, np.zeros(1, np.int64))
    assert_right(replace(answer, sets=tuple(reduced.sites[list(answer.sets)])), covers, k, 0)


@given(generators)
def test_repair_completes_a_cover_that_lacks_one_move(rng):
    # Pairs along a line. One is out of step, so that its neighbours must all move.
    count, place = 12, rng.integers(1, 4)
    covers = np.eye(2 * count - 1, 2 * count, dtype=bool) | np.eye(
        2 * count - 1, 2 * count, 1, bool
    )
    chosen = 2 * np.arange(count) + np.isin(np.arange(count), [place, place + 1])
    rows = Entries.of_matrix(covers.T)
    lists = rows.regrouped().site_lists(site_masks(np.arange(len(covers)), 1))[1]
    mended, _ = repair(lists, rows, chosen, np.zeros(1, np.int64))
    assert mended.tolist() == list(range(0, 2 * count, 2))
    assert repair(lists, rows, mended[1:], np.zeros(1, np.int64))[0] is None


@given(generators)
def test_swap_search_keeps_its_books(rng):
    covers = rng.random((200, 90)) < 0.08
    covers[0] |= ~covers.any(axis=0)
    k, spare, start = rng.integers(1, 25), rng.choice([0, 3, 40]), rng.permutation(200)[:20]
    rows, weights = Entries.of_matrix(covers.T), np.ones(90, np.int64)
    found = swap_search(rows, start, weights, k, spare, 10**6, 1, np.zeros(1, np.int64))
    assert len(found.sites) <= k
    assert sorted(found.missed) == np.flatnonzero(~covers[found.sites].any(axis=0)).tolist()


@many
@given(cover_questions())
def test_lagrangian_search_alone(question):
    assert_right(tree_search(*question), *question)


@given(cover_questions())
def test_cpsat(question):
    assert_right(cpsat.solve(*question, 100.0, never), *question)


@given(generators)
def test_lagrangian_search_agrees_with_cpsat_on_deep_trees(rng):
    covers, spare = rng.random((45, 36)) < 0.17, int(rng.choice([0, 2]))
    covers[0] |= ~covers.any(axis=0)
    searches = ((k, tree_search(covers, k, spare)) for k in range(1, 37))
    fewest, found = next(pair for pair in searches if pair[1].verdict is Verdict.COVERED)
    assert (~covers[list(found.sets)].any(axis=0)).sum() <= spare
    assert len(found.sets) <= fewest
    assert cpsat.solve(covers, fewest - 1, spare, 100.0, never).verdict is Verdict.REFUTED


@many
@given(cover_questions())
def test_dominance_keeps_the_fewest_sets(question):
    covers, _, spare = question
    reduced = reduce_question(Entries.of_matrix(covers.T), spare)
    assert fewest_sets(reduced.lists.matrix(), reduced.spare) == fewest_sets(covers, spare)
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
    assert sorted(dominance.maximal_positions(pack(covers))) == expected.tolist()
    sites, _ = maximal_sites(Entries.of_matrix(covers.T), np.full(320, -1))
    assert sorted(map(bytes, covers[sites])) == sorted(
        bytes(own) for own in covers[expected] if own.any()
    )
    outside = ~(covers[:, None] <= covers[:70]).all(axis=2).any(axis=1)
    assert np.array_equal(dominance.uncontained(pack(covers), pack(covers[:70])), outside)


def test_a_solver_that_gives_up_proves_nothing():
    covers = np.random.default_rng(0).random((400, 200)) < 0.06
    cancelled = np.ones(1, np.int64)
    assert depth_first(covers, 24, max_nodes=3).verdict is Verdict.UNKNOWN
    assert TreeSearch(covers, 24, 0).run(1000, cancelled * 0).verdict is Verdict.UNKNOWN
    assert TreeSearch(covers, 24, 0).run(10**12, cancelled).verdict is Verdict.UNKNOWN
    assert cpsat.solve(covers, 21, 0, 0.01, never).verdict is Verdict.UNKNOWN


@many
@given(cover_questions())
def test_probing_keeps_the_sets_of_every_cover(question):
    covers, k, _ = question
    expected = [fewest_sets(covers[:, ~own]) < k for own in covers[:4]]
    assert (
        in_some_cover(pack(covers[:4]), pack(covers[4:]), covers.shape[1], k).tolist() == expected
    )
