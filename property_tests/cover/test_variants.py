"""Every variant, and mixtures of them, against brute force: in memory and through passes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import kcjax
import kcref
from kcjax.tuning import overridden, tuning
from property_tests import oracle
from property_tests.strategies import tunings, variants

SOLVERS = {
    "kcref": (kcref, "cover", 6),
    "kcjax-auto": (kcjax, "auto", 2),
}


@pytest.fixture(params=["in-memory", "passes", "scans"])
def storage(request, tune):
    """Also has the tuned search and its second thread take on the smallest problems."""
    tune(plain_work=0, head_start=0, few_centers_head_start=0, least_stretch=1)
    if request.param != "in-memory":
        request.getfixturevalue("tiny_working_set")
        tune(scans_in_place=request.param == "scans")


def ran_compiled(result):
    """On tiny input kcjax runs kcref's search, and would be compared with itself."""
    return result.statistics["plan"].get("search") == "compiled"


def confirm(X, result):
    """By the proof alone, after a round trip."""
    is_trivial = result.lower_bound <= (
        0 if result.radius_limit is None else max(1, len(result.fixed))
    )
    assert is_trivial or result.proof.bound == result.lower_bound
    loaded = kcref.Result.from_dict(result.to_dict())
    kcref.verify(X, loaded, sites=result.sites, weights=result.weights)


def check(name, test, *strategies):
    package, method, factor = SOLVERS[name]
    examples = settings(max_examples=int(factor * settings.default.max_examples))
    examples(given(st.tuples(*strategies))(lambda drawn: test(package, method, *drawn)))()


def solves_exactly(package, method, variant):
    X, k, keywords = variant
    metric, best = keywords["metric"], oracle.optimum(X, k, **keywords)
    if np.isinf(best):
        with pytest.raises(ValueError, match="unreachable"):
            package.solve(X, k, method=method, **keywords)
        return
    result = package.solve(X, k, method=method, **keywords)
    assert result.status == "optimal"
    assert result.objective == oracle.close(best, metric)
    assert ran_compiled(result) or package is kcref or tuning().plain_work
    assert oracle.objective(X, result.center_indices, **keywords) == oracle.close(best, metric)
    assert len(set(result.center_indices)) == k
    assert set(keywords.get("fixed", ())) <= set(result.center_indices)
    assert len(result.outliers) == keywords.get("outliers", 0)
    for bounds in result.history:
        assert bounds.lower_bound <= best or bounds.lower_bound == oracle.close(best, metric)
    confirm(X, result)


def finds_fewest_centers(package, method, variant, stretch):
    X, k, keywords = variant
    metric, target = keywords["metric"], oracle.optimum(X, k, **keywords) * stretch
    if np.isinf(target) or (metric in ("cosine", "haversine") and (stretch == 1 or target < 1e-9)):
        return
    sites = oracle.distances(X, keywords.get("sites"), metric).shape[1]
    counts = range(max(1, len(keywords.get("fixed", ()))), sites + 1)
    reaching = (n for n in counts if oracle.optimum(X, n, **keywords) <= target * (1 + 1e-12))
    radius = np.sqrt(target) if metric == "sqeuclidean" else target
    if (fewest := next(reaching, None)) is None:
        with pytest.raises(ValueError, match="no site is within"):
            package.min_centers(X, radius, method=method, **keywords)
        return
    result = package.min_centers(X, radius, method=method, **keywords)
    assert result.status == "optimal"
    assert ran_compiled(result) or package is kcref or tuning().plain_work
    assert result.objective == result.lower_bound == len(result.center_indices) == fewest
    assert oracle.objective(X, result.center_indices, **keywords) <= target * (1 + 1e-11)
    confirm(X, result)


def stops_with_a_valid_certificate(package, method, variant, limit, gap):
    X, k, keywords = variant
    if np.isinf(best := oracle.optimum(X, k, **keywords)):
        return
    result = package.solve(X, k, method=method, node_limit=limit, gap=gap, **keywords)
    metric = keywords["metric"]
    assert result.lower_bound <= best or result.lower_bound == oracle.close(best, metric)
    measured = oracle.objective(X, result.center_indices, **keywords)
    assert result.objective == oracle.close(measured, metric)
    assert result.gap <= gap or result.status == "node_limit"
    assert ran_compiled(result) == (package is kcjax)
    confirm(X, result)


def sweeps_exactly(package, method, variant):
    X, k, keywords = variant
    ks = list(range(k, max(1, len(keywords.get("fixed", ()))) - 1, -1))
    expected = [oracle.optimum(X, each, **keywords) for each in ks]
    if np.isfinite(expected).all():
        results = package.sweep(X, ks, method=method, **keywords)
        assert [r.objective for r in results] == oracle.close(expected, keywords["metric"])
        for result in results:
            confirm(X, result)


@pytest.mark.parametrize("name", SOLVERS)
def test_solve_is_exact(name, storage):
    check(name, solves_exactly, variants())


@settings(max_examples=6 * settings.default.max_examples)
@given(variants(most_rows=20), tunings(), st.sampled_from(["solve", "solve", "fewest", "sweep"]))
def test_any_tuning_is_exact(tiny_samples, variant, changes, task):
    with overridden(**changes | {"plain_work": min(changes.get("plain_work", 0), 1)}):
        if task == "fewest":
            finds_fewest_centers(kcjax, "auto", variant, 1.21)
        else:
            (solves_exactly if task == "solve" else sweeps_exactly)(kcjax, "auto", variant)


@pytest.mark.parametrize(
    "device", [{"accelerator": True}, {"jax_values": 0, "scans_in_place": True}], ids=str
)
@given(variants(["sqeuclidean", "manhattan", "haversine"]))
def test_passes_in_jax_agree_with_the_other_plans(tiny_working_set, device, variant):
    X, k, keywords = variant
    with overridden(**device, lattice_cells=0, resident_values=99 * ("accelerator" in device)):
        solves_exactly(kcjax, "auto", variant)
        assert kcjax.solve(X, k, **keywords).statistics["plan"]["device"] != "host"


@pytest.mark.parametrize("name", ["kcref", "kcjax-auto"])
def test_min_centers_is_exact(name, storage):
    check(name, finds_fewest_centers, variants(), st.sampled_from([1, 0.83, 1.21]))


@pytest.mark.parametrize("name", SOLVERS)
def test_limits_leave_a_valid_certificate(name, storage):
    limits, gaps = st.sampled_from([0, 1, 3, None]), st.sampled_from([0, 0.3])
    check(name, stops_with_a_valid_certificate, variants(), limits, gaps)


def test_sweep_is_exact(storage):
    check("kcjax-auto", sweeps_exactly, variants())


def stays_exact_when_sparse(package, method, variant):
    X, k, keywords = variant
    rows, sites = np.nonzero(np.isfinite(X))
    routes = sparse.coo_array((X[rows, sites], (rows, sites)), X.shape)
    if np.isinf(best := oracle.optimum(X, k, **keywords)):
        with pytest.raises(ValueError, match="unreachable"):
            package.solve(routes, k, method=method, **keywords)
        return
    result = package.solve(routes, k, method=method, **keywords)
    assert (result.status, result.objective) == ("optimal", oracle.close(best))
    assert np.array_equal(result.predict(routes), result.predict(X))
    confirm(X, result)
    kcref.verify(routes, result)


@given(variants(["precomputed"]))
def test_sparse_matrices(storage, package, variant):
    stays_exact_when_sparse(package, "auto" if package is kcjax else "cover", variant)
