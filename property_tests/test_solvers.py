"""Both solvers and both methods against brute force, on the paper's problem."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.tree import box_candidates
from kcref import Accelerations
from kcref.paper import tree
from property_tests import oracle
from property_tests.strategies import accelerations, generators, instances, random_table

jax_instances = instances(columns=(2,), ks=(2, 3))
many = settings(max_examples=2 * settings.default.max_examples)


def assert_optimal(result, X, k, **keywords):
    best = oracle.optimum(X, k, **keywords)
    assert result.status == "optimal"
    assert result.objective == oracle.close(best)
    assert result.objective == oracle.close(oracle.objective(X, result.center_indices, **keywords))
    assert (result.lower_bound, result.gap) == (result.objective, 0)
    assert len(set(result.center_indices)) == k
    assert np.array_equal(result.centers, X[result.center_indices])
    assert_valid_history(result, best)


def assert_valid_history(result, best):
    _, lower, upper = np.array(result.history).T
    assert (lower <= best * (1 + 1e-12)).all()
    assert (upper >= best * (1 - 1e-12)).all()
    assert (np.diff(lower) >= -1e-12 * best).all()
    assert (np.diff(upper) <= 0).all()
    assert (lower[-1], upper[-1]) == (result.lower_bound, result.objective)


@many
@given(instances(ks=(1, 2, 3), most_rows=11), accelerations)
def test_reference_tree_is_exact_under_any_switches(instance, switches):
    assert_optimal(kcref.solve(*instance, accelerations=switches), *instance)


@given(jax_instances, accelerations)
def test_jax_tree_is_exact_under_any_switches(instance, switches):
    assert_optimal(kcjax.solve(*instance, method="bb", accelerations=switches), *instance)


@pytest.mark.parametrize("switch", Accelerations.switches())
@settings(max_examples=10)
@given(instances(ks=(2, 3), most_rows=9))
def test_each_switch_alone_is_exact(switch, instance):
    alone = replace(Accelerations.none(), deletion_interval=1, **{switch: True})
    assert_optimal(kcref.solve(*instance, accelerations=alone), *instance)


@many
@given(instances(), st.sampled_from(["sqeuclidean", "euclidean"]))
def test_reference_methods_are_exact(instance, metric):
    for method in ("bb", "cover"):
        assert_optimal(
            kcref.solve(*instance, method=method, metric=metric), *instance, metric=metric
        )


@given(jax_instances)
def test_jax_methods_are_exact(instance):
    for method in ("bb", "cover", "auto"):
        assert_optimal(kcjax.solve(*instance, method=method), *instance)


@settings(max_examples=settings.default.max_examples // 2)
@given(instances(columns=(5,), ks=(3,), most_rows=24))
def test_passes_are_exact_without_a_lattice(tiny_working_set, instance):
    assert_optimal(kcjax.solve(*instance, method="cover"), *instance)


@settings(max_examples=settings.default.max_examples // 4)
@given(generators, st.integers(2, 3))
def test_all_methods_agree_beyond_brute_force(rng, k):
    X = random_table(rng, 120, 2)
    expected = kcref.solve(X, k, method="cover").objective
    assert kcref.solve(X, k).objective == oracle.close(expected)
    assert kcjax.solve(X, k, method="bb").objective == oracle.close(expected)
    assert kcjax.solve(X, k, method="cover").objective == oracle.close(expected)


@given(instances(), st.sampled_from(["bb", "cover"]), st.integers(0, 4), st.sampled_from([0, 0.2]))
def test_limits_leave_valid_bounds_no_worse_than_greedy(instance, method, limit, gap):
    X, k = instance
    result = kcref.solve(X, k, method=method, node_limit=limit, gap=gap)
    greedy = kcref.farthest_first(X, k)
    assert_valid_history(result, oracle.optimum(X, k))
    assert result.objective == oracle.close(oracle.objective(X, result.center_indices))
    assert result.objective <= greedy.objective
    assert result.lower_bound >= greedy.lower_bound >= greedy.objective / 4
    assert result.nodes <= limit
    assert (result.status == "node_limit") == (result.gap > gap)


@given(instances(), generators, st.sampled_from(["bb", "cover"]))
def test_optimum_ignores_row_order_and_translation(instance, rng, method):
    X, k = instance
    X = np.round(X * 8) / 8  # So that the translation is exact.
    expected = oracle.close(kcref.solve(X, k, method=method).objective)
    assert kcref.solve(rng.permutation(X), k, method=method).objective == expected
    assert kcref.solve(X + 1024, k, method=method).objective == expected


@given(jax_instances, st.integers(1, 5), st.sampled_from(["bb", "cover"]))
def test_optimum_ignores_shard_count(instance, count, method):
    X, k = instance
    assert_optimal(kcjax.solve(np.array_split(X, count), k, method=method), X, k)


@settings(max_examples=5)
@given(generators)
def test_optimum_ignores_the_shape_of_device_shards(rng):
    X = random_table(rng, 700, 2)
    expected = oracle.close(kcjax.solve(X, 3).objective)
    assert kcjax.solve(X, 3, method="bb").objective == expected
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(box_candidates, "SHARDS_IN_A_CALL", 16)
        assert kcjax.solve(X, 3, method="bb").objective == expected


@given(instances(ks=(4,)))
def test_optimum_never_rises_with_k(instance):
    X, _ = instance
    objectives = [kcref.solve(X, k).objective for k in range(1, 5)]
    assert objectives == sorted(objectives, reverse=True)
    assert [result.objective for result in kcjax.sweep(X, range(1, 5))] == oracle.close(objectives)


@given(instances(ks=(2, 3)))
def test_tree_is_exact_when_nodes_may_inherit_little(instance):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree, "INHERITED_BYTES", 200)
        result = kcref.solve(*instance, accelerations=Accelerations(deletion_interval=1))
    assert_optimal(result, *instance)
