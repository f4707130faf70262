"""Capacities, backup and coverage against brute force, in both packages."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import kcjax
import kcref
from kcjax.cover.capacities import cpsat
from kcjax.tuning import overridden
from property_tests import oracle
from property_tests.strategies import generators, variants

KINDS = ["capacity", "neighbors", "coverage"]
KINDS += [f"{one} {other}" for one in KINDS[:2] for other in ("coverage", "outliers")]
NO_LOCAL_SEARCH = {"flow_work": 1, "exact_work_per_pair": 0, "ascent_runs": 0}
QUICK = {"flow_work": 2000, "least_stretch": 10**7, "ascent_steps": 10}
AS_IF_LARGE = QUICK | {"tiny_centers": 0, "lumps": 2, "lumps_per_center": 0, "ascent_steps": 4}
AS_IF_LARGE |= {"exact_work_per_pair": 500_000}
few = settings(max_examples=settings.default.max_examples // 2)


@st.composite
def sitings(draw, kind):
    """(X, k, keywords, costs), with ties, zero demand and unreachable pairs."""
    (X, k, keywords), rng = draw(variants()), draw(generators)
    keywords.pop("outliers", None)
    if "capacity" in kind and len(X) > 6:
        X, k = X[:6], min(k, 3)
        keywords |= {"weights": keywords["weights"][:6]} if "weights" in keywords else {}
        keywords |= {"fixed": [own for own in keywords.get("fixed", []) if own < 6][:k]}
    costs = oracle._costs(X, keywords["metric"], keywords.get("sites"), keywords.get("weights"))
    demand = rng.choice([0, 1, 1, 2, 5], len(X))
    demand[0] += not demand.any()
    scale = rng.choice([1, 0.1, 1 / 3, 1e9])
    if "capacity" in kind:
        rooms = np.ceil(
            demand.sum() / k * rng.choice([0.8, 1, 1.3, 2], rng.choice([1, costs.shape[1]]))
        )
        keywords["capacity"] = rooms * scale if len(rooms) > 1 else rooms[0] * scale
    elif "neighbors" in kind:
        keywords["neighbors"] = int(rng.choice([2, 2, 3]))
    if "outliers" in kind:
        keywords["outliers"] = int(rng.integers(len(X)))
    if "coverage" in kind.split():
        keywords["coverage"] = float(rng.choice([0.3, 0.5, 0.8, 1]))
    if "capacity" in kind or "coverage" in kind:
        keywords["demand"] = demand * scale
    is_square = len(X) == costs.shape[1] and not np.diagonal(X).any()
    is_own = is_square if keywords["metric"] == "precomputed" else "sites" not in keywords
    truth = {"costs": costs, "demand": demand, "scale": scale, "is_own": is_own}
    if keywords["metric"] == "precomputed" and rng.random() < 0.5:
        X = sparse.coo_array((X[np.isfinite(X)], np.nonzero(np.isfinite(X))), X.shape)
    return X, k, keywords, truth


def choices(k, keywords, costs):
    fixed = list(keywords.get("fixed", []))
    free = [site for site in range(costs.shape[1]) if site not in fixed]
    return [[*fixed, *own] for own in itertools.combinations(free, k - len(fixed))]


def row_costs(centers, keywords, costs, demand, scale, is_own):
    """A line for each way to serve the rows from `centers`."""
    table = np.hstack([costs[:, centers], np.full((len(costs), 3), np.inf)])
    if "capacity" in keywords:
        rooms = np.rint(np.broadcast_to(keywords["capacity"], costs.shape[1]) / scale)[centers]
        labels = np.array(list(itertools.product(range(len(centers) + 1), repeat=len(table))))
        fit = np.all([(labels == n) @ demand <= room for n, room in enumerate(rooms)], axis=0)
        return table[np.arange(len(table)), labels[fit]]
    found = np.sort(table)[:, keywords.get("neighbors", 1) - 1]
    found[centers * (is_own and "neighbors" in keywords)] = 0
    return found[None]


def cost(centers, keywords, **truth):
    ways, demand = row_costs(centers, keywords, **truth), truth["demand"]
    if "coverage" not in keywords:
        return np.sort(ways)[:, -1 - keywords.get("outliers", 0)].min()
    wanted = math.ceil(Fraction(str(keywords["coverage"])) * int(demand.sum()))
    return np.sort(ways)[demand[np.argsort(ways)].cumsum(axis=1) >= wanted].min()


def optimum(k, keywords, truth):
    return min(cost(own, keywords, **truth) for own in choices(k, keywords, truth["costs"]))


def checked(X, result, keywords):
    given = {name: keywords.get(name) for name in ("sites", "weights", "demand", "capacity")}
    return kcref.verify(X, kcref.Result.from_dict(result.to_dict()), **given)


@pytest.fixture(params=["kcref", "kcjax", "as if large", "CP-SAT alone"])
def package(request, monkeypatch):
    monkeypatch.setattr(cpsat, "is_worth_trying", lambda terms, effort: True)
    monkeypatch.setattr("kcref.search.prices.PRICE_STEPS", 0 if "alone" in request.param else 15)
    tunings = {"as if large": AS_IF_LARGE, "CP-SAT alone": NO_LOCAL_SEARCH}
    with overridden(**tunings.get(request.param, QUICK)):
        yield kcref if request.param == "kcref" else kcjax


@pytest.mark.parametrize("kind", KINDS)
@few
@given(st.data())
def test_the_least_radius(package, kind, data):
    X, k, keywords, truth = data.draw(sitings(kind))
    if np.isinf(best := optimum(k, keywords, truth)):
        with pytest.raises(ValueError, match=r"reach|capacity|can take|at least as many"):
            package.solve(X, k, **keywords)
        return
    result, metric = package.solve(X, k, **keywords), keywords["metric"]
    assert (result.status, result.objective) == ("optimal", oracle.close(best, metric))
    assert len(result.center_indices) == k
    assert all(own.lower_bound <= result.objective for own in result.history)
    assert checked(X, result, keywords) == result.lower_bound


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("package", ["kcref", "as if large"], indirect=True)
@few
@given(st.data())
def test_the_fewest_centers(package, kind, data):
    X, k, keywords, truth = data.draw(sitings(kind))
    if np.isinf(target := optimum(k, keywords, truth) * 1.01 + 1e-6):
        return
    counts = range(max(1, len(keywords.get("fixed", []))), k + 1)
    fewest = next(n for n in counts if optimum(n, keywords, truth) <= target)
    radius = target ** (0.5 if keywords["metric"] == "sqeuclidean" else 1)
    result = package.min_centers(X, radius, **keywords)
    assert (result.status, result.objective, len(result.centers)) == ("optimal", fewest, fewest)
    assert checked(X, result, keywords) <= fewest


@pytest.mark.parametrize(
    "kind", ["max_coverage", "max_coverage capacity", "max_coverage neighbors"]
)
@few
@given(st.data(), generators)
def test_the_most_demand(package, kind, data, rng):
    X, k, keywords, truth = data.draw(sitings(kind))
    costs = truth["costs"]
    target = rng.choice([0, *costs[np.isfinite(costs)]])
    target = target if keywords["metric"] == "precomputed" else target * 1.001 + 1e-6
    best = max(
        ((row_costs(own, keywords, **truth) <= target) @ truth["demand"]).max()
        for own in choices(k, keywords, costs)
    )
    radius = target ** (0.5 if keywords["metric"] == "sqeuclidean" else 1)
    result = package.max_coverage(X, k, radius, **keywords)
    assert result.status == "optimal"
    assert result.objective == result.upper_bound == oracle.close(best * truth["scale"])
    assert checked(X, result, keywords) >= result.objective
    early = package.max_coverage(X, k, radius, node_limit=0, **keywords)
    assert early.objective <= result.objective * (1 + 1e-12) <= early.upper_bound * (1 + 2e-12)


@pytest.mark.parametrize("kind", KINDS)
@few
@given(st.data())
def test_verify_never_proves_a_false_bound(kind, data):
    X, k, keywords, truth = data.draw(sitings(kind))
    if np.isinf(best := optimum(k, keywords, truth)):
        return
    result = kcref.solve(X, k, node_limit=4, **keywords)
    assert result.lower_bound <= best * (1 + 1e-12) + 1e-8
    if result.proof:
        with pytest.raises(kcref.CertificateError, match="do not prove"):
            checked(
                X, replace(result, proof=replace(result.proof, bound=best * 1.001 + 1e-6)), keywords
            )


def in_clumps(rng, count, size):
    return np.repeat(rng.uniform(0, 12, (count, 2)), size, axis=0) + rng.random((count * size, 2))


@pytest.mark.parametrize(
    "keywords", [{"capacity": 9}, {"neighbors": 2}, {"coverage": 0.8}], ids=str
)
@few
@given(generators)
def test_early_bounds_and_plans_on_many_rows_are_true(keywords, rng):
    X = in_clumps(rng, 6, 5).round(1)
    best = kcjax.solve(X, 4, tie_break="none", **keywords).objective
    with overridden(**AS_IF_LARGE):
        result = kcjax.solve(X, 4, node_limit=2, time_limit=60, tie_break="none", **keywords)
    assert checked(X, result, keywords) <= result.lower_bound <= best * (1 + 1e-12)
    assert best <= result.objective * (1 + 1e-12)
    assert result.lower_bound > 0
