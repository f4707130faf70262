"""Farthest-first in NumPy's buckets makes the picks of Algorithm 2."""

from hypothesis import given
from hypothesis import strategies as st

from kcjax.spaces.traversals.buckets import Buckets
from kcref.intake.validation import Variant, build_problem
from kcref.model.ranks import Ranks
from kcref.search.separation import NumpyRows
from property_tests.strategies import METRICS, generators, random_table


@given(generators, st.sampled_from(METRICS[:4]), st.integers(1, 3), st.booleans())
def test_buckets_pick_as_the_plain_traversal_does(rng, metric, columns, has_sites):
    X = random_table(rng, rng.integers(40, 3000), columns)
    variant = Variant(metric, sites=X[::2] + 0.5 if has_sites else None)
    problem = build_problem(X, 20, variant, 0, Ranks())
    fast, plain = (
        rows(problem).traverse(problem.fixed, problem.sample[:1]) for rows in (Buckets, NumpyRows)
    )
    assert fast.solution.centers.ids.tolist() == plain.solution.centers.ids.tolist()
    assert fast.radii == plain.radii
