"""Every set-cover tool against enumeration."""

import numpy as np
from hypothesis import given, settings

from kcjax.cover import cpsat
from kcjax.cover.lagrangian import TreeSearch
from kcjax.cover.portfolio import Portfolio, reduce_question
from kcjax.cover.question import Question
from kcjax.data import dominance
from kcjax.data.masks import maximal_positions, pack
from kcref.check.search import can_cover
from kcref.cover.set_cover import Verdict, depth_first, maximal_sets
from property_tests.oracle import fewest_sets
from property_tests.strategies import cover_questions, generators

many = settings(max_examples=8 * settings.default.max_examples)
NO_HINT = np.empty(0, np.int64)


def never():
    return False


def question_of(covers, k, spare):
    return Question(pack(covers), np.arange(covers.shape[1]), k, spare)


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
    assert_right(Portfolio(0).solve(question_of(*question), NO_HINT, 0, never), *question)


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
    reduced = reduce_question(question_of(*question))
    assert fewest_sets(reduced.covers, reduced.spare) == fewest_sets(covers, spare)
    assert np.array_equal(reduced.covers, covers[np.ix_(reduced.sets, reduced.elements)])


@given(generators)
def test_maximal_masks(rng):
    covers = rng.random((300, rng.choice([5, 12, 130]))) < rng.choice([0.03, 0.3])
    first = np.sort(np.unique(covers, axis=0, return_index=True)[1])
    inside = (covers[first, None] <= covers[first]).all(axis=2)
    assert sorted(maximal_sets(covers)) == first[inside.sum(axis=1) == 1].tolist()
    for maximal in (maximal_positions, dominance.maximal_positions):
        assert sorted(maximal(pack(covers))) == first[inside.sum(axis=1) == 1].tolist()


def test_a_solver_that_gives_up_proves_nothing():
    covers = np.random.default_rng(0).random((400, 200)) < 0.06
    cancelled = np.ones(1, np.int64)
    assert depth_first(covers, 24, max_nodes=3).verdict is Verdict.UNKNOWN
    assert TreeSearch(covers, 24, 0).run(1000, cancelled * 0).verdict is Verdict.UNKNOWN
    assert TreeSearch(covers, 24, 0).run(10**12, cancelled).verdict is Verdict.UNKNOWN
    assert cpsat.solve(covers, 21, 0, 0.01, never).verdict is Verdict.UNKNOWN
