"""Ways through the search that small inputs take only when they are pushed there."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.cover.compiler import Compiler
from kcjax.tuning import overridden
from kcref.formulations.cover import row_generation
from kcref.formulations.cover.set_cover import Answer, Verdict
from property_tests import oracle
from property_tests.strategies import generators, instances

few = settings(max_examples=settings.default.max_examples // 4)


@few
@given(generators)
def test_many_outliers_are_coarsened_and_packed(rng):
    X, at_once = rng.random((70, 2)), {"head_start": 0, "few_centers_head_start": 0}
    with overridden(
        tiny_centers=0, many_outliers=0, coarse_outliers=4, coarse_rows_per_center=0, **at_once
    ):
        result = kcjax.solve(X, 2, outliers=25)
    assert result.objective == oracle.close(oracle.optimum(X, 2, outliers=25))
    assert all(own.lower_bound <= result.objective for own in result.history)
    assert "packing" in result.statistics["phases"]
    kcref.verify(X, result)


@given(generators, st.integers(2, 3))
def test_the_plain_loop_packs_what_it_cannot_search(monkeypatch, rng, k):
    monkeypatch.setattr(row_generation, "depth_first", lambda *_: Answer(Verdict.UNKNOWN))
    X, sites = rng.random((2, 12, 2))
    # With separate sites, farthest-first gives no bound.
    result = kcref.solve(X, k, sites=np.vstack([X, sites]), node_limit=4)
    assert 0 < result.lower_bound <= oracle.optimum(X, k, sites=result.sites) * (1 + 1e-12)
    kcref.verify(X, result)


@given(instances(ks=(2, 3)))
def test_the_fast_search_stands_in_for_a_missing_proof(instance):
    X, k = instance
    result = replace(kcref.solve(X, k, method="cover"), proof=None)
    kcjax.verify(X, result)
    worse = kcref.farthest_first(X, k, starts=1)
    if worse.objective > result.objective * 1.001:
        claims = {"lower_bound": worse.objective, "gap": 0.0, "witnesses": np.arange(len(X))}
        with pytest.raises(kcref.CertificateError, match="can serve them better"):
            kcjax.verify(X, replace(worse, proof=None, **claims))


@few
@given(generators)
def test_jax_traverses_streamed_rows_in_the_plain_order(rng):
    X, streamed = rng.random((300, 2)), {"held_rows": 0, "resident_values": 0, "lattice_cells": 0}
    with overridden(plain_traversal_terms=0, traversed_values=0, jax_values=0, **streamed):
        found = kcjax.farthest_first(X, 9, starts=1)
    assert np.array_equal(found.order, kcref.farthest_first(X, 9, starts=1).order)


@few
@given(generators, st.sampled_from([{"capacity": 5}, {"neighbors": 2}]), st.integers(1, 40))
def test_siting_is_handed_over_once_compiled(monkeypatch, rng, keywords, looks):
    X = rng.random((13, 2))
    monkeypatch.setattr(Compiler, "is_ready", lambda *_: next(waits, None) is None)
    for name, asked in [("solve", (X, 3)), ("max_coverage", (X, 3, 0.3))]:
        waits, plain = iter(range(looks)), getattr(kcref, name)(*asked, **keywords)
        found = getattr(kcjax, name)(*asked, time_limit=99, **keywords)
        assert (found.status, found.objective) == ("optimal", oracle.close(plain.objective))


@pytest.mark.parametrize("package", [kcref, kcjax])
def test_a_function_that_changes_its_mind_is_refused(package):
    rng = np.random.default_rng(0)

    def unsteady(rows, sites):
        """Far, but only when it is asked about all rows."""
        return oracle.distances(rows, sites, "euclidean") + (len(rows) == 30) * (len(sites) < 30)

    with pytest.raises(ValueError, match="two different distances"):
        package.solve(rng.random((30, 2)), 3, metric=unsteady, method="cover")


def test_sites_that_suffice_for_some_witnesses_prove_nothing_about_new_ones(tiny_working_set, tune):
    tune(scans_in_place=True, resident_values=10**6)
    X = np.array([[1, 1], [1, -2], [0, 0], [1, 0], [2, 2], [0, 1], [-1, -1], [2, -1], [-1, 0.0]])
    keywords = {"metric": "euclidean", "weights": np.array([0, 0, 0.5, 3.7, 0, 2, 3.7, 1, 3.7])}
    result = kcjax.solve(X, 2, **keywords)
    assert result.objective == oracle.close(oracle.optimum(X, 2, **keywords))
    kcref.verify(X, result)
