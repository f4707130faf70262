"""What prunes a table of all pairs gives the very values of that table."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from kcref.check import costs, row_pass
from kcref.check.costs import Instance, coordinates
from kcref.distances import nearest
from kcref.intake.validation import Variant, build_problem
from kcref.model.ranks import Ranks
from property_tests.spaces.test_screens import screened
from property_tests.strategies import held_problems

problems = st.one_of(held_problems(sizes=(65, 300)), screened())
many = settings(max_examples=4 * settings.default.max_examples)


def some_sites(problem, rng):
    return problem.fetch_sites(rng.integers(problem.n_sites, size=40))


@many
@given(problems, st.integers(1, 3))
def test_nearest_sites(monkeypatch, drawn, count):
    monkeypatch.setattr(nearest, "GROUP_PAIRS", 99)
    monkeypatch.setattr(nearest, "FEW_SITES", 2)
    problem, rng = drawn
    rows, sites = problem.embed(problem.load()), problem.embed(some_sites(problem, rng))
    table = problem.metric.distances(rows, sites)
    distances, labels = nearest.nearest_sites(problem.metric, rows, sites, count)
    assert np.array_equal(labels, np.argsort(table, kind="stable")[:, :count])
    assert np.array_equal(distances, np.sort(table)[:, :count])


@many
@given(problems, st.integers(1, 3))
def test_the_checkers_row_pass(monkeypatch, drawn, place):
    monkeypatch.setattr(row_pass, "FEW_PAIRS", 99)
    problem, rng = drawn
    data, sites = Instance.of(problem), some_sites(problem, rng).values
    ids, places = np.arange(problem.n_rows), coordinates(data.metric, sites)
    table, found = data.costs(ids, rows := data.take_rows(ids), places), np.zeros(len(ids))
    for some, their_costs in row_pass.nth_costs(data, sites, place):
        found[some] = their_costs
    assert np.allclose(found, np.sort(table)[:, place - 1], 1e-13, 0)
    prefixes = np.minimum.accumulate(table, axis=1).max(axis=0)
    assert np.allclose(row_pass.prefix_costs(data, sites), prefixes, 1e-13, 0)
    radius = rng.choice(table.ravel()) * (1 + 1e-13)
    assert np.array_equal(data.are_within(ids, rows, places, radius), table <= radius)


@many
@given(screened())
def test_the_products_margins_hold(drawn):
    problem = build_problem(drawn[0].load().values, 1, Variant(), 0, Ranks())
    rows = problem.load().values.astype(float)
    squares = problem.metric.distances(rows, rows)
    least, most = costs._square_range(rows, rows)
    assert not ((least > squares) | (most < squares)).any()
    scores, margins = nearest._scores(problem.metric, rows, rows)
    halves = (squares - squares[:, :1]) / 2
    assert not (np.abs(scores - halves) > margins[:, None]).any()
