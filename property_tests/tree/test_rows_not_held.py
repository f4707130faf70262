"""The paper's method with a tiny working set, and on rows that only passes see."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kcjax
from kcjax.tuning import overridden
from kcref import Accelerations
from kcref.intake import validation
from property_tests import oracle
from property_tests.strategies import accelerations, instances

tree_tunings = st.fixed_dictionaries(
    {
        "tree_samples": st.sampled_from([2, 5, 256]),
        "tree_nodes": st.sampled_from([1, 128]),
        "tree_far_rows": st.sampled_from([1, 3]),
        "tree_listed_rows": st.sampled_from([0, 5, 99]),
        "screened_balls": st.sampled_from([1, 4]),
    }
)


@pytest.mark.parametrize("held_rows", [0, 99])
@settings(max_examples=2 * settings.default.max_examples)
@given(instances((2,), (2, 3), 11), tree_tunings, st.just(Accelerations()) | accelerations)
def test_the_tree_is_exact_whatever_it_holds(monkeypatch, held_rows, instance, changes, switches):
    monkeypatch.setattr(validation, "SAMPLE_ROWS", 3)
    X, k = instance
    with overridden(held_rows=held_rows, tree_whole_samples=0, **changes):
        result = kcjax.solve(X, k, method="bb", accelerations=switches)
    assert result.statistics["plan"]["holds_rows"] == bool(held_rows)
    assert result.status == "optimal"
    assert result.objective == oracle.close(oracle.optimum(X, k))
    kcjax.verify(X, result)
